package watch

import (
	"context"
	"sync"
	"time"

	"github.com/solid-dco/dco/internal/protocol/recordstatus"
	"github.com/solid-dco/dco/vocab"
)

// An Ending says why and when a consent ended.
type Ending struct {
	Cause string    `json:"cause"`
	At    time.Time `json:"at"`
}

// End ends a consent for good and calls OnEnded, unless it has ended already.
func (w *Watcher) End(c *Consent, e Ending) {
	if w.MarkEnded(c, e) {
		w.OnEnded(c)
	}
}

// MarkEnded is End without the call to OnEnded, for an ending that the caller
// is already dealing with. It reports whether this call ended the consent.
func (w *Watcher) MarkEnded(c *Consent, e Ending) bool {
	if !c.ending.CompareAndSwap(nil, &e) {
		return false
	}
	w.uses.mu.Lock()
	defer w.uses.mu.Unlock()
	for a := range w.uses.byConsent[c] {
		w.uses.place(a)
	}
	delete(w.uses.byConsent, c)
	return true
}

// EndIfExpired ends a consent whose end time has passed, or whose renewal has started.
func (w *Watcher) EndIfExpired(c *Consent) {
	switch now := w.agent.Now(); {
	case c.RenewalIsDue(now):
		if !w.endIfRenewalIsKnown(c) {
			w.queueRenewalRead(c)
		}
	case c.hasExpired(now):
		w.End(c, Ending{Cause: recordstatus.Expired, At: c.expiry()})
	}
}

// activeUses holds the contexts that UntilUseEnds has made and that are not yet released.
type activeUses struct {
	mu        sync.Mutex
	byConsent map[*Consent]map[*activeUse]struct{}
}

type activeUse struct {
	consent *Consent
	use     *vocab.Use
	cancel  context.CancelFunc
}

// place files a under the consent that holds it now, or cancels it if that has ended. The
// caller holds u.mu.
func (u *activeUses) place(a *activeUse) {
	a.consent = a.consent.HolderOf(a.use)
	if a.consent.Ending() != nil {
		a.cancel()
		return
	}
	if u.byConsent[a.consent] == nil {
		u.byConsent[a.consent] = map[*activeUse]struct{}{}
	}
	u.byConsent[a.consent][a] = struct{}{}
}

// UntilEnded returns a context that is cancelled when the consent ends. The caller
// must call release, and may do so twice.
func (w *Watcher) UntilEnded(ctx context.Context, c *Consent) (_ context.Context, release func()) {
	return w.UntilUseEnds(ctx, c, nil)
}

// UntilUseEnds is UntilEnded for a use, which goes on under a renewal that allows it.
func (w *Watcher) UntilUseEnds(ctx context.Context, c *Consent, use *vocab.Use) (_ context.Context, release func()) {
	ctx, cancel := context.WithCancel(ctx)
	u, a := &w.uses, &activeUse{c, use, cancel}
	u.mu.Lock()
	defer u.mu.Unlock()
	u.place(a)
	return ctx, func() {
		cancel()
		u.mu.Lock()
		defer u.mu.Unlock()
		delete(u.byConsent[a.consent], a)
		if len(u.byConsent[a.consent]) == 0 {
			delete(u.byConsent, a.consent)
		}
	}
}
