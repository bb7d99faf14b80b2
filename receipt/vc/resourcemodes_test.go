package vc

import (
	"bytes"
	"errors"
	"testing"

	"github.com/solid-dco/dco/receipt"
	"github.com/solid-dco/dco/vocab"
)

func TestACredentialKeepsEachResourceWithItsModes(t *testing.T) {
	data, v := must(Issue(fixture("resource-modes.json"), key)), offlineVerifier(profileWithKey(alice, key))
	got, err := Verify(t.Context(), v, data)
	if err != nil || got.Terms.ResourceModes["https://alice.pod.example/health/"] != vocab.Read {
		t.Fatalf("got %+v, %v", got, err)
	}
	// The quotes of the receipt within are escaped, so this changes only what a wallet shows.
	changed := bytes.Replace(data, []byte(`"Append"`), []byte(`"Write"`), 1)
	if _, err := Verify(t.Context(), v, changed); !errors.Is(err, receipt.ErrSignature) {
		t.Errorf("with a mode changed, got %v", err)
	}
}
