package consent

import (
	"context"
	"strings"
	"sync"
	"time"

	"github.com/solid-dco/dco/internal/async/jobs"
	"github.com/solid-dco/dco/internal/protocol/watch"
	"github.com/solid-dco/dco/internal/solid/podhttp"
)

// Limits on the lookups of one kind that a batch runs at once. Those for a host equal
// its slots in podhttp, so the rest wait here, where they delay no other check and no
// timeout is running.
const (
	maxLookups           = 128
	maxStatusesPerHost   = 8
	maxOwnersPerHost     = podhttp.BulkPerHost
	maxLookupsPerSubject = 4
	// slowLookup is how long a lookup counts against any limit but its subject's, so
	// that a Pod that hangs does not hold up the others.
	slowLookup = time.Second
)

// A lookup is something that a batch must ask a Pod: a consent's status or, if
// container is set, whether that is in the subject's storage.
type lookup struct {
	consent   *watch.Consent
	container string
}

func (l lookup) isStatus() bool { return l.container == "" }

func (l lookup) host() string {
	_, rest, _ := strings.Cut(l.consent.Record, "://")
	host, _, _ := strings.Cut(rest, "/")
	return host
}

// lookUp makes a lookup, and returns the error for the uses that need it.
func (c *Client) lookUp(ctx context.Context, l lookup) error {
	if !l.isStatus() {
		// This takes up to four requests where a status takes one.
		return c.verifyOwnership(podhttp.InBulk(ctx), l.consent, l.container)
	}
	defer l.consent.MarkUsed() // any earlier, and the sweep might read the record too
	return c.confirmActive(ctx, l.consent, false)
}

// makeLookups makes the lookups in b.missing, and adds them to b.outcomes, until all
// are done or ctx ends.
func (b *checkBatch) makeLookups(ctx context.Context) {
	r := newLookupRunner(b.client, len(b.missing))
	defer r.close()
	waiting := map[string][]lookup{} // by subject
	for l := range b.missing {
		waiting[l.consent.Terms.Subject] = append(waiting[l.consent.Terms.Subject], l)
	}
	startNext := func(subject string) {
		if queue := waiting[subject]; len(queue) > 0 {
			waiting[subject] = queue[1:]
			r.start(ctx, queue[0])
		}
	}
	for range maxLookupsPerSubject {
		for subject := range waiting {
			startNext(subject)
		}
	}

	tick := time.NewTicker(max(b.client.watcher.MaxStale, 10*time.Millisecond))
	defer tick.Stop()
	for left := len(b.missing); left > 0; {
		select {
		case done := <-r.results:
			b.outcomes[done.lookup] = done.err
			left--
			startNext(done.consent.Terms.Subject)
		case <-tick.C:
			b.keepFresh()
		case <-ctx.Done():
			return
		}
	}
}

// keepFresh has the watcher go on refreshing the statuses that the batch has got, while
// it waits for the others. At a deadline there is no time left to read them again.
func (b *checkBatch) keepFresh() {
	for _, d := range b.decisions {
		if d.consent != nil {
			d.consent.MarkUsed()
		}
	}
	for l, err := range b.outcomes {
		if err == nil {
			l.consent.MarkUsed()
		}
	}
}

// A lookupRunner runs lookups within the limits for a host and for the whole batch.
type lookupRunner struct {
	client           *Client
	statuses, owners *jobs.Pool // each has a lane for each host
	running          sync.WaitGroup
	results          chan lookupResult // has room for all
}

type lookupResult struct {
	lookup
	err error
}

func newLookupRunner(c *Client, lookups int) *lookupRunner {
	return &lookupRunner{
		client: c, results: make(chan lookupResult, lookups),
		statuses: jobs.NewPool(maxLookups, maxStatusesPerHost), owners: jobs.NewPool(maxLookups, maxOwnersPerHost),
	}
}

// start queues a lookup, whose result will be sent to r.results.
func (r *lookupRunner) start(ctx context.Context, l lookup) {
	pool := r.owners
	if l.isStatus() {
		pool = r.statuses
	}
	pool.Go(l.host(), false, func() {
		if ctx.Err() != nil {
			return
		}
		done := make(chan struct{})
		r.running.Go(func() {
			defer close(done)
			r.results <- lookupResult{l, r.client.lookUp(ctx, l)}
		})
		select {
		case <-done:
		case <-time.After(slowLookup):
		}
	})
}

// close drops the queued lookups, and waits for those that have begun.
func (r *lookupRunner) close() {
	r.statuses.Close()
	r.owners.Close()
	r.running.Wait()
}
