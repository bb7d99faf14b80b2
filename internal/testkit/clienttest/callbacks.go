package clienttest

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"testing"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/internal/testkit/fixture"
	"github.com/solid-dco/dco/revoke"
)

func scriptWithoutCallbacks(t *testing.T, env *fixture.Env) {
	granted := make(chan string, 2)
	onGrant := func(c *consent.Config) {
		c.OnGrant = func(_ context.Context, _ *consent.Client, c consent.Consent) error {
			granted <- c.ID
			return nil
		}
	}
	s := newService(env, onGrant)
	withdrawn := s.AskAndGrant(s.Request()).ID
	<-granted
	s.awaitUnfinished(0)

	s.restart(0, func(c *consent.Config) { c.OnRevoke = nil })
	s.Withdraw(withdrawn)
	later := s.AskAndGrant(s.Request("notes.ttl")).ID
	s.awaitStored(withdrawn, `"duty":"handle"`)
	s.awaitStored(later, `"duty":"announce"`)
	if c, err := s.Owner.Consent(t.Context(), withdrawn); err != nil || !c.Recipients[0].Acknowledged.IsZero() {
		t.Errorf("after the script the consent is %+v (%v), want it unacknowledged", c, err)
	}

	s.App.Client(s.configure, s.Handled.SetAsHandler, onGrant) // the script is still running
	s.AwaitAcknowledged(withdrawn)
	s.awaitUnfinished(0)
	env.Must(s.Handled.Are(revoke.Withdrawn, withdrawn))
	if id := <-granted; id != later {
		t.Errorf("OnGrant ran for %s, want %s", id, later)
	}
}

// endingBeforeGrant has the person withdraw and grant again while the application is
// down. Its handler erases by subject, and fails at first.
func endingBeforeGrant(t *testing.T, env *fixture.Env) {
	var hasCopy atomic.Bool
	var attempts atomic.Int64
	callbacks := func(c *consent.Config) {
		c.OnGrant = func(context.Context, *consent.Client, consent.Consent) error {
			hasCopy.Store(true)
			return nil
		}
		c.OnRevoke = func(context.Context, revoke.Event) error {
			if attempts.Add(1) < 5 {
				return errors.New("the database is down")
			}
			hasCopy.Store(false)
			return nil
		}
	}
	s := newService(env, callbacks)
	first := s.AskAndGrant(s.Request()).ID
	second := s.Ask(s.Request())
	s.awaitUnfinished(0)
	env.Must(s.Client.Close())
	s.Withdraw(first)
	_, err := s.Owner.Grant(t.Context(), second.ID, second.Terms)
	env.Must(err)

	s.restart(0, callbacks)
	s.AwaitAcknowledged(first)
	env.Eventually(s.Check)
	s.awaitUnfinished(0)
	if !hasCopy.Load() {
		t.Error("the earlier ending erased the later copy")
	}
}

// awaitEmpty waits until a container of a party's consent directory holds nothing.
func awaitEmpty(env *fixture.Env, p *fixture.Party, container string) {
	env.TB.Helper()
	env.Eventually(func() error {
		if n := p.CountDocuments(container); n != 0 {
			return fmt.Errorf("%s holds %d documents", container, n)
		}
		return nil
	})
}
