package watch

import (
	"context"
	"sync"
	"time"

	"github.com/solid-dco/dco/internal/protocol/recordstatus"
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
	for cancel := range w.uses.cancels[c] {
		(*cancel)()
	}
	delete(w.uses.cancels, c)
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

// activeUses holds the contexts that UntilEnded has made and that are not yet released.
type activeUses struct {
	mu      sync.Mutex
	cancels map[*Consent]map[*context.CancelFunc]struct{}
}

// UntilEnded returns a context that is cancelled when the consent ends. The caller
// must call release, and may do so twice.
func (w *Watcher) UntilEnded(ctx context.Context, c *Consent) (_ context.Context, release func()) {
	ctx, cancel := context.WithCancel(ctx)
	u := &w.uses
	u.mu.Lock()
	defer u.mu.Unlock()
	if c.Ending() != nil {
		cancel()
		return ctx, cancel
	}
	if u.cancels[c] == nil {
		u.cancels[c] = map[*context.CancelFunc]struct{}{}
	}
	u.cancels[c][&cancel] = struct{}{}
	return ctx, func() {
		cancel()
		u.mu.Lock()
		defer u.mu.Unlock()
		delete(u.cancels[c], &cancel)
		if len(u.cancels[c]) == 0 {
			delete(u.cancels, c)
		}
	}
}
