package consent

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"
	"strings"
	"time"

	"github.com/solid-dco/dco/internal/encoding/podurl"
	"github.com/solid-dco/dco/internal/protocol/recordstatus"
	"github.com/solid-dco/dco/internal/protocol/watch"
	"github.com/solid-dco/dco/internal/solid/identity"
	"github.com/solid-dco/dco/vocab"
)

// maxOwnedContainers is the size at which Client.ownedContainers is emptied.
const maxOwnedContainers = 1 << 17

// A Use is one thing that the application is about to do with a resource.
type Use = vocab.Use

// Check returns nil if a consent allows the use now. Otherwise the error is
// [ErrDenied] or [ErrUnavailable], and the use must not be made. A malformed
// use, such as one with a relative URL, is denied as [vocab.ReasonInvalidUse].
//
// Always set use.Subject: if it is empty, any subject's consent counts. In an HTTP
// handler, where a missing login would leave it empty, use [Client.Guard].
//
// It answers from memory, with no allocation, while the consent's status is
// younger than [Config].MaxStale; a consent in use is refreshed ahead of time.
// Otherwise it reads the record, in one request shared with other callers.
func (c *Client) Check(ctx context.Context, use Use) error {
	_, err := c.check(ctx, &use)
	return err
}

// CheckNow is [Client.Check] with no staleness: it allows a use only on a read
// of the record that began after the call, and that no cache answered. Use it
// before what cannot be undone.
func (c *Client) CheckNow(ctx context.Context, use Use) error {
	_, err := c.checkUncached(ctx, &use, true, nil)
	return err
}

// check is Check, and also returns the consent that allows the use.
func (c *Client) check(ctx context.Context, use *Use) (*watch.Consent, error) {
	if watched := c.checkCached(use, c.agent.Now()); watched != nil {
		watched.MarkUsed()
		c.hits.add(1)
		return watched, nil
	}
	return c.checkUncached(ctx, use, false, nil)
}

// checkCached returns a consent that allows the use, going only by what is in
// memory. Nil is not a denial: it means that checkUncached must decide.
func (c *Client) checkCached(use *Use, now time.Time) *watch.Consent {
	// The index holds normalised URLs, so an exact match needs no normalising.
	found := c.byURL.find(use.Resource)
	for watched := found.next(use.Resource); watched != nil; watched = found.next(use.Resource) {
		if c.allowsCached(watched, use, now) {
			return watched
		}
	}
	url, err := podurl.Normalize(use.Resource)
	if err != nil {
		return nil
	}
	// This loop repeats c.candidates, whose iterator would move the use to the heap.
	for key, ok := url, true; ok; key, ok = podurl.Parent(key) {
		found := c.byURL.find(key)
		for watched := found.next(key); watched != nil; watched = found.next(key) {
			if c.allowsCached(watched, use, now) && (key == url || c.ownedContainers.has(containerOf(url), watched)) {
				return watched
			}
		}
	}
	return nil
}

// allowsCached reports whether the consent's status is fresh, and both the receipt's
// and the record's terms allow the use.
func (c *Client) allowsCached(watched *watch.Consent, use *Use, now time.Time) bool {
	if !c.watcher.IsFresh(watched, now) || !watched.Terms.Allows(*use, now) {
		return false
	}
	recordTerms := watched.RecordTerms()
	return recordTerms == nil || recordTerms.Allows(*use, now)
}

// candidates yields the consents indexed under a URL or under a container above
// it, nearest first, each with its index key. Last come the renewals that took their place
// meanwhile, with no key.
func (c *Client) candidates(url string) iter.Seq2[string, *watch.Consent] {
	return func(yield func(string, *watch.Consent) bool) {
		tried := make([]*watch.Consent, 0, 4)
		for key, ok := url, true; ok; key, ok = podurl.Parent(key) {
			found := c.byURL.find(key)
			for watched := found.next(key); watched != nil; watched = found.next(key) {
				if !yield(key, watched) {
					return
				}
				tried = append(tried, watched)
			}
		}
		for i := 0; i < len(tried); i++ {
			if next := tried[i].Successor(); next != nil && !slices.Contains(tried, next) {
				if !yield("", next) {
					return
				}
				tried = append(tried, next)
			}
		}
	}
}

func containerOf(url string) string { return url[:strings.LastIndexByte(url, '/')+1] }

// checkUncached tries each consent that could cover the use, reading records as
// needed. If none allows it, the error is the one with the highest errorRank. With
// forceRead, a status counts only if its read began after the call. The consents whose
// IDs are in except are passed over.
func (c *Client) checkUncached(ctx context.Context, use *Use, forceRead bool, except []string) (*watch.Consent, error) {
	url, err := c.beginCheck(use)
	if err != nil {
		return nil, err
	}
	var bestErr error
	for key, watched := range c.candidates(url) {
		if slices.Contains(except, watched.ID) {
			continue
		}
		err := c.checkConsent(ctx, watched, use, forceRead)
		if err == nil && key != url {
			err = c.checkBeneath(ctx, watched, use, url)
		}
		if err == nil {
			return watched, nil
		}
		bestErr = moreUseful(bestErr, err)
	}
	if bestErr == nil {
		bestErr = noConsent(url)
	}
	return nil, bestErr
}

// beginCheck normalises use.Subject, and returns the normal form of use.Resource. It
// fails if that is malformed, or if the client is closed.
func (c *Client) beginCheck(use *Use) (url string, err error) {
	if c.isClosed() {
		return "", fmt.Errorf("%w: %w", ErrUnavailable, ErrClosed)
	}
	url, err = podurl.Normalize(strings.Clone(use.Resource)) // the copy keeps use.Meets off the heap
	if err != nil {
		return "", denied(&vocab.Denial{Reason: vocab.ReasonInvalidUse, Detail: err.Error()}, "")
	}
	subject := identity.NormalizeWebID(strings.Clone(use.Subject))
	if subject == "" && use.Subject != "" { // white space must not turn the subject check off
		return "", noSubject()
	}
	use.Subject = subject
	return url, nil
}

func noConsent(url string) error {
	return denied(&vocab.Denial{Reason: vocab.ReasonNoConsent, Detail: "no consent covers " + url}, "")
}

// moreUseful returns err if best is nil or has a lower errorRank, and otherwise best.
func moreUseful(best, err error) error {
	if best == nil || errorRank(err) > errorRank(best) {
		return err
	}
	return best
}

// errorRank says how useful it is to report the error of a consent that did not
// allow a use. An unknown status ranks above every denial, because that consent
// may yet allow it.
func errorRank(err error) int {
	var d *vocab.Denial
	if !errors.As(err, &d) {
		return 4
	}
	switch d.Reason {
	case vocab.ReasonResource, vocab.ReasonNoConsent:
		return 0
	case vocab.ReasonMode, vocab.ReasonPurpose, vocab.ReasonReplaced:
		return 1
	case vocab.ReasonWithdrawn, vocab.ReasonExpired, vocab.ReasonRelinquished:
		return 2
	}
	return 3
}

// checkConsent decides a use under one consent. The receipt's terms are checked
// first, so that a use that they deny costs no request. They are checked again
// last, because the consent may have expired during the read.
func (c *Client) checkConsent(ctx context.Context, watched *watch.Consent, use *Use, forceRead bool) error {
	if err := checkBeforeStatus(watched, use, c.agent.Now()); err != nil {
		return err
	}
	watched.MarkUsed()
	if err := c.confirmActive(ctx, watched, forceRead); err != nil {
		return err
	}
	now := c.agent.Now()
	if err := checkTerms(watched.RecordTerms(), watched.ID, use, now); err != nil {
		return err
	}
	return checkTerms(&watched.Terms, watched.ID, use, now)
}

// checkBeneath finishes the check of a use that checkConsent has allowed, if its url
// is not one that the consent names.
func (c *Client) checkBeneath(ctx context.Context, watched *watch.Consent, use *Use, url string) error {
	if err := c.verifyOwnership(ctx, watched, url); err != nil {
		return err
	}
	return c.checkConsent(ctx, watched, use, false) // the status may have gone stale meanwhile
}

// checkBeforeStatus is checkTerms for the receipt's terms. It lets an expiry pass if a renewal
// may have taken over, since the status then denies the use, and finds the renewal.
func checkBeforeStatus(watched *watch.Consent, use *Use, now time.Time) error {
	err := checkTerms(&watched.Terms, watched.ID, use, now)
	if d, ok := errors.AsType[*vocab.Denial](err); ok && d.Reason == vocab.ReasonExpired {
		isDue, end := watched.RenewalIsDue(now), watched.Ending()
		if isDue || end != nil && end.Cause == recordstatus.Replaced {
			return nil
		}
	}
	return err
}

// checkTerms returns ErrDenied, naming the consent id, unless terms allow the use.
// Nil terms, as from RecordTerms, restrict nothing.
func checkTerms(terms *vocab.Terms, id string, use *Use, now time.Time) error {
	if terms == nil {
		return nil
	}
	err := terms.Decide(*use, now)
	if d, ok := errors.AsType[*vocab.Denial](err); ok {
		return denied(d, id)
	}
	return err
}

// confirmActive returns nil if the consent has not ended and its status is fresh.
// It reads the record if the status is stale or forceRead is set. It reads at most
// twice: a second time if the first reply was already stale when it came.
func (c *Client) confirmActive(ctx context.Context, watched *watch.Consent, forceRead bool) error {
	var err error
	for reads := 0; ; reads++ {
		if end := watched.Ending(); end != nil {
			return denied(recordstatus.DenialFor(end.Cause), watched.ID)
		}
		if d, ok := errors.AsType[*vocab.Denial](err); ok {
			return denied(d, watched.ID)
		}
		switch {
		case errors.Is(err, watch.ErrClosed):
			return unavailable(watched.ID, ErrClosed)
		case err != nil:
			return unavailable(watched.ID, err)
		case (reads > 0 || !forceRead) && c.watcher.IsFresh(watched, c.agent.Now()):
			return nil
		case reads == 2: // the first may have been a shared read that began long before the call
			return unavailable(watched.ID, errors.New("reading the record takes longer than MaxStale"))
		case reads == 0:
			c.misses.add(1)
		}
		err = c.watcher.ReadRecord(ctx, watched, forceRead)
	}
}

// verifyOwnership makes sure that a URL beneath a granted container belongs to the
// subject too, because someone else's storage can be nested within theirs. Success
// is cached in c.ownedContainers.
func (c *Client) verifyOwnership(ctx context.Context, watched *watch.Consent, url string) error {
	container := containerOf(url)
	if c.ownedContainers.has(container, watched) {
		return nil
	}
	err := c.watcher.UnlessHanging(ctx, watched, func(ctx context.Context) error {
		return c.agent.Directory.Owns(ctx, watched.Terms.Subject, container)
	})
	switch {
	case errors.Is(err, identity.ErrNotOwner):
		return denied(&vocab.Denial{Reason: vocab.ReasonResource, Detail: err.Error()}, watched.ID)
	case err != nil:
		return unavailable(watched.ID, err)
	}
	if c.ownedContainers.add(container, watched) > maxOwnedContainers {
		c.ownedContainers.clear()
	}
	return nil
}
