// Package rules runs the access-rule tests on the real server and the fake.
package rules

import (
	"testing"

	"github.com/solid-dco/dco/internal/fakepod/account"
	"github.com/solid-dco/dco/internal/interop/rig"
	"github.com/solid-dco/dco/internal/solid/login"
	"github.com/solid-dco/dco/internal/testkit/accesstest"
)

func TestMain(m *testing.M) { rig.Main(m) }

func TestRules(t *testing.T) {
	rig.Each(t, func(t *testing.T, server string) {
		t.Parallel()
		accesstest.Run(t, accesstest.Server{
			NewAccount: func(name string) account.Account { return rig.Account(t, server, name) },
			Login: func(a account.Account) accesstest.Login {
				return login.ClientCredentials(a.ClientID, a.ClientSecret)
			},
		})
	})
}
