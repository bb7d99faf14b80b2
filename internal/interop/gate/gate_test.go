package gate_test

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/gate"
	"github.com/solid-dco/dco/internal/interop/gate/gaterig"
	"github.com/solid-dco/dco/internal/interop/rig"
	"github.com/solid-dco/dco/internal/solid/podhttp"
	"github.com/solid-dco/dco/internal/testkit/gatetest"
	"github.com/solid-dco/dco/vocab"
)

func TestMain(m *testing.M) { rig.Main(m) }

func TestOnTheRealServer(t *testing.T) {
	for _, system := range []rig.System{rig.WAC, rig.ACP} {
		t.Run(string(system), func(t *testing.T) {
			t.Parallel()
			srv := gaterig.StartServer(t, system).Start()
			gatetest.Run(t, srv)
			if system == rig.WAC {
				t.Run("what the fake server lacks", func(t *testing.T) {
					t.Parallel()
					checkRealServerFeatures(t, srv)
				})
				t.Run("the command forgets nothing when it is killed", func(t *testing.T) {
					t.Parallel()
					checkKilledCommand(t, srv)
				})
			}
			t.Cleanup(func() {
				if report, err := gate.VerifyLog(srv.Dir, nil, srv.PublicKey()); err != nil || report.Signed == 0 {
					t.Errorf("verifying the log gives %+v, %v", report, err)
				}
			})
		})
	}
}

func checkRealServerFeatures(t *testing.T, srv *gatetest.GatedServer) {
	c := srv.NewParties(t, func(c *consent.Config) { c.NoPush, c.PollInterval = true, time.Hour })
	shared, secret := c.Alice.Put("data/shared"), c.Alice.Put("data/secret")
	c.OpenOnServer(c.Alice.Storage+"data/", c.App.WebID)
	issued := c.Issue(c.Alice, "shared", c.Terms(shared))

	t.Run("a browser's preflight and the login pages", func(t *testing.T) {
		c := c.In(t)
		const origin = "https://app.example"
		a := c.Do(gatetest.Call{Method: http.MethodOptions, URL: secret, Header: http.Header{
			"Origin": {origin}, "Access-Control-Request-Method": {"GET"}, "Access-Control-Request-Headers": {"authorization,dpop,dco-receipt,dco-purpose"},
		}}).WantSuccess()
		if a.Header.Get("Access-Control-Allow-Origin") != origin || !strings.Contains(a.Header.Get("Access-Control-Allow-Headers"), "dco-receipt") {
			t.Errorf("the preflight's answer has %v", a.Header)
		}
		for _, path := range []string{".account/login/password/", ".well-known/css/styles/main.css", "favicon.ico", ".notifications/WebhookChannel2023/webId"} {
			c.Do(gatetest.Call{URL: c.Server + path, Header: http.Header{"Accept": {"text/html, */*;q=0.5"}}}).WantSuccess()
		}
	})

	t.Run("the server does take another path for its subscription service", func(t *testing.T) {
		c := c.In(t)
		call := c.Subscription(c.Via(c.App, srv.Backend), "WebSocketChannel2023", secret, nil)
		call.URL = strings.Replace(call.URL, ".notifications", "xnotifications", 1)
		c.Do(call).WantSuccess()
		call.From = c.App.HTTP
		c.Do(call).WantRefused(gate.ReasonChannel)
	})

	t.Run("the owner's webhook", func(t *testing.T) {
		c := c.In(t)
		called := make(chan struct{}, 100)
		hook := gatetest.Serve(t, http.HandlerFunc(func(http.ResponseWriter, *http.Request) { called <- struct{}{} }))
		ends := time.Now().Add(time.Hour).UTC().Truncate(time.Second)
		a := c.Do(c.Subscription(c.Alice.HTTP, "WebhookChannel2023", c.Use.Resource, nil,
			fmt.Sprintf(`"sendTo":"http://%s/"`, hook), fmt.Sprintf(`"endAt":%q`, ends.Format(time.RFC3339)))).WantSuccess()
		if !strings.Contains(a.Body, ends.Format("2006-01-02T15:04:05")) {
			t.Errorf("the channel's end was lost: %s", a.Body)
		}
		c.Alice.Put("health/fitness.ttl")
		select {
		case <-called:
		case <-time.After(time.Minute):
			t.Error("the webhook was not called")
		}
	})

	t.Run("a stream ends with its consent", func(t *testing.T) {
		c := c.In(t)
		stream := func(topic string) string {
			return c.Server + ".notifications/StreamingHTTPChannel2023/" + url.QueryEscape(topic)
		}
		c.Read(stream(secret), nil).WantRefused(vocab.ReasonNoConsent)
		c.Read(stream(secret), issued.Receipt).WantRefused(vocab.ReasonResource)
		c.Read(stream(secret+"/../shared"), issued.Receipt).WantRefused(vocab.ReasonInvalidUse)
		c.Read(strings.Replace(stream(secret), "/.", "/x", 1), nil).WantRefused(gate.ReasonChannel)

		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		resp, err := c.App.HTTP.HTTP(nil).Do(gatetest.Call{URL: stream(shared), Receipt: issued.Receipt}.Request(t).WithContext(ctx))
		c.Must(err)
		defer resp.Body.Close()
		body := bufio.NewReader(resp.Body)
		for line := ""; !strings.Contains(line, shared); {
			line, err = body.ReadString('\n')
			c.Must(err)
		}
		c.Must(issued.Write(t, c.Alice.HTTP, vocab.Revoked))
		c.Must(c.Alice.HTTP.Delete(ctx, shared, podhttp.Precondition{}))
		if rest, _ := io.ReadAll(body); strings.Contains(string(rest), "Delete") || ctx.Err() != nil {
			t.Errorf("after the withdrawal, the stream went on with %q (%v)", rest, ctx.Err())
		}
	})
}
