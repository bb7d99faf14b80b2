package owner

import (
	"context"
	"errors"
	"fmt"

	"github.com/solid-dco/dco/internal/async"
	"github.com/solid-dco/dco/internal/solid/accessrules"
	"github.com/solid-dco/dco/internal/solid/identity"
)

// closeAccess closes the access that the plan no longer calls for, and notes the
// results in entries. All of it goes at once, however many recipients there are.
// With force, it also closes access that the ledger calls closed.
func (o *Owner) closeAccess(ctx context.Context, p plan, entries []recipient, force bool) error {
	var open, closed []int
	for i, r := range entries {
		switch _, want := p.wantedAccess(i); {
		case want != accessClosed || p.isUndecided(i):
		case r.Access != accessClosed || force:
			open = append(open, i)
		case p.sweepDue():
			closed = append(closed, i)
		}
	}
	// The sweep removes only tagged rules: by then, any other may be one that the
	// person has added on purpose since the ending.
	return errors.Join(
		o.closeFor(ctx, p, entries, open, accessrules.RemoveGained),
		o.closeFor(ctx, p, entries, closed, accessrules.RemoveTagged))
}

// closeFor closes the access of the recipients with the given indexes.
func (o *Owner) closeFor(ctx context.Context, p plan, entries []recipient, indexes []int, removal accessrules.Removal) error {
	if len(indexes) == 0 {
		return nil
	}
	closing := accessrules.Closing{Removal: removal, Others: o.grantsInForce}
	var ended []int
	for _, i := range indexes {
		closing.Grants = append(closing.Grants, p.fullGrant(i))
		if p.hasEndedFor(i) {
			ended = append(ended, i)
		}
	}
	// Access that is only suspended can open again, which would make its progress untrue.
	job := fmt.Sprintf("close %d %s", removal, shortHash(fmt.Append(nil, indexes)))
	if len(ended) == len(indexes) {
		closing.Tracker = o.tracker(p.id, job, nil)
	}
	o.forgetProgress(p.id, job)
	o.schedule.update(p.id, func(e scheduleEntry) scheduleEntry {
		e.SearchedLast = false // a backup may have brought rules back
		return e
	})

	found, err := o.agent.Rules.Close(ctx, closing)
	for _, i := range ended {
		entries[i].replaceRemaining(found, p.fullGrant(i).Tag, false)
	}
	for _, i := range indexes {
		if err == nil {
			entries[i].Access = accessClosed
		} else if removal == accessrules.RemoveGained {
			entries[i].Access = accessUnknown
		}
	}
	if err == nil {
		o.forgetProgress(p.id, "")
	}
	return err
}

// openAccess opens the access that the plan calls for, and notes the results in
// entries. It reports whether it may have written any rule.
func (o *Owner) openAccess(ctx context.Context, p plan, entries []recipient) (opened bool, err error) {
	var due []int
	for i, r := range entries {
		if g, want := p.wantedAccess(i); want != accessClosed && (want != r.Access || p.refresh || o.agent.Rules.NeedsReopening(g)) {
			due = append(due, i)
		}
	}
	if len(due) == 0 {
		return false, nil
	}
	// Removing a key leaves the consents that it signed in force. The ledger alone
	// then vouches for them, so the consent directory must be known to be private.
	if err := o.verifyOwnReceipt(ctx, p); err != nil && (!errors.Is(err, identity.ErrUnknownKey) || !o.isSetUp()) {
		return false, err
	}
	return true, async.ForEach(concurrency, due, func(_, i int) error { return o.openFor(ctx, p, i, &entries[i]) })
}

// openFor gives recipient i what its receipt allows, or the part of that which an
// edited record still allows.
func (o *Owner) openFor(ctx context.Context, p plan, i int, r *recipient) error {
	grant, want := p.wantedAccess(i)
	if whole := p.fullGrant(i); r.Access != want && want != fingerprint(whole) {
		closing := accessrules.Closing{Grants: []accessrules.Grant{whole}, Removal: accessrules.RemoveGained, Others: o.grantsInForce}
		r.Access = accessUnknown
		o.forgetProgress(p.id, "")
		if _, err := o.agent.Rules.Close(ctx, closing); err != nil {
			return err
		}
	}
	err := o.agent.Rules.Open(ctx, grant, o.tracker(p.id, "open "+grant.Tag+" "+want, func() error {
		if o.rememberedEnding(p.id).Cause != "" {
			return errPostponed // Withdraw is waiting for the lock
		}
		if p.stop != nil && r.Access == want {
			return p.stop()
		}
		return nil
	}))
	if err == nil {
		r.Access = want
	} else if !errors.Is(err, errPostponed) {
		r.Access = accessUnknown
	}
	// From now on, a resource that is missing is one that the person has deleted.
	if (err == nil || errors.Is(err, accessrules.ErrPartial)) && r.Prior != nil && r.Prior.Missing != nil {
		prior := *r.Prior
		prior.Missing = nil
		r.Prior = &prior
	}
	return err
}
