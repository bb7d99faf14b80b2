package owner_test

import (
	"errors"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/owner"
	"github.com/solid-dco/dco/internal/testkit/fixture"
	"github.com/solid-dco/dco/internal/testkit/othertools"
	"github.com/solid-dco/dco/vocab"
)

func TestARuleThatMovesWhileItCannotBeClosedIsSearchedFor(t *testing.T) {
	underBothSystems(t, func(t *testing.T, p *fixture.Pair, suffix string) {
		id := p.AskAndGrant(p.Request()).ID
		failRequests(p, http.StatusForbidden, func(r *http.Request) bool {
			return r.Method != http.MethodGet && strings.HasSuffix(r.URL.Path, "fitness.ttl"+suffix)
		})
		if _, err := p.Owner.Withdraw(t.Context(), id); !errors.Is(err, owner.ErrUnfinished) {
			t.Fatalf("withdrawing gives %v", err)
		}
		for range 3 {
			time.Sleep(10 * time.Minute)
			if err := p.Owner.Reconcile(t.Context()); err == nil {
				t.Fatal("reconciling succeeds, though the rule is still there")
			}
		}

		p.Fake.Intercept(nil)
		moved := p.Alice.Storage + "archive/fitness.ttl"
		p.Must(othertools.New(p.Alice.HTTP).Move(t.Context(), p.Use.Resource, moved))
		p.App.WantStatus(moved, http.StatusOK)
		for range 2 {
			p.Reconcile()
			time.Sleep(10 * time.Minute)
		}
		p.App.WantStatus(moved, http.StatusForbidden)
	})
}

func TestARenamedRuleThatMovedIsReportedThoughItsOldNameIsInUseAgain(t *testing.T) {
	underBothSystems(t, func(t *testing.T, p *fixture.Pair, _ string) {
		id, tools := p.AskAndGrant(p.Request()).ID, othertools.New(p.Alice.HTTP)
		time.Sleep(time.Minute)
		moved := p.Alice.Storage + "archive/fitness.ttl"
		p.Must(tools.Share(t.Context(), p.Use.Resource, p.Party("friend").WebID, othertools.Read))
		p.Must(tools.Move(t.Context(), p.Use.Resource, moved))
		p.Alice.Put("health/fitness.ttl")

		p.Withdraw(id)
		p.Reconcile()
		p.App.WantStatus(moved, http.StatusOK)
		c, err := p.Owner.Consent(t.Context(), id)
		p.Must(err)
		if remaining := c.Recipients[0].Remaining; len(remaining) != 1 || remaining[0].Resource != moved {
			t.Errorf("what remains is said to be %+v", remaining)
		}
	})
}

func TestAFolderThatIsDeletedDuringAWithdrawalStaysDeleted(t *testing.T) {
	underBothSystems(t, func(t *testing.T, p *fixture.Pair, _ string) {
		folder := p.Alice.Storage + "health/"
		id := p.AskAndGrant(consent.NewRequest(p.Alice.WebID).Write("health/results.txt").For(vocab.ServiceProvision)).ID
		// The file never came to exist, so the withdrawal writes a placeholder there.
		deleted := false
		p.Fake.Intercept(func(w http.ResponseWriter, r *http.Request, next http.Handler) {
			isData := strings.HasSuffix(r.URL.Path, "/health/") || strings.HasSuffix(r.URL.Path, "/results.txt")
			if isData && (r.Method == http.MethodPut || r.Method == http.MethodPost) {
				deleted = true
				p.Must(othertools.New(p.Alice.HTTP).Delete(t.Context(), folder))
			}
			next.ServeHTTP(w, r)
		})
		p.Withdraw(id)
		if !deleted {
			t.Fatal("the withdrawal wrote no placeholder")
		}
		p.Alice.WantStatus(folder, http.StatusNotFound)
	})
}
