package owner

import (
	"context"
	"time"

	"github.com/solid-dco/dco/internal/async"
	"github.com/solid-dco/dco/internal/protocol/agent"
	"github.com/solid-dco/dco/internal/protocol/message"
	"github.com/solid-dco/dco/internal/solid/identity"
)

// admissionBudget is short, because a delegator chooses whose Pods the consent's lock waits for.
const admissionBudget = 3 * time.Second

// announceAdmissions posts its chain to each delegate who has just been let in, and who
// receives delegations. readers is what the ledger's Readers was before. The chain is only
// a hint to read the record now, so it is tried once: a delegate also polls.
func (o *Owner) announceAdmissions(ctx context.Context, p plan, readers int) {
	var admitted []int
	for i := max(readers, 1); i < p.Readers; i++ {
		if !p.hasEndedFor(i) {
			admitted = append(admitted, i)
		}
	}
	ctx, cancel := context.WithTimeout(ctx, admissionBudget)
	defer cancel()
	_ = async.ForEach(concurrency, admitted, func(_, i int) error {
		delegate := p.receipts[i].Terms.Controller
		profile, err := o.agent.Directory.ProfileOfAnyAge(ctx, delegate)
		if err != nil || profile.Features&identity.Delegations == 0 {
			return nil
		}
		chain, err := p.signedChain(i)
		if err == nil {
			err = o.agent.Post(ctx, delegate, agent.Recipient, chain)
		}
		if err != nil {
			o.agent.Log.Info("a recipient was admitted, and will find that out by polling", "recipient", delegate, "error", err)
		}
		return nil
	})
}

// signedChain returns the receipts from the subject's to a recipient's, as JSON.
func (l *ledgerCopy) signedChain(i int) ([]byte, error) {
	if i == 0 {
		return l.Answer, nil
	}
	parent, err := l.signedChain(l.indexOfReceipt(l.receipts[i].Parent))
	if err != nil {
		return nil, err
	}
	return message.AppendChain(parent, l.Recipients[i].Receipt)
}
