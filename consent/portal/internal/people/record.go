package people

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"crypto/sha256"
	"fmt"
	"time"

	"github.com/solid-dco/dco/consent/portal/internal/vault"
	"github.com/solid-dco/dco/internal/solid/browserlogin"
)

// personPrefix starts the key of a person's entry. The rest is the hash of their WebID.
const personPrefix = "person/"

// A record is all that is stored about a person. It exists from when they agree to
// set-up until they leave.
type record struct {
	WebID  string `json:"webID"`
	Issuer string `json:"issuer"`
	// Seed is the private signing key.
	Seed   []byte    `json:"seed"`
	Agreed time.Time `json:"agreed"`
	// Storage is empty until set-up has succeeded.
	Storage string `json:"storage,omitempty"`
	// LinkOwed says that set-up has yet to name the portal in the profile.
	LinkOwed bool `json:"linkOwed,omitempty"`
	// Visits has the expiry of each visit that has not been logged out, by its ID.
	Visits map[string]time.Time `json:"visits,omitempty"`

	// Login is nil once the provider has ended it.
	Login *browserlogin.Session `json:"login,omitempty"`
	// Claim is set while Login's refresh token is out of the store: see refresh.go.
	Claim claim `json:"claim,omitzero"`
	// NoRefreshUntil spaces the attempts to refresh while the provider is down.
	NoRefreshUntil time.Time `json:"noRefreshUntil,omitzero"`

	// Credentials are used in place of Login, if they are set.
	Credentials        credentials `json:"credentials,omitzero"`
	CredentialsRefused bool        `json:"credentialsRefused,omitempty"`

	Work work `json:"work,omitzero"`
}

func (rec *record) isSetUp() bool { return rec.Storage != "" }

func (rec *record) signingKey() ed25519.PrivateKey { return ed25519.NewKeyFromSeed(rec.Seed) }

// hasLogin reports whether the browser login can still give an access token, as far as is known.
func (rec *record) hasLogin(now time.Time) bool {
	switch {
	case rec.Login == nil:
		return false
	case rec.Claim.ID != "":
		return now.Before(rec.Claim.Expires)
	}
	return rec.Login.RefreshToken != "" || now.Before(rec.Login.Expires)
}

// canAct reports whether the portal has any way to act for the person.
func (rec *record) canAct(now time.Time) bool { return rec.Credentials.isSet() || rec.hasLogin(now) }

// A version changes whenever an Owner that was made from a record must be made anew.
type version [sha256.Size]byte

// version is zero for a nil record.
func (rec *record) version() version {
	if rec == nil {
		return version{}
	}
	return sha256.Sum256(fmt.Appendf(nil, "%x %q", rec.Seed, rec.Credentials))
}

func (r *Registry) keyOf(webID string) string { return personPrefix + r.vault.Hash(webID) }

// reload returns the latest state of a record. It fails with [ErrLoggedOut] if the
// person has left since, even if they have come back with another key.
func (r *Registry) reload(ctx context.Context, rec *record) (*record, error) {
	return r.update(ctx, rec, func(*record) error { return vault.ErrUnchanged })
}

// update applies change to the latest state of a record, and stores and returns
// that. It fails as reload does, and treats change as [vault.Update] does.
func (r *Registry) update(ctx context.Context, rec *record, change func(*record) error) (*record, error) {
	return vault.Update(ctx, r.vault, r.keyOf(rec.WebID), func(latest *record) (*record, error) {
		if latest == nil || !bytes.Equal(latest.Seed, rec.Seed) {
			return nil, ErrLoggedOut
		}
		return latest, change(latest)
	})
}

// earliest returns the earlier of two times, where the zero time means never.
func earliest(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}

// hasCome reports whether t is set, and is not after now.
func hasCome(t, now time.Time) bool { return !t.IsZero() && !t.After(now) }
