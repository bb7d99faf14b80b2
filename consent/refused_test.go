package consent_test

import (
	"errors"
	"fmt"
	"net/http"
	"testing"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/internal/testkit/fixture"
)

func TestAGrantThatFollowsARefusalAndABackupIsWithdrawn(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
		p := env.Pair()
		pending := p.Ask(p.Request())
		restore := env.Fake.Backup(p.Alice.Storage)
		env.Must(p.Owner.Refuse(t.Context(), pending.ID))
		if _, err := pending.Wait(t.Context()); !errors.Is(err, consent.ErrRefused) {
			t.Fatalf("waiting gives %v", err)
		}

		restore()
		_, err := p.Owner.Grant(t.Context(), pending.ID, pending.Terms)
		env.Must(err)
		env.Eventually(func() error {
			p.Reconcile()
			if c, err := p.Owner.Consent(t.Context(), pending.ID); err != nil || c.Ended.IsZero() {
				return errors.Join(fmt.Errorf("%s is in force, though the application does not hold it", pending.ID), err)
			}
			return nil
		})
		p.App.WantStatus(p.Use.Resource, http.StatusForbidden)
		env.Must(p.Handled.None())
	})
}
