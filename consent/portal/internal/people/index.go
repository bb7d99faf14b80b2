package people

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/url"
	"strings"
	"time"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/portal/internal/vault"
	"github.com/solid-dco/dco/internal/async"
)

// An indexEntry is what a replica remembers of one entry of the store: enough to
// tell when it needs a job. It holds no secret.
type indexEntry struct {
	summary

	nextLook  time.Time // when the inbox is to be looked at
	notBefore time.Time // no job starts before this
	hasJob    bool      // one is queued or running
	cancelJob func()    // nil unless one is running
}

// A summary is the part of an indexEntry that comes from the store.
type summary struct {
	err    error // why the entry cannot be read
	oldKey bool  // it is encrypted under a key other than the first

	due    time.Time // zero for never
	urgent bool      // what is due is more than upkeep
	looks  bool      // it is a person whose inbox is looked at
	host   string    // of the person's WebID
	worker string    // see work.Worker
}

// followStore keeps the index up to date from a revision on, until ctx ends.
func (r *Registry) followStore(ctx context.Context, revision int64) {
	for failures := 0; ; {
		err := r.cfg.Store.Wait(ctx, revision)
		if err == nil {
			revision, err = r.catchUp(ctx, revision)
		}
		if ctx.Err() != nil {
			return
		}
		r.mu.Lock()
		r.followErr = err
		r.mu.Unlock()
		if err == nil {
			failures = 0
			continue
		}
		failures++
		r.cfg.Logger.Warn("following the store failed and will be tried again", "error", err)
		_ = async.Sleep(ctx, async.Backoff(100*time.Millisecond, storeTimeout, failures)) // Wait notices the end of ctx
	}
}

// catchUp indexes the entries that were written after a revision, and returns the last one seen.
func (r *Registry) catchUp(ctx context.Context, revision int64) (int64, error) {
	err := r.cfg.Store.Scan(ctx, revision, func(e consent.Entry) error {
		r.indexOne(e)
		revision = e.Revision
		return nil
	})
	return revision, err
}

func (r *Registry) indexOne(e consent.Entry) {
	var s summary
	var rec *record
	switch {
	case strings.HasPrefix(e.Key, personPrefix):
		rec, s.oldKey, s.err = vault.Decode[record](r.vault, e)
		if rec != nil {
			s.describePerson(rec, r.cfg.Now())
		}
	case strings.HasPrefix(e.Key, bucketPrefix):
		var b *bucket
		b, s.oldKey, s.err = vault.Decode[bucket](r.vault, e)
		if b != nil {
			s.due = b.nextExpiry()
		}
	default:
		s.oldKey, s.err = r.vault.Inspect(e)
	}
	if s.err != nil {
		r.cfg.Logger.Error("an entry is left alone", "error", s.err)
	}

	r.mu.Lock()
	defer r.mu.Unlock()
	r.dropOutdated(e.Key, rec)
	if len(e.Value) == 0 {
		delete(r.index, e.Key)
		return
	}
	if r.index[e.Key] == nil {
		// The first look comes at random, so that a start does not make them all at once.
		r.index[strings.Clone(e.Key)] = &indexEntry{nextLook: r.cfg.Now().Add(rand.N(lookSpacing))}
	}
	r.index[e.Key].summary = s
}

func (s *summary) describePerson(rec *record, now time.Time) {
	if u, err := url.Parse(rec.WebID); err == nil {
		s.host = strings.Clone(u.Host)
	}
	switch {
	case !rec.isSetUp():
		s.due = rec.Agreed.Add(abandonAfter)
	case rec.canAct(now):
		s.due, s.looks, s.worker = rec.Work.next(), true, rec.Work.Worker
		s.urgent = !rec.Work.Requested.IsZero() || hasCome(rec.Work.AccessChange, s.due)
	}
}

// checkKeys fails if any entry is encrypted under none of the keys.
func (r *Registry) checkKeys() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, e := range r.index {
		if errors.Is(e.err, vault.ErrWrongKey) {
			return fmt.Errorf("%w: keep an old key in the list until its rotation has finished", e.err)
		}
	}
	return nil
}
