package owner

import (
	"context"
	"errors"
	"time"

	"github.com/solid-dco/dco/internal/solid/accessrules"
	"github.com/solid-dco/dco/vocab"
)

const (
	// setUpEvery is how often a running Owner repeats the whole set-up, in case
	// another tool has deleted or changed a part of it.
	setUpEvery = time.Hour
	// setUpBudget is the longest that set-up can hold up the rest of Reconcile.
	setUpBudget = 20 * time.Second
)

// setUp writes whatever is missing of all that a grant needs. Listing and
// withdrawing need none of it, and never wait for it.
func (o *Owner) setUp(ctx context.Context) error {
	err := o.agent.SetUp(ctx, func(ctx context.Context) error {
		err := errors.Join(o.agent.MakeContainer(ctx, o.recordURL("")), o.agent.MakeContainer(ctx, o.ledgerURL("")))
		if err == nil && o.gate != "" {
			err = o.agent.Rules.Share(ctx, accessrules.Share{Tag: "gate", URL: o.recordURL(""), Agents: []string{o.gate}, Modes: vocab.Read, Inherit: true})
		}
		return err
	})
	o.noteSetUp(err == nil)
	return err
}

// checkSetUp puts back the links and the key if another tool has overwritten the
// profile. If the whole set-up has failed or is due, it does that instead.
func (o *Owner) checkSetUp(ctx context.Context) error {
	o.mu.Lock()
	due := isOlderThan(o.setUpAt, o.agent.Now(), setUpEvery)
	o.mu.Unlock()
	if due {
		return o.setUp(ctx)
	}
	err := o.agent.Publish(ctx)
	if err != nil {
		o.noteSetUp(false)
	}
	return err
}

func (o *Owner) noteSetUp(ok bool) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.setUpAt = time.Time{}
	if ok {
		o.setUpAt = o.agent.Now()
	}
}

// isSetUp reports whether the latest set-up succeeded.
func (o *Owner) isSetUp() bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	return !o.setUpAt.IsZero()
}
