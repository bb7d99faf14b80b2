package browser

import (
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/solid-dco/dco/consent/dashboard"
	"github.com/solid-dco/dco/consent/owner"
	"github.com/solid-dco/dco/internal/interop/rig"
	"github.com/solid-dco/dco/internal/testkit/fixture"
	"github.com/solid-dco/dco/internal/testkit/othertools"
	"github.com/solid-dco/dco/vocab"
)

func TestAccessThatRemainsIsExplainedAndRemovedOnTheRealServer(t *testing.T) {
	t.Parallel()
	p := fixture.At(t, rig.CSS(t, rig.WAC)).Pair()
	sleep, diary := p.Alice.Put("health/sleep.ttl"), p.Alice.Put("diary.ttl")
	claim := vocab.Disclosure{ControllerName: "Example Fitness"}

	// While the Pod is damaged, the dashboard can reach neither the inbox nor the diary's rules.
	var damaged atomic.Bool
	subject := p.Alice.Owner(func(cfg *owner.Config) {
		cfg.Transport = fixture.RoundTripper(func(r *http.Request) (*http.Response, error) {
			if address := r.URL.String(); damaged.Load() && (address == diary+".acl" || strings.HasPrefix(address, p.Alice.ConsentURL("inbox/"))) {
				return &http.Response{StatusCode: http.StatusInternalServerError, Header: http.Header{}, Body: http.NoBody, Request: r}, nil
			}
			return p.Transport.RoundTrip(r)
		})
	})
	runScript(t, "remaining.mjs", scriptArgs{Link: startDashboard(t, dashboard.Config{Owner: subject})}, testSteps{
		"overlap": func() string {
			must(t, othertools.New(p.Alice.HTTP).Share(t.Context(), p.Alice.Storage+"health/", p.App.WebID, othertools.Read))
			p.AskAndGrant(p.Request().For(vocab.Marketing).Disclose(claim))
			p.AskAndGrant(p.Request().For(vocab.AcademicResearch).Disclose(claim))
			p.App.WantStatus(sleep, http.StatusOK)
			return p.AskAndGrant(p.Request().Disclose(claim)).ID
		},
		"closed": func() string {
			p.App.WantStatus(p.Use.Resource, http.StatusForbidden)
			p.App.WantStatus(sleep, http.StatusForbidden)
			return p.Ask(p.Request("health").Disclose(claim)).ID
		},
		"damage": func() string {
			id := p.AskAndGrant(p.Request("diary.ttl").Disclose(claim)).ID
			damaged.Store(true)
			return id
		},
		"mend": func() string {
			p.App.WantStatus(diary, http.StatusOK)
			damaged.Store(false)
			return ""
		},
	})
	p.App.WantStatus(diary, http.StatusForbidden)
}
