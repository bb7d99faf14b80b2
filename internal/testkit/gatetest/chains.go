package gatetest

import (
	"fmt"
	"net/http"
	"testing"
	"time"

	"github.com/solid-dco/dco/consent/gate"
	"github.com/solid-dco/dco/internal/protocol/message"
	"github.com/solid-dco/dco/internal/testkit/fixture"
	"github.com/solid-dco/dco/vocab"
)

func checkChains(t *testing.T, env suiteEnv) {
	terms := env.Terms(env.data + "shared/")
	terms.Delegation = vocab.Delegation{Depth: 1}
	root := env.Issue(env.Alice, "delegable", terms)
	// delegate has a party sign a receipt for Eve in the application's name, with no check of its own.
	delegate := func(from ManualConsent, by *fixture.Party, url string) []byte {
		parent, err := message.Parse(from.Receipt)
		env.Must(err)
		passed := env.Terms(url)
		passed.Controller = env.eve.WebID
		link, err := message.Sign(message.Message{
			Kind: message.Receipt, ID: "passed-on", Terms: passed, Record: from.Record, Time: time.Now(),
			Parent: parent.Digest(), DelegatedBy: env.App.WebID,
		}, by.Key)
		env.Must(err)
		return fmt.Appendf(nil, "[%s,%s]", from.Receipt, link)
	}
	read := func(url string, chain []byte) Reply {
		t.Helper()
		return env.Do(Call{From: env.eve.HTTP, URL: url, Receipt: chain})
	}
	chain := delegate(root, env.App, env.shared)
	read(env.shared, chain).WantSuccess()
	read(env.data+"shared/y", chain).WantRefused(vocab.ReasonResource)
	env.Do(Call{From: env.eve.HTTP, Method: http.MethodDelete, URL: env.shared, Receipt: chain}).WantRefused(vocab.ReasonMode)
	read(env.shared, chain[len(root.Receipt)+len("[,"):len(chain)-len("]")]).WantRefused(gate.ReasonReceipt)
	read(env.secret, delegate(root, env.App, env.secret)).WantRefused(gate.ReasonReceipt)
	read(env.shared, delegate(root, env.eve, env.shared)).WantRefused(gate.ReasonReceipt)
	read(env.shared, delegate(env.issued, env.App, env.shared)).WantRefused(gate.ReasonReceipt) // that one is not delegable

	// The subject narrows the record afterwards.
	for _, rule := range []vocab.Delegation{{}, {Depth: 1, Recipients: []string{env.Gated.Account.WebID}}} {
		root.Terms.Delegation = rule
		env.Must(root.Write(t, env.Alice.HTTP, vocab.Active))
		read(env.shared, chain).WantRefused(vocab.ReasonDelegation)
		env.Read(env.shared, root.Receipt).WantSuccess()
	}
}
