package gate_test

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/gate"
	"github.com/solid-dco/dco/internal/fakepod"
	"github.com/solid-dco/dco/internal/solid/podhttp"
	"github.com/solid-dco/dco/internal/testkit/gatetest"
)

const maxStale = time.Minute

// A gateFixture has one consent to one document, behind a gate whose clock the
// test moves.
type gateFixture struct {
	*gatetest.Parties
	issued      gatetest.ManualConsent
	url         string
	clockOffset atomic.Int64
}

func newGateFixture(t *testing.T, changes ...func(*gate.Config)) *gateFixture {
	t.Parallel()
	s, start := new(gateFixture), time.Now()
	f := gatetest.Fake(t, fakepod.Options{})
	f.Config.MaxStale = maxStale
	f.Config.Now = func() time.Time { return start.Add(time.Duration(s.clockOffset.Load())) }
	// The client never learns of a withdrawal, so it is the gate that refuses.
	s.Parties = f.NewParties(t, func(c *consent.Config) { c.NoPush, c.PollInterval, c.MaxStale = true, time.Hour, time.Hour })
	s.url = s.Alice.Put("data/x")
	s.OpenOnServer(s.Alice.Storage+"data/", s.App.WebID)
	s.issued = s.Issue(s.Alice, "CR-1", s.Terms(s.url))
	f.Start(changes...)
	return s
}

// advance moves the gate's clock.
func (s *gateFixture) advance(d time.Duration) { s.clockOffset.Add(int64(d)) }

// read sends the application's GET of the document, with its receipt.
func (s *gateFixture) read() gatetest.Reply {
	s.TB.Helper()
	return s.Read(s.url, s.issued.Receipt)
}

// aliceBypassingGate returns a client of the subject's that goes straight to the
// server.
func (s *gateFixture) aliceBypassingGate() *podhttp.Client { return s.Via(s.Alice, s.Gated.Backend) }

// restart starts a new gate in the old one's directory.
func (s *gateFixture) restart() {
	dir := s.Gated.Dir
	s.Gated.Start(func(c *gate.Config) { c.Dir = dir })
}

// onRecordRead makes f answer each read of the record. It passes f the number of
// the read, from 1, and the server's own reply. It returns the count of reads.
func (s *gateFixture) onRecordRead(f func(n int64, w http.ResponseWriter, body []byte)) *atomic.Int64 {
	reads := new(atomic.Int64)
	s.Gated.Fake.Intercept(func(w http.ResponseWriter, r *http.Request, next http.Handler) {
		if r.Method != http.MethodGet || !strings.HasSuffix(s.issued.Record, r.URL.Path) {
			next.ServeHTTP(w, r)
			return
		}
		reply := httptest.NewRecorder()
		next.ServeHTTP(reply, r)
		f(reads.Add(1), w, reply.Body.Bytes())
	})
	return reads
}

func replyUnchanged(_ int64, w http.ResponseWriter, body []byte) { _, _ = w.Write(body) }
