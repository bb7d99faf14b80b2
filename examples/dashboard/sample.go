package main

import (
	"context"
	"net/http"
	"time"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/owner"
	"github.com/solid-dco/dco/revoke"
	"github.com/solid-dco/dco/vocab"
)

const day = 24 * time.Hour

// newSample returns a Pod with 40 days of a fictional person's consents. The
// applications are real clients, and keep running, so they respond to what the
// visitor does.
func newSample(ctx context.Context) (*samplePod, error) {
	pod, err := startSamplePod(ctx)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, 2*time.Minute)
	defer cancel()
	s := &sampleBuilder{samplePod: pod, ctx: ctx}
	s.addHistory()
	if s.err != nil {
		pod.close()
		return nil, s.err
	}
	return pod, nil
}

// addHistory acts out the sample's events, oldest first.
func (s *sampleBuilder) addHistory() {
	s.setClockAgo(40 * day)
	for _, path := range []string{"health/fitness.ttl", "health/sleep.ttl", "health/heart.ttl", "health/weight/first.ttl", "location/trips.ttl", "calendar/events.ttl", "shopping/list.ttl"} {
		s.put(path, `<> a <https://example.org/Sample> .`)
	}
	// Alice's own rule opens recipes/ to anyone logged in, so access to it outlasts a withdrawal.
	s.put("recipes/soup.ttl", "")
	s.put("recipes/.acl", `@prefix acl: <http://www.w3.org/ns/auth/acl#> .
		<#me> a acl:Authorization; acl:agent <../profile/card#me>; acl:accessTo <./>; acl:default <./>; acl:mode acl:Read, acl:Write, acl:Control .
		<#all> a acl:Authorization; acl:agentClass acl:AuthenticatedAgent; acl:accessTo <./>; acl:default <./>; acl:mode acl:Read .`)
	fitness, coach := s.startApplication("fitness", "Example Fitness"), s.startApplication("coach", "Example Coaching")
	study, lab := s.startApplication("university", "Example University"), s.startApplication("statistics", "Example Statistics Lab")
	transit, recipes := s.startApplication("transit", "Example Transit"), s.startApplication("recipes", "Example Recipes")
	clinic, deals := s.startApplication("clinic", "Example Clinic"), s.startApplication("deals", "Example Deals")

	list := s.askAndGrant(recipes, "To suggest meals from what you buy.", s.requestToRead("shopping/list.ttl", "recipes/").For(vocab.ServicePersonalisation))
	s.setClockAgo(31*day + 3*time.Hour)
	steps := s.askAndGrant(fitness, "To chart your steps, and share them with a coach if you book one.",
		s.requestToRead("health/fitness.ttl").For(vocab.ServiceProvision).Holding(vocab.DataHealth).Delegable(1, coach.webID).
			Under(vocab.Retention(90*day), vocab.Locations("IE")).Until(inDays(330)))
	s.setClockAgo(24*day + 7*time.Hour)
	s.delegate(fitness, steps, coach)
	s.askAndGrant(fitness, "To time your workouts to your sleep.", s.requestToRead("health/sleep.ttl").For(vocab.ServicePersonalisation).Holding(vocab.DataHealth).Until(inDays(150)))
	s.setClockAgo(17*day + 5*time.Hour)
	s.askAndGrant(transit, "To plan your journeys.", s.requestToRead("location/", "calendar/events.ttl").For(vocab.ServiceProvision).Holding(vocab.DataLocation).Under(vocab.LocalOnly()))
	s.askAndGrant(s.startApplication("scales", "Example Scales"), "To save each weighing in your Pod.",
		consent.NewRequest(s.owner.WebID()).Append("health/weight/").For(vocab.ServiceProvision).Holding(vocab.DataHealth).Until(inDays(300)))
	s.setClockAgo(9*day + 2*time.Hour)
	sleep := s.askAndGrant(study, "For a study of sleep and exercise.",
		s.requestToRead("health/fitness.ttl", "health/sleep.ttl").For(vocab.AcademicResearch, vocab.ScientificResearch).Holding(vocab.DataHealth).
			Delegable(1, lab.webID).Under(vocab.Retention(365*day), vocab.Locations("IE")).Until(inDays(200)))
	s.setClockAgo(6*day + 4*time.Hour)
	s.delegate(study, sleep, lab)
	s.withdraw(list.ID)

	s.setClockAgo(26 * time.Hour)
	s.readWithConsent(study, "health/sleep.ttl", vocab.ScientificResearch, vocab.Retention(365*day), vocab.Locations("IE"))
	s.readWithoutConsent(recipes, "shopping/list.ttl")
	s.ask(clinic, "We would like to see your recent readings before your check-up.\nYou can also let our research unit learn from them.",
		s.requestToRead("health/heart.ttl", "health/sleep.ttl", "health/fitness.ttl").For(vocab.ServiceProvision, vocab.ResearchAndDevelopment, vocab.Marketing).
			Holding(vocab.DataHealth).Under(vocab.Retention(30*day), vocab.Locations("IE")).Until(inDays(365)))
	s.setClockAgo(3 * time.Hour)
	s.readWithConsent(transit, "location/trips.ttl", vocab.ServiceProvision, vocab.LocalOnly())
	s.readWithoutConsent(deals, "location/trips.ttl")
	s.ask(deals, "Unlock offers made just for you!", s.requestToRead(s.owner.Storage()).For(vocab.TargetedAdvertising, vocab.SellDataToThirdParties).Delegable(3))
	s.setClockAgo(20 * time.Minute)
	s.readWithConsent(fitness, "health/fitness.ttl", vocab.ServiceProvision, vocab.Retention(90*day), vocab.Locations("IE"))
	s.ask(transit, "To put your departures in your calendar.", s.requestToRead("calendar/").Write("calendar/").For(vocab.ServiceProvision).Until(inDays(90)))
	s.setClockAgo(0)
}

func inDays(n time.Duration) time.Time { return time.Now().Add(n * day).Truncate(time.Hour) }

// A sampleBuilder fills a samplePod. It keeps the first error, and skips every
// step after that.
type sampleBuilder struct {
	*samplePod
	ctx context.Context
	err error
}

// An application is a fictional company and its running client.
type application struct {
	*consent.Client
	webID, account, displayName string
}

func (s *sampleBuilder) step(do func() error) {
	if s.err == nil {
		s.err = do()
	}
}

// put stores a document as Alice.
func (s *sampleBuilder) put(path, turtle string) {
	s.step(func() error {
		return s.send(s.ctx, s.uncheckedClient("alice"), http.MethodPut, path, turtle, http.StatusCreated)
	})
}

func (s *sampleBuilder) requestToRead(paths ...string) *consent.Builder {
	return consent.NewRequest(s.owner.WebID()).Read(paths...)
}

func (s *sampleBuilder) startApplication(account, displayName string) (app application) {
	s.step(func() error {
		cfg := s.account(account)
		// Once the clock is at the present, erasing takes two seconds, so that
		// the visitor sees the acknowledgement arrive.
		cfg.OnRevoke = func(ctx context.Context, _ revoke.Event) error {
			if s.clockLag.Load() == 0 {
				select {
				case <-time.After(2 * time.Second):
				case <-ctx.Done():
				}
			}
			return ctx.Err()
		}
		client, err := consent.NewClient(s.ctx, cfg)
		if err != nil {
			return err
		}
		s.onClose(func() { _ = client.Close() })
		app = application{Client: client, webID: cfg.WebID, account: account, displayName: displayName}
		return nil
	})
	return app
}

func (app application) disclosure(why string) vocab.Disclosure {
	domain := app.account + ".example"
	return vocab.Disclosure{
		ControllerName: app.displayName, ControllerContact: "privacy@" + domain + "\n1 Example Street, Exampleton", Description: why,
		NoticeURL: "https://" + domain + "/privacy", Language: "en", Jurisdiction: "IE",
	}
}

func (s *sampleBuilder) ask(app application, why string, b *consent.Builder) (pending *consent.Pending) {
	s.step(func() error {
		request, err := b.Disclose(app.disclosure(why)).Build()
		if err == nil {
			pending, err = app.Ask(s.ctx, request)
		}
		return err
	})
	return pending
}

func (s *sampleBuilder) askAndGrant(app application, why string, b *consent.Builder) (c consent.Consent) {
	pending := s.ask(app, why, b)
	s.step(func() error {
		terms := pending.Terms
		terms.Explicit = terms.NeedsExplicit()
		_, err := s.owner.Grant(s.ctx, pending.ID, terms)
		if err == nil {
			c, err = pending.Wait(s.ctx)
		}
		return err
	})
	return c
}

// delegate passes c on to another application, which may not pass it on again.
func (s *sampleBuilder) delegate(from application, c consent.Consent, to application) {
	s.step(func() error {
		terms := c.Terms
		terms.Controller, terms.Delegation, terms.Disclosure = to.webID, vocab.Delegation{}, to.disclosure("")
		chain, err := from.Delegate(s.ctx, c.ID, terms)
		if err == nil {
			err = s.owner.Reconcile(s.ctx)
		}
		if err == nil {
			_, err = to.Add(s.ctx, chain)
		}
		return err
	})
}

// withdraw withdraws a consent, and waits for its acknowledgement.
func (s *sampleBuilder) withdraw(id string) {
	s.step(func() error {
		c, err := s.owner.Withdraw(s.ctx, id)
		for err == nil && c.Recipients[0].State != owner.Acknowledged {
			time.Sleep(10 * time.Millisecond)
			c, err = s.owner.Consent(s.ctx, id)
		}
		return err
	})
}

// readWithConsent leaves an allowed read in the gate's history.
func (s *sampleBuilder) readWithConsent(app application, path string, purpose vocab.Purpose, meets ...vocab.Condition) {
	s.step(func() error {
		return s.send(s.ctx, app.HTTP(purpose, meets...), http.MethodGet, path, "", http.StatusOK)
	})
}

// readWithoutConsent leaves a refused read in the gate's history.
func (s *sampleBuilder) readWithoutConsent(app application, path string) {
	s.step(func() error {
		return s.send(s.ctx, s.uncheckedClient(app.account), http.MethodGet, path, "", http.StatusForbidden)
	})
}
