package main

import (
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/revoke"
	"github.com/solid-dco/dco/vocab"
)

const purpose = vocab.AcademicResearch

var retention = vocab.Retention(keepFor)

// useOf says what is done with a reading. It always names the person.
func useOf(r reading) consent.Use {
	return consent.Use{Subject: r.subject, Resource: r.source, Purpose: purpose, Meets: []vocab.Condition{retention}}
}

// configure sets the study's callbacks. Each is run again if it fails.
func (s *study) configure(cfg consent.Config) consent.Config {
	cfg.OnRevoke, cfg.OnRetention, cfg.ForgetAfter = s.onRevoke, s.onRetention, keepEvidenceFor
	cfg.OnGrant = s.passToLab
	cfg.OnExpiring = func(ctx context.Context, client *consent.Client, c consent.Consent) error {
		return ask(ctx, client, s.request(c.Terms.Subject, c.Terms.End).Replaces(c.ID))
	}
	return cfg
}

// configure has the lab take what the study passes on, and read the data for itself.
func (l *lab) configure(cfg consent.Config) consent.Config {
	cfg.OnRevoke, cfg.OnRetention, cfg.ForgetAfter = l.onRevoke, l.onRetention, keepEvidenceFor
	cfg.AcceptDelegation = func(from string, _ vocab.Terms) bool { return from == l.studyID }
	cfg.OnGrant = l.collect
	return cfg
}

// request asks for one term of the study, in one page with one withdrawal.
func (s *study) request(webID string, termStart time.Time) *consent.Builder {
	return consent.NewRequest(webID).Read("health/").Append("results/").For(purpose).
		Until(termStart.Add(term)).Under(retention).Delegable(1, s.labID).
		Disclose(vocab.Disclosure{ControllerName: "Step Study", Description: "We add up your steps, and send you the total."})
}

func (s *study) enrol(ctx context.Context, webID string) error {
	return ask(ctx, s.client, s.request(webID, s.now()))
}

func ask(ctx context.Context, client *consent.Client, b *consent.Builder) error {
	request, err := b.Build()
	if err == nil {
		_, err = client.Ask(ctx, request)
	}
	return err
}

// passToLab lets the lab read, and no more. A renewal is passed on afresh.
func (s *study) passToLab(ctx context.Context, client *consent.Client, c consent.Consent) error {
	terms := c.Terms
	terms.Controller, terms.Modes, terms.Delegation = s.labID, vocab.Read, vocab.Delegation{}
	_, err := client.PassOn(ctx, c.ID, terms)
	return unlessDenied(err) // the person may have left the lab out
}

// collect copies what one consent covers, tagged with its ID and the time of reading.
func (t *table) collect(ctx context.Context, client *consent.Client, c consent.Consent) error {
	ctx, cancel := context.WithTimeout(ctx, podTimeout)
	defer cancel()
	files, err := client.FS(ctx, c.ID, purpose, retention)
	if err != nil {
		return unlessDenied(err)
	}
	r := reading{subject: c.Terms.Subject, results: files.URL("results/"), consentID: c.ID, readAt: t.now()}
	return unlessDenied(readSteps(files, func(name string, steps int) {
		r.source, r.steps = files.URL(name), steps
		t.save(r)
	}))
}

// nightly refreshes the copies, adds up those that may be used now, and sends each person
// their total. Whoever cannot be reached is left for the next night, and is in the error.
func (s *study) nightly(ctx context.Context) (totalsSent int, err error) {
	all, err := s.client.Consents(ctx)
	if err != nil {
		return 0, err
	}
	errs := forEach(all, func(c consent.Consent) error { return s.collect(ctx, s.client, c) })

	readings := s.all()
	checkCtx, cancel := context.WithTimeout(ctx, batchTimeout)
	defer cancel()
	totals := map[string]int{} // by the folder that they go to
	for i, d := range s.client.CheckAll(checkCtx, mapEach(readings, useOf)) {
		if d.Err() == nil {
			totals[readings[i].results] += readings[i].steps
		}
	}
	totalsSent, sendErrs := postTotals(ctx, s.client.HTTP(purpose, retention), totals)
	return totalsSent, errors.Join(mapEach(append(errs, sendErrs...), unlessDenied)...)
}

// guard serves a copy only to the person whose it is, and only while they consent.
func (s *study) guard(loggedIn func(*http.Request) (webID string)) http.Handler {
	return s.client.Guard(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		use, _ := consent.GuardedUse(r.Context())
		s.show(w, use.Subject, use.Resource)
	}), consent.GuardConfig{Use: func(r *http.Request) (consent.Use, error) {
		return useOf(reading{subject: loggedIn(r), source: r.FormValue("source")}), nil
	}})
}

// dismiss takes a person out of the study. That ends their consents as a withdrawal does.
func (s *study) dismiss(ctx context.Context, webID string) error {
	held, err := s.client.ConsentsOf(ctx, webID)
	for _, c := range held {
		err = errors.Join(err, s.client.Relinquish(ctx, c.ID))
	}
	return err
}

// onRevoke erases by consent: the person may hold another, or a renewal that covers some.
func (t *table) onRevoke(_ context.Context, e revoke.Event) error {
	t.close(e.ID)
	t.erase(func(r reading) bool { return r.consentID == e.ID && !e.StillAllowed.Allows(useOf(r), e.At) })
	return nil
}

func (t *table) onRetention(_ context.Context, c consent.Cutoff) error {
	t.erase(func(r reading) bool { return r.consentID == c.ID && r.readAt.Before(c.Before) })
	return nil
}

// unlessDenied drops a denial, which is the person's choice and no reason to try again.
func unlessDenied(err error) error {
	if errors.Is(err, consent.ErrDenied) {
		return nil
	}
	return err
}
