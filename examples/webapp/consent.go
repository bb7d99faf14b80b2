package main

import (
	"context"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/revoke"
	"github.com/solid-dco/dco/vocab"
)

const (
	stepsPath = "health/steps.txt"
	purpose   = vocab.ServiceProvision
)

// ask sends the person a request, which they may answer days later.
func (s *service) ask(ctx context.Context, webID string) error {
	request, err := consent.NewRequest(webID).Read(stepsPath).For(purpose).Build()
	if err != nil {
		return err
	}
	_, err = s.client.Ask(ctx, request)
	return err
}

// onGrant copies the steps. It never runs at the same time as the same consent's
// onRevoke, so a slow download cannot bring back what was erased.
func (s *service) onGrant(ctx context.Context, client *consent.Client, c consent.Consent) error {
	source := c.Terms.Resources[0]
	steps, err := download(ctx, client.HTTP(purpose), source)
	if err != nil {
		return err
	}
	return s.copies.save(c.Terms.Subject, c.ID, document{Source: source, Content: steps})
}

// steps returns the person's copy if a consent allows its use now.
func (s *service) steps(ctx context.Context, webID string) ([]byte, error) {
	doc, err := s.copies.find(webID)
	if err != nil {
		return nil, err
	}
	if err := s.client.Check(ctx, consent.Use{Subject: webID, Resource: doc.Source, Purpose: purpose}); err != nil {
		return nil, err
	}
	return doc.Content, nil
}

// onRevoke erases what was copied under one consent. The person may hold others.
func (s *service) onRevoke(_ context.Context, e revoke.Event) error {
	return s.copies.erase(e.Subject, e.ID)
}
