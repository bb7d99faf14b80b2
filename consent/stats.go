package consent

import (
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/solid-dco/dco/revoke"
)

// Stats describe one client, for monitoring. Counts run from its start.
type Stats struct {
	// Hits counts the checks allowed from memory. Misses counts the times that
	// one had to wait for a record.
	Hits, Misses uint64
	// Reads counts the reads of records, and FailedReads those that left the status unknown.
	Reads, FailedReads uint64

	// Consents is the number that have not ended. Stale is how many of them
	// have no status younger than MaxStale, which is normal for one not in use.
	Consents, Stale int
	// AwaitingAdmission is how many of them were passed on to the application, and
	// have yet to be admitted. They count as Stale, and not as Unfinished.
	AwaitingAdmission int
	// OldestStatus is the age of the oldest status that would allow a use.
	OldestStatus time.Duration

	// Push says whether withdrawals arrive by push.
	Push revoke.State
	// Unfinished is the number of requests and consents that are still owed a
	// callback or an acknowledgement, by any replica. It includes the calls of this
	// client's OnRetention and OnExpiring, and its batches to forget, that are due.
	Unfinished int
	// Replicas is the number of clients that share the store, this one included.
	Replicas int

	_ [0]func() // not comparable, so that it can grow
}

// Stats returns the client's statistics. It looks at every consent, so call it
// on a schedule rather than for each request.
func (c *Client) Stats() Stats {
	w := c.watcher.Stats()
	c.mu.Lock()
	unfinished := len(c.unfinished)
	c.mu.Unlock()
	unfinished += c.due.overdue()
	return Stats{
		Hits: c.hits.load(), Misses: c.misses.load(), Reads: w.Reads, FailedReads: w.Failures,
		Consents: w.Watched, Stale: w.Stale, AwaitingAdmission: w.AwaitingAdmission, OldestStatus: w.Oldest,
		Push: revoke.State(c.watcher.State()), Unfinished: unfinished, Replicas: len(c.replicas.aliveNames()),
	}
}

// A stripedCounter can be added to from many cores without their sharing a cache
// line. The sync.Pool's only job is to hand each core the same stripe again.
type stripedCounter struct {
	stripes [64]stripe
	local   sync.Pool
}

type stripe struct {
	n atomic.Uint64
	_ [56]byte // pads the stripe to a 64-byte cache line
}

func (c *stripedCounter) add(n uint64) {
	s, ok := c.local.Get().(*stripe)
	if !ok {
		s = &c.stripes[rand.N(len(c.stripes))]
	}
	s.n.Add(n)
	c.local.Put(s)
}

func (c *stripedCounter) load() (sum uint64) {
	for i := range c.stripes {
		sum += c.stripes[i].n.Load()
	}
	return sum
}
