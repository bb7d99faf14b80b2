package owner

import (
	"context"
	"errors"
	"fmt"

	"github.com/solid-dco/dco/internal/identity"
)

// RetireKey marks an earlier key as retired from now on. What it signed before
// keeps verifying. To rotate, call [New] with a new key and then retire the
// old one, whose ID is in the receipts that it signed.
func (o *Owner) RetireKey(ctx context.Context, keyID string) error {
	return o.changeKey(keyID, func() error {
		return identity.RetireKey(ctx, o.agent.HTTP, o.agent.WebID, keyID, o.agent.Now())
	})
}

// RemoveKey takes an earlier key out of the profile, for when it may have been
// stolen. Within five minutes nothing that it signed verifies. Consents that
// were already accepted stay in force until they are withdrawn.
func (o *Owner) RemoveKey(ctx context.Context, keyID string) error {
	return o.changeKey(keyID, func() error {
		return identity.RemoveKey(ctx, o.agent.HTTP, o.agent.WebID, keyID)
	})
}

func (o *Owner) changeKey(keyID string, change func() error) error {
	current, err := identity.KeyID(o.agent.WebID, o.agent.Key.Public())
	if err == nil && current == keyID {
		err = errors.New("it is the key in use: start with a new one first")
	}
	if err == nil {
		err = change()
	}
	if err != nil {
		return fmt.Errorf("owner: key %s: %w", keyID, err)
	}
	o.agent.Directory.Forget(o.agent.WebID)
	return nil
}
