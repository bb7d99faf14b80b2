package owner

import (
	"context"
	"slices"

	"github.com/solid-dco/dco/internal/protocol/message"
	"github.com/solid-dco/dco/internal/solid/accessrules"
	"github.com/solid-dco/dco/internal/solid/podhttp"
)

// grantsInForce is the accessrules.Others for closing: the access that consents
// call for now, which must stay.
func (o *Owner) grantsInForce(ctx context.Context) (grants []accessrules.Grant, err error) {
	inv, err := o.loadAll(ctx, selection{only: mayHaveRules})
	for _, p := range inv.plans {
		for i, r := range p.Recipients {
			if r.Uninspected {
				continue // nothing is open for it yet, and a rule that is left would count as the person's
			}
			if g, state := p.wantedAccess(i); state != accessClosed {
				grants = append(grants, g)
			} else if p.isUndecided(i) && r.Access != accessClosed {
				grants = append(grants, p.fullGrant(i))
			}
		}
	}
	return grants, err
}

// grantsOnPod is the accessrules.Others for inspecting: the grants that may have
// rules on the Pod, which must not be taken for the person's own.
func (o *Owner) grantsOnPod(ctx context.Context) (grants []accessrules.Grant, err error) {
	inv, err := o.loadAll(ctx, selection{only: mayHaveRules})
	for _, p := range inv.plans {
		for i, r := range p.Recipients {
			if r.Access != accessClosed {
				grants = append(grants, p.fullGrant(i))
			}
		}
	}
	return grants, err
}

func mayHaveRules(l *ledgerCopy) bool {
	return l.granted() && (l.Cause == "" || slices.ContainsFunc(l.Recipients, func(r recipient) bool { return r.Access != accessClosed }))
}

// overlaps reports whether other may give a recipient of l some of the same resources.
func (o *Owner) overlaps(l, other *ledgerCopy) bool {
	for i := range other.Recipients {
		g := other.fullGrant(i)
		if other.Cause == "" && l.includes(g.Agent) && o.agent.Rules.Overlap(l.fullGrant(0), g) {
			return true
		}
	}
	return false
}

// withOthers returns p with the consents that Recipient.OtherConsents is worked out from.
func (o *Owner) withOthers(ctx context.Context, p plan) plan {
	if p.ledgerCopy != nil {
		ctx, cancel := context.WithTimeout(ctx, lookBudget)
		defer cancel()
		inv, err := o.loadAll(ctx, selection{only: func(l *ledgerCopy) bool { return l.id != p.id && o.overlaps(p.ledgerCopy, l) }})
		if err != nil {
			o.agent.Log.Warn("not every other consent could be read", "error", err)
		}
		p.others, p.uncertain = indexByRecipient(inv.plans), p.uncertain || podhttp.Temporary(err)
	}
	return p
}

// A holding is what one consent that has not ended gives one recipient.
type holding struct {
	id    string
	grant accessrules.Grant
}

// indexByRecipient returns the holdings of each WebID.
func indexByRecipient(plans []plan) map[string][]holding {
	index := map[string][]holding{}
	for _, p := range plans {
		for i := range p.Recipients {
			if !p.hasEndedFor(i) {
				g := p.fullGrant(i)
				index[g.Agent] = append(index[g.Agent], holding{p.id, g})
			}
		}
	}
	return index
}

// otherConsents returns the IDs of the other consents that give recipient i some
// of the same resources.
func (o *Owner) otherConsents(p plan, i int) (ids []string) {
	g := p.fullGrant(i)
	for _, other := range p.others[g.Agent] {
		if other.id != p.id && o.agent.Rules.Overlap(g, other.grant) {
			ids = append(ids, other.id)
		}
	}
	return slices.Compact(ids)
}

// includes reports whether a WebID is among the ledger's recipients.
func (l *ledgerCopy) includes(webID string) bool {
	return slices.ContainsFunc(l.receipts, func(r *message.Signed) bool { return r.Terms.Controller == webID })
}
