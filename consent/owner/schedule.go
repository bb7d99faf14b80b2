package owner

import (
	"context"
	"errors"
	"maps"
	"time"

	"github.com/solid-dco/dco/internal/solid/accessrules"
	"github.com/solid-dco/dco/internal/solid/podhttp"
)

const (
	// refreshEvery is how often a consent's access rules are compared with what they should be.
	refreshEvery = 15 * time.Minute
	// walkEvery is how often a refresh reads the rules of every member of a large
	// container, though its listing and its own rules show no change.
	walkEvery = 24 * time.Hour
	// saveEvery is how much work a process that is killed can lose.
	saveEvery = 5 * time.Second
)

// errPostponed stops work that can go on, from where it stopped, at the next Reconcile.
var errPostponed = errors.New("postponed")

// A scheduleEntry says when the recurring work on a consent was last done, and
// how far long work has got. It is stored in the schedule file.
type scheduleEntry struct {
	// Refreshed is when its rules were last refreshed, and Record is how the record
	// was listed then. One that has been rewritten may have lost its own rules.
	Refreshed time.Time `json:"refreshed,omitzero"`
	Record    listed    `json:"record,omitzero"`
	// Walked is when a refresh last started over.
	Walked time.Time `json:"walked,omitzero"`
	// Searched is when a search for moved rules last finished, after the ending.
	// SearchedLast says that access was closed for good by then.
	Searched     time.Time `json:"searched,omitzero"`
	SearchedLast bool      `json:"searchedLast,omitempty"`
	// Progress is kept by the name of the job.
	Progress map[string]accessrules.Progress `json:"progress,omitempty"`
	// LineEnded says that the rest of an ended consent's line of renewals has ended too.
	LineEnded bool `json:"lineEnded,omitempty"`
}

// A finishedEntry stands for a request or consent with nothing left to do, whose
// ledger Reconcile therefore need not read. It counts only while the listings show
// the ledger and the record as they were. It is stored in the finished file.
type finishedEntry struct {
	LedgerSize int64  `json:"ledgerSize"`
	Record     listed `json:"record,omitzero"`
	// Ending is zero for a request that was refused or cancelled.
	Ending ending `json:"ending,omitzero"`
}

// listed is what a listing shows of a document. It is zero if that is not there.
type listed struct {
	Size     int64 `json:"size"`
	Modified int64 `json:"modified"` // in Unix milliseconds
}

func listedAs(c podhttp.Child) listed {
	if c.URL == "" {
		return listed{}
	}
	return listed{c.Size, c.Modified.UnixMilli()}
}

// isOlderThan reports whether a time lies at least age before now. A time after
// now counts too: the clock was set back, and nothing must wait for it to catch up.
func isOlderThan(t, now time.Time, age time.Duration) bool {
	return now.Sub(t) >= age || t.Sub(now) > time.Minute
}

// refreshDue reports whether a consent has open access that is due a refresh.
func (o *Owner) refreshDue(p plan) bool {
	entry, _ := o.schedule.get(p.id)
	return p.hasOpenAccess() && (isOlderThan(entry.Refreshed, p.now, refreshEvery) || entry.Record != p.listedRecord)
}

// startWalkIfDue makes a refresh start over once walkEvery has passed.
func (o *Owner) startWalkIfDue(p plan) {
	o.schedule.update(p.id, func(e scheduleEntry) scheduleEntry {
		if isOlderThan(e.Walked, p.now, walkEvery) {
			e.Walked, e.Progress = p.now.UTC(), maps.Clone(e.Progress)
			maps.DeleteFunc(e.Progress, func(_ string, progress accessrules.Progress) bool { return progress.Done })
		}
		return e
	})
}

// tracker keeps the progress of one of a consent's jobs in the schedule. After
// each batch of the job, stop may end it with an error.
func (o *Owner) tracker(id, job string, stop func() error) accessrules.Tracker {
	entry, _ := o.schedule.get(id)
	return accessrules.Tracker{From: entry.Progress[job], Save: func(ctx context.Context, progress accessrules.Progress) error {
		o.schedule.update(id, func(e scheduleEntry) scheduleEntry {
			jobs := map[string]accessrules.Progress{}
			maps.Copy(jobs, e.Progress)
			jobs[job] = progress
			e.Progress = jobs
			return e
		})
		o.saveHints(ctx, saveEvery)
		if stop == nil || progress.Done {
			return nil
		}
		return stop()
	}}
}

// forgetProgress drops the progress of a consent's jobs, but for the one to keep.
func (o *Owner) forgetProgress(id, keep string) {
	o.schedule.update(id, func(e scheduleEntry) scheduleEntry {
		e.Progress = maps.Clone(e.Progress)
		maps.DeleteFunc(e.Progress, func(job string, _ accessrules.Progress) bool { return job != keep })
		return e
	})
}

// saveHints writes the hint files that were last written at least interval ago.
// It does so even if ctx has just ended, since the process may be about to exit.
// A failure is only logged, because a full Pod must not stop the work itself.
func (o *Owner) saveHints(ctx context.Context, interval time.Duration) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), saveEvery)
	defer cancel()
	if err := errors.Join(o.schedule.save(ctx, interval), o.finished.save(ctx, interval)); err != nil {
		o.agent.Log.Warn("the schedule could not be saved, so a later process may repeat some work", "error", err)
	}
}

// postponeAfter returns a stop function for a tracker, which allows a job the given time.
func postponeAfter(budget time.Duration) func() error {
	began := time.Now()
	return func() error {
		if time.Since(began) > budget {
			return errPostponed
		}
		return nil
	}
}
