package consent_test

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/internal/testkit/fixture"
	"github.com/solid-dco/dco/revoke"
	"github.com/solid-dco/dco/vocab"
)

func TestReplicasShareEndingsPollsAndHandlers(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
		store := consent.NewMemoryStore()
		shared := func(c *consent.Config) { c.Store = store }
		p := env.Pair(shared, noPush)
		otherHandled := make(chan string, 40)
		other := p.App.Client(shared, noPush, func(c *consent.Config) {
			c.OnRevoke = func(_ context.Context, e revoke.Event) error {
				otherHandled <- e.ID
				return nil
			}
		})
		unhandled := map[string]bool{}
		for i := range 39 {
			unhandled[p.AskAndGrant(p.Request(fmt.Sprint(i))).ID] = true
		}
		last := p.AskAndGrant(p.Request()).ID
		unhandled[last] = true
		sleepUntilIdle()

		before := [2]uint64{p.Client.Stats().Reads, other.Stats().Reads}
		time.Sleep(5 * time.Minute)
		a, b := p.Client.Stats().Reads-before[0], other.Stats().Reads-before[1]
		if a == 0 || b == 0 || a+b > 40*14 || other.Stats().Replicas != 2 {
			t.Errorf("the replicas polled %d and %d times; one alone would, at most, %d", a, b, 40*14)
		}

		// What one replica sees stops the other, whose status is still fresh.
		env.Must(other.Check(t.Context(), p.Use))
		revokeWithoutNotice(p, last)
		env.WantDenied(p.Client.CheckNow(t.Context(), p.Use), vocab.ReasonWithdrawn)
		synctest.Wait()
		env.WantDenied(other.Check(t.Context(), p.Use), vocab.ReasonWithdrawn)

		for id := range unhandled {
			p.Withdraw(id)
		}
		time.Sleep(time.Minute)
		byOther := len(otherHandled)
		for range byOther {
			delete(unhandled, <-otherHandled)
		}
		var rest []string
		for id := range unhandled {
			rest = append(rest, id)
		}
		env.Must(p.Handled.Are(revoke.Withdrawn, rest...))
		if byOther == 0 || len(rest) == 0 || byOther+len(rest) != 40 {
			t.Errorf("the replicas handled %d and %d of 40", len(rest), byOther)
		}
	})
}

// A brokenStore fails its reads on demand.
type brokenStore struct {
	consent.Store
	down atomic.Bool
}

func (env *brokenStore) Get(ctx context.Context, key string) (consent.Entry, error) {
	if env.down.Load() {
		return consent.Entry{}, errors.New("the store is down")
	}
	return env.Store.Get(ctx, key)
}

func TestNoticeStopsChecksWhileTheStoreIsDown(t *testing.T) {
	fixture.InFakeTime(t, func(_ *testing.T, env *fixture.Env) {
		store := &brokenStore{Store: consent.NewMemoryStore()}
		p := env.Pair(func(c *consent.Config) { c.Store, c.MaxChannels = store, 1 })
		grantAndWait(p, p.Request("takes-the-channel.ttl"))
		id := grantAndWait(p, p.Request()).ID
		store.down.Store(true)
		p.Withdraw(id)
		synctest.Wait()
		env.WantDenied(p.Check(), vocab.ReasonWithdrawn)

		store.down.Store(false)
		p.AwaitAcknowledged(id)
		env.Must(p.Handled.Are(revoke.Withdrawn, id))
	})
}

func TestWorkCutOffByCloseIsResumed(t *testing.T) {
	fixture.InFakeTime(t, func(_ *testing.T, env *fixture.Env) {
		store := consent.NewMemoryStore()
		p := env.Pair(func(c *consent.Config) {
			c.Store = store
			c.OnRevoke = func(ctx context.Context, _ revoke.Event) error {
				<-ctx.Done()
				return ctx.Err()
			}
		})
		id := grantAndWait(p, p.Request()).ID
		p.Withdraw(id)
		synctest.Wait()
		env.Must(p.Client.Close())

		p.Client = p.App.Client(p.Handled.SetAsHandler, func(c *consent.Config) { c.Store = store })
		p.AwaitAcknowledged(id)
		env.Must(p.Handled.Are(revoke.Withdrawn, id))
	})
}

func TestOnRevokeFollowsAFailingOnGrantAtOnce(t *testing.T) {
	fixture.InFakeTime(t, func(_ *testing.T, env *fixture.Env) {
		p := env.Pair(func(c *consent.Config) {
			c.OnGrant = func(context.Context, *consent.Client, consent.Consent) error { return errors.New("the import failed") }
		})
		id := grantAndWait(p, p.Request()).ID
		time.Sleep(time.Hour)
		p.Withdraw(id)
		synctest.Wait()
		env.Must(p.Handled.Are(revoke.Withdrawn, id))
	})
}
