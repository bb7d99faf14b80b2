package consent

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/solid-dco/dco/internal/protocol/watch"
	"github.com/solid-dco/dco/vocab"
)

// A batch is decided in rounds:
//
//  1. decideAll decides every use from memory. Where that needs a record that is
//     stale, or the owner of a container, it notes a lookup.
//  2. makeLookups makes those concurrently (lookups.go), which brings memory up to date.
//  3. The next round decides every use afresh, so no "allowed" is carried across a wait.

// maxLookupRounds is how often a batch waits for lookups. A second time is for the
// statuses that went stale during the first.
const maxLookupRounds = 2

var (
	errUndecided    = fmt.Errorf("%w: the use has not been decided", ErrUnavailable)
	errBatchTooSlow = errors.New("reading the batch's records takes longer than MaxStale")
)

// A Decision is what [Client.CheckAll] found for one use. The zero Decision allows
// nothing.
type Decision struct {
	consent *watch.Consent // nil unless it allows the use
	err     error
}

// Err returns nil if the use is allowed. Otherwise it is [ErrDenied] or
// [ErrUnavailable], as from [Client.Check].
func (d Decision) Err() error {
	if d.consent == nil && d.err == nil {
		return errUndecided
	}
	return d.err
}

// ConsentID returns the ID of the consent that allowed the use, or "" if none did.
func (d Decision) ConsentID() string {
	if d.consent == nil {
		return ""
	}
	return d.consent.ID
}

// CheckAll decides many uses, and returns a Decision for each, in the same order.
// Unlike [Client.Check], it denies a use that has no Subject, as
// [vocab.ReasonInvalidUse].
//
// It reads the stale records concurrently, once each, however many uses need them.
// When ctx ends it returns what it has, and the uses that still wait for a Pod are
// [ErrUnavailable]. With no deadline, a Pod that hangs holds it up for 30 seconds.
//
// The decisions are as of its return: a consent that ends during the wait allows
// nothing, and a status that grows old during it is read again. They age from then on,
// so give it no more uses than can be made within [Config].MaxStale.
func (c *Client) CheckAll(ctx context.Context, uses []Use) []Decision {
	b := checkBatch{client: c, uses: uses, decisions: make([]Decision, len(uses)), outcomes: map[lookup]error{}}
	for round := 0; ; round++ {
		stopped := context.Cause(ctx)
		b.whyMissing = cmp.Or(stopped, errBatchTooSlow)
		allowed := b.decideAll()
		if round == 0 {
			c.hits.add(allowed)
		}
		if len(b.missing) == 0 || round == maxLookupRounds || stopped != nil {
			return b.decisions
		}
		b.makeLookups(ctx)
	}
}

// A checkBatch is the state of one call of CheckAll.
type checkBatch struct {
	client    *Client
	uses      []Use
	decisions []Decision

	outcomes   map[lookup]error // of the lookups that have been made
	missing    map[lookup]error // those that this round needs, each with the error of its uses
	whyMissing error            // the cause in those errors
}

// decideAll decides every use from memory, and returns how many are allowed.
func (b *checkBatch) decideAll() (allowed uint64) {
	b.missing = map[lookup]error{}
	now := b.client.agent.Now()
	for i := range b.uses {
		b.decisions[i] = b.decide(&b.uses[i], now)
	}
	// A long list takes time, in which a consent can end or go stale.
	now = b.client.agent.Now()
	var confirmed *watch.Consent
	for i := range b.decisions {
		d := &b.decisions[i]
		if d.consent != nil && d.consent != confirmed {
			if b.client.isUnchanged(d.consent, now) {
				confirmed = d.consent
			} else {
				*d = b.decide(&b.uses[i], now)
			}
		}
		if d.consent != nil {
			allowed++
		}
	}
	return allowed
}

// isUnchanged reports whether a consent is sure to allow now whatever it allowed a
// moment ago.
func (c *Client) isUnchanged(watched *watch.Consent, now time.Time) bool {
	end := watched.Terms.End
	return c.watcher.IsFresh(watched, now) && watched.RecordTerms() == nil && (end.IsZero() || !now.After(end))
}

func (b *checkBatch) decide(use *Use, now time.Time) Decision {
	if use.Subject != "" {
		if watched := b.client.checkCached(use, now); watched != nil {
			watched.MarkUsed()
			return Decision{consent: watched}
		}
	}
	return b.decideUncached(*use)
}

// decideUncached is Client.checkUncached, except that it notes the requests that it
// needs and makes none.
func (b *checkBatch) decideUncached(use Use) Decision {
	url, err := b.client.beginCheck(&use)
	if use.Subject == "" {
		err = noSubject()
	}
	if err != nil {
		return Decision{err: err}
	}
	var bestErr error
	for key, watched := range b.client.candidates(url) {
		if watched.Terms.Subject != use.Subject {
			continue
		}
		container := ""
		if key != url {
			container = containerOf(url)
		}
		err := b.checkConsent(watched, &use, container)
		if err == nil {
			watched.MarkUsed()
			return Decision{consent: watched}
		}
		bestErr = moreUseful(bestErr, err)
	}
	if bestErr == nil {
		bestErr = noConsent(url)
	}
	return Decision{err: bestErr}
}

// checkConsent decides a use under one consent. The container, unless it is "", must be
// the subject's. If it lacks both the status and the owner, it notes both lookups.
func (b *checkBatch) checkConsent(watched *watch.Consent, use *Use, container string) error {
	c := b.client
	now := c.agent.Now()
	if err := cmp.Or(checkBeforeStatus(watched, use, now), denialIfEnded(watched, nil)); err != nil {
		return err
	}
	var statusErr, ownerErr error
	if !c.watcher.IsFresh(watched, now) {
		statusErr = b.need(lookup{consent: watched})
	}
	if container != "" && !c.ownedContainers.has(container, watched) {
		ownerErr = b.need(lookup{watched, container})
	}
	return cmp.Or(statusErr, checkTerms(watched.RecordTerms(), watched.ID, use, now), ownerErr)
}

// need returns the error for a use that lacks what l would find. Unless l has failed
// already, it is noted as missing. The result is nil only for an owner that the batch
// has verified, since that does not go stale.
func (b *checkBatch) need(l lookup) error {
	err, made := b.outcomes[l]
	if err != nil || made && !l.isStatus() {
		return err
	}
	if b.missing[l] == nil {
		b.missing[l] = unavailable(l.consent.ID, b.whyMissing)
	}
	return b.missing[l]
}

func noSubject() error {
	return denied(&vocab.Denial{Reason: vocab.ReasonInvalidUse, Detail: "the use does not say whose data it is: set Use.Subject"}, "")
}
