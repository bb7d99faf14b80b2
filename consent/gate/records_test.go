package gate_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/solid-dco/dco/consent/gate"
	"github.com/solid-dco/dco/internal/protocol/message"
	"github.com/solid-dco/dco/internal/solid/identity"
	"github.com/solid-dco/dco/internal/testkit/gatetest"
	"github.com/solid-dco/dco/vocab"
)

func TestARecordReadDuringAWithdrawalIsNotUsed(t *testing.T) {
	s := newGateFixture(t)
	s.onRecordRead(func(n int64, w http.ResponseWriter, body []byte) {
		if n == 1 {
			if err := s.issued.Write(t, s.Alice.HTTP, vocab.Revoked); err != nil {
				t.Error(err)
			}
		}
		replyUnchanged(n, w, body)
	})
	s.read().WantRefused(vocab.ReasonWithdrawn)
}

func TestAWithdrawalCountsOnceItsStatusIsSent(t *testing.T) {
	s := newGateFixture(t)
	s.read().WantSuccess()
	testDone := make(chan struct{})
	defer close(testDone)
	s.Gated.Fake.Intercept(func(w http.ResponseWriter, r *http.Request, next http.Handler) {
		if r.Method != http.MethodDelete {
			next.ServeHTTP(w, r)
			return
		}
		next.ServeHTTP(httptest.NewRecorder(), r)
		w.(http.Flusher).Flush() // a 200 whose body goes on
		<-testDone
	})
	resp, err := s.Alice.HTTP.HTTP(nil).Do(gatetest.Call{Method: http.MethodDelete, URL: s.issued.Record}.Request(t))
	s.Must(err)
	defer resp.Body.Close()
	s.read().WantRefused(vocab.ReasonRecordGone)
}

func TestMaxStaleBoundsAWithdrawalWrittenElsewhere(t *testing.T) {
	for name, step := range map[string]time.Duration{"time passes": maxStale + 1, "the clock is set back": -time.Second} {
		t.Run(name, func(t *testing.T) {
			s := newGateFixture(t)
			s.read().WantSuccess()
			s.Must(s.issued.Write(t, s.aliceBypassingGate(), vocab.Revoked))
			s.read().WantSuccess()
			s.advance(step)
			s.read().WantRefused(vocab.ReasonWithdrawn)
		})
	}
}

func TestMaxStaleCountsFromTheStartOfTheRead(t *testing.T) {
	s := newGateFixture(t)
	s.onRecordRead(func(n int64, w http.ResponseWriter, body []byte) {
		s.advance(maxStale + 1)
		replyUnchanged(n, w, body)
	})
	s.read().WantRefused(gate.ReasonUnavailable)
}

func TestAConsentInUseIsRefreshedAheadOfTime(t *testing.T) {
	s := newGateFixture(t)
	began, finish := make(chan struct{}), make(chan struct{})
	defer close(finish)
	reads := s.onRecordRead(func(n int64, w http.ResponseWriter, body []byte) {
		if n == 2 {
			close(began)
			<-finish
		}
		replyUnchanged(n, w, body)
	})
	var requests sync.WaitGroup
	for range 50 {
		requests.Go(func() { s.read().WantSuccess() })
	}
	requests.Wait()
	if reads.Load() != 1 {
		t.Fatalf("50 requests took %d reads", reads.Load())
	}
	s.advance(maxStale * 3 / 4)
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
			s := newGateFixture(t)
			s.read().WantSuccess()
			reads := s.onRecordRead(func(_ int64, w http.ResponseWriter, body []byte) { fault(w, body) })
			s.advance(maxStale * 3 / 4)
			s.Eventually(func() error { // the reads in the background must not count either
				s.read()
				if reads.Load() < 2 {
					s.advance(time.Second / 2)
					return fmt.Errorf("%d reads", reads.Load())
				}
				return nil
			})
			s.advance(maxStale/4 + 1)
			if a := s.read().WantRefused(gate.ReasonUnavailable); a.Status != http.StatusServiceUnavailable {
				t.Errorf("the status is %d", a.Status)
			}
			s.Gated.Fake.Intercept(nil)
			s.advance(2 * time.Second)
			s.read().WantSuccess()
		})
	}
}

func TestAnUnknownStatusDenies(t *testing.T) {
	s := newGateFixture(t)
	s.Must(s.issued.Write(t, s.Alice.HTTP, vocab.Namespace+"Paused"))
	s.read().WantRefused(vocab.ReasonStatus)
}

func TestWithdrawalsAndProofsOutliveARestart(t *testing.T) {
	s := newGateFixture(t)
	used := s.Signer(s.App)(gatetest.Call{URL: s.url, Receipt: s.issued.Receipt})
	gatetest.Send(t, s.Transport, used).WantSuccess()
	s.restart()
	gatetest.Send(t, s.Transport, used).WantRefused(gate.ReasonReplay)

	s.Must(s.issued.Write(t, s.Alice.HTTP, vocab.Revoked))
	s.read().WantRefused(vocab.ReasonWithdrawn)
	s.Must(s.issued.Write(t, s.Alice.HTTP, vocab.Active))
	s.restart()
	s.read().WantRefused(vocab.ReasonWithdrawn)
	if report, err := gate.VerifyLog(s.Gated.Dir, nil, s.Gated.PublicKey()); err != nil || report.Last != 4 {
		t.Errorf("the log is %+v, %v, want 4 entries", report, err)
	}
}

func TestACachedReceiptIsRefusedOnceItsKeyIsRemoved(t *testing.T) {
	s := newGateFixture(t)
	s.read().WantSuccess()
	signed, err := message.Parse(s.issued.Receipt)
	s.Must(err)
	s.Must(identity.RemoveKey(t.Context(), s.aliceBypassingGate(), s.Alice.WebID, signed.KeyID))
	s.advance(identity.TTL)
	s.read().WantRefused(gate.ReasonReceipt)
}

func TestACachesAgeCountsTowardsMaxStale(t *testing.T) {
	s := newGateFixture(t)
	var age atomic.Int64
	s.onRecordRead(func(n int64, w http.ResponseWriter, body []byte) {
		w.Header().Set("Age", fmt.Sprint(age.Load()))
		replyUnchanged(n, w, body)
	})
	age.Store(3000)
	s.read().WantRefused(gate.ReasonUnavailable)
	age.Store(20)
	s.read().WantSuccess()
	age.Store(3000)
	s.advance(maxStale - 19*time.Second)
	s.read().WantRefused(gate.ReasonUnavailable)
}

func TestACachedCopyFromBeforeAWriteThroughTheGateIsRefused(t *testing.T) {
	s := newGateFixture(t)
	active, err := s.aliceBypassingGate().Get(t.Context(), s.issued.Record, "text/turtle")
	s.Must(err)
	s.onRecordRead(func(_ int64, w http.ResponseWriter, _ []byte) {
		w.Header().Set("Age", "5")
		_, _ = w.Write(active.Body)
	})
	s.read().WantSuccess()
	s.Must(s.issued.Write(t, s.Alice.HTTP, vocab.Revoked))
	s.read().WantRefused(gate.ReasonUnavailable)
}
