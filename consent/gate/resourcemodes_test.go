package gate_test

import (
	"net/http"
	"testing"

	"github.com/solid-dco/dco/internal/testkit/gatetest"
	"github.com/solid-dco/dco/vocab"
)

// The server's own rules allow all of these requests.
func TestTheGateKeepsEachResourceToItsOwnModes(t *testing.T) {
	s := newGateFixture(t)
	health, results := s.Alice.Storage+"data/health/", s.Alice.Storage+"data/results/"
	s.Alice.Put("data/health/a")
	s.Alice.Put("data/results/a")
	terms := s.Terms(health, results)
	terms.Modes, terms.ResourceModes = vocab.Read|vocab.Append, map[string]vocab.Mode{health: vocab.Read, results: vocab.Append}
	receipt := s.Issue(s.Alice, "CR-2", terms).Receipt
	post := func(url string) gatetest.Reply {
		return s.Do(gatetest.Call{From: s.App.HTTP, Method: http.MethodPost, URL: url, Receipt: receipt, Body: "<#a> <#b> <#c>."})
	}
	s.Read(health+"a", receipt).WantSuccess()
	post(results).WantSuccess()
	post(health).WantRefused(vocab.ReasonMode)
	for _, url := range []string{results, results + "a", results + "a.meta", health + "../results/a"} {
		s.Read(url, receipt).WantRefused(vocab.ReasonMode)
	}
}
