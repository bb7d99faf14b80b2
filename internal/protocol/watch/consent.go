package watch

import (
	"math"
	"slices"
	"strings"
	"sync/atomic"
	"time"
	"unique"

	"github.com/solid-dco/dco/internal/protocol/message"
	"github.com/solid-dco/dco/internal/protocol/recordstatus"
	"github.com/solid-dco/dco/vocab"
)

// never is the stamp of a consent that is not known to be active.
const never = math.MinInt64

// A Consent is one receipt and the latest known status of its record. The fields
// that a check reads come first and need no lock.
type Consent struct {
	// When the latest read that found the record active began, by both clocks:
	// the wall clock can be set back, and the monotonic one stops in a suspend.
	activeAtMonotonic atomic.Int64 // nanoseconds since Watcher.epoch, or never
	activeAtWall      atomic.Int64 // Unix nanoseconds, or never

	recordTerms    atomic.Pointer[vocab.Terms] // nil if they equal the receipt's
	ending         atomic.Pointer[Ending]
	renewal        atomic.Pointer[renewal] // nil unless one has been asked for
	usedSinceSweep atomic.Bool

	// Terms.Resources and Terms.Purposes point into these arrays when they fit,
	// which saves a check two CPU cache misses.
	inlineResources [1]string
	inlinePurposes  [2]vocab.Purpose

	Terms   vocab.Terms // from the receipt
	ID      string
	Record  string    // the record's URL
	Granted time.Time // when the receipt was signed

	delegatedFrom *recordstatus.Origin // nil if the subject signed the receipt
	schedule                           // guarded by Watcher.mu
}

// NewConsent returns the consent that a chain's last receipt gives. Its status is unknown.
func NewConsent(chain message.Chain) *Consent {
	leaf := chain.Leaf()
	c := &Consent{Terms: compactTerms(leaf.Terms), ID: strings.Clone(leaf.ID), Record: strings.Clone(leaf.Record), Granted: leaf.Time}
	c.Terms.Resources = slices.Clip(append(c.inlineResources[:0], c.Terms.Resources...))
	c.Terms.Purposes = slices.Clip(append(c.inlinePurposes[:0], c.Terms.Purposes...))
	if len(chain) > 1 {
		origin := recordstatus.OriginOf(chain)
		c.delegatedFrom = &origin
	}
	c.forgetStatus()
	return c
}

// compactTerms returns a copy of t that uses less memory. It does not keep alive
// the buffer that t was parsed from, and strings that many consents have in
// common are interned.
func compactTerms(t vocab.Terms) vocab.Terms {
	t.Subject, t.Controller = strings.Clone(t.Subject), intern(t.Controller)
	t.Resources, t.Patterns = mapSlice(t.Resources, strings.Clone), mapSlice(t.Patterns, strings.Clone)
	if parsed := t.ResourceModes; parsed != nil {
		t.ResourceModes = make(map[string]vocab.Mode, len(parsed))
		for _, place := range slices.Concat(t.Resources, t.Patterns) {
			t.ResourceModes[place] = parsed[place]
		}
	}
	t.Purposes, t.Categories = mapSlice(t.Purposes, intern), mapSlice(t.Categories, intern)
	t.Delegation.Recipients = mapSlice(t.Delegation.Recipients, intern)
	t.Conditions = mapSlice(t.Conditions, func(c vocab.Condition) vocab.Condition {
		c.Type, c.Values = intern(c.Type), mapSlice(c.Values, intern)
		return c
	})
	d := &t.Disclosure
	for _, s := range []*string{&d.ControllerName, &d.ControllerContact, &d.SubjectName, &d.SubjectContact, &d.Description, &d.NoticeURL, &d.Language, &d.Jurisdiction} {
		*s = intern(*s)
	}
	return t
}

func intern[S ~string](s S) S { return unique.Make(s).Value() }

func mapSlice[T any](list []T, f func(T) T) []T {
	list = slices.Clone(list)
	for i, v := range list {
		list[i] = f(v)
	}
	return list
}

// Ending returns how the consent ended, or nil while it has not.
func (c *Consent) Ending() *Ending { return c.ending.Load() }

// RecordTerms returns the record's terms if they differ from the receipt's, and
// otherwise nil. A use must be within both. Call it after [Watcher.IsFresh], so
// that the terms are at least as new as the status.
func (c *Consent) RecordTerms() *vocab.Terms { return c.recordTerms.Load() }

// MarkUsed notes a use, so that the sweep refreshes the status before it goes stale.
func (c *Consent) MarkUsed() {
	if !c.usedSinceSweep.Load() { // writing on every check would make cores contend for the cache line
		c.usedSinceSweep.Store(true)
	}
}

// origin returns what the record must match: the receipt that the subject signed.
func (c *Consent) origin() recordstatus.Origin {
	if c.delegatedFrom != nil {
		return *c.delegatedFrom
	}
	return recordstatus.Origin{ID: c.ID, Terms: &c.Terms}
}

// forgetStatus makes the consent stale until a read finds its record active.
func (c *Consent) forgetStatus() {
	c.activeAtMonotonic.Store(never)
	c.activeAtWall.Store(never)
}

// expiry returns the earlier of the receipt's and the record's ends, or zero.
func (c *Consent) expiry() time.Time {
	end := c.Terms.End
	if record := c.RecordTerms(); record != nil && !record.End.IsZero() && (end.IsZero() || record.End.Before(end)) {
		return record.End
	}
	return end
}

func (c *Consent) hasExpired(now time.Time) bool {
	end := c.expiry()
	return !end.IsZero() && now.After(end)
}

// hostOf returns a URL's host and port, which name its lane in a job pool.
func hostOf(url string) string {
	_, rest, _ := strings.Cut(url, "://")
	host, _, _ := strings.Cut(rest, "/")
	return host
}
