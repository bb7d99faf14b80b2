package peers

import (
	"bytes"
	"crypto"
	"crypto/ed25519"
	"encoding/json"
	"errors"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/hyperledger/aries-framework-go/component/models/verifiable"

	"github.com/solid-dco/dco/internal/encoding/multibase"
	"github.com/solid-dco/dco/internal/encoding/rdf"
	"github.com/solid-dco/dco/internal/protocol/message"
	"github.com/solid-dco/dco/internal/solid/identity"
	"github.com/solid-dco/dco/internal/testkit/messagetest"
	"github.com/solid-dco/dco/internal/testkit/testenv"
	"github.com/solid-dco/dco/receipt"
	"github.com/solid-dco/dco/receipt/vc"
)

const alice = messagetest.Subject

// verifyJob returns the job that has Digital Bazaar verify data with an Ed25519
// key.
func verifyJob(data []byte, key crypto.PublicKey) job {
	s := must(message.Parse(data))
	multikey := multibase.Encode(append([]byte{0xED, 0x01}, key.(ed25519.PublicKey)...))
	return job{Action: "verify", Document: data, KeyID: s.KeyID, Controller: s.Signer(), PublicKey: multikey}
}

// backdate changes a signed value and leaves the message well formed.
func backdate(data []byte) []byte {
	return bytes.Replace(data, []byte(`"timestamp":"20`), []byte(`"timestamp":"19`), 1)
}

func offlineVerifier(key crypto.Signer) *receipt.Verifier {
	return must(receipt.NewOfflineVerifier(receipt.SavedProfile{Data: must(receipt.KeyTurtle(alice, key.Public()))}))
}

func TestDigitalBazaarVerifiesOurs(t *testing.T) {
	key := messagetest.Ed25519("key")
	profile := must(identity.ParseProfile(must(rdf.Parse(fixture("profile.ttl"), alice)), alice))
	fixtureKey, _ := profile.Key(must(message.Parse(fixture("eddsa.json"))).KeyID)
	good, changed := []job{verifyJob(fixture("eddsa.json"), fixtureKey.Public)}, []job{}
	for _, m := range generate(30, slices.Concat(messagetest.Ordinary, messagetest.Controls)) {
		data := must(message.Sign(m, key))
		good, changed = append(good, verifyJob(data, key.Public())), append(changed, verifyJob(backdate(data), key.Public()))
	}
	for _, standardContext := range []bool{false, true} {
		for i, r := range runDigitalBazaar(t, standardContext, slices.Concat(good, changed)) {
			if i < len(good) && r.Error != "" {
				t.Errorf("%s: %s", good[i].Document, r.Error)
			}
			if i >= len(good) && !strings.Contains(r.Error, "Invalid signature") {
				t.Errorf("changed message %d: got %q", i-len(good), r.Error)
			}
		}
	}
}

func TestWeVerifyDigitalBazaars(t *testing.T) {
	key, keys := messagetest.Ed25519("key"), messagetest.Keyring{}
	messages := generate(30, slices.Concat(messagetest.Ordinary, messagetest.Controls))
	var jobs []job
	for _, m := range messages {
		unsigned := must(json.Marshal(withoutProof(must(message.Sign(m, key)))))
		jobs = append(jobs, job{Action: "sign", Document: unsigned, KeyID: keys.Add(m.Signer(), key), Controller: m.Signer(), Seed: key.Seed()})
	}
	for i, r := range runDigitalBazaar(t, true, jobs) {
		got, err := message.Verify(t.Context(), r.Document, keys)
		if err != nil {
			t.Fatalf("%s%s: %v", r.Error, r.Document, err)
		}
		if diff := cmp.Diff(messages[i], got.Message); diff != "" {
			t.Error(diff)
		}
		if _, err := message.Verify(t.Context(), backdate(r.Document), keys); !errors.Is(err, receipt.ErrSignature) {
			t.Errorf("changed: got %v", err)
		}
	}
}

func TestAriesVerifiesOursAndWeVerifyIts(t *testing.T) {
	key, keys := messagetest.RSA(), messagetest.Keyring{}
	aries := must(NewAries(must(NewLoader()), key))
	for _, m := range generate(30, messagetest.Ordinary) {
		ours := must(message.Sign(m, key))
		if err := aries.Verify(must(ToAries(ours))); err != nil {
			t.Fatalf("aries refuses %s: %v", ours, err)
		}
		if aries.Verify(must(ToAries(backdate(ours)))) == nil {
			t.Error("aries accepts a changed message")
		}

		theirs := must(FromAries(must(aries.Sign(ours, keys.Add(m.Signer(), key), m.Time))))
		got, err := message.Verify(t.Context(), theirs, keys)
		if err != nil {
			t.Fatalf("we refuse %s: %v", theirs, err)
		}
		if diff := cmp.Diff(m, got.Message); diff != "" {
			t.Error(diff)
		}
		if _, err := message.Verify(t.Context(), backdate(theirs), keys); !errors.Is(err, receipt.ErrSignature) {
			t.Errorf("changed: got %v", err)
		}
	}
}

func TestThePapersReceiptVerifiesOnceAPeerSignsIt(t *testing.T) {
	printed := must(os.ReadFile(testenv.Shared(t, "paper", "receipt.json")))
	want := must(receipt.ParseUnverified(printed))
	document := withoutProof(printed)
	document["@context"] = "https://example.org/dco/v1"
	document["conditions"].(map[string]any)["temporalConstraints"] = map[string]string{
		"startTime": "2025-01-01T00:00:00.000Z", "endTime": "2026-01-01T01:59:59+02:00",
	}
	unsigned := must(json.Marshal(document))

	ed, rsa := messagetest.Ed25519("key"), messagetest.RSA()
	edID, rsaID := must(identity.KeyID(alice, ed.Public())), must(identity.KeyID(alice, rsa.Public()))
	for _, c := range []struct {
		key  crypto.Signer
		data []byte
	}{
		{ed, runDigitalBazaar(t, true, []job{{Action: "sign", Document: unsigned, KeyID: edID, Controller: alice, Seed: ed.Seed()}})[0].Document},
		{rsa, must(FromAries(must(must(NewAries(must(NewLoader()), rsa)).Sign(unsigned, rsaID, want.Issued))))},
	} {
		got, err := offlineVerifier(c.key).Verify(t.Context(), c.data)
		if err != nil {
			t.Fatalf("%s: %v", c.data, err)
		}
		want.KeyID = got.KeyID
		if diff := cmp.Diff(want, got); diff != "" {
			t.Error(diff)
		}
	}
}

func TestACredentialPassesThroughAnAriesWallet(t *testing.T) {
	key, loader := messagetest.Ed25519("key"), must(NewLoader())
	aries := must(NewAries(loader, key))
	for _, m := range generate(20, messagetest.Ordinary) {
		if m.Kind != message.Receipt {
			continue
		}
		issued := must(vc.Issue(must(message.Sign(m, key)), key))
		held, err := verifiable.ParseCredential(issued, verifiable.WithJSONLDDocumentLoader(loader),
			verifiable.WithPublicKeyFetcher(verifiable.SingleKey(must(aries.Resolve("")).Value, "Ed25519VerificationKey2020")))
		if err != nil || len(held.Proofs) != 1 {
			t.Fatalf("aries refuses %s: %v", issued, err)
		}
		got, err := vc.Verify(t.Context(), offlineVerifier(key), must(json.Marshal(held)))
		if err != nil {
			t.Fatal(err)
		}
		if diff := cmp.Diff(m.Terms, got.Terms); diff != "" {
			t.Error(diff)
		}
	}
}
