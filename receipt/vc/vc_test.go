package vc

import (
	"bytes"
	"crypto"
	"encoding/json"
	"errors"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/hyperledger/aries-framework-go/component/models/ld/processor"
	"github.com/hyperledger/aries-framework-go/component/models/signature/suite"
	"github.com/hyperledger/aries-framework-go/component/models/signature/suite/ed25519signature2020"
	"github.com/hyperledger/aries-framework-go/component/models/verifiable"

	"github.com/solid-dco/dco/internal/protocol/message"
	"github.com/solid-dco/dco/internal/solid/identity"
	"github.com/solid-dco/dco/internal/testkit/messagetest"
	"github.com/solid-dco/dco/receipt"
	"github.com/solid-dco/dco/vocab"
)

const (
	alice = messagetest.Subject

	// unsignedIRI is a valid IRI that aries leaves out of what it signs.
	unsignedIRI = "https://a.b.example/x"
)

var key = messagetest.Ed25519("alice")

// must is for steps that prepare a test, and that other tests cover.
func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func offlineVerifier(profiles ...[]byte) *receipt.Verifier {
	return must(receipt.NewOfflineVerifier(receipt.SavedProfile{Data: slices.Concat(profiles...)}))
}

func profileWithKey(webID string, key crypto.Signer) []byte {
	return must(receipt.KeyTurtle(webID, key.Public()))
}

func signedReceipt(resources ...string) []byte {
	return must(receipt.Issue(receipt.Receipt{ID: "CR-1", Issued: time.Date(2025, 1, 1, 0, 0, 0, 0, time.UTC), Terms: vocab.Terms{
		Subject: alice, Controller: messagetest.Controller, End: time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC),
		Resources: append(resources, "https://alice.pod.example/health/"), Purposes: []vocab.Purpose{vocab.ServiceProvision},
	}}, key))
}

func TestACredentialVerifiesBackToTheSameReceipt(t *testing.T) {
	r, v := rand.New(rand.NewPCG(1, 1)), offlineVerifier(profileWithKey(alice, key), profileWithKey(alice, messagetest.RSA()))
	for i := range 8 {
		signed := must(message.Sign(messagetest.Generate(r, message.Receipt, messagetest.Ordinary), []crypto.Signer{key, messagetest.RSA()}[i%2]))
		data, err := Issue(append([]byte("\uFEFF"), signed...), key)
		if err != nil {
			t.Fatal(err)
		}
		got, err := Verify(t.Context(), v, data)
		if err != nil {
			t.Fatal(err)
		}
		if diff := cmp.Diff(must(v.Verify(t.Context(), signed)), got); diff != "" {
			t.Error(diff)
		}
	}
}

func fixture(name string) []byte { return must(os.ReadFile("../testdata/v1/" + name)) }

func TestTheFrozenCredentialVerifies(t *testing.T) {
	got, err := Verify(t.Context(), offlineVerifier(fixture("profile.ttl")), must(os.ReadFile("testdata/v1/credential.json")))
	if err != nil {
		t.Fatal(err)
	}
	if diff := cmp.Diff(must(receipt.ParseUnverified(fixture("eddsa.json"))), got); diff != "" {
		t.Error(diff)
	}
}

func TestAChainsCredentialIsIssuedByItsLastSigner(t *testing.T) {
	const app = "https://app.example/#controller"
	v := offlineVerifier(fixture("profile.ttl"), fixture("controller.ttl"), profileWithKey(app, key))
	got, err := Verify(t.Context(), v, must(Issue(fixture("chain.json"), key)))
	if err != nil || got.DelegatedBy != app {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestChangedCredentialsAreRefused(t *testing.T) {
	data, v := must(Issue(signedReceipt(), key)), offlineVerifier(profileWithKey(alice, key))
	replaceOnce := func(old, replacement string) []byte {
		if !bytes.Contains(data, []byte(old)) {
			t.Fatalf("%s is not in %s", old, data)
		}
		return bytes.Replace(data, []byte(old), []byte(replacement), 1)
	}
	without := func(member string) []byte {
		var members map[string]json.RawMessage
		if err := json.Unmarshal(data, &members); err != nil {
			t.Fatal(err)
		}
		delete(members, member)
		return must(json.Marshal(members))
	}
	for name, c := range map[string]struct {
		data []byte
		want error
	}{
		"unchanged":            {without("nothing"), nil},
		"no proof":             {without("proof"), receipt.ErrUnsigned},
		"no receipt":           {without("signedReceipt"), receipt.ErrMalformed},
		"no end":               {without("expirationDate"), receipt.ErrSignature},
		"a bare receipt":       {signedReceipt(), receipt.ErrContext},
		"purpose added":        {replaceOnce(`"purposes":[`, `"purposes":["Marketing",`), receipt.ErrSignature},
		"dropped IRI added":    {replaceOnce(`"resources":[`, `"resources":["`+unsignedIRI+`",`), receipt.ErrSignature},
		"relative IRI added":   {replaceOnce(`"resources":[`, `"resources":["/private/",`), receipt.ErrMalformed},
		"receipt changed":      {replaceOnce(`\"CR-1\"`, `\"CR-2\"`), receipt.ErrSignature},
		"receipt respaced":     {replaceOnce(`\"CR-1\"`, ` \"CR-1\"`), receipt.ErrSignature},
		"member added":         {replaceOnce(`"issuer"`, `"@note":"x","issuer"`), receipt.ErrMalformed},
		"member repeated":      {replaceOnce(`"issuer"`, `"issuer":"urn:x","issuer"`), receipt.ErrMalformed},
		"proof option added":   {replaceOnce(`"created"`, `"note":"x","created"`), receipt.ErrMalformed},
		"proof option changed": {replaceOnce(`"created":"20`, `"created":"21`), receipt.ErrSignature},
		"another suite":        {replaceOnce(`"Ed25519Signature2020"`, `"Ed25519Signature2018"`), receipt.ErrAlgorithm},
		"inline context":       {replaceOnce(`dco/v1"]`, `dco/v1",{"purposes":null}]`), receipt.ErrContext},
		"subject's context":    {replaceOnce(`"credentialSubject":{`, `"credentialSubject":{"@context":"`+vocab.ContextURL+`",`), receipt.ErrMalformed},
		"type added":           {replaceOnce(`"VerifiableCredential"`, `"VerifiableCredential","Other"`), receipt.ErrKind},
		"an unlisted key":      {must(Issue(signedReceipt(), messagetest.Ed25519("other"))), receipt.ErrUnknownKey},
	} {
		if _, err := Verify(t.Context(), v, c.data); !errors.Is(err, c.want) {
			t.Errorf("%s: got %v, want %v", name, err, c.want)
		}
	}
}

// signWithPlainAries signs as aries does when nothing checks its coverage.
func signWithPlainAries(t *testing.T, c *credential) []byte {
	t.Helper()
	out := must(c.toAries())
	err := out.AddLinkedDataProof(&verifiable.LinkedDataProofContext{
		SignatureType: ed25519signature2020.SignatureType, Suite: ed25519signature2020.New(suite.WithSigner(ariesSigner{key})),
		VerificationMethod: must(identity.KeyID(alice, key.Public())),
	}, processor.WithDocumentLoader(contextLoader{}))
	if err != nil {
		t.Fatal(err)
	}
	return must(json.Marshal(out))
}

func TestAValueThatAriesDoesNotSignIsRefused(t *testing.T) {
	v := offlineVerifier(profileWithKey(alice, key))
	if _, err := Verify(t.Context(), v, signWithPlainAries(t, must(newCredential(signedReceipt())))); err != nil {
		t.Errorf("with no such value: %v", err)
	}
	if _, err := Issue(signedReceipt(unsignedIRI), key); !errors.Is(err, ErrNotCovered) || !strings.Contains(err.Error(), unsignedIRI) {
		t.Errorf("Issue: got %v", err)
	}
	if _, err := Verify(t.Context(), v, signWithPlainAries(t, must(newCredential(signedReceipt(unsignedIRI))))); !errors.Is(err, ErrNotCovered) {
		t.Errorf("Verify: got %v", err)
	}
}

func TestAWalletCannotBeShownOtherTermsThanTheReceipts(t *testing.T) {
	c := must(newCredential(signedReceipt()))
	c.signedReceipt = string(signedReceipt("https://alice.pod.example/private/"))
	if _, err := Verify(t.Context(), offlineVerifier(profileWithKey(alice, key)), signWithPlainAries(t, c)); !errors.Is(err, receipt.ErrSignature) {
		t.Errorf("got %v", err)
	}
}

func TestACredentialNeedsACurrentEd25519Key(t *testing.T) {
	if _, err := Issue(signedReceipt(), messagetest.RSA()); !errors.Is(err, receipt.ErrAlgorithm) {
		t.Errorf("RSA: got %v", err)
	}
	retired := "<" + must(identity.KeyID(alice, key.Public())) + `> sec:expires "2025-06-01T00:00:00Z" .`
	v := offlineVerifier(profileWithKey(alice, key), []byte(retired))
	for month, want := range map[time.Month]error{time.May: nil, time.July: receipt.ErrRetiredKey} {
		data := must(issue(signedReceipt(), key, time.Date(2025, month, 1, 0, 0, 0, 0, time.UTC)))
		if _, err := Verify(t.Context(), v, data); !errors.Is(err, want) {
			t.Errorf("issued in %v: got %v, want %v", month, err, want)
		}
	}
}

func FuzzVerify(f *testing.F) {
	signed, v := signedReceipt(), offlineVerifier(profileWithKey(alice, key))
	f.Add(must(issue(signed, key, time.Date(2025, 5, 1, 0, 0, 0, 0, time.UTC))))
	want := must(receipt.ParseUnverified(signed))
	f.Fuzz(func(t *testing.T, data []byte) {
		if got, err := Verify(t.Context(), v, data); err == nil && !cmp.Equal(want, got) {
			t.Errorf("verified %s", data)
		}
	})
}
