package main

import (
	"cmp"
	"context"
	"errors"
	"net/http"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/revoke"
	"github.com/solid-dco/dco/vocab"
)

const (
	stepsPath = "health/steps.txt"
	purpose   = vocab.ServiceProvision
)

// connectHandler returns what is behind the "Connect your Pod" button. The person
// logs in and answers at a portal, which must not be run by the application.
func (s *site) connectHandler() (http.Handler, error) {
	return s.client.Connect(consent.ConnectConfig{
		URL: s.url + "connect", Portal: s.portalURL, Name: "Steps", Request: newRequest,
		Done: func(w http.ResponseWriter, r *http.Request, webID string, granted *consent.Consent) {
			if granted == nil {
				s.render(w, http.StatusOK, view{Message: "You said no, and we will not use your steps.", CanAsk: true})
				return
			}
			s.sessions.logIn(w, r, webID)
			http.Redirect(w, r, "/", http.StatusSeeOther)
		},
	})
}

func newRequest(webID string) *consent.Builder {
	return consent.NewRequest(webID).Read(stepsPath).For(purpose).
		Disclose(vocab.Disclosure{ControllerName: "Steps", Description: "We keep a copy of your step count, to show it to you."})
}

// ask sends a request to a person who is logged in, which they may answer days later.
func (s *service) ask(ctx context.Context, webID string) error {
	request, err := newRequest(webID).Build()
	if err != nil {
		return err
	}
	_, err = s.client.Ask(ctx, request)
	return err
}

// onGrant copies the steps. It never runs at the same time as the same consent's
// onRevoke, so a slow download cannot bring back what was erased.
func (s *service) onGrant(ctx context.Context, client *consent.Client, c consent.Consent) error {
	doc, err := fetchSteps(ctx, client, c)
	if err != nil {
		return err
	}
	return s.copies.save(c.Terms.Subject, c.ID, doc)
}

// steps returns the person's copy if a consent allows its use now.
func (s *service) steps(ctx context.Context, webID string) (document, error) {
	doc, err := s.copies.find(webID)
	if errors.Is(err, errNoCopy) {
		doc, err = s.stepsFromPod(ctx, webID)
	}
	if err != nil {
		return document{}, err
	}
	if err := s.client.Check(ctx, consent.Use{Subject: webID, Resource: doc.Source, Purpose: purpose}); err != nil {
		return document{}, err
	}
	return doc, nil
}

// stepsFromPod serves a person who is back before onGrant has finished. It saves
// nothing, since a copy made outside onGrant could outlive a withdrawal.
func (s *service) stepsFromPod(ctx context.Context, webID string) (document, error) {
	held, err := s.client.ConsentsOf(ctx, webID)
	if err != nil || len(held) == 0 {
		return document{}, cmp.Or(err, errNoCopy)
	}
	return fetchSteps(ctx, s.client, held[0])
}

func fetchSteps(ctx context.Context, client *consent.Client, c consent.Consent) (document, error) {
	source := c.Terms.Resources[0]
	steps, err := download(ctx, client.HTTP(purpose), source)
	return document{ConsentID: c.ID, Source: source, Content: steps}, err
}

// onRevoke erases what was copied under one consent. The person may hold others.
func (s *service) onRevoke(_ context.Context, e revoke.Event) error {
	return s.copies.erase(e.Subject, e.ID)
}
