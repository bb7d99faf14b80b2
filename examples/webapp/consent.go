package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/revoke"
	"github.com/solid-dco/dco/vocab"
)

const (
	stepsPath = "health/steps.txt"
	purpose   = vocab.ServiceProvision
)

var errNoConsent = fmt.Errorf("%w: the person has given no consent", consent.ErrDenied)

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
	doc, err := fetchSteps(ctx, client, c.ID)
	if err != nil {
		return err
	}
	return s.copies.save(c.Terms.Subject, c.ID, doc)
}

// guardSteps lets next show steps only to the person whose they are, and only while
// their consent allows it. With no login the subject is empty, and the guard refuses.
func (s *site) guardSteps(next http.HandlerFunc, authenticate authenticator) http.Handler {
	return s.client.Guard(next, consent.GuardConfig{
		Use: func(r *http.Request) (consent.Use, error) {
			webID, ok := authenticate(r)
			if !ok {
				return consent.Use{}, nil
			}
			held, err := s.client.ConsentsOf(r.Context(), webID)
			if err != nil || len(held) == 0 {
				return consent.Use{}, cmp.Or(err, errNoConsent)
			}
			return consent.Use{Subject: webID, Resource: held[0].Terms.Resources[0], Purpose: purpose}, nil
		},
		Refuse: s.refuseSteps,
	})
}

// steps returns the document that the guard has allowed. A person who is back before
// onGrant has finished is served from their Pod. That saves nothing, since a copy made
// outside onGrant could outlive a withdrawal.
func (s *service) steps(ctx context.Context) (document, error) {
	use, consentID := consent.GuardedUse(ctx)
	doc, err := s.copies.find(use.Subject)
	if errors.Is(err, errNoCopy) || err == nil && doc.Source != use.Resource {
		return fetchSteps(ctx, s.client, consentID)
	}
	return doc, err
}

func fetchSteps(ctx context.Context, client *consent.Client, consentID string) (document, error) {
	ctx, cancel := context.WithTimeout(ctx, downloadTimeout)
	defer cancel()
	files, err := client.FS(ctx, consentID, purpose)
	if err != nil {
		return document{}, err
	}
	steps, err := readSmallFile(files, stepsPath)
	return document{ConsentID: consentID, Source: files.URL(stepsPath), Content: steps}, err
}

// onRevoke erases what was copied under one consent. The person may hold others.
func (s *service) onRevoke(_ context.Context, e revoke.Event) error {
	return s.copies.erase(e.Subject, e.ID)
}
