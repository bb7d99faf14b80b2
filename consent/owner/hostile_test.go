package owner_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/internal/fakepod"
	"github.com/solid-dco/dco/internal/message"
	"github.com/solid-dco/dco/internal/stage"
	"github.com/solid-dco/dco/vocab"
)

// delegate passes a consent on, and has the owner admit the recipient.
func delegate(p *stage.Pair, c consent.Consent, to string, d vocab.Disclosure) {
	c.Terms.Controller, c.Terms.Delegation, c.Terms.Disclosure = to, vocab.Delegation{}, d
	_, err := p.Client.Delegate(p.TB.Context(), c.ID, c.Terms)
	p.Must(err)
	p.Reconcile()
}

// withTarPit adds URLs that never answer, and one that asks for a pause.
func withTarPit(s *stage.Stage) {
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

// closesAtOnce withdraws, and requires access to be closed before any time passes.
func closesAtOnce(p *stage.Pair, id string, party *stage.Party) {
	p.TB.Helper()
	done := make(chan error)
	go func() {
		_, err := p.Owner.Withdraw(p.TB.Context(), id)
		done <- err
	}()
	synctest.Wait()
	party.Gets(p.Use.Resource, http.StatusForbidden)
	p.Denied(p.Client.CheckNow(p.TB.Context(), p.Use), vocab.ReasonWithdrawn)
	p.Must(<-done)
}

func TestRecordAlwaysHasRoomForItsWithdrawal(t *testing.T) {
	stage.Bubble(t, func(t *testing.T, s *stage.Stage) {
		p := s.Pair()
		padded := p.Ask(p.Request().Disclose(vocab.Disclosure{Description: strings.Repeat("x", 600<<10)}))
		if _, err := p.Owner.Grant(t.Context(), padded.ID, padded.Terms); err == nil || !strings.Contains(err.Error(), "do not fit") {
			t.Errorf("granting gives %v", err)
		}

		id := p.Give(p.Request()).ID
		url := p.Alice.Dir("records/" + id)
		doc, err := p.Alice.HTTP.Get(t.Context(), url, "")
		s.Must(err)
		p.Alice.Edit(url, "dco:status", fmt.Sprintf(`<urn:note> "%s"; dco:status`, strings.Repeat("x", 1<<20-len(doc.Body)-30)))
		s.Must(p.Client.CheckNow(t.Context(), p.Use))
		closesAtOnce(p, id, p.App)
	})
}

func TestMarkupInADelegationLeavesTheLedgerReadable(t *testing.T) {
	stage.Bubble(t, func(t *testing.T, s *stage.Stage) {
		p, lab := s.Pair(), s.Party("lab")
		c := p.Give(p.Request().Delegable(1))
		delegate(p, c, lab.WebID, vocab.Disclosure{Description: strings.Repeat("<", 180_000)})
		lab.Gets(p.Use.Resource, http.StatusOK)
		closesAtOnce(p, c.ID, lab)
	})
}

func TestSlowRecipientsDoNotKeepAccessOpen(t *testing.T) {
	stage.Bubble(t, func(t *testing.T, s *stage.Stage) {
		p, lab := s.Pair(), s.Party("lab")
		withTarPit(s)
		c := p.Give(p.Request().Delegable(1))
		for i := range 32 {
			delegate(p, c, fmt.Sprintf("%sslow/%d#me", s.Server, i), vocab.Disclosure{})
		}
		delegate(p, c, lab.WebID, vocab.Disclosure{})
		began := time.Now()
		if closesAtOnce(p, c.ID, lab); time.Since(began) > 25*time.Second {
			t.Errorf("withdrawing took %v", time.Since(began))
		}
		time.Sleep(time.Minute)
	})
}

func TestStrangersMessagesHoldUpNoWithdrawal(t *testing.T) {
	for _, signer := range []string{"slow/%d#me", "busy?%d#me"} {
		stage.Bubble(t, func(t *testing.T, s *stage.Stage) {
			p, stranger := s.Pair(), s.Party("stranger")
			id := p.Give(p.Request()).ID
			withTarPit(s)
			for i := range 80 {
				parties := vocab.Terms{Subject: p.Alice.WebID, Controller: s.Server + fmt.Sprintf(signer, i)}
				body, err := message.Sign(message.Message{Kind: message.Cancellation, ID: "CR-X", Terms: parties, Time: s.Now()}, stranger.Key)
				s.Must(err)
				_, err = stranger.HTTP.Post(t.Context(), p.Alice.Dir("inbox/"), "", "application/ld+json", body)
				s.Must(err)
			}
			began := time.Now()
			if all, err := p.Owner.Consents(t.Context()); err != nil || len(all) != 1 || time.Since(began) > 15*time.Second {
				t.Errorf("listing took %v, and gave %d consents and %v", time.Since(began), len(all), err)
			}
			go func() { _ = p.Owner.Reconcile(t.Context()) }()
			synctest.Wait()
			closesAtOnce(p, id, p.App)
			time.Sleep(10 * time.Minute)
		})
	}
}

func TestRecordNarrowedToAMissingDocumentLeavesNoRule(t *testing.T) {
	for _, acp := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			p := stage.InMemory(t, fakepod.Options{ACP: acp}).Pair()
			id := p.Give(p.Request("health/")).ID
			p.Alice.Edit(p.Alice.Dir("records/"+id), "health/>", "health/later.ttl>")
			p.Reconcile()
			p.Withdraw(id)
			p.App.Gets(p.Alice.Put("health/later.ttl"), http.StatusForbidden)
		})
	}
}

func TestRecordThatIsBrieflyMissingEndsNothing(t *testing.T) {
	stage.Bubble(t, func(t *testing.T, s *stage.Stage) {
		p := s.Pair()
		id := p.Give(p.Request()).ID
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
			p.App.Gets(p.Use.Resource, http.StatusForbidden)
			s.Fake.Intercept(nil)
			p.Reconcile()
			p.App.Gets(p.Use.Resource, http.StatusOK)
			time.Sleep(2 * time.Hour)
		}
		s.Must(p.Check())
		s.Must(p.Handled.None())
	})
}
