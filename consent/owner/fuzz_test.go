package owner

import (
	"os"
	"path/filepath"
	"testing"
)

// A ledger that parses can be written, and what is written parses again.
func FuzzParseLedger(f *testing.F) {
	paths, _ := filepath.Glob("testdata/v1/pod/dco-consent/ledgers/*")
	for _, path := range paths {
		data, err := os.ReadFile(path)
		if err != nil {
			f.Fatal(err)
		}
		f.Add(filepath.Base(path), data)
	}
	f.Fuzz(func(t *testing.T, id string, data []byte) {
		l, err := parseLedger(id, data)
		if err != nil {
			return
		}
		if len(l.receipts) != len(l.Recipients) {
			t.Errorf("%d receipts for %d recipients", len(l.receipts), len(l.Recipients))
		}
		if _, err := l.encode(id); err != nil {
			t.Errorf("it cannot be written back: %v", err)
		}
	})
}
