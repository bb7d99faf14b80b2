package owner_test

import (
	"errors"
	"net/http"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/internal/testkit/fixture"
)

func TestABlockedApplicationIsRefusedUntilItIsUnblocked(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, s *fixture.Env) {
		p, ctx := s.Pair(), t.Context()
		p.AskAndGrant(p.Request())
		wantRefused := func(pending *consent.Pending) {
			t.Helper()
			if requests, err := p.Owner.Requests(ctx); len(requests) != 0 || err != nil {
				t.Errorf("%d requests are listed (%v)", len(requests), err)
			}
			if _, err := pending.Wait(ctx); !errors.Is(err, consent.ErrRefused) {
				t.Errorf("waiting gives %v", err)
			}
		}
		listed := p.Ask(p.Request("diary"))
		_, err := p.Owner.Requests(ctx)
		s.Must(errors.Join(err, p.Owner.Block(ctx, p.App.WebID)))
		wantRefused(listed)
		p.Owner = p.Alice.Owner()
		wantRefused(p.Ask(p.Request("diary")))
		s.Must(p.Client.CheckNow(ctx, p.Use))
		if blocked, err := p.Owner.Blocked(ctx); err != nil || !cmp.Equal(blocked, []string{p.App.WebID}) {
			t.Errorf("%q are blocked (%v)", blocked, err)
		}

		s.Must(p.Owner.Unblock(ctx, p.App.WebID))
		p.AskAndGrant(p.Request("diary"))
		if blocked, err := p.Owner.Blocked(ctx); len(blocked) != 0 || err != nil {
			t.Errorf("%q are still blocked (%v)", blocked, err)
		}
	})
}

func TestReconcilingOnlyWhenDueClosesAccessAtExpiryAndComesToRest(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, s *fixture.Env) {
		p, end := s.Pair(), s.Now().Add(30*time.Hour)
		p.AskAndGrant(p.Request().Until(end))
		for range 20 {
			p.Owner = p.Alice.Owner()
			p.Reconcile()
			if late := s.Now().Sub(end); late > 0 {
				p.App.WantStatus(p.Use.Resource, http.StatusForbidden)
			}
			access, due := p.Owner.NextDue()
			if due.IsZero() || !access.IsZero() && access.Before(due) {
				due = access
			}
			if due.IsZero() && s.Now().After(end) {
				return
			}
			if s.Now().Before(end) && !access.Equal(end.Add(time.Second)) {
				t.Fatalf("access is next due to change at %v, not at the expiry", access)
			}
			time.Sleep(time.Until(due))
		}
		t.Error("work is always due")
	})
}

func TestContentsListsOnlyTheSubjectsOwnFolders(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, s *fixture.Env) {
		p := s.Pair()
		if got, err := p.Owner.Contents(t.Context(), p.Alice.Storage+"health/"); err != nil || !cmp.Equal(got, []string{p.Use.Resource}) {
			t.Errorf("got %q, %v", got, err)
		}
		if got, err := p.Owner.Contents(t.Context(), p.Alice.Storage+"none/"); err != nil || got != nil {
			t.Errorf("a missing folder gives %q, %v", got, err)
		}
		if _, err := p.Owner.Contents(t.Context(), p.Alice.Storage+"../app/"); err == nil {
			t.Error("another storage was listed")
		}
	})
}
