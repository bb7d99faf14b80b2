package peer

import (
	"context"
	"errors"
	"log/slog"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/owner"
	"github.com/solid-dco/dco/receipt"
	"github.com/solid-dco/dco/revoke"
	"github.com/solid-dco/dco/vocab"
)

// Owner is the data subject's side. Call Start first.
type Owner struct {
	ctx   context.Context
	owner *owner.Owner
}

// Consent is what the tests compare of an [owner.Consent].
type Consent struct {
	ID     string
	Terms  vocab.Terms
	Status vocab.Status // of the record
	Cause  revoke.Cause
	// State and Remaining are those of the controller.
	State     owner.State
	Remaining []owner.Access
}

// Start sets the subject's Pod up.
func (o *Owner) Start(cfg Config, _ *None) error {
	key, err := receipt.LoadKey(cfg.KeyFile)
	if err != nil {
		return err
	}
	o.owner, err = owner.New(o.ctx, owner.Config{
		WebID: cfg.WebID, Login: consent.ClientCredentials(cfg.ClientID, cfg.ClientSecret), Key: key,
		AllowHosts: cfg.AllowHosts, Logger: slog.Default(),
	})
	return err
}

// Requests lists the requests that await an answer.
func (o *Owner) Requests(_ None, requests *[]owner.Request) (err error) {
	*requests, err = o.owner.Requests(o.ctx)
	return err
}

// Grant grants a request on the terms in it.
func (o *Owner) Grant(request owner.Request, _ *None) error {
	_, err := o.owner.Grant(o.ctx, request.ID, request.Terms)
	return err
}

// Refuse refuses a request.
func (o *Owner) Refuse(id string, _ *None) error { return o.owner.Refuse(o.ctx, id) }

// Withdraw withdraws a consent.
func (o *Owner) Withdraw(id string, _ *None) error {
	_, err := o.owner.Withdraw(o.ctx, id)
	return err
}

// RemoveRemaining removes the access that remains after a consent has ended. The
// released version cannot.
func (o *Owner) RemoveRemaining(id string, _ *None) error {
	remover, ok := any(o.owner).(interface {
		RemoveRemaining(context.Context, string) (owner.Consent, error)
	})
	if !ok {
		return errors.ErrUnsupported
	}
	_, err := remover.RemoveRemaining(o.ctx, id)
	return err
}

// Reconcile does whatever the Pod shows to be unfinished.
func (o *Owner) Reconcile(None, *None) error { return o.owner.Reconcile(o.ctx) }

// Consents lists every consent, in force or ended.
func (o *Owner) Consents(_ None, consents *[]Consent) error {
	all, err := o.owner.Consents(o.ctx)
	for _, c := range all {
		controller := c.Recipients[0]
		summary := Consent{ID: c.ID, Terms: c.Terms, Cause: c.Cause, State: controller.State, Remaining: controller.Remaining}
		if c.Record != nil {
			summary.Status = c.Record.Status
		}
		*consents = append(*consents, summary)
	}
	return err
}
