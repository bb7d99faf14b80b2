package podtest

import (
	"context"
	"errors"
	"fmt"

	"github.com/solid-dco/dco/consent"
)

// Admit has the person's side admit those to whom their consents have been passed on.
// It returns once the recipient knows of that, with the ID of the latest such consent that
// it holds. The recipient's OnGrant may still be running: see [Pod.Settle].
//
// [Pod.Request], [Pod.Grant] and the other calls that read the person's inbox admit too.
func (p *Pod) Admit(recipient *consent.Client) string {
	p.env.tb.Helper()
	var latest consent.Consent
	admit := func(ctx context.Context) error {
		if err := p.owner.Reconcile(ctx); err != nil {
			return err
		}
		held, err := recipient.ConsentsOf(ctx, p.Subject())
		for _, c := range held {
			if c.AwaitsAdmission {
				return fmt.Errorf("%s is not admitted: is the recipient's client running?", c.ID)
			}
			if c.DelegatedBy != "" {
				latest = c
			}
		}
		if err == nil && latest.ID == "" {
			return errors.New("it holds none: was one passed on, and does its Config.AcceptDelegation take it?")
		}
		return err
	}
	// The first wait gives the recipient's WebID. Its inbox may then hold further chains.
	p.waitFor("a consent that was passed on", admit)
	p.waitForEmptyInbox(latest.Terms.Controller)
	p.waitFor("a consent that was passed on", admit)
	return latest.ID
}
