package owner_test

import (
	"errors"
	"fmt"
	"net/http"
	"regexp"
	"strings"
	"testing"

	"github.com/solid-dco/dco/internal/protocol/agent"
	"github.com/solid-dco/dco/internal/solid/identity"
)

const subjectFeatures = identity.Renewal | identity.Relinquishment | identity.ResourceModes

// appAgent returns an agent for the application, with a profile cache of its own.
func (p profilePair) appAgent(features identity.Features) *agent.Agent {
	a, err := agent.Start(p.TB.Context(), agent.Options{
		WebID: p.App.WebID, Login: p.App.Login, Key: p.App.Key, Transport: p.Transport, Features: features,
	}, agent.Recipient)
	p.Must(err)
	p.TB.Cleanup(a.Close)
	return a
}

// forgetFeatures leaves Alice's profile as the first release would have set it up.
func (p profilePair) forgetFeatures() {
	p.writeProfile(regexp.MustCompile(`supports\b`).ReplaceAllString(p.readProfile(), "unrelated"))
}

func TestAProfileListsWhatItsSoftwareSupportsAndGetsThatBackWhenItIsLost(t *testing.T) {
	withProfilePair(t, func(t *testing.T, p profilePair) {
		p.forgetFeatures()
		app := p.appAgent(0)
		err := app.Require(t.Context(), p.Alice.WebID, identity.Renewal)
		if !errors.Is(err, errors.ErrUnsupported) || !strings.Contains(fmt.Sprint(err), "replacing a consent") {
			t.Errorf("with no features listed, Require = %v", err)
		}
		_, err = app.InboxOf(t.Context(), p.Alice.WebID, agent.Subject) // caches the profile
		p.Must(err)
		p.Reconcile()
		p.Must(app.Require(t.Context(), p.Alice.WebID, subjectFeatures))

		if err := app.Require(t.Context(), p.App.WebID, identity.Delegations); !errors.Is(err, errors.ErrUnsupported) {
			t.Errorf("for an application that has not opted in, Require = %v", err)
		}
		p.appAgent(identity.Delegations)
		p.appAgent(0) // a script with the same WebID
		p.Must(app.Require(t.Context(), p.App.WebID, identity.Delegations))
	})
}

func TestAProfileThatCannotTakeTheFeaturesStopsNothingElse(t *testing.T) {
	withProfilePair(t, func(_ *testing.T, p profilePair) {
		p.forgetFeatures()
		p.Fake.Intercept(func(w http.ResponseWriter, r *http.Request, next http.Handler) {
			if r.Method == http.MethodPatch && strings.HasSuffix(r.URL.Path, "/profile/card") {
				w.WriteHeader(http.StatusRequestEntityTooLarge)
				return
			}
			next.ServeHTTP(w, r)
		})
		p.Owner = p.Alice.Owner()
		id := p.AskAndGrant(p.Request()).ID
		p.Reconcile()
		p.Withdraw(id)
		p.App.WantStatus(p.Use.Resource, http.StatusForbidden)
	})
}
