package scenario

import (
	"context"
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/internal/testkit/fixture"
	"github.com/solid-dco/dco/vocab"
)

// lifetime follows a consent through its retention period, the warning of its expiry, a
// refused request to go on, and the forgetting of both.
func lifetime(t *testing.T, env *fixture.Env) {
	cutoffs, asked := make(chan consent.Cutoff, 16), make(chan *consent.Pending, 16)
	p, ctx := env.Pair(func(c *consent.Config) {
		c.WarnBefore, c.ForgetAfter = time.Hour, time.Hour
		c.OnRetention = func(_ context.Context, cutoff consent.Cutoff) error {
			cutoffs <- cutoff
			return nil
		}
		c.OnExpiring = func(ctx context.Context, client *consent.Client, c consent.Consent) error {
			request, err := consent.NewRequest(c.Terms.Subject).Read(c.Terms.Resources...).For(c.Terms.Purposes...).Build()
			if err != nil {
				return err
			}
			pending, err := client.Ask(ctx, request)
			if err == nil {
				asked <- pending
			}
			return err
		}
	}), t.Context()
	period := vocab.Retention(time.Hour)
	granted := p.AskAndGrant(p.Request().Under(period).Until(env.Now().Add(150 * time.Minute)))
	p.Use.Meets = []vocab.Condition{period}
	env.Must(p.Check())
	read := env.Now()

	env.Advance(55 * time.Minute)
	if cutoff := receiveOne(env, cutoffs); cutoff.ID != granted.ID || !read.Before(cutoff.Before) {
		t.Errorf("got %+v, want the copy of %v erased", cutoff, read)
	}

	env.Advance(40 * time.Minute)
	pending := receiveOne(env, asked)
	env.Must(p.Owner.Refuse(ctx, pending.ID))
	wantRefusals := func(want int) error {
		refusals, err := p.Client.RefusalsOf(ctx, p.Alice.WebID)
		if err == nil && (len(refusals) != want || want > 0 && refusals[0].ID != pending.ID) {
			err = fmt.Errorf("the refusals are %+v, want %d", refusals, want)
		}
		return err
	}
	env.Eventually(func() error { return wantRefusals(1) })

	env.Advance(time.Hour) // the record stays active, since the owner does not reconcile
	env.Eventually(func() error {
		if c, err := p.Client.Consent(ctx, granted.ID); err != nil || c.Ended == nil || p.Client.Stats().Unfinished > 0 {
			return errors.Join(errors.New("the expiry is not acknowledged"), err)
		}
		return wantRefusals(0)
	})
	env.Advance(time.Hour)
	env.Eventually(func() error {
		if _, err := p.Client.Consent(ctx, granted.ID); !errors.Is(err, consent.ErrNotFound) {
			return errors.Join(errors.New("the consent is not forgotten"), err)
		}
		return nil
	})
	_, err := p.Client.Add(ctx, granted.Receipt)
	env.WantDenied(err, vocab.ReasonExpired)
	if len(asked) > 0 {
		t.Error("OnExpiring ran twice")
	}
}

// receiveOne waits for a value, and fails the test if none comes.
func receiveOne[T any](env *fixture.Env, values chan T) T {
	env.TB.Helper()
	env.Eventually(func() error {
		if len(values) == 0 {
			return fmt.Errorf("nothing has come on a %T", values)
		}
		return nil
	})
	return <-values
}
