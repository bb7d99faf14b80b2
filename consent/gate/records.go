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
	"github.com/solid-dco/dco/internal/async/flight"
	"github.com/solid-dco/dco/internal/async/lru"
	"github.com/solid-dco/dco/internal/encoding/podurl"
	"github.com/solid-dco/dco/internal/protocol/recordstatus"
	"github.com/solid-dco/dco/internal/solid/podhttp"
	"github.com/solid-dco/dco/vocab"
)

const (
	recordMemory   = 64 << 20 // bytes
	recordOverhead = 1 << 10

	writeCounters = 1 << 15
	// maxReads bounds a request's wait for a read that no write overtakes.
	maxReads = 3
	// A record that is gone or unreadable is tried again sooner than others.
	retryAfter = time.Second
)

// records knows the status of consents.
//
// Writes that pass through the gate are counted by a hash of their URL. A read
// notes the counts for its record and the containers above it before it begins,
// and is relied on only while they stay the same. So a reply that was in flight
// during a withdrawal is never used, whether or not the record was cached, and a
// collision costs one more read.
type records struct {
	client    *podhttp.Client
	now       func() time.Time
	maxStale  time.Duration
	logger    *slog.Logger
	tasks     *tasks
	withdrawn *seen.Set

	latest *lru.Map[string, *reading]
	reads  flight.Group[*reading]
	seed   maphash.Seed
	writes [writeCounters]atomic.Uint64
}

// A reading is the answer to one read of a record.
type reading struct {
	record *vocab.Record
	err    error // recordstatus.ErrGone or recordstatus.ErrUnreadable, if there is no record

	began    time.Time
	counters []*atomic.Uint64
	stamp    uint64 // their sum when the read began
	renewing atomic.Bool
}

func newRecords(client *podhttp.Client, withdrawn *seen.Set, tasks *tasks, cfg Config) *records {
	return &records{
		client: client, now: cfg.Now, maxStale: cfg.MaxStale, logger: cfg.Logger, tasks: tasks, withdrawn: withdrawn,
		latest: lru.New[string, *reading](recordMemory), seed: maphash.MakeSeed(),
	}
}

// current returns a grant's record if that allows anything at all, and
// otherwise a *vocab.Denial or the reason why its status is unknown.
func (rs *records) current(ctx context.Context, g *grant) (*vocab.Record, error) {
	r, _ := rs.latest.Get(g.record)
	for reads := 0; ; reads++ {
		if slices.ContainsFunc(g.withdrawals[:], rs.withdrawn.Has) {
			return nil, recordstatus.DenialFor(recordstatus.Withdrawn)
		}
		if r != nil && rs.usable(g.record, r, reads > 0) {
			break
		}
		if reads == maxReads {
			return nil, errors.New("the record keeps changing, or reading it takes longer than MaxStale")
		}
		var err error
		if r, err = rs.read(ctx, g.record); err != nil {
			return nil, err
		}
	}
	if errors.Is(r.err, recordstatus.ErrGone) {
		return nil, deny(vocab.ReasonRecordGone, "the consent's record is gone, or the subject has not let the gate read it")
	} else if r.err != nil {
		return nil, r.err
	}
	if err := g.origin.CheckActive(r.record); err != nil {
		return nil, err
	}
	return r.record, nil
}

func withdrawal(record, id string) seen.Key { return seen.KeyOf(record + " " + id) }

// usable reports whether r can be relied on, and renews it ahead of time.
func (rs *records) usable(url string, r *reading, justRead bool) bool {
	if r.sum() != r.stamp {
		return false
	}
	// The monotonic clock stops while the machine sleeps, and the wall clock can be set back.
	now := rs.now()
	monotonic, wall := now.Sub(r.began), now.Round(0).Sub(r.began.Round(0))
	switch age := max(monotonic, wall); {
	case wall < 0 || age > rs.maxStale:
		return false
	case r.err != nil:
		return justRead || age < retryAfter
	case age > rs.maxStale/2:
		rs.renew(url, r)
	}
	return true
}

// renew reads a record in the background, unless that is under way or done.
func (rs *records) renew(url string, r *reading) {
	if r.renewing.CompareAndSwap(false, true) {
		rs.tasks.start(func(ctx context.Context) {
			next, err := rs.read(ctx, url)
			if err == nil && next.sum() != next.stamp { // a write overtook it
				_, err = rs.read(ctx, url)
			}
			r.renewing.Store(err == nil)
		})
	}
}

// read shares one read among its callers. Its error is an outage.
func (rs *records) read(ctx context.Context, url string) (*reading, error) {
	return rs.reads.Do(ctx, url, func(ctx context.Context) (*reading, error) {
		r := &reading{began: rs.now()}
		for at, ok := url, true; ok; at, ok = podurl.Parent(at) {
			r.counters = append(r.counters, rs.counter(at))
		}
		r.stamp = r.sum()
		r.record, _, r.err = recordstatus.Read(ctx, rs.client, url)
		if r.record != nil && r.record.Status == vocab.Revoked {
			if err := rs.withdrawn.Add(withdrawal(url, r.record.ID), r.began); err != nil {
				rs.logger.Error("gate: saving a withdrawal failed", "record", url, "error", err)
			}
		}
		if r.err != nil && !errors.Is(r.err, recordstatus.ErrGone) && !errors.Is(r.err, recordstatus.ErrUnreadable) {
			return nil, r.err
		}
		if ctx.Err() == nil { // otherwise a later read may have begun
			rs.latest.Put(url, r, r.weight())
		}
		return r, nil
	})
}

func (r *reading) sum() (n uint64) {
	for _, c := range r.counters {
		n += c.Load()
	}
	return n
}

func (r *reading) weight() int {
	if r.record == nil {
		return recordOverhead
	}
	text, _ := r.record.Turtle() // an estimate is enough
	return recordOverhead + 2*len(text)
}

// changed ends the reliance on every record that a write to url can affect.
func (rs *records) changed(url string) {
	rs.counter(url).Add(1)
	// If this was a withdrawal, reading it now makes it final.
	if r, ok := rs.latest.Get(url); ok && r.record != nil && r.record.Status != vocab.Revoked {
		rs.renew(url, r)
	}
}

// counter gives one counter to all the names of a file, and to its auxiliaries.
func (rs *records) counter(url string) *atomic.Uint64 {
	name, _, _ := strings.Cut(strings.ToLower(url), "%24.")
	return &rs.writes[maphash.String(rs.seed, governed(name))%writeCounters]
}

// governed returns the resource that url holds the rules or the description of, or else url.
func governed(url string) string {
	url = described(url)
	return strings.TrimSuffix(strings.TrimSuffix(url, ".acl"), ".acr")
}
