package receipt_test

import (
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/solid-dco/dco/internal/testkit/messagetest"
	"github.com/solid-dco/dco/receipt"
	"github.com/solid-dco/dco/vocab"
)

func TestTheFrozenReceiptWithResourceModesVerifiesAndIsStillWritten(t *testing.T) {
	const health, results = "https://alice.pod.example/health/", "https://alice.pod.example/results/*.csv"
	want := receipt.Receipt{ID: "CR-1", Issued: issued, Terms: vocab.Terms{
		Subject: alice, Controller: app, Purposes: []vocab.Purpose{vocab.ResearchAndDevelopment},
		Resources: []string{health}, Patterns: []string{results},
		Modes: vocab.Read | vocab.Append, ResourceModes: map[string]vocab.Mode{health: vocab.Read, results: vocab.Append},
	}}
	key, frozen := messagetest.Ed25519("alice"), fixture("resource-modes.json")
	if diff := cmp.Diff(string(frozen), string(must(receipt.Issue(want, key)))); diff != "" {
		t.Errorf("(-frozen +written):\n%s", diff)
	}
	v := must(receipt.NewOfflineVerifier(receipt.SavedProfile{Data: must(receipt.KeyTurtle(alice, key.Public()))}))
	got, err := v.Verify(t.Context(), frozen)
	if err != nil {
		t.Fatal(err)
	}
	if diff := cmp.Diff(want.Terms, got.Terms); diff != "" {
		t.Error(diff)
	}
}
