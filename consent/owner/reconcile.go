package owner

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/solid-dco/dco/internal/async"
	"github.com/solid-dco/dco/internal/protocol/message"
	"github.com/solid-dco/dco/internal/solid/notify"
	"github.com/solid-dco/dco/internal/solid/podhttp"
)

// upkeepBudget is how long one Reconcile spends on searching, and then on
// refreshing, so that the next is not kept waiting. It takes up the rest.
const upkeepBudget = 25 * time.Second

// Reconcile does whatever the Pod shows to be unfinished or due, the most urgent first:
//
//  1. It repairs the set-up and reads the inbox, which admits delegated recipients
//     and takes in acknowledgements.
//  2. It completes withdrawals and grants that were cut off, closes access that has
//     expired or been replaced, opens access whose start has come, and repeats notices with backoff.
//  3. After an ending, it searches the Pod for rules that were moved with a file.
//  4. It extends patterns to new documents, and refreshes copied rules.
//
// It is safe to run at any time, however seldom, and to cut short: its schedule
// and progress are kept on the Pod. It carries on past a consent that fails, and
// reports them all. A recipient that cannot be reached is not a failure.
func (o *Owner) Reconcile(ctx context.Context) error {
	defer o.saveHints(ctx, 0)
	setUpErr := o.repairSetUp(ctx)
	inboxErr := o.readInbox(ctx)
	if podhttp.Status(inboxErr) == http.StatusNotFound && setUpErr == nil { // it has been deleted
		setUpErr, inboxErr = o.setUp(ctx), nil
	}
	_ = o.schedule.load(ctx) // without it, everything is due
	inv, loadErr := o.loadAll(ctx, selection{})

	var urgent, upkeep []*plan
	for i := range inv.plans {
		p := &inv.plans[i]
		p.refresh = o.refreshDue(*p)
		if p.hasWork() {
			urgent = append(urgent, p)
		} else if p.refresh || p.needsReopening(o.agent.Rules) {
			upkeep = append(upkeep, p)
		}
	}
	endings := slices.DeleteFunc(slices.Clone(urgent), func(p *plan) bool { return !p.hasEnded() })
	others := slices.DeleteFunc(urgent, (*plan).hasEnded)
	workErr := errors.Join(o.reconcileEach(ctx, endings, nil), o.endLines(ctx, inv.plans), o.reconcileEach(ctx, others, nil))

	searchErr := o.searchWhereDue(ctx, inv.plans)

	slices.SortStableFunc(upkeep, func(a, b *plan) int {
		first, _ := o.schedule.get(a.id)
		second, _ := o.schedule.get(b.id)
		return first.Refreshed.Compare(second.Refreshed)
	})
	upkeepErr := o.reconcileEach(ctx, upkeep, postponeAfter(upkeepBudget))

	o.noteNextDue(inv.plans, !podhttp.Temporary(loadErr))
	if err := errors.Join(setUpErr, inboxErr, loadErr, workErr, searchErr, upkeepErr, o.tidy(ctx, inv)); err != nil {
		return fmt.Errorf("owner: reconciling: %w", err)
	}
	return nil
}

func (o *Owner) repairSetUp(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, setUpBudget)
	defer cancel()
	if err := o.checkSetUp(ctx); err != nil {
		return fmt.Errorf("setting up the Pod: %w", err)
	}
	return nil
}

// reconcileEach reconciles the plans, and replaces each with its result. If stop
// is not nil, it leaves the rest once stop returns an error.
func (o *Owner) reconcileEach(ctx context.Context, plans []*plan, stop func() error) error {
	return async.ForEach(concurrency, plans, func(_ int, p *plan) (err error) {
		if stop != nil && stop() != nil {
			return nil
		}
		p.stop = stop
		if *p, err = o.reconcileOne(ctx, *p); err != nil && !errors.Is(err, errPostponed) {
			return fmt.Errorf("%s: %w", p.id, err)
		}
		return nil
	})
}

// reconcileOne reads a consent again, since a cached copy is not safe to act on,
// and does what is due. The plan that comes back is usable even with an error.
func (o *Owner) reconcileOne(ctx context.Context, cached plan) (plan, error) {
	unlock, err := o.locks.Lock(ctx, cached.id)
	if err != nil {
		return cached, err
	}
	defer unlock()
	p, err := o.load(ctx, cached.id)
	if err != nil {
		return cached, err
	}
	p.refresh, p.stop = cached.refresh, cached.stop
	if p.refresh {
		o.startWalkIfDue(p)
	}
	p, err = o.carryOut(ctx, p)
	if cached.refresh && ctx.Err() == nil && !errors.Is(err, errPostponed) && !podhttp.Temporary(err) {
		o.schedule.update(p.id, func(e scheduleEntry) scheduleEntry {
			e.Refreshed, e.Record = p.now.UTC(), cached.listedRecord
			return e
		})
		o.saveHints(ctx, saveEvery)
	}
	p.listedRecord = cached.listedRecord
	return p, err
}

// searchWhereDue runs one search for all the plans that are due one, and updates them.
func (o *Owner) searchWhereDue(ctx context.Context, plans []plan) error {
	var due []*plan
	for i := range plans {
		if o.searchDue(plans[i]) {
			due = append(due, &plans[i])
		}
	}
	if len(due) == 0 {
		return nil
	}
	return o.searchForMovedRules(ctx, due, upkeepBudget)
}

// tidy moves what has nothing left to do from the schedule to the finished file,
// and deletes the reserves and the copies of requests that are no longer needed.
func (o *Owner) tidy(ctx context.Context, inv inventory) error {
	if inv.ledgers == nil {
		return nil
	}
	unfinished := map[string]bool{}
	for _, p := range inv.plans {
		if _, hasReserve := inv.ledgers[p.id+reserveSuffix]; hasReserve && p.isOver() {
			o.deleteReserve(ctx, p.id)
		}
		if !p.isOver() || p.granted() && !o.searchedForGood(p) {
			unfinished[p.id] = true
			continue
		}
		entry := finishedEntry{LedgerSize: p.size, Record: p.listedRecord, Ending: p.ending()}
		if p.ledgerCopy.etag != "" { // it is as it was listed, and a server may count its size otherwise
			entry.LedgerSize = inv.ledgers[p.id].Size
		}
		o.finished.update(p.id, func(finishedEntry) finishedEntry { return entry })
	}
	unlisted := func(id string) bool { return inv.ledgers[id].URL == "" }
	o.finished.drop(func(id string) bool { return unlisted(id) || unfinished[id] })
	o.schedule.drop(func(id string) bool {
		_, isFinished := o.finished.get(id)
		return isFinished || unlisted(id)
	})
	answered := slices.DeleteFunc(o.pendingMessages(message.Request, ""), func(m *pendingMessage) bool { return unlisted(m.id) })
	return o.deleteFromInbox(ctx, answered...)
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
