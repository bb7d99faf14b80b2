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

func chains(t *testing.T, w world) {
	terms := w.Terms(w.data + "shared/")
	terms.Delegation = vocab.Delegation{Depth: 1}
	root := w.Issue(w.Alice, "delegable", terms)
	// passOn has a party sign a receipt for Eve in the application's name, with no check of its own.
	passOn := func(from ManualConsent, by *fixture.Party, url string) []byte {
		parent, err := message.Parse(from.Receipt)
		w.Must(err)
		passed := w.Terms(url)
		passed.Controller = w.eve.WebID
		link, err := message.Sign(message.Message{
			Kind: message.Receipt, ID: "passed-on", Terms: passed, Record: from.Record, Time: time.Now(),
			Parent: parent.Digest(), DelegatedBy: w.App.WebID,
		}, by.Key)
		w.Must(err)
		return fmt.Appendf(nil, "[%s,%s]", from.Receipt, link)
	}
	read := func(url string, chain []byte) Reply {
		t.Helper()
		return w.Do(Call{From: w.eve.HTTP, URL: url, Receipt: chain})
	}
	chain := passOn(root, w.App, w.shared)
	read(w.shared, chain).WantSuccess()
	read(w.data+"shared/y", chain).WantRefused(vocab.ReasonResource)
	w.Do(Call{From: w.eve.HTTP, Method: http.MethodDelete, URL: w.shared, Receipt: chain}).WantRefused(vocab.ReasonMode)
	read(w.shared, chain[len(root.Receipt)+len("[,"):len(chain)-len("]")]).WantRefused(gate.ReasonReceipt)
	read(w.secret, passOn(root, w.App, w.secret)).WantRefused(gate.ReasonReceipt)
	read(w.shared, passOn(root, w.eve, w.shared)).WantRefused(gate.ReasonReceipt)
	read(w.shared, passOn(w.paper, w.App, w.shared)).WantRefused(gate.ReasonReceipt) // that one is not delegable

	// The subject narrows the record afterwards.
	for _, rule := range []vocab.Delegation{{}, {Depth: 1, Recipients: []string{w.Gated.Account.WebID}}} {
		root.Terms.Delegation = rule
		w.Must(root.Write(t, w.Alice.HTTP, vocab.Active))
		read(w.shared, chain).WantRefused(vocab.ReasonDelegation)
		w.Read(w.shared, root.Receipt).WantSuccess()
	}
}
