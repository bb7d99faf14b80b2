package gatetest

import (
	"fmt"
	"net/http"
	"testing"
	"time"

	"github.com/solid-dco/dco/consent/gate"
	"github.com/solid-dco/dco/internal/message"
	"github.com/solid-dco/dco/internal/stage"
	"github.com/solid-dco/dco/vocab"
)

func chains(t *testing.T, w world) {
	terms := w.Terms(w.data + "shared/")
	terms.Delegation = vocab.Delegation{Depth: 1}
	root := w.Issue(w.Alice, "delegable", terms)
	// passOn has a party sign a receipt for Eve in the application's name, with no check of its own.
	passOn := func(from Paper, by *stage.Party, url string) []byte {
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
	read := func(url string, chain []byte) Answer {
		t.Helper()
		return w.Do(Call{From: w.eve.HTTP, URL: url, Receipt: chain})
	}
	chain := passOn(root, w.App, w.shared)
	read(w.shared, chain).Served()
	read(w.data+"shared/y", chain).Refused(vocab.ReasonResource)
	w.Do(Call{From: w.eve.HTTP, Method: http.MethodDelete, URL: w.shared, Receipt: chain}).Refused(vocab.ReasonMode)
	read(w.shared, chain[len(root.Receipt)+len("[,"):len(chain)-len("]")]).Refused(gate.ReasonReceipt)
	read(w.secret, passOn(root, w.App, w.secret)).Refused(gate.ReasonReceipt)
	read(w.shared, passOn(root, w.eve, w.shared)).Refused(gate.ReasonReceipt)
	read(w.shared, passOn(w.paper, w.App, w.shared)).Refused(gate.ReasonReceipt) // that one is not delegable

	// The subject narrows the record afterwards.
	for _, rule := range []vocab.Delegation{{}, {Depth: 1, Recipients: []string{w.Front.Self.WebID}}} {
		root.Terms.Delegation = rule
		w.Must(root.Write(t, w.Alice.HTTP, vocab.Active))
		read(w.shared, chain).Refused(vocab.ReasonDelegation)
		w.Read(w.shared, root.Receipt).Served()
	}
}
