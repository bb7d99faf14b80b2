package agent

import (
	"context"
	"errors"
	"fmt"

	"github.com/solid-dco/dco/internal/solid/identity"
)

// Require returns nil if a WebID's profile lists all the features. If it does not, the
// error matches [errors.ErrUnsupported] and names those that are missing. Any other
// error means that the profile could not be read.
func (a *Agent) Require(ctx context.Context, webID string, features identity.Features) error {
	if features == 0 {
		return nil
	}
	var missing identity.Features
	for range 2 {
		profile, err := a.Directory.ProfileOfAnyAge(ctx, webID)
		if err != nil {
			return identity.Diagnose(ctx, a.HTTP, webID, err)
		}
		missing = features &^ profile.Features
		if missing == 0 {
			return nil
		}
		a.Directory.Forget(webID) // its software may have been updated since it was cached
	}
	return fmt.Errorf("%w: the profile of %s does not say that its consent software supports %s: that software may need an update",
		errors.ErrUnsupported, webID, missing)
}

// Unlist takes features out of the agent's own profile. It makes no request unless
// set-up found some of them there.
func (a *Agent) Unlist(ctx context.Context, features identity.Features) error {
	if err := a.publishing.Lock(ctx); err != nil {
		return err
	}
	defer a.publishing.Unlock()
	if a.foundFeatures&features == 0 {
		return nil
	}
	defer a.Directory.Forget(a.WebID)
	return identity.Unlist(ctx, a.HTTP, a.WebID, features)
}
