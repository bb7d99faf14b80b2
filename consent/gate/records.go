package gate

import (
	"context"
	"errors"
	"hash/maphash"
	"log/slog"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/solid-dco/dco/consent/gate/internal/seen"
	"github.com/solid-dco/dco/internal/async"
	"github.com/solid-dco/dco/internal/async/flight"
	"github.com/solid-dco/dco/internal/async/lru"
	"github.com/solid-dco/dco/internal/encoding/podurl"
	"github.com/solid-dco/dco/internal/protocol/recordstatus"
	"github.com/solid-dco/dco/internal/solid/podhttp"
	"github.com/solid-dco/dco/vocab"
)

const (
	recordCacheBytes = 64 << 20
	recordOverhead   = 1 << 10 // estimated bytes for each cached record

	numWriteCounters = 1 << 15
	// maxReads is how many times one request reads a record that keeps being written
	// during the read, before it gives up.
	maxReads = 3
	// badRecordTTL is how long a "gone" or "unreadable" result stays cached.
	badRecordTTL = time.Second
)

// A recordCache reads consent records, and relies on each read for at most maxStale.
//
// Writes that pass through the gate are counted by a hash of their URL. A read
// notes the counts for its record and the containers above it before it begins,
// and is relied on only while they stay the same. So a reply that was in flight
// during a withdrawal is never used, whether or not the record was cached, and a
// collision costs one more read. A reply from a cache counts as begun when the cache
// got it, and is refused if a write has been counted since.
type recordCache struct {
	client    *podhttp.Client
	now       func() time.Time
	maxStale  time.Duration
	logger    *slog.Logger
	tasks     *async.Group
	withdrawn *seen.Set

	latest      *lru.Map[string, *recordRead]
	inFlight    flight.Group[*recordRead]
	seed        maphash.Seed
	writeCounts [numWriteCounters]writeCounter
}

// A writeCounter counts the writes to the URLs that share a hash.
type writeCounter struct {
	atomic.Uint64
	latest atomic.Int64 // when, in Unix seconds
}

// A recordRead is the result of one read of a record.
type recordRead struct {
	record *vocab.Record
	err    error // recordstatus.ErrGone or recordstatus.ErrUnreadable, if there is no record

	began         time.Time
	counters      []*writeCounter // of writes to the record and the containers above it
	writesAtStart uint64          // their sum when the read began
	refreshing    atomic.Bool     // a background read is replacing this one, or has
}

func newRecordCache(client *podhttp.Client, withdrawn *seen.Set, tasks *async.Group, cfg Config) *recordCache {
	return &recordCache{
		client: client, now: cfg.Now, maxStale: cfg.MaxStale, logger: cfg.Logger, tasks: tasks, withdrawn: withdrawn,
		latest: lru.New[string, *recordRead](recordCacheBytes), seed: maphash.MakeSeed(),
	}
}

// activeRecord returns a receipt's record if the consent is active. Otherwise the
// error is a *vocab.Denial, or says why the status is unknown.
func (c *recordCache) activeRecord(ctx context.Context, receipt *verifiedReceipt) (*vocab.Record, error) {
	r, _ := c.latest.Get(receipt.recordURL)
	for reads := 0; ; reads++ {
		if slices.ContainsFunc(receipt.withdrawalKeys[:], c.withdrawn.Has) {
			return nil, recordstatus.DenialFor(recordstatus.Withdrawn)
		}
		if c.withdrawn.Has(receipt.replacementKey) {
			return nil, recordstatus.DenialFor(recordstatus.Replaced)
		}
		if r != nil && c.isUsable(receipt.recordURL, r, reads > 0) {
			break
		}
		if reads == maxReads {
			return nil, errors.New("the record keeps changing, or reading it takes longer than MaxStale")
		}
		var err error
		if r, err = c.read(ctx, receipt.recordURL); err != nil {
			return nil, err
		}
	}
	if errors.Is(r.err, recordstatus.ErrGone) {
		return nil, deny(vocab.ReasonRecordGone, "the consent's record is gone, or the subject has not let the gate read it")
	} else if r.err != nil {
		return nil, r.err
	}
	if err := receipt.origin.CheckActive(r.record); err != nil {
		return nil, err
	}
	return r.record, nil
}

// withdrawalKey returns the key under which a withdrawal is stored on disk.
func withdrawalKey(record, id string) seen.Key { return seen.KeyOf(record + " " + id) }

// replacementKey is withdrawalKey for a consent that was replaced, which is as final. A client
// must be able to tell the two apart, since it erases its copies after a withdrawal.
func replacementKey(record string) seen.Key { return seen.KeyOf("replaced " + record) }

// saveEnding stores that a record has been read as withdrawn or replaced, if it has.
func (c *recordCache) saveEnding(url string, r *recordRead) (err error) {
	switch {
	case r.record == nil:
	case r.record.Status == vocab.Revoked:
		err = c.withdrawn.Add(withdrawalKey(url, r.record.ID), r.began)
	case r.record.Status == vocab.Replaced:
		err = c.withdrawn.Add(replacementKey(url), r.began)
	}
	return err
}

// isUsable reports whether a decision may rely on r: it is fresh, and no write has
// passed through the gate since it began. Once r is half of maxStale old, isUsable
// also starts a refresh, so that requests need not wait for one.
func (c *recordCache) isUsable(url string, r *recordRead, justRead bool) bool {
	if r.writesNow() != r.writesAtStart {
		return false
	}
	now := c.now()
	monotonicAge, wallAge := now.Sub(r.began), now.Round(0).Sub(r.began.Round(0))
	switch age := max(monotonicAge, wallAge); {
	case !recordstatus.IsFresh(monotonicAge, wallAge, c.maxStale):
		return false
	case r.err != nil:
		return justRead || age < badRecordTTL
	case age > c.maxStale/2:
		c.refreshInBackground(url, r)
	}
	return true
}

// refreshInBackground starts a read to replace r, unless one is under way or has
// succeeded.
func (c *recordCache) refreshInBackground(url string, r *recordRead) {
	if r.refreshing.CompareAndSwap(false, true) {
		c.tasks.Go(func(ctx context.Context) {
			next, err := c.read(ctx, url)
			if err == nil && next.writesNow() != next.writesAtStart { // a write came during the read
				_, err = c.read(ctx, url)
			}
			r.refreshing.Store(err == nil)
		})
	}
}

// read reads a record and caches the result. Concurrent callers share one read. A
// record that is gone or unreadable is a result; only an outage is an error.
func (c *recordCache) read(ctx context.Context, url string) (*recordRead, error) {
	return c.inFlight.Do(ctx, url, func(ctx context.Context) (*recordRead, error) {
		r := &recordRead{began: c.now()}
		for at, ok := url, true; ok; at, ok = podurl.Parent(at) {
			r.counters = append(r.counters, c.writeCounter(at))
		}
		r.writesAtStart = r.writesNow()
		reply, err := recordstatus.Fetch(ctx, c.client, url)
		r.record, r.err, r.began = reply.Record, err, r.began.Add(-reply.Age)
		if err := c.saveEnding(url, r); err != nil {
			c.logger.Error("gate: saving a withdrawal failed", "record", url, "error", err)
		}
		if r.err != nil && !errors.Is(r.err, recordstatus.ErrGone) && !errors.Is(r.err, recordstatus.ErrUnreadable) {
			return nil, r.err
		}
		if reply.Age > 0 && r.record.Status != vocab.Revoked && (reply.Age > c.maxStale || r.mayPredateAWrite()) {
			return nil, recordstatus.CachedError(reply.Age)
		}
		if ctx.Err() == nil { // if this read was abandoned, a newer one may be cached
			c.latest.Put(url, r, r.size())
		}
		return r, nil
	})
}

// writesNow returns the current sum of r's write counters.
func (r *recordRead) writesNow() (n uint64) {
	for _, c := range r.counters {
		n += c.Load()
	}
	return n
}

// mayPredateAWrite reports whether a write was counted at about r.began or later. An
// Age is rounded down to seconds, so the cache's copy can be a second older.
func (r *recordRead) mayPredateAWrite() bool {
	return slices.ContainsFunc(r.counters, func(c *writeCounter) bool { return c.latest.Load() >= r.began.Unix()-1 })
}

// size estimates the bytes that r takes in the cache.
func (r *recordRead) size() int {
	if r.record == nil {
		return recordOverhead
	}
	text, _ := r.record.Turtle() // an estimate is enough
	return recordOverhead + 2*len(text)
}

// invalidate counts a write to url, which makes every earlier read of a record at
// or beneath it unusable.
func (c *recordCache) invalidate(url string) {
	counter := c.writeCounter(url)
	counter.latest.Store(c.now().Unix())
	counter.Add(1)
	// The write may be a withdrawal. Reading it now stores it, so that it stays
	// withdrawn even if the record is edited back.
	if r, ok := c.latest.Get(url); ok && r.record != nil && r.record.Status != vocab.Revoked {
		c.refreshInBackground(url, r)
	}
}

// writeCounter returns the counter of writes to url. A resource shares one with
// its access rules, its description, and the other URLs that the server may map to
// the same file: those in another case, or with a "$.ext" suffix.
func (c *recordCache) writeCounter(url string) *writeCounter {
	name, _, _ := strings.Cut(strings.ToLower(url), "%24.")
	return &c.writeCounts[maphash.String(c.seed, primaryResource(name))%numWriteCounters]
}

// primaryResource returns the resource whose access rules or description url is,
// or else url.
func primaryResource(url string) string {
	url = describedResource(url)
	return strings.TrimSuffix(strings.TrimSuffix(url, ".acl"), ".acr")
}
