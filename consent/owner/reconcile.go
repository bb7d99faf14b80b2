package owner

import (
	"context"
	"errors"
	"fmt"
	"path"
	"slices"
	"sync"
	"time"

	"github.com/solid-dco/dco/internal/async"
	"github.com/solid-dco/dco/internal/protocol/message"
	"github.com/solid-dco/dco/internal/solid/notify"
	"github.com/solid-dco/dco/internal/solid/podhttp"
)

const (
	refreshEvery = 15 * time.Minute
	maxRefreshes = 50 // in one Reconcile, so that the next is not kept waiting
)

// Reconcile does whatever the Pod shows to be unfinished or due. It completes
// grants and withdrawals that were cut off, closes access that has expired,
// opens access whose start has come, extends patterns to new documents, admits
// delegated recipients, takes in acknowledgements, and repeats notices with
// backoff until they are acknowledged.
//
// It is safe to run at any time. It carries on past a consent that fails, and
// reports them all. A recipient that cannot be reached is not a failure.
func (o *Owner) Reconcile(ctx context.Context) error {
	inboxErr := o.readInbox(ctx)
	plans, loadErr := o.loadAll(ctx)
	answered := map[string]bool{}
	for _, p := range plans {
		answered[p.id] = true
	}
	stale := slices.DeleteFunc(o.pendingMessages(message.Request, ""), func(l *pendingMessage) bool { return !answered[l.id] })

	workErr := async.ForEach(concurrency, o.selectWork(plans), func(_ int, p plan) error {
		if err := o.reconcileOne(ctx, p.id, p.refresh); err != nil {
			return fmt.Errorf("%s: %w", p.id, err)
		}
		return nil
	})
	if err := errors.Join(inboxErr, loadErr, workErr, o.deleteFromInbox(ctx, stale...)); err != nil {
		return fmt.Errorf("owner: reconciling: %w", err)
	}
	return nil
}

// selectWork returns the plans that have work due, and after them up to
// maxRefreshes whose access rules have gone longest without a refresh. Under WAC
// a grant copies the rules that a resource inherits, and only a refresh brings
// the owner's later changes to those copies.
func (o *Owner) selectWork(plans []plan) []plan {
	o.mu.Lock()
	defer o.mu.Unlock()
	var due, refresh []plan
	for _, p := range plans {
		open := slices.ContainsFunc(p.Recipients, func(r recipient) bool { return r.Access != accessClosed })
		if p.hasWork(o.agent.Rules) {
			due = append(due, p)
		} else if open && p.now.Sub(o.refreshed[p.id]) >= refreshEvery {
			p.refresh = true
			refresh = append(refresh, p)
		}
	}
	slices.SortFunc(refresh, func(a, b plan) int { return o.refreshed[a.id].Compare(o.refreshed[b.id]) })
	refresh = refresh[:min(len(refresh), maxRefreshes)]
	for _, p := range refresh {
		o.refreshed[p.id] = p.now
	}
	return append(due, refresh...)
}

// reconcileOne reads a consent again, since a cached copy is not safe to act on,
// and does what is due.
func (o *Owner) reconcileOne(ctx context.Context, id string, refresh bool) error {
	unlock, err := o.locks.Lock(ctx, id)
	if err != nil {
		return err
	}
	defer unlock()
	p, err := o.load(ctx, id)
	if err != nil {
		return err
	}
	p.refresh = refresh
	_, err = o.carryOut(ctx, p)
	return err
}

// Run calls [Owner.Reconcile] now and at every interval until ctx ends, and
// logs its failures. In between, it deals with messages as they reach the inbox.
// An interval of zero or less means a minute.
func (o *Owner) Run(ctx context.Context, interval time.Duration) {
	if interval <= 0 {
		interval = time.Minute
	}
	mail := make(chan struct{}, 1)
	var wg sync.WaitGroup
	defer wg.Wait()
	wg.Go(func() {
		notify.NewDialer(o.agent.HTTP).Listen(ctx, o.agent.Inbox, notify.Hooks{
			State: func(bool, error) {},
			Changed: func() {
				select {
				case mail <- struct{}{}:
				default:
				}
			},
		})
	})
	tick := time.NewTicker(interval)
	defer tick.Stop()
	for step := o.Reconcile; ; {
		if err := step(ctx); err != nil && ctx.Err() == nil {
			o.agent.Log.Warn("reconciling failed and will be tried again", "error", err)
		}
		select {
		case <-tick.C:
			step = o.Reconcile
		case <-mail:
			step = o.readInbox
		case <-ctx.Done():
			return
		}
	}
}

// loadAll returns a plan for every ledger that can be read.
func (o *Owner) loadAll(ctx context.Context) ([]plan, error) {
	// Records are listed first, so each has its ledger in the second listing.
	recordList, err := o.agent.HTTP.List(ctx, o.recordURL(""))
	if err != nil {
		return nil, err
	}
	ledgers, err := o.agent.HTTP.List(ctx, o.ledgerURL(""))
	if err != nil {
		return nil, err
	}
	ledgers = slices.DeleteFunc(ledgers, func(c podhttp.Child) bool { return !validID.MatchString(path.Base(c.URL)) })
	records := map[string]podhttp.Child{}
	for _, c := range recordList {
		records[path.Base(c.URL)] = c
	}
	plans, now := make([]plan, len(ledgers)), o.agent.Now()
	errs := []error{async.ForEach(concurrency, ledgers, func(i int, c podhttp.Child) (err error) {
		plans[i], err = o.loadCached(ctx, c, records[path.Base(c.URL)], now)
		return err
	})}
	for _, c := range ledgers {
		delete(records, path.Base(c.URL))
	}
	for _, c := range records {
		errs = append(errs, fmt.Errorf("the record %s has no ledger: withdraw it, then delete it", c.URL))
	}
	return slices.DeleteFunc(plans, func(p plan) bool { return p.ledgerCopy == nil }), errors.Join(errs...)
}

// loadCached is like load, but reuses the cached ledger and record where their
// entries in the listings show no change.
func (o *Owner) loadCached(ctx context.Context, listedLedger, listedRecord podhttp.Child, now time.Time) (plan, error) {
	id := path.Base(listedLedger.URL)
	var err error
	l, ok := o.ledgers.getIfUnchanged(id, listedLedger, now)
	if !ok {
		if l, err = o.readLedger(ctx, id); err != nil {
			return plan{}, fmt.Errorf("%s: %w", id, err)
		}
	}
	if listedRecord.URL == "" && (!l.granted() || l.Cause != "") {
		return plan{ledgerCopy: l, recordCopy: &recordCopy{missing: true}, now: now}, nil
	}
	r, ok := o.records.getIfUnchanged(id, listedRecord, now)
	if !ok {
		if r, err = o.readRecord(ctx, id); err != nil {
			return plan{}, fmt.Errorf("%s: %w", id, err)
		}
	}
	return plan{ledgerCopy: l, recordCopy: r, now: now}, nil
}
