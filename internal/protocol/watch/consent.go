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

// never is the age stamp of a status that does not count.
const never = math.MinInt64

// A Consent is one receipt and the latest word on its record. The fields that
// a check reads come first and need no lock.
type Consent struct {
	// When the latest read that found the record active began, by both clocks:
	// the wall clock can be set back, and the monotonic one stops in a suspend.
	mono, wall atomic.Int64
	limit      atomic.Pointer[vocab.Terms] // the record's terms, if not the receipt's
	ending     atomic.Pointer[Ending]
	used       atomic.Bool // since the latest sweep

	// Room for the usual lists of Terms, which saves a check two cache misses.
	resources [1]string
	purposes  [2]vocab.Purpose

	Terms  vocab.Terms
	ID     string
	Record string

	delegated *recordstatus.Origin
	schedule  // guarded by Watcher.mu
}

// An Ending says why and when a consent ended.
type Ending struct {
	Cause string    `json:"cause"`
	At    time.Time `json:"at"`
}

// NewConsent returns the consent that a chain's last receipt gives. Its status is unknown.
func NewConsent(chain message.Chain) *Consent {
	leaf := chain.Leaf()
	c := &Consent{Terms: compact(leaf.Terms), ID: strings.Clone(leaf.ID), Record: strings.Clone(leaf.Record)}
	c.Terms.Resources = slices.Clip(append(c.resources[:0], c.Terms.Resources...))
	c.Terms.Purposes = slices.Clip(append(c.purposes[:0], c.Terms.Purposes...))
	if len(chain) > 1 {
		origin := recordstatus.OriginOf(chain)
		c.delegated = &origin
	}
	c.distrust()
	return c
}

// compact cuts terms loose from the buffer that they were parsed from, and
// shares the text that an application's consents have in common.
func compact(t vocab.Terms) vocab.Terms {
	t.Subject, t.Controller = strings.Clone(t.Subject), shared(t.Controller)
	t.Resources, t.Patterns = each(t.Resources, strings.Clone), each(t.Patterns, strings.Clone)
	t.Purposes, t.Categories = each(t.Purposes, shared), each(t.Categories, shared)
	t.Delegation.Recipients = each(t.Delegation.Recipients, shared)
	t.Conditions = each(t.Conditions, func(c vocab.Condition) vocab.Condition {
		c.Type, c.Values = shared(c.Type), each(c.Values, shared)
		return c
	})
	d := &t.Disclosure
	for _, s := range []*string{&d.ControllerName, &d.ControllerContact, &d.SubjectName, &d.SubjectContact, &d.Description, &d.NoticeURL, &d.Language, &d.Jurisdiction} {
		*s = shared(*s)
	}
	return t
}

func shared[S ~string](s S) S { return unique.Make(s).Value() }

func each[T any](list []T, f func(T) T) []T {
	list = slices.Clone(list)
	for i, v := range list {
		list[i] = f(v)
	}
	return list
}

// Ending returns how the consent ended, or nil while it has not.
func (c *Consent) Ending() *Ending { return c.ending.Load() }

// Limit returns the record's terms if they differ from the receipt's. Call it
// after Watcher.Fresh, so that it is at least as new as the status.
func (c *Consent) Limit() *vocab.Terms { return c.limit.Load() }

// Touch notes a use, which has the status refreshed ahead of time.
func (c *Consent) Touch() {
	if !c.used.Load() { // a store on every check would bounce the line between cores
		c.used.Store(true)
	}
}

func (c *Consent) origin() recordstatus.Origin {
	if c.delegated != nil {
		return *c.delegated
	}
	return recordstatus.Origin{ID: c.ID, Terms: &c.Terms}
}

func (c *Consent) distrust() {
	c.mono.Store(never)
	c.wall.Store(never)
}

// expiry returns the earlier of the receipt's and the record's ends, or zero.
func (c *Consent) expiry() time.Time {
	end := c.Terms.End
	if l := c.Limit(); l != nil && !l.End.IsZero() && (end.IsZero() || l.End.Before(end)) {
		return l.End
	}
	return end
}

// hostOf names the lane for requests to a URL.
func hostOf(url string) string {
	_, rest, _ := strings.Cut(url, "://")
	host, _, _ := strings.Cut(rest, "/")
	return host
}
