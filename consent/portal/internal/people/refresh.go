package people

// A provider ends a login when a refresh token that it has replaced is used again.
// So a refresh takes these steps, and a process can be killed between any two:
//
//  1. Take the refresh token out of the record and leave a claim, in one conditional
//     write. Only the process whose write succeeded has the token.
//  2. Send it.
//  3. Store the outcome in place of the claim: the new tokens, or the old one if it
//     is certain not to have been used, or else the end of the login.
//  4. Only then use the new access token.
//
// Others wait while there is a claim. One that expires counts as the end of the
// login, and there is no token left in the store to use by mistake.

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"time"

	"github.com/solid-dco/dco/consent/portal/internal/vault"
	"github.com/solid-dco/dco/internal/async"
	"github.com/solid-dco/dco/internal/solid/browserlogin"
)

const (
	// refreshTimeout bounds step 2, and claimLifetime is when others stop waiting for step 3.
	refreshTimeout = 20 * time.Second
	claimLifetime  = time.Minute
	// saveRefreshFor is how long step 3 is tried while the store is down.
	saveRefreshFor = 10 * time.Minute
	// refreshPause is the wait after a refresh that the provider was not there for.
	refreshPause = 5 * time.Second
	// requestsPerRefresh counts the read of the issuer's configuration too.
	requestsPerRefresh = 2
)

// ErrLoginEnded means that the provider has ended the login, or may have, so the
// person must log in again. An error from an Owner matches it too.
var ErrLoginEnded = errors.New("the login has ended: log in again")

var (
	errClaimed      = errors.New("another refresh is under way")
	errProviderDown = errors.New("the provider could not be reached a moment ago")
)

type claim struct {
	ID      string    `json:"id"`
	Expires time.Time `json:"expires"`
}

// A storedLogin keeps the browser login in a person's record.
type storedLogin struct {
	r   *Registry
	rec *record // says whose login it is, and may be out of date
}

// Fresh implements [browserlogin.Keeper].
func (l storedLogin) Fresh(ctx context.Context, refused string) (browserlogin.Session, error) {
	return l.r.freshSession(ctx, l.rec, func(s *browserlogin.Session) bool { return s.NeedsRefresh(l.r.cfg.Now(), refused) })
}

// keepAlive refreshes a login that would otherwise lapse from disuse.
func (r *Registry) keepAlive(ctx context.Context, rec *record) error {
	isDue := func(s *browserlogin.Session) bool { return hasCome(s.RefreshAt, r.cfg.Now()) }
	if !rec.hasLogin(r.cfg.Now()) || !isDue(rec.Login) {
		return nil
	}
	_, err := r.freshSession(ctx, rec, isDue)
	return err
}

// freshSession returns the stored session, which it refreshes first if isStale says so.
func (r *Registry) freshSession(ctx context.Context, rec *record, isStale func(*browserlogin.Session) bool) (browserlogin.Session, error) {
	type result struct {
		session browserlogin.Session
		err     error
	}
	for attempt := 1; ; attempt++ {
		// A caller may give up, but the refresh goes on, and Close waits for it.
		done := make(chan result, 1)
		started := r.tasks.Go(func(context.Context) {
			session, err := r.refreshIfStale(context.WithoutCancel(ctx), rec, isStale)
			done <- result{session, err}
		})
		if !started {
			return browserlogin.Session{}, ErrClosed
		}
		select {
		case res := <-done:
			if !errors.Is(res.err, errClaimed) {
				return res.session, res.err
			}
		case <-ctx.Done():
			return browserlogin.Session{}, ctx.Err()
		}
		if err := async.Sleep(ctx, async.Backoff(20*time.Millisecond, time.Second, attempt)); err != nil {
			return browserlogin.Session{}, fmt.Errorf("%w: %w", errClaimed, err)
		}
	}
}

// refreshIfStale takes the steps at the top of this file, or fails with errClaimed.
func (r *Registry) refreshIfStale(ctx context.Context, rec *record, isStale func(*browserlogin.Session) bool) (browserlogin.Session, error) {
	id := rand.Text()
	var session browserlogin.Session
	var claimed bool
	claimCtx, cancel := context.WithTimeout(ctx, storeTimeout)
	defer cancel()
	_, err := r.update(claimCtx, rec, func(rec *record) error {
		claimed = false
		now := r.cfg.Now()
		if !rec.hasLogin(now) {
			return ErrLoginEnded
		}
		session = *rec.Login
		switch {
		case rec.Claim.ID != "":
			return errClaimed
		case !isStale(&session):
			return vault.ErrUnchanged
		case session.RefreshToken == "":
			return ErrLoginEnded
		case now.Before(rec.NoRefreshUntil):
			return errProviderDown
		}
		rec.Login.RefreshToken, rec.Claim, claimed = "", claim{ID: id, Expires: now.Add(claimLifetime)}, true
		return nil
	})
	if !claimed {
		return session, err
	}
	if err != nil { // the write may have been made all the same
		return browserlogin.Session{}, errors.Join(err, r.endClaim(ctx, rec, id, &session, 0))
	}

	addRequests(ctx, requestsPerRefresh)
	sendCtx, cancel := context.WithTimeout(ctx, refreshTimeout)
	defer cancel()
	next, err := r.cfg.Logins.Refresh(sendCtx, session)
	if err == nil {
		err = checkLoginSize(next)
	}
	switch {
	case errors.Is(err, browserlogin.ErrTokenUnused):
		return browserlogin.Session{}, errors.Join(err, r.endClaim(ctx, rec, id, &session, refreshPause))
	case err != nil:
		r.cfg.Logger.Info("a login has ended", "person", r.keyOf(rec.WebID), "error", err)
		return browserlogin.Session{}, errors.Join(fmt.Errorf("%w (%w)", ErrLoginEnded, err), r.endClaim(ctx, rec, id, nil, 0))
	}
	err = r.endClaim(ctx, rec, id, &next, 0)
	if errors.Is(err, ErrLoggedOut) { // the person left meanwhile, and Leave had no token to revoke
		err = errors.Join(err, (&erasedLogin{r: r, session: &next}).revoke(ctx))
	}
	if err != nil {
		return browserlogin.Session{}, err
	}
	return next, nil
}

// endClaim stores a session, or nil, in place of a claim, and allows no refresh for
// the length of pause. That revives a login whose claim has expired, which is safe
// because nobody else had its token. It does nothing if a new login has removed the claim.
func (r *Registry) endClaim(ctx context.Context, rec *record, id string, session *browserlogin.Session, pause time.Duration) error {
	giveUp := time.Now().Add(saveRefreshFor)
	for attempt := 1; ; attempt++ {
		closing := r.tasks.Context().Err() != nil
		storeCtx, cancel := context.WithTimeout(ctx, storeTimeout)
		_, err := r.update(storeCtx, rec, func(rec *record) error {
			if rec.Claim.ID != id {
				return vault.ErrUnchanged
			}
			rec.Login, rec.Claim, rec.NoRefreshUntil = session, claim{}, time.Time{}
			if pause > 0 {
				rec.NoRefreshUntil = r.cfg.Now().Add(pause)
			}
			return nil
		})
		cancel()
		if err == nil || errors.Is(err, ErrLoggedOut) || closing || time.Now().After(giveUp) {
			return err
		}
		_ = async.Sleep(r.tasks.Context(), async.Backoff(100*time.Millisecond, storeTimeout, attempt)) // Close allows one more attempt
	}
}
