package watch

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/solid-dco/dco/internal/async"
	"github.com/solid-dco/dco/internal/async/flight"
	"github.com/solid-dco/dco/internal/async/jobs"
	"github.com/solid-dco/dco/internal/protocol/agent"
	"github.com/solid-dco/dco/internal/protocol/inbox"
	"github.com/solid-dco/dco/internal/protocol/recordstatus"
	"github.com/solid-dco/dco/internal/solid/notify"
)

// Limits on the background reads of records that run at once. The limit for one
// host leaves connections free for checks and for the application.
const (
	maxReads        = 64
	maxReadsPerHost = 4
)

// Options configure a Watcher.
type Options struct {
	// These are documented, with their defaults, on consent.Config.
	MaxStale, PollInterval, GoneAfter time.Duration
	MaxChannels, MaxPollRate          int
	NoPush                            bool

	// AlwaysOpenChannels gives consents a channel whether or not they are in use.
	AlwaysOpenChannels bool
	// ShouldPoll reports whether this replica is the one that polls an idle
	// consent. If it is nil, every consent is polled.
	ShouldPoll func(id string) bool
	// OnEnded is called once for each consent that [Watcher.End] ends. It must not block.
	OnEnded func(*Consent)
	// OnProgress, unless it is nil, is called when a consent's [Progress] has changed.
	// It must not block.
	OnProgress func(*Consent)
	// FindSuccessor looks for the renewal of a consent that is about to end, and calls
	// [Watcher.SetSuccessor] if there is one. linked is its ID, if the record gives that.
	FindSuccessor func(ctx context.Context, c *Consent, linked string) error
	// OnMessage handles what arrives in the inbox.
	OnMessage inbox.Handler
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

// A Watcher watches the consents of one agent. It is safe for concurrent use.
type Watcher struct {
	Options
	// Handlers runs OnRevoke, and Answers runs OnGrant and OnRefuse. Each queue has its
	// own workers, so slow jobs in one delay none in another. Close stops them all.
	Handlers, Answers, StoreWrites *jobs.Queue
	outbox                         *jobs.Queue // see QueueSend

	agent    *agent.Agent
	inbox    *inbox.Inbox
	dialer   *notify.Dialer
	epoch    time.Time  // when New ran; monotonic times are kept as durations since then
	readPool *jobs.Pool // runs background reads, with a lane for each host
	tasks    *async.Group

	workingHosts          *flight.Cache[bool] // by podOf; see probeHost
	uses                  activeUses
	profileChecks, setUps throttle

	wakeInbox, wakeSweep   chan struct{}
	messageWaiters         atomic.Int64 // see ExpectMessage
	readCount, failedReads atomic.Uint64

	mu          sync.Mutex
	closed      bool
	consents    []*Consent
	rechecks    []recheck
	activeReads map[*Consent]*sharedRead
	pods        podStates
	push        pushState
	pollLimiter pollLimiter
}

// New returns a Watcher that does nothing until Start.
func New(a *agent.Agent, o Options) *Watcher {
	o.MaxStale = cmp.Or(o.MaxStale, 30*time.Second)
	o.PollInterval = cmp.Or(o.PollInterval, 30*time.Second)
	o.GoneAfter = cmp.Or(o.GoneAfter, time.Hour)
	o.MaxChannels = cmp.Or(o.MaxChannels, 32)
	o.MaxPollRate = cmp.Or(o.MaxPollRate, 100)
	w := &Watcher{
		Options:     o,
		agent:       a,
		inbox:       inbox.New(a, o.OnMessage),
		dialer:      notify.NewDialer(a.HTTP),
		epoch:       a.Now(),
		readPool:    jobs.NewPool(maxReads, maxReadsPerHost),
		tasks:       async.NewGroup(),
		wakeInbox:   make(chan struct{}, 1),
		wakeSweep:   make(chan struct{}, 1),
		activeReads: map[*Consent]*sharedRead{},
		pods:        podStates{},
	}
	w.workingHosts = flight.NewCache(maxProbedHosts, hostProbeTTL, a.Now, w.probeHost)
	w.uses.byConsent = map[*Consent]map[*activeUse]struct{}{}
	w.profileChecks.last = w.epoch // set-up has just published it
	w.push = pushState{since: w.epoch, records: map[*Consent]*socket{}}
	longestRetry := pushPollFactor * o.PollInterval
	newQueue := func() *jobs.Queue { return jobs.NewQueue(w.tasks.Context(), longestRetry, a.Log) }
	w.Handlers, w.Answers, w.StoreWrites, w.outbox = newQueue(), newQueue(), newQueue(), newQueue()
	return w
}

// Start begins to listen and to poll.
func (w *Watcher) Start() {
	w.Go(w.inboxLoop)
	w.Go(w.sweepLoop)
	if !w.NoPush {
		w.Go(w.listenToInbox)
	}
}

// Go runs f in a goroutine. Close cancels its context and waits for it.
func (w *Watcher) Go(f func(context.Context)) { w.tasks.Go(f) }

// Done returns a channel that Close closes.
func (w *Watcher) Done() <-chan struct{} { return w.tasks.Context().Done() }

// Close stops everything and forgets every status. Closing twice is safe.
func (w *Watcher) Close() {
	w.mu.Lock()
	w.closed = true
	for _, c := range w.consents {
		c.forgetStatus()
	}
	w.mu.Unlock()

	// The queues close as soon as the context is cancelled. Otherwise they would
	// go on starting jobs for as long as the sockets take to unsubscribe.
	w.Go(func(ctx context.Context) {
		<-ctx.Done()
		w.Handlers.Close()
		w.Answers.Close()
		w.StoreWrites.Close()
		w.outbox.Close()
		w.readPool.Close()
	})
	w.tasks.Close()
}

// Add starts to watch a consent.
func (w *Watcher) Add(c *Consent) {
	now := w.sinceEpoch(w.agent.Now())
	w.mu.Lock()
	c.schedule = newSchedule(now)
	w.consents = append(w.consents, c)
	w.mu.Unlock()
}

// SweepSoon starts the next sweep early, so that a new consent gets its channel
// and its first read without waiting for the ticker.
func (w *Watcher) SweepSoon() { wake(w.wakeSweep) }

// IsFresh is the safety rule. It reports whether the consent has not ended or been
// overtaken by a renewal, and a read that began within MaxStale of now found its record active.
func (w *Watcher) IsFresh(c *Consent, now time.Time) bool {
	monotonic, wall := c.activeAtMonotonic.Load(), c.activeAtWall.Load()
	if monotonic == never || wall == never {
		return false // subtracting never from a time would overflow
	}
	monotonicAge := w.sinceEpoch(now) - time.Duration(monotonic)
	wallAge := time.Duration(now.UnixNano() - wall)
	return recordstatus.IsFresh(monotonicAge, wallAge, w.MaxStale) && c.ending.Load() == nil && !c.RenewalIsDue(now)
}

func (w *Watcher) sinceEpoch(t time.Time) time.Duration { return t.Sub(w.epoch) }

// Stats are counts for monitoring.
type Stats struct {
	Watched, Stale    int           // consents that have not ended, and those of them that are not fresh
	AwaitingAdmission int           // those of them that a delegate has yet to be admitted to
	Oldest            time.Duration // the age of the oldest fresh status
	Reads, Failures   uint64        // reads of records, and those that left the status unknown
}

// Stats returns the current counts. It looks at every consent.
func (w *Watcher) Stats() Stats {
	now := w.agent.Now()
	s := Stats{Reads: w.readCount.Load(), Failures: w.failedReads.Load()}
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, c := range w.consents {
		if c.Ending() != nil {
			continue
		}
		s.Watched++
		if c.awaitsAdmission() {
			s.AwaitingAdmission++
		}
		if w.IsFresh(c, now) {
			s.Oldest = max(s.Oldest, w.sinceEpoch(now)-time.Duration(c.activeAtMonotonic.Load()))
		} else {
			s.Stale++
		}
	}
	return s
}

// wake tells a loop to run again, unless it has been told already. It never blocks.
func wake(loop chan<- struct{}) {
	select {
	case loop <- struct{}{}:
	default:
	}
}
