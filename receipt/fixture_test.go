package receipt_test

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/solid-dco/dco/internal/encoding/podurl"
	"github.com/solid-dco/dco/internal/encoding/rdf"
	"github.com/solid-dco/dco/internal/protocol/message"
	"github.com/solid-dco/dco/internal/solid/identity"
	"github.com/solid-dco/dco/internal/testkit/messagetest"
	"github.com/solid-dco/dco/internal/testkit/testenv"
	"github.com/solid-dco/dco/receipt"
	"github.com/solid-dco/dco/vocab"
)

// The files in testdata/v1 are examples of what users have stored. Their private
// keys no longer exist: when one fails to verify, it is the code that is wrong.
const (
	alice     = "https://alice.pod.example/profile/card#me"
	app       = "https://app.example/#controller"
	lab       = "https://lab.example/#controller"
	fixtureID = "CR-4GUYD2WLBJYXOJUKMU2EFA3UJB"
)

var issued = time.Date(2025, 1, 1, 9, 30, 0, 0, time.UTC)

// must is for steps that prepare a test, and that other tests cover.
func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func fixture(name string) []byte { return must(os.ReadFile(filepath.Join("testdata", "v1", name))) }

func fixtureVerifier() *receipt.Verifier {
	return must(receipt.NewOfflineVerifier(
		receipt.SavedProfile{WebID: alice, Data: fixture("profile.ttl")},
		receipt.SavedProfile{WebID: app, Data: fixture("controller.ttl")},
	))
}

func fitnessTerms() vocab.Terms {
	return vocab.Terms{
		Subject: alice, Controller: app, Modes: vocab.Read,
		Resources:  []string{"https://alice.pod.example/health/fitness.ttl"},
		Purposes:   []vocab.Purpose{vocab.Namespace + "FitnessAnalysis", vocab.ServiceProvision},
		Start:      time.Date(2025, 1, 1, 0, 0, 0, 0, time.UTC),
		End:        time.Date(2025, 12, 31, 23, 59, 59, 0, time.UTC),
		Conditions: []vocab.Condition{vocab.LocalOnly()},
	}
}

func TestFrozenReceiptsVerify(t *testing.T) {
	for name, key := range map[string]string{"eddsa.json": "66707346382062ee29d90f66", "rsa.json": "217305fae89553275aff91ec"} {
		got, err := fixtureVerifier().Verify(t.Context(), fixture(name))
		if err != nil {
			t.Fatalf("%s: %v", name, err)
		}
		want := &receipt.Receipt{
			ID: fixtureID, Request: "R7KQ2MXW4TBN6HZD3FVJ5YCPLA", Terms: fitnessTerms(), Issued: issued,
			Record: "https://alice.pod.example/" + podurl.RecordsPath + fixtureID,
			KeyID:  "https://alice.pod.example/profile/card#key-" + key,
		}
		if diff := cmp.Diff(want, got); diff != "" {
			t.Errorf("%s: %s", name, diff)
		}
	}
}

func TestFrozenChainVerifies(t *testing.T) {
	got, err := fixtureVerifier().Verify(t.Context(), fixture("chain.json"))
	if err != nil {
		t.Fatal(err)
	}
	if got.Terms.Controller != lab || got.DelegatedBy != app || got.Parent == nil || got.Parent.Parent != nil {
		t.Fatalf("got %+v", got)
	}
	want := fitnessTerms()
	want.Resources, want.Patterns = []string{"https://alice.pod.example/health/"}, []string{"https://alice.pod.example/photos/*.jpg"}
	want.Modes, want.Categories, want.Explicit = vocab.Read|vocab.Append, []vocab.Category{vocab.DataHealth}, true
	want.Delegation = vocab.Delegation{Depth: 1, Recipients: []string{lab}}
	want.Conditions = []vocab.Condition{
		vocab.Retention(30 * 24 * time.Hour), vocab.Locations("DE", "FR"), vocab.Operations(vocab.OpAnalyse), {Type: "https://app.example/ns#Encrypted"},
	}
	want.Disclosure = vocab.Disclosure{
		ControllerName: "Example App", ControllerContact: "privacy@app.example", SubjectName: "Alice", SubjectContact: "alice@pod.example",
		Description: "Wöchentliche \"Übersicht\"\nper E-Mail", NoticeURL: "https://app.example/privacy", Language: "de", Jurisdiction: "DE",
	}
	if diff := cmp.Diff(want, got.Parent.Terms); diff != "" {
		t.Error(diff)
	}
	if plan := got.Parent.Fields["https://app.example/ns#plan"]; plan != "gold" {
		t.Errorf("the plan field is %q", plan)
	}
}

func TestFrozenMessagesVerifyAndAreNotReceipts(t *testing.T) {
	keys := messagetest.Keyring{}
	for webID, name := range map[string]string{alice: "profile.ttl", app: "controller.ttl"} {
		keys[webID] = must(identity.ParseProfile(must(rdf.Parse(fixture(name), webID)), webID)).Keys
	}
	for _, kind := range []message.Kind{message.Request, message.Cancellation, message.Refusal, message.Notice, message.Acknowledgement} {
		data := fixture(kind.String() + ".json")
		s, err := message.Verify(t.Context(), data, keys, kind)
		if err != nil {
			t.Fatalf("%v: %v", kind, err)
		}
		if id := s.ConsentID(); id != fixtureID {
			t.Errorf("the %v is about %s", kind, id)
		}
		if _, err := fixtureVerifier().Verify(t.Context(), data); !errors.Is(err, receipt.ErrKind) {
			t.Errorf("the %v as a receipt: got %v", kind, err)
		}
	}
}

func TestThePapersReceiptParsesAndItsSignatureIsMalformed(t *testing.T) {
	data := must(os.ReadFile(testenv.Shared(t, "paper", "receipt.json")))
	got, err := receipt.ParseUnverified(data)
	if err != nil {
		t.Fatal(err)
	}
	want := &receipt.Receipt{ID: "CR-12345", Terms: fitnessTerms(), Issued: issued, KeyID: "https://alice.pod.example/keys/1"}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Error(diff)
	}
	env := newTestEnv(t)
	for _, v := range []*receipt.Verifier{fixtureVerifier(), env.verifier} {
		if _, err := v.Verify(t.Context(), data); !errors.Is(err, receipt.ErrMalformedSignature) || !strings.Contains(err.Error(), "signature is malformed") {
			t.Errorf("got %v", err)
		}
	}
}
