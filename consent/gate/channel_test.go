package gate_test

import (
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/solid-dco/dco/consent/gate"
	"github.com/solid-dco/dco/internal/protocol/message"
	"github.com/solid-dco/dco/internal/solid/identity"
	"github.com/solid-dco/dco/internal/testkit/gatetest"
	"github.com/solid-dco/dco/vocab"
)

func TestAChannelEndsWhenARequestWouldBeRefused(t *testing.T) {
	var unloggable atomic.Bool
	for want, end := range map[vocab.Reason]func(*gateFixture){
		gate.ReasonUnavailable: func(s *gateFixture) {
			unloggable.Store(true)
			s.Do(gatetest.Call{URL: s.url}).WantRefused(gate.ReasonUnlogged)
			unloggable.Store(false)
			s.advance(time.Minute / 2) // the health check has stopped counting it, but no entry has been written
		},
		vocab.ReasonExpired: func(s *gateFixture) { s.advance(2 * time.Hour) },
		gate.ReasonReceipt: func(s *gateFixture) {
			signed, err := message.Parse(s.issued.Receipt)
			s.Must(err)
			s.Must(identity.RemoveKey(t.Context(), s.aliceBypassingGate(), s.Alice.WebID, signed.KeyID))
			s.advance(identity.TTL)
		},
	} {
		t.Run(string(want), func(t *testing.T) {
			s := newGateFixture(t, func(c *gate.Config) {
				now := c.Now
				c.Now = func() time.Time {
					if want == gate.ReasonUnavailable && unloggable.Load() {
						return now().AddDate(10000, 0, 0) // a log entry cannot encode this year, so logging fails
					}
					return now()
				}
			})
			terms := s.Terms(s.url)
			terms.End = time.Now().Add(time.Hour)
			ended := make(chan struct{})
			s.Gated.Fake.Intercept(func(w http.ResponseWriter, r *http.Request, next http.Handler) {
				if !strings.Contains(r.URL.Path, "StreamingHTTP") {
					next.ServeHTTP(w, r)
					return
				}
				fmt.Fprint(w, "early")
				w.(http.Flusher).Flush()
				<-ended
				fmt.Fprint(w, "late")
			})
			resp, err := s.App.HTTP.HTTP(nil).Do(gatetest.Call{
				URL: s.Server + ".notifications/StreamingHTTPChannel2023/" + url.QueryEscape(s.url), Receipt: s.Issue(s.Alice, "CR-2", terms).Receipt,
			}.Request(t))
			s.Must(err)
			defer resp.Body.Close()
			early, _ := io.ReadAll(io.LimitReader(resp.Body, int64(len("early"))))
			end(s)
			close(ended)
			if late, err := io.ReadAll(resp.Body); string(early) != "early" || len(late) > 0 || err == nil {
				t.Errorf("the stream gave %q, and then %q, %v", early, late, err)
			}
			if e := s.History(s.Alice)[0]; e.Reason != want {
				t.Errorf("its end was logged as %+v", e)
			}
		})
	}
}
