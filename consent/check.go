package consent

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"strings"
	"time"

	"github.com/solid-dco/dco/internal/encoding/podurl"
	"github.com/solid-dco/dco/internal/protocol/recordstatus"
	"github.com/solid-dco/dco/internal/protocol/watch"
	"github.com/solid-dco/dco/internal/solid/identity"
	"github.com/solid-dco/dco/vocab"
)

// maxProven bounds the memory of containers whose ownership has been proven.
const maxProven = 1 << 17

// A Use is one thing that the application is about to do with a resource.
type Use = vocab.Use

// Check returns nil if a consent allows the use now. Otherwise the error is
// [ErrDenied] or [ErrUnavailable], and the use must not be made. A malformed
// use, such as one with a relative URL, is denied as [vocab.ReasonInvalidUse].
//
// Any subject's consent counts, unless use.Subject names one.
//
// It answers from memory, with no allocation, while the consent's status is
// younger than [Config].MaxStale; a consent in use is refreshed ahead of time.
// Otherwise it reads the record, in one request shared with other callers.
func (c *Client) Check(ctx context.Context, use Use) error {
	_, err := c.check(ctx, &use)
	return err
}

// CheckNow is [Client.Check] with no staleness: it allows a use only on a read
// of the record that began after the call. Use it before what cannot be undone.
func (c *Client) CheckNow(ctx context.Context, use Use) error {
	_, err := c.decide(ctx, &use, true)
	return err
}

func (c *Client) check(ctx context.Context, use *Use) (*watch.Consent, error) {
	if held := c.cached(use); held != nil {
		held.Touch()
		c.hits.add()
		return held, nil
	}
	return c.decide(ctx, use, false)
}

// cached returns a consent that allows the use on what is in memory, or nil.
func (c *Client) cached(use *Use) *watch.Consent {
	// Keys are normal URLs, so a use that names a granted resource is found as it is.
	found := c.index.find(use.Resource)
	for held := found.next(use.Resource); held != nil; held = found.next(use.Resource) {
		if c.allows(held, use) {
			return held
		}
	}
	url, err := podurl.Normalize(use.Resource)
	if err != nil {
		return nil
	}
	// This is candidates written out: an iterator would move the use to the heap.
	for key, ok := url, true; ok; key, ok = podurl.Parent(key) {
		found := c.index.find(key)
		for held := found.next(key); held != nil; held = found.next(key) {
			if c.allows(held, use) && (key == url || c.proven.has(containerOf(url), held)) {
				return held
			}
		}
	}
	return nil
}

func (c *Client) allows(held *watch.Consent, use *Use) bool {
	now := c.agent.Now()
	if !c.watcher.Fresh(held, now) || !held.Terms.Allows(*use, now) {
		return false
	}
	limit := held.Limit()
	return limit == nil || limit.Allows(*use, now)
}

// candidates yields the consents filed under a URL or above it, nearest first.
func (c *Client) candidates(url string) iter.Seq2[string, *watch.Consent] {
	return func(yield func(string, *watch.Consent) bool) {
		for key, ok := url, true; ok; key, ok = podurl.Parent(key) {
			found := c.index.find(key)
			for held := found.next(key); held != nil; held = found.next(key) {
				if !yield(key, held) {
					return
				}
			}
		}
	}
}

func containerOf(url string) string { return url[:strings.LastIndexByte(url, '/')+1] }

// decide tries each consent that could cover the use, reading records as
// needed. If none allows it, the error is that of the one that came closest.
func (c *Client) decide(ctx context.Context, use *Use, anew bool) (*watch.Consent, error) {
	if c.closed() {
		return nil, fmt.Errorf("%w: %w", ErrUnavailable, ErrClosed)
	}
	url, err := podurl.Normalize(strings.Clone(use.Resource)) // the copy keeps use.Meets off the heap
	if err != nil {
		return nil, denied(&vocab.Denial{Reason: vocab.ReasonInvalidUse, Detail: err.Error()}, "")
	}
	var closest error
	for key, held := range c.candidates(url) {
		err := c.try(ctx, held, use, anew)
		if err == nil && key != url {
			if err = c.prove(ctx, held, url); err == nil {
				err = c.try(ctx, held, use, false) // proving may have taken a while
			}
		}
		if err == nil {
			return held, nil
		}
		if closest == nil || closeness(err) > closeness(closest) {
			closest = err
		}
	}
	if closest == nil {
		closest = denied(&vocab.Denial{Reason: vocab.ReasonNoConsent, Detail: "no consent covers " + url}, "")
	}
	return nil, closest
}

// closeness ranks the errors of the consents that did not allow a use. One that
// might yet allow it outranks every denial.
func closeness(err error) int {
	var d *vocab.Denial
	if !errors.As(err, &d) {
		return 4
	}
	switch d.Reason {
	case vocab.ReasonResource, vocab.ReasonNoConsent:
		return 0
	case vocab.ReasonMode, vocab.ReasonPurpose:
		return 1
	case vocab.ReasonWithdrawn, vocab.ReasonExpired:
		return 2
	}
	return 3
}

// try decides a use under one consent. The receipt is consulted first, so that
// a use that it denies costs no request.
func (c *Client) try(ctx context.Context, held *watch.Consent, use *Use, anew bool) error {
	if err := within(&held.Terms, held.ID, use, c.agent.Now()); err != nil {
		return err
	}
	held.Touch()
	if err := c.confirm(ctx, held, anew); err != nil {
		return err
	}
	now := c.agent.Now()
	if err := within(held.Limit(), held.ID, use, now); err != nil {
		return err
	}
	return within(&held.Terms, held.ID, use, now)
}

func within(terms *vocab.Terms, id string, use *Use, now time.Time) error {
	if terms == nil {
		return nil
	}
	err := terms.Decide(*use, now)
	if d, ok := errors.AsType[*vocab.Denial](err); ok {
		return denied(d, id)
	}
	return err
}

// confirm returns nil if the consent's record was active within MaxStale, or,
// with anew, in a read that began after the call.
func (c *Client) confirm(ctx context.Context, held *watch.Consent, anew bool) error {
	var err error
	for reads := 0; ; reads++ {
		if end := held.Ending(); end != nil {
			return denied(recordstatus.DenialFor(end.Cause), held.ID)
		}
		if d, ok := errors.AsType[*vocab.Denial](err); ok {
			return denied(d, held.ID)
		}
		switch {
		case errors.Is(err, watch.ErrClosed):
			return unavailable(held.ID, ErrClosed)
		case err != nil:
			return unavailable(held.ID, err)
		case (reads > 0 || !anew) && c.watcher.Fresh(held, c.agent.Now()):
			return nil
		case reads == 2: // the first may have been under way for a while
			return unavailable(held.ID, errors.New("reading the record takes longer than MaxStale"))
		case reads == 0:
			c.misses.add()
		}
		err = c.watcher.Read(ctx, held, anew)
	}
}

// prove makes sure that a URL beneath a granted container is the subject's too:
// someone else's storage can be nested within theirs.
func (c *Client) prove(ctx context.Context, held *watch.Consent, url string) error {
	container := containerOf(url)
	if c.proven.has(container, held) {
		return nil
	}
	err := c.agent.Directory.Owns(ctx, held.Terms.Subject, container)
	switch {
	case errors.Is(err, identity.ErrNotOwner):
		return denied(&vocab.Denial{Reason: vocab.ReasonResource, Detail: err.Error()}, held.ID)
	case err != nil:
		return unavailable(held.ID, err)
	}
	if c.proven.add(container, held) > maxProven {
		c.proven.clear()
	}
	return nil
}
