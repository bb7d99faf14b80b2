package scenario

import (
	"crypto/rand"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/owner"
	"github.com/solid-dco/dco/internal/solid/podhttp"
	"github.com/solid-dco/dco/internal/testkit/fixture"
	"github.com/solid-dco/dco/internal/testkit/othertools"
	"github.com/solid-dco/dco/vocab"
)

// RunInUse runs the scenarios in which a person also uses the Pod in other ways:
// sharing, moving and deleting. Each is judged by what the server then answers.
// Without variants it runs the main case of each kind, which is under half the work.
func RunInUse(t *testing.T, server string, variants bool) {
	for name, cases := range map[string]useCases{
		"shared with a friend":   sharingCases(),
		"other access":           otherAccessCases(),
		"awkward names":          nameCases(),
		"moved or deleted":       fileCases(),
		"private root, new keys": identityCases(),
	} {
		maps.DeleteFunc(cases, func(name string, _ func(*podInUse)) bool { return !variants && strings.HasPrefix(name, variant) })
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			cases.run(t, server)
		})
	}
}

// variant starts the name of a scenario that varies another.
const variant = "also "

// useCases are scenarios by name. Accounts are slow to create on a real server, so
// they run one after another on one Pod, each in a folder of its own.
type useCases map[string]func(*podInUse)

func (cases useCases) run(t *testing.T, server string) {
	shared := fixture.At(t, server).Pair()
	friend := shared.Party("friend")
	for _, name := range slices.Sorted(maps.Keys(cases)) {
		t.Run(name, func(t *testing.T) {
			pair := *shared
			pair.Env = fixture.At(t, server)
			pair.Alice, pair.App = shared.Alice.In(pair.Env), shared.App.In(pair.Env)
			cases[name](&podInUse{
				Pair: &pair, t: t, friend: friend.In(pair.Env), tools: othertools.New(pair.Alice.HTTP),
				folder: rand.Text()[:8] + "/",
			})
		})
	}
}

// A podInUse is what one scenario has. Its methods take paths within its folder.
type podInUse struct {
	*fixture.Pair
	t      *testing.T
	friend *fixture.Party
	tools  othertools.Tools
	folder string
}

func (p *podInUse) url(path string) string { return p.Alice.Storage + p.folder + path }

func (p *podInUse) put(paths ...string) {
	p.t.Helper()
	for _, path := range paths {
		p.Alice.Put(p.folder + path)
	}
}

// request starts a request to read a file, a folder or a pattern.
func (p *podInUse) request(path string) *consent.Builder { return p.Request(p.folder + path) }

// grant grants reading, and returns the consent's ID.
func (p *podInUse) grant(path string) string {
	p.t.Helper()
	return p.AskAndGrant(p.request(path)).ID
}

// share gives a party access in the sharing pane.
func (p *podInUse) share(path string, with *fixture.Party, modes othertools.Modes) {
	p.t.Helper()
	p.Must(p.tools.Share(p.t.Context(), p.url(path), with.WebID, modes))
}

// controller returns what the owner now says of a consent's controller.
func (p *podInUse) controller(id string) owner.Recipient {
	p.t.Helper()
	c, err := p.Owner.Consent(p.t.Context(), id)
	p.Must(err)
	return c.Recipients[0]
}

// withdrawAll withdraws a consent, and checks that nothing is said to remain.
func (p *podInUse) withdrawAll(id string) {
	p.t.Helper()
	p.wantNothingRemains(p.Withdraw(id))
}

// removeRemaining calls RemoveRemaining, and checks that nothing is said to remain.
func (p *podInUse) removeRemaining(id string) {
	p.t.Helper()
	c, err := p.Owner.RemoveRemaining(p.t.Context(), id)
	p.Must(err)
	p.wantNothingRemains(c)
}

func (p *podInUse) wantNothingRemains(c owner.Consent) {
	p.t.Helper()
	for _, r := range c.Recipients {
		if r.CanStillReach() {
			p.t.Errorf("%s is said to keep %+v, and the consents %q", r.WebID, r.Remaining, r.OtherConsents)
		}
	}
}

// wantRemaining checks a recipient's remaining access, each as "path modes via".
func (p *podInUse) wantRemaining(r owner.Recipient, want ...string) {
	p.t.Helper()
	var got []string
	for _, a := range r.Remaining {
		got = append(got, fmt.Sprint(strings.TrimPrefix(a.Resource, p.url("")), " ", a.Modes, " ", a.Via))
	}
	slices.Sort(got)
	if diff := cmp.Diff(want, slices.Compact(got)); diff != "" {
		p.t.Errorf("the remaining access (-want +got):\n%s", diff)
	}
}

// reconcileLater reconciles as a process would that starts when a refresh is due.
func (p *podInUse) reconcileLater() {
	p.t.Helper()
	later := p.Alice.Owner(func(cfg *owner.Config) {
		cfg.Now = func() time.Time { return time.Now().Add(20 * time.Minute) }
	})
	p.Must(later.Reconcile(p.t.Context()))
	p.Must(later.Close())
}

// wantReaders checks that the person can read each path, and that of the application
// and the friend exactly the given ones can.
func (p *podInUse) wantReaders(paths []string, readers ...*fixture.Party) {
	p.t.Helper()
	for _, path := range paths {
		p.Alice.WantStatus(p.url(path), http.StatusOK)
		for _, party := range []*fixture.Party{p.App, p.friend} {
			want := http.StatusForbidden
			if slices.Contains(readers, party) {
				want = http.StatusOK
			}
			party.WantStatus(p.url(path), want)
		}
	}
}

// wantWriter checks whether a party can replace a file.
func (p *podInUse) wantWriter(path string, party *fixture.Party, want bool) {
	p.t.Helper()
	err := party.HTTP.Put(p.t.Context(), p.url(path), "text/turtle", []byte("<a> <b> <c> ."), podhttp.Precondition{})
	if want && err != nil || !want && podhttp.Status(err) != http.StatusForbidden {
		p.t.Errorf("%s writes %s: %v, want it allowed: %t", party.WebID, path, err, want)
	}
}

// check returns the client's verdict on reading a file, after it has read the record again.
func (p *podInUse) check(path string) error {
	return p.Client.CheckNow(p.t.Context(), consent.Use{Resource: p.url(path), Purpose: vocab.ServiceProvision})
}

func paths(list ...string) []string { return list }
