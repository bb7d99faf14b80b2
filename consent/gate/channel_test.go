package gate_test

import (
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/solid-dco/dco/consent/gate"
	"github.com/solid-dco/dco/internal/gatetest"
	"github.com/solid-dco/dco/internal/identity"
	"github.com/solid-dco/dco/internal/message"
	"github.com/solid-dco/dco/vocab"
)

func TestAChannelEndsWithWhateverEndsItsConsent(t *testing.T) {
	for want, end := range map[vocab.Reason]func(*scene){
		vocab.ReasonExpired: func(s *scene) { s.pass(2 * time.Hour) },
		gate.ReasonReceipt: func(s *scene) {
			signed, err := message.Parse(s.paper.Receipt)
			s.Must(err)
			s.Must(identity.RemoveKey(t.Context(), s.around(), s.Alice.WebID, signed.KeyID))
			s.pass(identity.TTL)
		},
	} {
		t.Run(string(want), func(t *testing.T) {
			s := newScene(t)
			terms := s.Terms(s.url)
			terms.End = time.Now().Add(time.Hour)
			ended := make(chan struct{})
			s.Front.Fake.Intercept(func(w http.ResponseWriter, r *http.Request, next http.Handler) {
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
