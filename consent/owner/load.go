package owner

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"path"
	"slices"
	"sync"

	"github.com/solid-dco/dco/internal/async"
	"github.com/solid-dco/dco/internal/protocol/recordstatus"
	"github.com/solid-dco/dco/internal/solid/podhttp"
)

// load reads a consent's ledger and record.
func (o *Owner) load(ctx context.Context, id string) (plan, error) {
	l, err := o.readLedger(ctx, id)
	if err != nil {
		return plan{}, err
	}
	return o.planFor(ctx, l), nil
}

// planFor reads the record and the reserve that go with a ledger. If either
// cannot be read, the plan's recordErr says why.
func (o *Owner) planFor(ctx context.Context, l *ledgerCopy) plan {
	if !l.granted() {
		return o.newPlan(l, &recordCopy{missing: true})
	}
	var released bool
	var reserveErr error
	var checking sync.WaitGroup
	if l.Reserved && l.Cause == "" {
		checking.Go(func() { released, reserveErr = o.reserveIsGone(ctx, l.id) })
	}
	p := o.withLatestRecord(ctx, l)
	checking.Wait()
	if reserveErr != nil && !p.hasEnded() {
		return o.newPlan(l, &recordCopy{recordErr: reserveErr})
	}
	if !released || p.hasEnded() {
		return p
	}
	o.rememberWithdrawal(l.id)
	return o.newPlan(l, p.recordCopy)
}

// withLatestRecord is planFor without the look at the reserve.
func (o *Owner) withLatestRecord(ctx context.Context, l *ledgerCopy) plan {
	r, err := o.readRecord(ctx, l.id)
	if err != nil {
		r = &recordCopy{recordErr: err}
	}
	return o.newPlan(l, r)
}

// newPlan returns the plan for a ledger and a record at the present time.
func (o *Owner) newPlan(l *ledgerCopy, r *recordCopy) plan {
	p := plan{ledgerCopy: l, recordCopy: r, now: o.agent.Now()}
	if e := p.ending(); l.Cause != "" || e.Cause == recordstatus.Withdrawn {
		o.remember(l.id, e)
	}
	p.remembered = o.rememberedEnding(l.id)
	return p
}

// remember keeps a consent's ending for as long as the process runs, so that it
// holds though the Pod cannot store it, or is restored from an earlier backup.
func (o *Owner) remember(id string, e ending) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if _, ok := o.endings[id]; !ok && e.Cause != "" {
		o.endings[id] = e
	}
}

func (o *Owner) rememberWithdrawal(id string) {
	o.remember(id, ending{Cause: recordstatus.Withdrawn, At: o.agent.Now().UTC()})
}

func (o *Owner) rememberedEnding(id string) ending {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.endings[id]
}

// An inventory is what the listings of the ledgers and the records show.
type inventory struct {
	ledgers, records map[string]podhttp.Child // by file name
	// plans has a plan for each ledger that was wanted and could be read.
	plans []plan
}

// A selection says which plans loadAll is to load. The zero value is all that
// are not finished.
type selection struct {
	// finished adds the finished consents, though not refused or cancelled requests.
	finished bool
	// only, if set, leaves out a ledger for which it is false, and saves reading its record.
	only func(*ledgerCopy) bool
}

// loadAll lists the ledgers and records, and loads the selected plans. With an
// error it returns what it could load.
func (o *Owner) loadAll(ctx context.Context, selected selection) (inventory, error) {
	var inv inventory
	var loading sync.WaitGroup
	loading.Go(func() { _ = o.finished.load(ctx) }) // without it, everything is read
	// Records are listed first, so each has its ledger in the second listing.
	var recordsErr, ledgersErr error
	inv.records, recordsErr = o.listByName(ctx, o.recordURL(""))
	inv.ledgers, ledgersErr = o.listByName(ctx, o.ledgerURL(""))
	loading.Wait()
	if ledgersErr != nil {
		return inventory{}, ledgersErr
	}

	var wanted []string
	for _, id := range slices.Sorted(maps.Keys(inv.ledgers)) {
		entry, isFinished := o.finished.get(id)
		o.remember(id, entry.Ending)
		isFinished = isFinished && entry.LedgerSize == inv.ledgers[id].Size && entry.Record == listedAs(inv.records[id])
		if validID.MatchString(id) && (!isFinished || selected.finished && entry.Ending.Cause != "") {
			wanted = append(wanted, id)
		}
	}
	plans := make([]plan, len(wanted))
	loadErr := async.ForEach(concurrency, wanted, func(i int, id string) (err error) {
		plans[i], err = o.loadCached(ctx, id, inv, selected.only)
		if plans[i].ledgerCopy != nil {
			err = plans[i].recordErr
		}
		if err != nil {
			return fmt.Errorf("%s: %w", id, err)
		}
		return nil
	})
	inv.plans = slices.DeleteFunc(plans, func(p plan) bool { return p.ledgerCopy == nil })

	errs := []error{recordsErr, loadErr}
	for name, record := range inv.records {
		if _, ok := inv.ledgers[name]; !ok {
			errs = append(errs, fmt.Errorf("the record %s has no ledger: withdraw it, then delete it", record.URL))
		}
	}
	return inv, errors.Join(errs...)
}

// listByName lists a container. One that has been deleted is empty, and nil means that it is not known.
func (o *Owner) listByName(ctx context.Context, container string) (map[string]podhttp.Child, error) {
	children, err := o.agent.HTTP.List(ctx, container)
	if err != nil && (podhttp.Status(err) != http.StatusNotFound || container == o.ledgerURL("")) {
		return nil, err
	}
	byName := make(map[string]podhttp.Child, len(children))
	for _, c := range children {
		byName[path.Base(c.URL)] = c
	}
	return byName, nil
}

// loadCached is like load, but reuses the cached ledger and record where their
// entries in the listings show no change. It returns no plan if only says so.
func (o *Owner) loadCached(ctx context.Context, id string, inv inventory, only func(*ledgerCopy) bool) (p plan, err error) {
	now := o.agent.Now()
	l, ok := o.ledgers.getIfUnchanged(id, inv.ledgers[id], now)
	if !ok {
		if l, err = o.readLedger(ctx, id); err != nil {
			return plan{}, err
		}
	}
	if only != nil && !only(l) {
		return plan{}, nil
	}
	listedRecord, hasRecord := inv.records[id]
	_, hasReserve := inv.ledgers[id+reserveSuffix]
	r, ok := o.records.getIfUnchanged(id, listedRecord, now)
	switch {
	case !hasRecord && inv.records != nil && l.Cause != "":
		p = o.newPlan(l, &recordCopy{missing: true})
	case !l.granted() || l.Reserved && !hasReserve && l.Cause == "":
		p = o.planFor(ctx, l)
	case ok:
		p = o.newPlan(l, r)
	default:
		p = o.withLatestRecord(ctx, l)
	}
	p.listedRecord = listedAs(listedRecord)
	return p, nil
}
