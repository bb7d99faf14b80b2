package gate

import (
	"errors"
	"os"
	"testing"
	"time"

	"github.com/solid-dco/dco/receipt"
)

func TestAVersion1DirectoryKeepsItsWithdrawalsAndProofs(t *testing.T) {
	key, err := receipt.GenerateKey()
	cfg, g := Config{Dir: t.TempDir(), Key: key, Now: time.Now}, &Gate{now: time.Now}
	if err := errors.Join(err, os.CopyFS(cfg.Dir, os.DirFS("testdata/v1"))); err != nil {
		t.Fatal(err)
	}
	if err := g.openFiles(cfg); err != nil {
		t.Fatal(err)
	}
	defer g.closeFiles() //nolint:errcheck // they are copies

	const records = "https://pods.example/alice/dco-consent/records/"
	for _, c := range []struct {
		record, id string
		want       bool
	}{{"CR-1", "CR-1", true}, {"CR-2", "", true}, {"CR-3", "CR-3", false}} {
		if got := g.withdrawals.Has(withdrawalKey(records+c.record, c.id)); got != c.want {
			t.Errorf("%s is withdrawn: %v", c.record, got)
		}
	}
	for id, want := range map[string]bool{"used": false, "new": true} {
		if firstUse, err := g.markProofUsed(t.Context(), id, time.Now()); firstUse != want || err != nil {
			t.Errorf("the %s proof gives %v, %v", id, firstUse, err)
		}
	}
}
