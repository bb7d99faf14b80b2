package gate_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/gate"
	"github.com/solid-dco/dco/internal/fakepod"
	"github.com/solid-dco/dco/internal/protocol/message"
	"github.com/solid-dco/dco/internal/solid/identity"
	"github.com/solid-dco/dco/internal/solid/podhttp"
	"github.com/solid-dco/dco/internal/testkit/gatetest"
	"github.com/solid-dco/dco/vocab"
)

const maxStale = time.Minute

// A scene has one consent to one document, behind a gate whose clock the test moves.
type scene struct {
	*gatetest.Parties
	paper  gatetest.ManualConsent
	url    string
	offset atomic.Int64
}

func newScene(t *testing.T, changes ...func(*gate.Config)) *scene {
	t.Parallel()
	s, start := new(scene), time.Now()
	f := gatetest.Fake(t, fakepod.Options{})
	f.Config.MaxStale = maxStale
	f.Config.Now = func() time.Time { return start.Add(time.Duration(s.offset.Load())) }
	// The client never learns of a withdrawal, so it is the gate that refuses.
	s.Parties = f.NewParties(t, func(c *consent.Config) { c.NoPush, c.PollInterval, c.MaxStale = true, time.Hour, time.Hour })
	s.url = s.Alice.Put("data/x")
	s.OpenOnServer(s.Alice.Storage+"data/", s.App.WebID)
	s.paper = s.Issue(s.Alice, "CR-1", s.Terms(s.url))
	f.Start(changes...)
	return s
}

func (s *scene) pass(d time.Duration) { s.offset.Add(int64(d)) }

func (s *scene) read() gatetest.Reply {
	s.TB.Helper()
	return s.Read(s.url, s.paper.Receipt)
}

// around is the subject's client with no gate in the way.
func (s *scene) around() *podhttp.Client { return s.Via(s.Alice, s.Gated.Backend) }

// restart starts a new gate in the old one's directory.
func (s *scene) restart() {
	dir := s.Gated.Dir
	s.Gated.Start(func(c *gate.Config) { c.Dir = dir })
}

// onRecordRead has f answer each read of the record, given its number and the server's reply.
func (s *scene) onRecordRead(f func(n int64, w http.ResponseWriter, body []byte)) *atomic.Int64 {
	reads := new(atomic.Int64)
	s.Gated.Fake.Intercept(func(w http.ResponseWriter, r *http.Request, next http.Handler) {
		if r.Method != http.MethodGet || !strings.HasSuffix(s.paper.Record, r.URL.Path) {
			next.ServeHTTP(w, r)
			return
		}
		reply := httptest.NewRecorder()
		next.ServeHTTP(reply, r)
		f(reads.Add(1), w, reply.Body.Bytes())
	})
	return reads
}

func unchanged(_ int64, w http.ResponseWriter, body []byte) { _, _ = w.Write(body) }

func TestAnActiveReplyThatAWithdrawalOvertakesIsNotUsed(t *testing.T) {
	s := newScene(t)
	s.onRecordRead(func(n int64, w http.ResponseWriter, body []byte) {
		if n == 1 {
			if err := s.paper.Write(t, s.Alice.HTTP, vocab.Revoked); err != nil {
				t.Error(err)
			}
		}
		unchanged(n, w, body)
	})
	s.read().WantRefused(vocab.ReasonWithdrawn)
}

func TestAWithdrawalCountsOnceItsStatusIsSent(t *testing.T) {
	s := newScene(t)
	s.read().WantSuccess()
	heard := make(chan struct{})
	defer close(heard)
	s.Gated.Fake.Intercept(func(w http.ResponseWriter, r *http.Request, next http.Handler) {
		if r.Method != http.MethodDelete {
			next.ServeHTTP(w, r)
			return
		}
		next.ServeHTTP(httptest.NewRecorder(), r)
		w.(http.Flusher).Flush() // a 200 whose body goes on
		<-heard
	})
	resp, err := s.Alice.HTTP.HTTP(nil).Do(gatetest.Call{Method: http.MethodDelete, URL: s.paper.Record}.Request(t))
	s.Must(err)
	defer resp.Body.Close()
	s.read().WantRefused(vocab.ReasonRecordGone)
}

func TestMaxStaleBoundsAWithdrawalWrittenElsewhere(t *testing.T) {
	for name, step := range map[string]time.Duration{"time passes": maxStale + 1, "the clock is set back": -time.Second} {
		t.Run(name, func(t *testing.T) {
			s := newScene(t)
			s.read().WantSuccess()
			s.Must(s.paper.Write(t, s.around(), vocab.Revoked))
			s.read().WantSuccess()
			s.pass(step)
			s.read().WantRefused(vocab.ReasonWithdrawn)
		})
	}
}

func TestMaxStaleCountsFromTheStartOfTheRead(t *testing.T) {
	s := newScene(t)
	s.onRecordRead(func(n int64, w http.ResponseWriter, body []byte) {
		s.pass(maxStale + 1)
		unchanged(n, w, body)
	})
	s.read().WantRefused(gate.ReasonUnavailable)
}

func TestAConsentInUseIsRefreshedAheadOfTime(t *testing.T) {
	s := newScene(t)
	began, finish := make(chan struct{}), make(chan struct{})
	defer close(finish)
	reads := s.onRecordRead(func(n int64, w http.ResponseWriter, body []byte) {
		if n == 2 {
			close(began)
			<-finish
		}
		unchanged(n, w, body)
	})
	var requests sync.WaitGroup
	for range 50 {
		requests.Go(func() { s.read().WantSuccess() })
	}
	if requests.Wait(); reads.Load() != 1 {
		t.Fatalf("50 requests took %d reads", reads.Load())
	}
	s.pass(maxStale * 3 / 4)
	s.read().WantSuccess()
	<-began
	s.read().WantSuccess() // while that read hangs
}

func TestAStatusThatCannotBeReadRefusesAndRecovers(t *testing.T) {
	for name, fault := range map[string]func(http.ResponseWriter, []byte){
		"an outage": func(w http.ResponseWriter, _ []byte) { w.WriteHeader(http.StatusInternalServerError) },
		"junk":      func(w http.ResponseWriter, _ []byte) { fmt.Fprint(w, "junk") },
		"a reply that breaks off where it parses": func(w http.ResponseWriter, body []byte) {
			_, _ = w.Write(body)
			w.(http.Flusher).Flush()
			panic(http.ErrAbortHandler)
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := newScene(t)
			s.read().WantSuccess()
			reads := s.onRecordRead(func(_ int64, w http.ResponseWriter, body []byte) { fault(w, body) })
			s.pass(maxStale * 3 / 4)
			s.Eventually(func() error { // the reads in the background must not count either
				if s.read(); reads.Load() < 2 {
					s.pass(time.Second / 2)
					return fmt.Errorf("%d reads", reads.Load())
				}
				return nil
			})
			s.pass(maxStale/4 + 1)
			if a := s.read().WantRefused(gate.ReasonUnavailable); a.Status != http.StatusServiceUnavailable {
				t.Errorf("the status is %d", a.Status)
			}
			s.Gated.Fake.Intercept(nil)
			s.pass(2 * time.Second)
			s.read().WantSuccess()
		})
	}
}

func TestAnUnknownStatusDenies(t *testing.T) {
	s := newScene(t)
	s.Must(s.paper.Write(t, s.Alice.HTTP, vocab.Namespace+"Paused"))
	s.read().WantRefused(vocab.ReasonStatus)
}

func TestWithdrawalsAndProofsOutliveARestart(t *testing.T) {
	s := newScene(t)
	used := s.Signer(s.App)(gatetest.Call{URL: s.url, Receipt: s.paper.Receipt})
	gatetest.Send(t, s.Transport, used).WantSuccess()
	s.restart()
	gatetest.Send(t, s.Transport, used).WantRefused(gate.ReasonReplay)

	s.Must(s.paper.Write(t, s.Alice.HTTP, vocab.Revoked))
	s.read().WantRefused(vocab.ReasonWithdrawn)
	s.Must(s.paper.Write(t, s.Alice.HTTP, vocab.Active))
	s.restart()
	s.read().WantRefused(vocab.ReasonWithdrawn)
	if report, err := gate.VerifyLog(s.Gated.Dir, nil, s.Gated.PublicKey()); err != nil || report.Last != 4 {
		t.Errorf("the log is %+v, %v, want 4 entries", report, err)
	}
}

func TestARememberedReceiptEndsWithItsKey(t *testing.T) {
	s := newScene(t)
	s.read().WantSuccess()
	signed, err := message.Parse(s.paper.Receipt)
	s.Must(err)
	s.Must(identity.RemoveKey(t.Context(), s.around(), s.Alice.WebID, signed.KeyID))
	s.pass(identity.TTL)
	s.read().WantRefused(gate.ReasonReceipt)
}
