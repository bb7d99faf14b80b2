package compat

import (
	"errors"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/owner"
	"github.com/solid-dco/dco/internal/interop/compat/peer"
	"github.com/solid-dco/dco/internal/interop/rig"
	"github.com/solid-dco/dco/internal/testkit/fixture"
	"github.com/solid-dco/dco/revoke"
	"github.com/solid-dco/dco/vocab"
)

func TestMain(m *testing.M) { rig.Main(m) }

// versions has the peer program that plays each part.
type versions struct{ client, grantingOwner, withdrawingOwner string }

func TestVersionsWorkTogether(t *testing.T) {
	released, current := buildReleased(t), buildCurrent(t)
	t.Run("the release refuses resource modes", func(t *testing.T) {
		t.Parallel()
		resourceModesAreRefused(t, released)
	})
	t.Run("the release meets forgotten entries", func(t *testing.T) {
		t.Parallel()
		releasedClientMeetsMarkers(t, released)
	})
	for _, system := range []rig.System{rig.WAC, rig.ACP} {
		for name, v := range map[string]versions{
			"released owner and current client":                 {client: current, grantingOwner: released, withdrawingOwner: released},
			"current owner and released client":                 {client: released, grantingOwner: current, withdrawingOwner: current},
			"released owner grants and current owner withdraws": {client: released, grantingOwner: released, withdrawingOwner: current},
			"current owner grants and released owner withdraws": {client: current, grantingOwner: current, withdrawingOwner: released},
		} {
			t.Run(string(system)+"/"+name, func(t *testing.T) {
				t.Parallel()
				s := newSession(t, rig.CSS(t, system), v.grantingOwner, v.client)
				s.askAndRefuse()
				granted := s.askAndGrant()
				if v.withdrawingOwner != v.grantingOwner {
					s.replaceOwner(v.withdrawingOwner)
				}
				s.wantInForce(granted)
				s.withdraw(granted)
			})
		}
		for name, run := range map[string]func(s *session, released, current string){
			"rules of the released owner are renamed": renamedReleasedRules,
			"the owners take turns on one Pod":        ownersTakeTurns,
		} {
			t.Run(string(system)+"/"+name, func(t *testing.T) {
				t.Parallel()
				run(newSession(t, rig.CSS(t, system), released, current), released, current)
			})
		}
	}
	t.Run("a consent is renewed and given up among the versions", func(t *testing.T) {
		t.Parallel()
		renewalAmongReleases(t, released)
	})
	t.Run("a consent is passed on among the versions", func(t *testing.T) {
		t.Parallel()
		passingOnAmongReleases(newSession(t, rig.CSS(t, rig.WAC), released, released))
	})
}

// A session is a subject with one document and an application, each run by a
// process. Its methods are the steps of a test, and check their own results.
type session struct {
	*fixture.Env
	t             *testing.T
	alice, app    *fixture.Party
	owner, client *process
	use           consent.Use // reading the document for service provision
}

func newSession(t *testing.T, server, ownerProgram, clientProgram string) *session {
	s := &session{Env: fixture.At(t, server), t: t}
	s.alice, s.app = s.Party("alice"), s.Party("app")
	s.use = consent.Use{Resource: s.alice.Put("health/fitness.ttl"), Purpose: vocab.ServiceProvision}
	s.owner = start(t, s.Env, ownerProgram, "Owner", s.alice)
	s.client = start(t, s.Env, clientProgram, "Client", s.app)
	return s
}

// replaceOwner stops the owner, and starts another program on the same Pod with
// the same key. That one reconciles first, as Owner.Run does.
func (s *session) replaceOwner(program string) {
	s.owner.stop()
	s.owner = start(s.t, s.Env, program, "Owner", s.alice)
	s.owner.do("Reconcile", peer.None{})
}

// ask sends a request, and checks that it is the only one that the owner lists.
func (s *session) ask() owner.Request {
	request := call[owner.Request](s.client, "Ask", peer.Question{
		Subject: s.alice.WebID, Resource: s.use.Resource, Purpose: s.use.Purpose, Until: time.Now().Add(time.Hour),
	})
	wantEqual(s.t, "the owner's requests", []owner.Request{request}, call[[]owner.Request](s.owner, "Requests", peer.None{}))
	return request
}

func (s *session) askAndRefuse() {
	request := s.ask()
	s.owner.do("Refuse", request.ID)
	wantEqual(s.t, "the answer", peer.Answer{Refused: true}, call[peer.Answer](s.client, "Wait", request.ID))
	s.wantCheck(s.use, vocab.ReasonNoConsent)
	s.app.WantStatus(s.use.Resource, http.StatusForbidden)
}

func (s *session) askAndGrant() owner.Request {
	request := s.ask()
	s.owner.do("Grant", request)
	answer := call[peer.Answer](s.client, "Wait", request.ID)
	wantEqual(s.t, "the verified terms", request.Terms, call[vocab.Terms](s.client, "Verify", answer.Receipt))
	return request
}

// wantInForce checks that the owner lists the consent, and that the application
// can read the document for the granted purpose and no other.
func (s *session) wantInForce(granted owner.Request) {
	want := []peer.Consent{{ID: granted.ID, Terms: granted.Terms, Status: vocab.Active, State: owner.Holding}}
	wantEqual(s.t, "the owner's consents", want, call[[]peer.Consent](s.owner, "Consents", peer.None{}))
	wantEqual(s.t, "the owner's requests", nil, call[[]owner.Request](s.owner, "Requests", peer.None{}))

	s.wantCheck(s.use, "")
	s.wantCheck(consent.Use{Resource: s.use.Resource, Purpose: vocab.Marketing}, vocab.ReasonPurpose)
	if body := call[[]byte](s.client, "Read", s.use); !strings.Contains(string(body), "8042") {
		s.t.Errorf("the application read %q, want the document", body)
	}
	wantEqual(s.t, "the handler's calls", nil, call[[]peer.Ending](s.client, "Handled", peer.None{}))
}

// withdraw withdraws the consent. It checks that access closes at once, and that
// the application runs its handler, acknowledges, and denies the use.
func (s *session) withdraw(granted owner.Request) {
	s.owner.do("Withdraw", granted.ID)
	s.app.WantStatus(s.use.Resource, http.StatusForbidden)
	s.alice.WantStatus(s.use.Resource, http.StatusOK)

	want := []peer.Consent{{ID: granted.ID, Terms: granted.Terms, Status: vocab.Revoked, Cause: revoke.Withdrawn, State: owner.Acknowledged}}
	s.Eventually(func() error {
		if diff := cmp.Diff(want, call[[]peer.Consent](s.owner, "Consents", peer.None{})); diff != "" {
			return errors.New("the owner's consents (-want +got):\n" + diff)
		}
		return nil
	})
	wantEqual(s.t, "the handler's calls", []peer.Ending{{ID: granted.ID, Cause: revoke.Withdrawn}}, call[[]peer.Ending](s.client, "Handled", peer.None{}))
	s.wantCheck(s.use, vocab.ReasonWithdrawn)
}

// wantCheck checks that the client denies a use for the reason, or allows it if that is "".
func (s *session) wantCheck(use consent.Use, reason vocab.Reason) {
	s.t.Helper()
	wantEqual(s.t, "the reason to deny "+string(use.Purpose), reason, call[vocab.Reason](s.client, "Check", use))
}

func wantEqual[T any](t *testing.T, what string, want, got T) {
	t.Helper()
	if diff := cmp.Diff(want, got); diff != "" {
		t.Fatalf("%s (-want +got):\n%s", what, diff)
	}
}
