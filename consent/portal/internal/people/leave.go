package people

import (
	"bytes"
	"context"
	"errors"
	"sync"
	"time"

	"github.com/solid-dco/dco/consent/portal/internal/vault"
	"github.com/solid-dco/dco/internal/solid/browserlogin"
	"github.com/solid-dco/dco/internal/solid/identity"
)

// leaveTimeout bounds the edits to the profile, and then the revoking of the login.
const leaveTimeout = 15 * time.Second

// Leftovers says what [Visit.Leave] could not undo outside the portal. Each error is
// nil if its step was done, or there was nothing to do.
type Leftovers struct {
	// Key is why the signing key is not marked as retired in the profile, where it is
	// listed as KeyID. Its private half has been erased all the same.
	Key   error
	KeyID string
	// Link is why the profile may still name the portal.
	Link error
	// Login is why the provider may not have revoked the login.
	Login error
	// Credentials says that the portal had client credentials, which only the person
	// can delete at their provider.
	Credentials bool
}

// Leave erases the person's login, key and credentials here, and ends all their
// visits. It then retires the key, so that what it signed still verifies, takes the
// portal out of their profile, and revokes the login. Their consents stay as they
// are, and can be managed from elsewhere.
//
// An error means that the store failed, and that nothing else was tried.
func (v *Visit) Leave(ctx context.Context) (Leftovers, error) {
	if v.rec == nil {
		return Leftovers{}, v.LogOut(ctx)
	}
	r, key := v.r, v.r.keyOf(v.WebID)
	var erased *record
	_, err := vault.Update(ctx, r.vault, key, func(rec *record) (*record, error) {
		if rec == nil || !bytes.Equal(rec.Seed, v.rec.Seed) {
			return nil, ErrLoggedOut
		}
		erased = rec
		return nil, nil
	})
	if err != nil {
		return Leftovers{}, err
	}
	v.rec = nil
	r.mu.Lock()
	r.dropOutdated(key, nil)
	r.mu.Unlock()
	return r.undoSetUp(context.WithoutCancel(ctx), erased), nil
}

// undoSetUp does the part of Leave that comes after the erasing.
func (r *Registry) undoSetUp(ctx context.Context, rec *record) Leftovers {
	keeper := &erasedLogin{r: r, session: rec.Login}
	login := r.cfg.Logins.Login(keeper)
	if rec.Credentials.isSet() {
		login = newCredentialsLogin(rec, func(context.Context, int) {}).login
	}
	conn := r.connect(rec.WebID, login)
	defer conn.client.Close()

	left := Leftovers{Credentials: rec.Credentials.isSet()}
	editCtx, cancel := context.WithTimeout(ctx, leaveTimeout)
	defer cancel()
	left.KeyID, left.Key = identity.KeyID(rec.WebID, rec.signingKey().Public())
	if left.Key == nil {
		// Signatures are dated in whole seconds, and one from this second must verify.
		retired := r.cfg.Now().Truncate(time.Second).Add(time.Second)
		left.Key = identity.RetireKey(editCtx, conn.client, rec.WebID, left.KeyID, retired)
	}
	if errors.Is(left.Key, identity.ErrUnknownKey) {
		left.Key = nil
	}
	left.Link = identity.Unpublish(editCtx, conn.client, rec.WebID, identity.PortalLink, r.cfg.URL)

	if rec.Claim.ID != "" {
		left.Login = errors.New("the login was being refreshed")
	} else {
		left.Login = keeper.revoke(ctx)
	}
	return left
}

// An erasedLogin keeps a login that is no longer in the store, for the last few requests.
type erasedLogin struct {
	r *Registry

	mu        sync.Mutex
	session   *browserlogin.Session // nil if the login had ended
	refreshed bool                  // a refresh has been tried, and no second one may be
}

// Fresh implements [browserlogin.Keeper].
func (l *erasedLogin) Fresh(ctx context.Context, refused string) (browserlogin.Session, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.session != nil && !l.session.NeedsRefresh(l.r.cfg.Now(), refused) {
		return *l.session, nil
	}
	if l.session == nil || l.session.RefreshToken == "" || l.refreshed {
		return browserlogin.Session{}, ErrLoginEnded
	}
	l.refreshed = true
	session, err := l.r.cfg.Logins.Refresh(ctx, *l.session)
	if err == nil {
		l.session = &session
	}
	return session, err
}

func (l *erasedLogin) revoke(ctx context.Context) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.session == nil || l.session.RefreshToken == "" {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, leaveTimeout)
	defer cancel()
	return l.r.cfg.Logins.Revoke(ctx, *l.session)
}
