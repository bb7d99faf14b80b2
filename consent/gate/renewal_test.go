package gate_test

import (
	"net/http"
	"testing"

	"github.com/solid-dco/dco/vocab"
)

func TestAReplacedReceiptIsRefusedForGoodAndTheClientGoesOnWithTheRenewal(t *testing.T) {
	s := newGateFixture(t)
	first := s.AskAndGrant(s.Request(s.url))
	s.Must(s.fetch(http.MethodGet))
	pending := s.Ask(s.Request(s.url).Replaces(first.ID))
	_, err := s.Owner.Grant(t.Context(), pending.ID, pending.Terms)
	s.Must(err)
	s.Must(s.fetch(http.MethodGet)) // the client has yet to look in its inbox
	s.Read(s.url, first.Receipt).WantRefused(vocab.ReasonReplaced)

	s.Alice.Edit(s.Alice.ConsentURL("records/"+first.ID), "dco:Replaced", "dco:Active")
	s.restart()
	s.Read(s.url, first.Receipt).WantRefused(vocab.ReasonReplaced)
	s.Must(s.Handled.None())
}
