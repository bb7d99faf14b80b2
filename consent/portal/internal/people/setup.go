package people

import (
	"context"
	"crypto/ed25519"
	"time"

	"github.com/solid-dco/dco/consent/portal/internal/vault"
	"github.com/solid-dco/dco/internal/solid/identity"
)

// abandonAfter is how long a record is kept if its set-up never succeeds.
const abandonAfter = 24 * time.Hour

// SetUp is to be called once the person has agreed. It stores their login and a new
// signing key, sets their Pod up, and names the portal in their profile.
//
// After an error it can be called again, or [Visit.Leave] can. If it never succeeds,
// all is erased a day later. Calling it after it has succeeded does nothing.
//
// On a Pod that was set up before, it succeeds even if nothing can be written, since a
// login must be enough to withdraw. What is missing is then written when it can be.
func (v *Visit) SetUp(ctx context.Context) error {
	unlock, err := v.r.settingUp.Lock(ctx, v.r.keyOf(v.WebID)) // against a double click
	if err != nil {
		return err
	}
	defer unlock()
	if err := v.storeNewcomer(ctx); err != nil {
		return err
	}
	if err := v.load(ctx); err != nil || v.rec.isSetUp() {
		return err
	}
	a, err := v.r.acquire(ctx, v.rec)
	if err != nil {
		return err
	}
	defer v.r.release(a, keepActiveFor)
	linkErr := v.r.publishLink(ctx, a.conn)
	if linkErr != nil {
		v.r.cfg.Logger.Warn("the portal will be named in the profile later", "person", a.key, "error", linkErr)
	}
	return v.update(ctx, func(rec *record) error {
		rec.Storage, rec.LinkOwed = a.owner.Storage(), linkErr != nil
		return nil
	})
}

// storeNewcomer moves the visit's login, if it is still a newcomer's, to the person's
// record. The login is taken first, so that its refresh token is never in two places.
// The key is stored before it is published, so that no profile lists one that is lost.
func (v *Visit) storeNewcomer(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), storeTimeout)
	defer cancel()
	newcomer, err := v.r.takeItem(ctx, newcomerItem(v.id))
	if err != nil || newcomer.Login == nil {
		return err
	}
	_, key, err := ed25519.GenerateKey(nil)
	if err != nil {
		return err
	}
	now := v.r.cfg.Now()
	_, err = vault.Update(ctx, v.r.vault, v.r.keyOf(v.WebID), func(rec *record) (*record, error) {
		if rec == nil {
			rec = &record{WebID: v.WebID, Seed: key.Seed(), Agreed: now}
		}
		rec.addVisit(v.id, *newcomer.Login, now)
		return rec, nil
	})
	return err
}

// publishLink names the portal in the profile. Reconciling does not put the link
// back, because the person may have moved to another portal.
func (r *Registry) publishLink(ctx context.Context, conn *connection) error {
	return identity.Publish(ctx, conn.client, conn.client.WebID(), map[string]string{identity.PortalLink: r.cfg.URL}, nil)
}

// eraseIfAbandoned erases a record whose set-up has not succeeded within abandonAfter.
func (r *Registry) eraseIfAbandoned(ctx context.Context, key string) error {
	_, err := vault.Update(ctx, r.vault, key, func(rec *record) (*record, error) {
		if rec == nil || rec.isSetUp() || r.cfg.Now().Before(rec.Agreed.Add(abandonAfter)) {
			return rec, vault.ErrUnchanged
		}
		return nil, nil
	})
	return err
}
