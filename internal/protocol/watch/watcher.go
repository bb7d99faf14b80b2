// Package watch keeps the status of consents current, and finds out when they
// end: by a notice in the inbox, by a notification on the record, or by
// polling. It is the engine of revoke.Subscriber and consent.Client.
package watch

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/solid-dco/dco/internal/async/jobs"
	"github.com/solid-dco/dco/internal/protocol/agent"
	"github.com/solid-dco/dco/internal/protocol/inbox"
	"github.com/solid-dco/dco/internal/solid/notify"
)

const (
	maxReads        = 64 // in the background
	maxReadsPerHost = 4  // which leaves connections for checks and the application
)

// Options are documented, with their defaults, on consent.Config.
type Options struct {
	MaxStale, PollInterval, GoneAfter time.Duration
	MaxChannels, MaxPollRate          int
	NoPush                            bool

	// Eager gives consents a channel whether or not they are in use.
	Eager bool
	// Polls reports whether this replica polls an idle consent. Nil means all.
	Polls func(id string) bool
	// Ended is called once for each consent that ends. It must not block.
	Ended func(*Consent)
	// Message handles what arrives in the inbox.
	Message inbox.Handler
}

// Validate reports the settings that make no sense.
func (o Options) Validate() error {
	var errs []error
	for _, field := range []struct {
		name     string
		negative bool
	}{
		{"MaxStale", o.MaxStale < 0}, {"PollInterval", o.PollInterval < 0}, {"GoneAfter", o.GoneAfter < 0},
		{"MaxChannels", o.MaxChannels < 0}, {"MaxPollRate", o.MaxPollRate < 0},
	} {
		if field.negative {
			errs = append(errs, fmt.Errorf("%s is negative", "Config."+field.name))
		}
	}
	return errors.Join(errs...)
}

// A Watcher is safe for concurrent use.
type Watcher struct {
	Options
	// Callbacks runs the application's code, and Chores what must not wait for
	// that. Both stop when the Watcher is closed.
	Callbacks, Chores *jobs.Queue
	mailing           *jobs.Queue

	agent  *agent.Agent
	inbox  *inbox.Inbox
	dialer *notify.Dialer
	epoch  time.Time
	pool   *jobs.Pool
	ctx    context.Context
	cancel context.CancelFunc
	wg     sync.WaitGroup

	mail, nudge     chan struct{} // wake the inbox loop and the sweep
	waiting         atomic.Int64  // callers who expect a message
	reads, failures atomic.Uint64

	mu       sync.Mutex
	closed   bool
	consents []*Consent
	flights  map[*Consent]*flight
	push     pushState
	budget   budget
}

// New returns a Watcher that does nothing until Start.
func New(a *agent.Agent, o Options) *Watcher {
	o.MaxStale = cmp.Or(o.MaxStale, 30*time.Second)
	o.PollInterval = cmp.Or(o.PollInterval, 30*time.Second)
	o.GoneAfter = cmp.Or(o.GoneAfter, time.Hour)
	o.MaxChannels = cmp.Or(o.MaxChannels, 32)
	o.MaxPollRate = cmp.Or(o.MaxPollRate, 100)
	w := &Watcher{
		Options: o,
		agent:   a,
		inbox:   inbox.New(a, o.Message),
		dialer:  notify.NewDialer(a.HTTP),
		epoch:   a.Now(),
		pool:    jobs.NewPool(maxReads, maxReadsPerHost),
		mail:    make(chan struct{}, 1),
		nudge:   make(chan struct{}, 1),
		flights: map[*Consent]*flight{},
	}
	w.push = pushState{since: w.epoch, sockets: map[*Consent]*socket{}}
	w.ctx, w.cancel = context.WithCancel(context.Background())
	jobs := func() *jobs.Queue { return jobs.NewQueue(w.ctx, slowdown*o.PollInterval, a.Log) }
	w.Callbacks, w.Chores, w.mailing = jobs(), jobs(), jobs()
	return w
}

// Start begins to listen and to poll.
func (w *Watcher) Start() {
	w.Go(w.readInbox)
	w.Go(w.sweepLoop)
	if !w.NoPush {
		w.Go(w.listenToInbox)
	}
}

// Go runs f until its context is cancelled by Close, which waits for it.
func (w *Watcher) Go(f func(context.Context)) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if !w.closed {
		w.wg.Go(func() { f(w.ctx) })
	}
}

// Done is closed when the Watcher is.
func (w *Watcher) Done() <-chan struct{} { return w.ctx.Done() }

// Close stops everything and forgets every status. Closing twice is safe.
func (w *Watcher) Close() {
	w.mu.Lock()
	w.closed = true
	for _, c := range w.consents {
		c.distrust()
	}
	w.mu.Unlock()
	w.cancel()
	w.Callbacks.Close()
	w.Chores.Close()
	w.mailing.Close()
	w.pool.Close()
	w.wg.Wait()
}

// Add starts to watch a consent.
func (w *Watcher) Add(c *Consent) {
	now := w.since(w.agent.Now())
	w.mu.Lock()
	c.schedule = newSchedule(now)
	w.consents = append(w.consents, c)
	w.mu.Unlock()
}

// Nudge has new consents looked at now, rather than at the next sweep.
func (w *Watcher) Nudge() { signal(w.nudge) }

// End ends a consent for good. Only the first call has an effect.
func (w *Watcher) End(c *Consent, e Ending) {
	if c.ending.CompareAndSwap(nil, &e) {
		w.Ended(c)
	}
}

// Settle ends a consent whose ending is already being dealt with.
func (w *Watcher) Settle(c *Consent, e Ending) { c.ending.CompareAndSwap(nil, &e) }

// Fresh reports whether the consent was active within MaxStale of now.
func (w *Watcher) Fresh(c *Consent, now time.Time) bool {
	// As unsigned, an age below zero is too old as well: the clock was set back.
	stale := uint64(w.MaxStale)
	return uint64(int64(w.since(now))-c.mono.Load()) <= stale && uint64(now.UnixNano()-c.wall.Load()) <= stale && c.ending.Load() == nil
}

func (w *Watcher) since(t time.Time) time.Duration { return t.Sub(w.epoch) }

// Stats are counts for monitoring.
type Stats struct {
	Watched, Stale  int
	Oldest          time.Duration // the age of the oldest fresh status
	Reads, Failures uint64
}

// Stats counts the consents that have not ended.
func (w *Watcher) Stats() Stats {
	now := w.agent.Now()
	s := Stats{Reads: w.reads.Load(), Failures: w.failures.Load()}
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, c := range w.consents {
		if c.Ending() != nil {
			continue
		}
		s.Watched++
		if w.Fresh(c, now) {
			s.Oldest = max(s.Oldest, w.since(now)-time.Duration(c.mono.Load()))
		} else {
			s.Stale++
		}
	}
	return s
}

func signal(ch chan<- struct{}) {
	select {
	case ch <- struct{}{}:
	default:
	}
}
