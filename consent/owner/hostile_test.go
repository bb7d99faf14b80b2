package owner_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/owner"
	"github.com/solid-dco/dco/internal/encoding/rdf"
	"github.com/solid-dco/dco/internal/fakepod"
	"github.com/solid-dco/dco/internal/protocol/message"
	"github.com/solid-dco/dco/internal/solid/podhttp"
	"github.com/solid-dco/dco/internal/testkit/fixture"
	"github.com/solid-dco/dco/vocab"
)

// delegateAndAdmit passes a consent on, and has the owner admit the recipient.
func delegateAndAdmit(p *fixture.Pair, c consent.Consent, to string, d vocab.Disclosure) {
	c.Terms.Controller, c.Terms.Delegation, c.Terms.Disclosure = to, vocab.Delegation{}, d
	_, err := p.Client.Delegate(p.TB.Context(), c.ID, c.Terms)
	p.Must(err)
	p.Reconcile()
}

// addHangingURLs adds URLs that never answer, and one that asks for a pause.
func addHangingURLs(s *fixture.Env) {
	s.Fake.Intercept(func(w http.ResponseWriter, r *http.Request, next http.Handler) {
		switch {
		case strings.HasPrefix(r.URL.Path, "/slow/"):
			<-r.Context().Done()
		case r.URL.Path == "/busy":
			w.Header().Set("Retry-After", "300")
			w.WriteHeader(http.StatusTooManyRequests)
		default:
			next.ServeHTTP(w, r)
		}
	})
}

// wantClosedAtOnce withdraws, and requires access to be closed before any time passes.
func wantClosedAtOnce(p *fixture.Pair, id string, party *fixture.Party) {
	p.TB.Helper()
	done := make(chan error)
	go func() {
		_, err := p.Owner.Withdraw(p.TB.Context(), id)
		done <- err
	}()
	synctest.Wait()
	party.WantStatus(p.Use.Resource, http.StatusForbidden)
	p.WantDenied(p.Client.CheckNow(p.TB.Context(), p.Use), vocab.ReasonWithdrawn)
	p.Must(<-done)
}

func TestRecordAlwaysHasRoomForItsWithdrawal(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, s *fixture.Env) {
		p := s.Pair()
		padded := p.Ask(p.Request().Disclose(vocab.Disclosure{Description: strings.Repeat("x", 600<<10)}))
		if _, err := p.Owner.Grant(t.Context(), padded.ID, padded.Terms); err == nil || !strings.Contains(err.Error(), "do not fit") {
			t.Errorf("granting gives %v", err)
		}

		id := p.AskAndGrant(p.Request()).ID
		url := p.Alice.ConsentURL("records/" + id)
		doc, err := p.Alice.HTTP.Get(t.Context(), url, "")
		s.Must(err)
		p.Alice.Edit(url, "dco:status", fmt.Sprintf(`<urn:note> "%s"; dco:status`, strings.Repeat("x", 1<<20-len(doc.Body)-30)))
		s.Must(p.Client.CheckNow(t.Context(), p.Use))
		wantClosedAtOnce(p, id, p.App)
	})
}

func TestMarkupInADelegationLeavesTheLedgerReadable(t *testing.T) {
	fixture.InFakeTime(t, func(_ *testing.T, s *fixture.Env) {
		p, lab := s.Pair(), s.Party("lab")
		c := p.AskAndGrant(p.Request().Delegable(1))
		delegateAndAdmit(p, c, lab.WebID, vocab.Disclosure{Description: strings.Repeat("<", 180_000)})
		lab.WantStatus(p.Use.Resource, http.StatusOK)
		wantClosedAtOnce(p, c.ID, lab)
	})
}

func TestSlowRecipientsDoNotKeepAccessOpen(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, s *fixture.Env) {
		p, lab := s.Pair(), s.Party("lab")
		addHangingURLs(s)
		c := p.AskAndGrant(p.Request().Delegable(1))
		for i := range 32 {
			delegateAndAdmit(p, c, fmt.Sprintf("%sslow/%d#me", s.Server, i), vocab.Disclosure{})
		}
		delegateAndAdmit(p, c, lab.WebID, vocab.Disclosure{})
		began := time.Now()
		wantClosedAtOnce(p, c.ID, lab)
		if time.Since(began) > 25*time.Second {
			t.Errorf("withdrawing took %v", time.Since(began))
		}
		time.Sleep(time.Minute)
	})
}

func TestStrangersMessagesHoldUpNoWithdrawal(t *testing.T) {
	for _, signer := range []string{"slow/%d#me", "busy?%d#me"} {
		fixture.InFakeTime(t, func(t *testing.T, s *fixture.Env) {
			p, stranger := s.Pair(), s.Party("stranger")
			id := p.AskAndGrant(p.Request()).ID
			addHangingURLs(s)
			for i := range 80 {
				parties := vocab.Terms{Subject: p.Alice.WebID, Controller: s.Server + fmt.Sprintf(signer, i)}
				body, err := message.Sign(message.Message{Kind: message.Cancellation, ID: "CR-X", Terms: parties, Time: s.Now()}, stranger.Key)
				s.Must(err)
				_, err = stranger.HTTP.Post(t.Context(), p.Alice.ConsentURL("inbox/"), "", "application/ld+json", body)
				s.Must(err)
			}
			began := time.Now()
			if all, err := p.Owner.Consents(t.Context()); err != nil || len(all) != 1 || time.Since(began) > 15*time.Second {
				t.Errorf("listing took %v, and gave %d consents and %v", time.Since(began), len(all), err)
			}
			go func() { _ = p.Owner.Reconcile(t.Context()) }()
			synctest.Wait()
			wantClosedAtOnce(p, id, p.App)
			time.Sleep(10 * time.Minute)
		})
	}
}

func TestRecordNarrowedToAMissingDocumentLeavesNoRule(t *testing.T) {
	for _, acp := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			p := fixture.InMemory(t, fakepod.Options{ACP: acp}).Pair()
			id := p.AskAndGrant(p.Request("health/")).ID
			p.Alice.Edit(p.Alice.ConsentURL("records/"+id), "health/>", "health/later.ttl>")
			p.Reconcile()
			p.Withdraw(id)
			p.App.WantStatus(p.Alice.Put("health/later.ttl"), http.StatusForbidden)
		})
	}
}

func TestDelegationCannotNameAClassOrAnotherFile(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, s *fixture.Env) {
		p, lab := s.Pair(), s.Party("lab")
		c := p.AskAndGrant(p.Request("profile/").Delegable(1))
		delegateAndAdmit(p, c, "http://xmlns.com/foaf/0.1/Agent", vocab.Disclosure{})
		lab.WantStatus(p.Alice.ConsentURL("records/"+c.ID), http.StatusForbidden)

		c.Terms.Resources = []string{p.Alice.Storage + "profile/card%24.a-b"}
		delegateAndAdmit(p, c, lab.WebID, vocab.Disclosure{})
		p.Alice.WantStatus(c.Terms.Resources[0]+".acl", http.StatusNotFound)
		if _, err := p.Request("profile/card$.a-b").Build(); err == nil {
			t.Error("a request can name it")
		}
	})
}

func TestNoGrantLetsARecipientChangeWhoTheSubjectIs(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, s *fixture.Env) {
		p := s.Pair()
		key := fmt.Appendf(nil, "<%s> <https://w3id.org/security#assertionMethod> <%skeys/1> .", p.Alice.WebID, p.Alice.Storage)
		listing, err := rdf.ParseTurtle(key, "")
		s.Must(err)
		s.Must(p.Alice.HTTP.Patch(t.Context(), p.Alice.Storage+"profile/card", nil, listing, podhttp.Precondition{}))
		plain, gated := p.Alice.Owner(), p.Alice.Owner(func(c *owner.Config) { c.Gate = s.Party("gate").WebID })
		for path, want := range map[string][2]bool{ // granted with no gate, and with one
			"notes/": {true, true}, "profile/": {false, true}, "profile/**": {false, true}, "keys/": {false, false}, "*/1": {false, false}, "/": {false, false},
		} {
			for i, o := range []*owner.Owner{plain, gated} {
				pending := p.Ask(consent.NewRequest(p.Alice.WebID).Append(path).For(vocab.ServiceProvision))
				if _, err := o.Grant(t.Context(), pending.ID, pending.Terms); (err == nil) != want[i] {
					t.Errorf("appending to %s, with %d gates: %v", path, i, err)
				}
			}
		}
	})
}

func TestCopiedRulesFollowTheOwnersLaterChange(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, s *fixture.Env) {
		p, friend := s.Pair(), s.Party("friend")
		rules := p.Alice.Storage + "health/.acl"
		s.Must(p.Alice.HTTP.Put(t.Context(), rules, "text/turtle", fmt.Appendf(nil, `@prefix acl: <http://www.w3.org/ns/auth/acl#> .
			<#owner> a acl:Authorization; acl:accessTo <./>; acl:default <./>; acl:agent <%s>; acl:mode acl:Read, acl:Write, acl:Control .
			<#friend> a acl:Authorization; acl:default <./>; acl:agent <%s>; acl:mode acl:Read .`, p.Alice.WebID, friend.WebID), podhttp.Precondition{}))
		p.AskAndGrant(p.Request())
		p.Reconcile()
		p.Alice.Edit(rules, friend.WebID, "https://nobody.example/#me")
		friend.WantStatus(p.Use.Resource, http.StatusOK)
		time.Sleep(15 * time.Minute)
		p.Reconcile()
		friend.WantStatus(p.Use.Resource, http.StatusForbidden)
		p.App.WantStatus(p.Use.Resource, http.StatusOK)
	})
}

func TestRecordThatIsBrieflyMissingEndsNothing(t *testing.T) {
	fixture.InFakeTime(t, func(_ *testing.T, s *fixture.Env) {
		p := s.Pair()
		id := p.AskAndGrant(p.Request()).ID
		for range 2 {
			s.Fake.Intercept(func(w http.ResponseWriter, r *http.Request, next http.Handler) {
				if strings.HasSuffix(r.URL.Path, "/records/"+id) {
					http.NotFound(w, r)
					return
				}
				next.ServeHTTP(w, r)
			})
			p.Owner = p.Alice.Owner()
			p.Reconcile()
			p.App.WantStatus(p.Use.Resource, http.StatusForbidden)
			s.Fake.Intercept(nil)
			p.Reconcile()
			p.App.WantStatus(p.Use.Resource, http.StatusOK)
			time.Sleep(2 * time.Hour)
		}
		s.Must(p.Check())
		s.Must(p.Handled.None())
	})
}
