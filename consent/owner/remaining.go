package owner

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/solid-dco/dco/internal/solid/accessrules"
	"github.com/solid-dco/dco/internal/solid/podhttp"
)

const (
	// lookBudget bounds the extra reads with which a result is brought up to date.
	lookBudget = 10 * time.Second
	// elsewhereSuffix makes the tag of a grant that stands for what a search found.
	elsewhereSuffix = "-elsewhere"
)

// RemoveRemaining takes the recipients of an ended consent out of the rules that
// [Recipient.Remaining] lists with Via "agent", in every mode. Those can be rules
// that the person wrote, and rules on a folder above: a recipient then loses the
// rest of that folder too.
//
// Nobody else's access changes, and other consents keep what they give. So
// access as one of a group or the public stays, and is in the result.
func (o *Owner) RemoveRemaining(ctx context.Context, id string) (Consent, error) {
	p, err := o.removeRemaining(ctx, id)
	return o.resultOf(o.withOthers(ctx, p), err, "removing the access that remains of", id)
}

func (o *Owner) removeRemaining(ctx context.Context, id string) (plan, error) {
	unlock, err := o.locks.Lock(ctx, id)
	if err != nil {
		return plan{}, err
	}
	p, err := o.load(ctx, id)
	switch {
	case err != nil:
	case !p.granted():
		p, err = plan{}, ErrNotFound
	case len(p.endedRecipients()) == 0:
		err = errors.New("the consent is in force: withdraw it first")
	default:
		p, err = o.reviewRemaining(ctx, p, accessrules.RemoveAll)
	}
	unlock()
	if p.ledgerCopy == nil {
		return p, err
	}

	// A consent in force may have relied on a rule that is now gone.
	inv, _ := o.loadAll(ctx, selection{only: mayHaveRules})
	for _, other := range inv.plans {
		if other.id != id && other.hasOpenAccess() && slices.ContainsFunc(p.endedRecipients(), func(i int) bool { return other.includes(p.fullGrant(i).Agent) }) {
			other.refresh = true
			o.forgetProgress(other.id, "")
			if _, err := o.reconcileOne(ctx, other); err != nil {
				o.agent.Log.Warn("refreshing another consent failed, and Reconcile will try again", "consent", other.id, "error", err)
			}
		}
	}
	return p, err
}

// reviewRemaining works out afresh what the recipients whose part has ended can
// reach, after removing as much as removal says. The caller holds the consent's lock.
func (o *Owner) reviewRemaining(ctx context.Context, p plan, removal accessrules.Removal) (plan, error) {
	closing := accessrules.Closing{Removal: removal, Others: o.grantsInForce}
	for _, i := range p.endedRecipients() {
		g := p.fullGrant(i)
		elsewhere := accessrules.Grant{Tag: g.Tag + elsewhereSuffix, Agent: g.Agent, Modes: g.Modes}
		for _, access := range p.Recipients[i].Remaining {
			if access.Elsewhere {
				elsewhere.Resources = append(elsewhere.Resources, access.Resource)
			}
		}
		closing.Grants = append(closing.Grants, g, elsewhere)
	}
	if len(closing.Grants) == 0 {
		return p, nil
	}
	found, err := o.agent.Rules.Close(ctx, closing)
	if removal == accessrules.RemoveNothing && podhttp.Temporary(err) {
		// Where the rules are only too many to read in time, the earlier finding stands.
		p.uncertain = ctx.Err() == nil
		return p, err
	}
	done := p.clone()
	for _, i := range p.endedRecipients() {
		tag := p.fullGrant(i).Tag
		done.Recipients[i].Remaining = append(remainingOf(found, tag, false), remainingOf(found, tag+elsewhereSuffix, true)...)
	}
	p.reviewed = true
	p, saveErr := o.saveChanges(ctx, p, done)
	if saveErr != nil {
		o.agent.Log.Warn("the access that remains could not be noted", "consent", p.id, "error", saveErr)
	}
	return p, err
}

// remainingOf returns the stored form of the leftovers with a tag. Outside a
// consent's resources, only rules that name the recipient can have come from it.
func remainingOf(found []accessrules.Leftover, tag string, elsewhere bool) (list []remainingAccess) {
	for _, l := range found {
		if l.Tag == tag && (!elsewhere || l.Via == accessrules.ViaAgent || l.Via == accessrules.ViaUnknown) {
			list = append(list, remainingAccess{Resource: l.Resource, Rules: l.Rules, Modes: l.Modes.String(), Via: l.Via, Elsewhere: elsewhere})
		}
	}
	return list
}

// replaceRemaining replaces what is listed within the consent's resources, or
// what is listed elsewhere, and keeps the other part.
func (r *recipient) replaceRemaining(found []accessrules.Leftover, tag string, elsewhere bool) {
	kept := slices.DeleteFunc(slices.Clone(r.Remaining), func(a remainingAccess) bool { return a.Elsewhere == elsewhere })
	if elsewhere {
		r.Remaining = slices.Concat(kept, remainingOf(found, tag, true))
	} else {
		r.Remaining = slices.Concat(remainingOf(found, tag, false), kept)
	}
}

// searchDue reports whether to search the Pod for an ended consent's rules. That is
// done at once, and for the last time when there are no more rules left to move.
func (o *Owner) searchDue(p plan) bool {
	entry, _ := o.schedule.get(p.id)
	return p.Cause != "" && !o.searchedForGood(p) && (p.isClosedForGood() || !p.now.Before(p.nextSearch(entry.Searched)))
}

// isClosedForGood reports whether an ended consent's access has been closed, and then swept.
func (p plan) isClosedForGood() bool { return p.Cause != "" && p.Sweep.IsZero() && !p.accessDue() }

// nextSearch returns when to search again while closing is unfinished. The waits
// double, since a resource that cannot be closed may stay so.
func (p plan) nextSearch(searched time.Time) time.Time {
	if searched.IsZero() {
		return p.now
	}
	return searched.Add(max(sweepDelay, searched.Sub(p.Ended)))
}

// searchedForGood reports whether the last search is done. It is for a consent that
// was finished before, and has been read again only because its ledger has changed.
func (o *Owner) searchedForGood(p plan) bool {
	if finished, _ := o.finished.get(p.id); finished.Ending.Cause != "" && p.isOver() {
		return true
	}
	entry, _ := o.schedule.get(p.id)
	return entry.SearchedLast
}

// searchForMovedRules searches the Pod once for the rules of all the plans, and
// notes what it finds in them.
func (o *Owner) searchForMovedRules(ctx context.Context, plans []*plan, budget time.Duration) error {
	closing := accessrules.Closing{Others: o.grantsInForce}
	began, granted := o.agent.Now().UTC(), plans[0].answer.Time
	var tags []string
	for _, p := range plans {
		for i := range p.Recipients {
			closing.Grants, tags = append(closing.Grants, p.fullGrant(i)), append(tags, p.fullGrant(i).Tag)
		}
		if p.answer.Time.Before(granted) {
			granted = p.answer.Time
		}
	}
	closing.Tracker = o.tracker(plans[0].id, "search "+shortHash(fmt.Append(nil, tags)), postponeAfter(budget))
	found, err := o.agent.Rules.Search(ctx, closing, granted)
	if errors.Is(err, errPostponed) {
		return nil
	}
	errs := []error{err}
	for _, p := range plans {
		var noteErr error
		if err == nil || len(found) > 0 {
			*p, noteErr = o.noteMovedRules(ctx, *p, found)
		}
		if err == nil && noteErr == nil {
			o.schedule.update(p.id, func(e scheduleEntry) scheduleEntry {
				return scheduleEntry{Searched: began, SearchedLast: p.isClosedForGood(), LineEnded: e.LineEnded}
			})
		}
		errs = append(errs, noteErr)
	}
	return errors.Join(errs...)
}

func (o *Owner) noteMovedRules(ctx context.Context, p plan, found []accessrules.Leftover) (plan, error) {
	unlock, err := o.locks.Lock(ctx, p.id)
	if err != nil {
		return p, err
	}
	defer unlock()
	done := p.clone()
	for i := range done.Recipients {
		done.Recipients[i].replaceRemaining(found, p.fullGrant(i).Tag, true)
	}
	return o.saveChanges(ctx, p, done)
}
