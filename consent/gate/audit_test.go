package gate_test

import (
	"errors"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/solid-dco/dco/consent/gate"
	"github.com/solid-dco/dco/internal/testkit/gatetest"
	"github.com/solid-dco/dco/vocab"
)

func TestARequestThatCannotBeLoggedIsRefused(t *testing.T) {
	s := newGateFixture(t)
	s.read().WantSuccess()
	s.Must(s.Gated.Gate.Err())
	files, _ := filepath.Glob(filepath.Join(s.Gated.Dir, "*.jsonl"))
	s.Must(os.Remove(files[0]))
	s.Eventually(func() error {
		s.read()
		if s.Gated.Gate.Err() == nil {
			return errors.New("the gate has not noticed")
		}
		return nil
	})
	before := s.Gated.Requests.Load()
	s.read().WantRefused(gate.ReasonUnlogged)
	if n := s.Gated.Requests.Load() - before; n != 0 {
		t.Errorf("the server got %d requests", n)
	}
	s.Must(s.issued.Write(t, s.Alice.HTTP, vocab.Revoked)) // the subject can still withdraw
}

func TestTheLogHoldsNoSecretAndShowsAnEdit(t *testing.T) {
	s := newGateFixture(t)
	req := s.Signer(s.App)(gatetest.Call{Method: http.MethodPut, URL: s.url + "?key=in-the-query", Receipt: s.issued.Receipt, Body: "in-the-body"})
	req.Header.Set("Dco-Purpose", "%0A%7B%22sequence%22:2%7D%ff")
	gatetest.Send(t, s.Transport, req).WantRefused(vocab.ReasonMode)
	s.read().WantSuccess()
	s.Must(s.Gated.Gate.Close())
	files, _ := filepath.Glob(filepath.Join(s.Gated.Dir, "*.jsonl"))
	data, err := os.ReadFile(files[0])
	s.Must(err)
	for _, secret := range []string{"in-the-query", "in-the-body", req.Header.Get("Authorization")[5:], req.Header.Get("DPoP"), req.Header.Get("Dco-Receipt")} {
		if strings.Contains(string(data), secret) {
			t.Errorf("the log holds %q", secret)
		}
	}
	if report, err := gate.VerifyLog(s.Gated.Dir, nil, s.Gated.PublicKey()); err != nil || report != (gate.LogReport{First: 1, Last: 2, Signed: 2}) {
		t.Errorf("verifying gives %+v, %v", report, err)
	}
	s.Must(os.WriteFile(files[0], []byte(strings.Replace(string(data), `"allowed":true`, `"allowed":false`, 1)), 0o600))
	_, err = gate.VerifyLog(s.Gated.Dir, nil, s.Gated.PublicKey())
	if tamper, ok := errors.AsType[*gate.TamperError](err); !ok || tamper.Sequence != 2 || tamper.Line != 3 {
		t.Errorf("after an edit, verifying gives %v", err)
	}
}

func TestHistoryReadsSeveralPages(t *testing.T) {
	s := newGateFixture(t)
	for range 520 {
		s.Gated.Gate.ServeHTTP(httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, s.url, nil))
	}
	for limit, want := range map[int]int{0: 100, 510: 510, 9999: 520} {
		entries, err := gate.History(t.Context(), s.Alice.HTTP.HTTP(nil), s.Alice.Storage, limit)
		s.Must(err)
		if len(entries) != want || entries[0].Sequence != 520 || entries[want-1].Sequence != uint64(521-want) {
			t.Errorf("a limit of %d gives %d entries, want the last %d", limit, len(entries), want)
		}
	}
}
