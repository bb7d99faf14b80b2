package scenario_test

import (
	"testing"

	"github.com/solid-dco/dco/internal/fakepod"
	"github.com/solid-dco/dco/internal/testkit/fixture"
	"github.com/solid-dco/dco/internal/testkit/othertools"
	"github.com/solid-dco/dco/internal/testkit/scenario"
)

func onTheFake(t *testing.T, f func(*testing.T, *fakepod.Server)) {
	for name, acp := range map[string]bool{"wac": false, "acp": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			server, err := fakepod.Start(fakepod.Options{ACP: acp})
			if err != nil {
				t.Fatal(err)
			}
			t.Cleanup(server.Close)
			f(t, server)
		})
	}
}

func TestScenariosOnTheFake(t *testing.T) {
	onTheFake(t, func(t *testing.T, server *fakepod.Server) { scenario.Run(t, server.URL()) })
}

func TestAPodInUse(t *testing.T) {
	onTheFake(t, func(t *testing.T, server *fakepod.Server) { scenario.RunInUse(t, server.URL(), true) })
}

func TestAFullOrRestoredPod(t *testing.T) {
	onTheFake(t, func(t *testing.T, server *fakepod.Server) { scenario.RunWithProvider(t, server) })
}

func TestRulesEditedAsInruptsLibraryDoes(t *testing.T) {
	onTheFake(t, func(t *testing.T, server *fakepod.Server) {
		scenario.RunSetAgentAccess(t, server.URL(), func(person *fixture.Party, resource, agent string, modes othertools.Modes) error {
			return othertools.New(person.HTTP).SetAgentAccess(t.Context(), resource, agent, modes)
		})
	})
}
