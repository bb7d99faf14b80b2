package consent

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/solid-dco/dco/internal/protocol/message"
	"github.com/solid-dco/dco/internal/solid/identity"
	"github.com/solid-dco/dco/vocab"
)

// Earlier software refuses terms whose resources have different modes, and has no way
// to tell their sender. These checks say so before anything is sent.

// requireResourceModes returns an error if terms have different modes on different
// resources, and their subject's profile does not say that it takes those.
func (c *Client) requireResourceModes(ctx context.Context, terms *vocab.Terms, advice string) error {
	if terms.ResourceModes == nil {
		return nil
	}
	err := c.agent.Require(ctx, terms.Subject, identity.ResourceModes)
	if errors.Is(err, errors.ErrUnsupported) {
		return fmt.Errorf("%w; until then, %s, one for each set of modes", err, advice)
	}
	return err
}

// requireReadersOfDelegation returns an error if the subject or the recipient is known to
// be unable to read the chain that would pass terms on.
func (c *Client) requireReadersOfDelegation(ctx context.Context, parent message.Chain, terms *vocab.Terms) error {
	hasResourceModes := func(link *message.Signed) bool { return link.Terms.ResourceModes != nil }
	if !slices.ContainsFunc(parent, hasResourceModes) {
		if terms.ResourceModes == nil {
			return nil
		}
		if err := c.requireResourceModes(ctx, terms, "make two delegations"); err != nil {
			return err
		}
	}
	// A recipient that cannot be reached, or that has yet to start, may well be able to.
	unsupported := c.agent.Require(ctx, terms.Controller, identity.ResourceModes)
	if errors.Is(unsupported, errors.ErrUnsupported) {
		if profile, err := c.agent.Directory.ProfileOfAnyAge(ctx, terms.Controller); err == nil && profile.RecipientInbox != "" {
			return unsupported
		}
	}
	return nil
}
