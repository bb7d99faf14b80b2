package consent

import (
	"context"
	"errors"
	"fmt"

	"github.com/solid-dco/dco/internal/async/jobs"
)

// Three kinds of work fall due at a time: OnRetention, OnExpiring and forgetting.
//
//  1. No schedule is stored. Each time is worked out from an entry as it is loaded or
//     changes, and is set in a jobs.Timetable. So nothing polls the store.
//  2. When the time comes, a job reads the entry again, and does what that calls for.
//  3. Only then does it store what it has done, which gives the next time. A crash
//     repeats work and never skips it.
//
// Each kind has a timetable of its own, so that a slow one cannot delay another.

const (
	dueCallbacksAtOnce = 64
	batchesAtOnce      = 4
)

// dueWork holds the timetables. One is nil if the client is not configured for its work.
type dueWork struct {
	cutoffs, warnings *jobs.Timetable[string] // by ID
	forgetting        *jobs.Timetable[batchKey]
	all               []timetable // those that are not nil
	batches           batches
}

// A timetable is a jobs.Timetable with any type of key.
type timetable interface {
	Run(context.Context)
	Overdue() int
}

// validateDueWork reports the settings for due work that make no sense.
func (cfg *Config) validateDueWork() error {
	var errs []error
	if cfg.OnRetention != nil && cfg.OnRevoke == nil {
		errs = append(errs, errors.New("Config.OnRetention needs Config.OnRevoke, which erases the copies that are left when a consent ends"))
	}
	if cfg.WarnBefore < 0 {
		errs = append(errs, errors.New("Config.WarnBefore is negative"))
	}
	if cfg.ForgetAfter < 0 {
		errs = append(errs, errors.New("Config.ForgetAfter is negative"))
	}
	return errors.Join(errs...)
}

// initDueWork makes the timetables. They run nothing until startDueWork.
func (c *Client) initDueWork() {
	options := func(work string, workers int) jobs.TimetableOptions {
		return jobs.TimetableOptions{Now: c.agent.Now, Workers: workers, MaxBackoff: 10 * c.watcher.PollInterval, Log: c.agent.Log.With("work", work)}
	}
	if c.cfg.OnRetention != nil {
		c.due.cutoffs = jobs.NewTimetable(options("OnRetention", dueCallbacksAtOnce), c.runOnRetention)
		c.due.all = append(c.due.all, c.due.cutoffs)
	}
	if c.cfg.OnExpiring != nil {
		c.due.warnings = jobs.NewTimetable(options("OnExpiring", dueCallbacksAtOnce), c.runOnExpiring)
		c.due.all = append(c.due.all, c.due.warnings)
	}
	if c.cfg.ForgetAfter > 0 {
		c.due.batches.byKey = map[batchKey]batch{}
		c.due.forgetting = jobs.NewTimetable(options("forgetting", batchesAtOnce), c.forgetBatch)
		c.due.all = append(c.due.all, c.due.forgetting)
	}
}

func (c *Client) startDueWork() {
	for _, table := range c.due.all {
		c.watcher.Go(table.Run)
	}
}

// overdue returns how many calls and batches are due and not done.
func (d *dueWork) overdue() (n int) {
	for _, table := range d.all {
		n += table.Overdue()
	}
	return n
}

// scheduleDueWork sets an entry's times. The state must come from Scan, whose order
// means that it is the latest.
func (c *Client) scheduleDueWork(id string, s *state) (err error) {
	if c.due.warnings != nil {
		c.scheduleWarning(s)
	}
	if c.due.cutoffs != nil {
		err = c.scheduleRetention(s)
	}
	if c.due.forgetting != nil && err == nil {
		err = c.scheduleForgetting(s)
	}
	if err != nil {
		return fmt.Errorf("stored entry %s: %w", id, err)
	}
	return nil
}

// reassignDueWork is called when the set of live replicas has changed. Work that was
// left to another may now be this one's, or nobody's.
func (c *Client) reassignDueWork() {
	for cb, table := range map[callback]*jobs.Timetable[string]{onRetention: c.due.cutoffs, onExpiring: c.due.warnings} {
		if table != nil {
			table.Unpark()
		} else if c.replicas.assignee("", cb) == "" {
			c.warnIfOwed(cb)
		}
	}
}

// warnIfOwed logs that no live replica has a callback, if some client of the store has had it.
func (c *Client) warnIfOwed(cb callback) {
	if c.cfg.Store == nil {
		return
	}
	c.watcher.StoreWrites.Add("callback "+string(cb), "callbacks", func(ctx context.Context) error {
		owed, err := c.isOwed(ctx, cb)
		if owed {
			c.agent.Log.Warn("work that falls due will wait for a client that has the callback", "callback", cb)
		}
		return err
	})
}
