package vc

import (
	"bytes"
	"encoding/json"
	"errors"
	"os"
	"strings"
	"testing"

	"github.com/solid-dco/dco/internal/protocol/message"
	"github.com/solid-dco/dco/internal/testkit/messagetest"
	"github.com/solid-dco/dco/receipt"
	"github.com/solid-dco/dco/vocab"
)

// The fixture's chain is as the first release signed them, with the first controller's
// disclosure on both receipts.
func TestACredentialDoesNotShowADelegateUnderTheFirstControllersName(t *testing.T) {
	frozen := must(os.ReadFile("testdata/v1/delegated-credential.json"))
	c, _, err := parse(frozen)
	if err != nil {
		t.Fatal(err)
	}
	chain, appKey := []byte(c.signedReceipt), messagetest.Ed25519("app")
	if n := bytes.Count(chain, []byte("The Study")); n != 2 {
		t.Fatalf("the chain has the name %d times", n)
	}
	v := offlineVerifier(profileWithKey(alice, key), profileWithKey(messagetest.Controller, appKey))
	for _, data := range [][]byte{frozen, must(Issue(chain, appKey))} {
		var shown struct{ CredentialSubject json.RawMessage }
		if err := json.Unmarshal(data, &shown); err != nil || strings.Contains(strings.ToLower(string(shown.CredentialSubject)), "study") {
			t.Errorf("a wallet shows %s, %v", shown.CredentialSubject, err)
		}
		got, err := Verify(t.Context(), v, data)
		if err != nil {
			t.Fatal(err)
		}
		if got.Terms.Disclosure != (vocab.Disclosure{Jurisdiction: "IE"}) || got.Parent.Terms.Disclosure.ControllerName != "The Study" {
			t.Errorf("the disclosures are %+v, and before it %+v", got.Terms.Disclosure, got.Parent.Terms.Disclosure)
		}
		iso, _, err := (&vocab.Record{Terms: got.Terms}).ISORecord()
		if err != nil || bytes.Contains(bytes.ToLower(iso), []byte("study")) {
			t.Errorf("the ISO export is %s, %v", iso, err)
		}
	}

	// The first release's credential shows the receipt as it was signed. Any other difference is refused.
	leaf := must(message.ParseChain(chain)).Leaf().Message
	c.subject = must(message.Unsigned(leaf))
	if err := c.checkAgainstReceipt(); err != nil {
		t.Error(err)
	}
	leaf.Terms.Disclosure = vocab.Disclosure{}
	c.subject = must(message.Unsigned(leaf))
	if err := c.checkAgainstReceipt(); !errors.Is(err, receipt.ErrSignature) {
		t.Errorf("with the jurisdiction left out too, got %v", err)
	}
}
