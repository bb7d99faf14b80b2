package main

import (
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/owner"
	"github.com/solid-dco/dco/revoke"
	"github.com/solid-dco/dco/vocab"
)

const day = 24 * time.Hour

// newSample plays out a few weeks of a fictional person's dealings. The
// applications are real clients, and keep running, so they answer what the
// visitor does.
func newSample(ctx context.Context) (*world, error) {
	w, err := newWorld(ctx)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, 2*time.Minute)
	defer cancel()
	s := &story{world: w, ctx: ctx}
	if s.tell(); s.err != nil {
		w.close()
		return nil, s.err
	}
	return w, nil
}

func (s *story) tell() {
	s.rewind(40 * day)
	for _, path := range []string{"health/fitness.ttl", "health/sleep.ttl", "health/heart.ttl", "location/trips.ttl", "calendar/events.ttl", "shopping/list.ttl"} {
		s.do(func() error { return s.put(s.ctx, path, `<> a <https://example.org/Sample> .`) })
	}
	// A rule of the person's own, which outlasts a withdrawal.
	s.do(func() error {
		return errors.Join(s.put(s.ctx, "recipes/soup.ttl", ""), s.put(s.ctx, "recipes/.acl", `@prefix acl: <http://www.w3.org/ns/auth/acl#> .
			<#me> a acl:Authorization; acl:agent <../profile/card#me>; acl:accessTo <./>; acl:default <./>; acl:mode acl:Read, acl:Write, acl:Control .
			<#all> a acl:Authorization; acl:agentClass acl:AuthenticatedAgent; acl:accessTo <./>; acl:default <./>; acl:mode acl:Read .`))
	})
	fitness, coach := s.app("fitness.example", "Example Fitness"), s.app("coach.example", "Example Coaching")
	study, lab := s.app("university.example", "Example University"), s.app("statistics.example", "Example Statistics Lab")
	transit, recipes := s.app("transit.example", "Example Transit"), s.app("recipes.example", "Example Recipes")
	clinic, deals := s.app("clinic.example", "Example Clinic"), s.app("deals.example", "Example Deals")

	list := s.give(recipes, "To suggest meals from what you buy.", s.read("shopping/list.ttl", "recipes/").For(vocab.ServicePersonalisation))
	s.rewind(31*day + 3*time.Hour)
	steps := s.give(fitness, "To chart your steps, and share them with a coach if you book one.",
		s.read("health/fitness.ttl").For(vocab.ServiceProvision).Holding(vocab.DataHealth).Delegable(1, coach.webID).
			Under(vocab.Retention(90*day), vocab.Locations("IE")).Until(inDays(330)))
	s.rewind(24*day + 7*time.Hour)
	s.pass(fitness, steps, coach)
	s.give(fitness, "To time your workouts to your sleep.", s.read("health/sleep.ttl").For(vocab.ServicePersonalisation).Holding(vocab.DataHealth).Until(inDays(150)))
	s.rewind(17*day + 5*time.Hour)
	s.give(transit, "To plan your journeys.", s.read("location/", "calendar/events.ttl").For(vocab.ServiceProvision).Holding(vocab.DataLocation).Under(vocab.LocalOnly()))
	s.rewind(9*day + 2*time.Hour)
	sleep := s.give(study, "For a study of sleep and exercise.",
		s.read("health/fitness.ttl", "health/sleep.ttl").For(vocab.AcademicResearch, vocab.ScientificResearch).Holding(vocab.DataHealth).
			Delegable(1, lab.webID).Under(vocab.Retention(365*day), vocab.Locations("IE")).Until(inDays(200)))
	s.rewind(6*day + 4*time.Hour)
	s.pass(study, sleep, lab)
	s.withdraw(list.ID)

	s.rewind(26 * time.Hour)
	s.fetch(study, "health/sleep.ttl", vocab.ScientificResearch, vocab.Retention(365*day), vocab.Locations("IE"))
	s.snoop(recipes, "shopping/list.ttl")
	s.ask(clinic, "We would like to see your recent readings before your check-up.\nYou can also let our research unit learn from them.",
		s.read("health/heart.ttl", "health/sleep.ttl", "health/fitness.ttl").For(vocab.ServiceProvision, vocab.ResearchAndDevelopment, vocab.Marketing).
			Holding(vocab.DataHealth).Under(vocab.Retention(30*day), vocab.Locations("IE")).Until(inDays(365)))
	s.rewind(3 * time.Hour)
	s.fetch(transit, "location/trips.ttl", vocab.ServiceProvision, vocab.LocalOnly())
	s.snoop(deals, "location/trips.ttl")
	s.ask(deals, "Unlock offers made just for you!", s.read(s.owner.Storage()).For(vocab.TargetedAdvertising, vocab.SellDataToThirdParties).Delegable(3))
	s.rewind(20 * time.Minute)
	s.fetch(fitness, "health/fitness.ttl", vocab.ServiceProvision, vocab.Retention(90*day), vocab.Locations("IE"))
	s.ask(transit, "To put your departures in your calendar.", s.read("calendar/").Write("calendar/").For(vocab.ServiceProvision).Until(inDays(90)))
	s.rewind(0)
}

func inDays(n time.Duration) time.Time { return time.Now().Add(n * day).Truncate(time.Hour) }

// A story does nothing more once a step has failed.
type story struct {
	*world
	ctx context.Context
	err error
}

type app struct {
	*consent.Client
	webID, host, name string
	login             consent.Login
}

func (s *story) do(step func() error) {
	if s.err == nil {
		s.err = step()
	}
}

func (s *story) rewind(age time.Duration) { s.age.Store(int64(age)) }

func (s *story) read(paths ...string) *consent.Builder {
	return consent.NewRequest(s.subject.WebID).Read(paths...)
}

func (s *story) app(host, name string) (a app) {
	s.do(func() error {
		cfg, err := s.account(s.server(host), "app")
		if err != nil {
			return err
		}
		// Erasing takes a moment, so that the visitor sees the acknowledgement arrive.
		cfg.OnRevoke = func(ctx context.Context, _ revoke.Event) error {
			if s.age.Load() == 0 {
				select {
				case <-time.After(2 * time.Second):
				case <-ctx.Done():
				}
			}
			return ctx.Err()
		}
		a = app{webID: cfg.WebID, host: host, name: name, login: cfg.Login}
		if a.Client, err = consent.NewClient(s.ctx, cfg); err == nil {
			s.onClose(func() { _ = a.Close() })
		}
		return err
	})
	return a
}

func (a app) disclosure(why string) vocab.Disclosure {
	return vocab.Disclosure{
		ControllerName: a.name, ControllerContact: "privacy@" + a.host + "\n1 Example Street, Exampleton", Description: why,
		NoticeURL: "https://" + a.host + "/privacy", Language: "en", Jurisdiction: "IE",
	}
}

func (s *story) ask(a app, why string, b *consent.Builder) (pending *consent.Pending) {
	s.do(func() error {
		request, err := b.Disclose(a.disclosure(why)).Build()
		if err == nil {
			pending, err = a.Ask(s.ctx, request)
		}
		return err
	})
	return pending
}

func (s *story) give(a app, why string, b *consent.Builder) (c consent.Consent) {
	pending := s.ask(a, why, b)
	s.do(func() error {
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

func (s *story) pass(from app, c consent.Consent, to app) {
	s.do(func() error {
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

func (s *story) withdraw(id string) {
	s.do(func() error {
		c, err := s.owner.Withdraw(s.ctx, id)
		for err == nil && c.Recipients[0].State != owner.Acknowledged {
			time.Sleep(10 * time.Millisecond)
			c, err = s.owner.Consent(s.ctx, id)
		}
		return err
	})
}

// fetch reads with consent.
func (s *story) fetch(a app, path string, purpose vocab.Purpose, meets ...vocab.Condition) {
	s.do(func() error { return s.get(a.HTTP(purpose, meets...), path, http.StatusOK) })
}

// snoop tries to read with none, which the gate refuses.
func (s *story) snoop(a app, path string) {
	s.do(func() error {
		return s.get(&http.Client{Transport: a.login(a.webID, s.world)}, path, http.StatusForbidden)
	})
}

func (s *story) get(client *http.Client, path string, want int) error {
	req, err := http.NewRequestWithContext(s.ctx, http.MethodGet, s.owner.Storage()+path, nil)
	if err != nil {
		return err
	}
	resp, err := client.Do(req)
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	if resp.StatusCode != want {
		return errors.New("reading " + path + ": " + resp.Status)
	}
	return nil
}
