package message_test

import (
	"crypto"
	"errors"
	"math/rand/v2"
	"regexp"
	"slices"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/solid-dco/dco/internal/encoding/podurl"
	"github.com/solid-dco/dco/internal/protocol/message"
	"github.com/solid-dco/dco/internal/protocol/proof"
	"github.com/solid-dco/dco/internal/solid/identity"
	"github.com/solid-dco/dco/internal/testkit/messagetest"
	"github.com/solid-dco/dco/vocab"
)

const (
	alice = messagetest.Subject
	app   = messagetest.Controller
	lab   = "https://lab.example/profile/card#me"
	cloud = "https://cloud.example/profile/card#me"
)

var (
	everyKind = []message.Kind{
		message.Request, message.Cancellation, message.Receipt, message.Refusal, message.Notice, message.Acknowledgement, message.Relinquishment,
	}
	anyText = slices.Concat(messagetest.Ordinary, messagetest.Controls, []string{"\uFFFD", "\uFFFF", "\uFEFF"})
	noon    = time.Date(2025, 3, 1, 12, 0, 0, 0, time.UTC)
)

// keyring lists each agent's Ed25519 key, and Alice's RSA key too.
func keyring() messagetest.Keyring {
	keys := messagetest.Keyring{}
	for _, webID := range []string{alice, app, lab, cloud} {
		keys.Add(webID, messagetest.Ed25519(webID))
	}
	keys.Add(alice, messagetest.RSA())
	return keys
}

func signWith(tb testing.TB, m message.Message, key crypto.Signer) []byte {
	tb.Helper()
	data, err := message.Sign(m, key)
	if err != nil {
		tb.Fatal(err)
	}
	return data
}

func sign(tb testing.TB, m message.Message) []byte {
	tb.Helper()
	return signWith(tb, m, messagetest.Ed25519(m.Signer()))
}

func parse(tb testing.TB, data []byte) *message.Signed {
	tb.Helper()
	s, err := message.Parse(data)
	if err != nil {
		tb.Fatal(err)
	}
	return s
}

func generate(seed uint64, kind message.Kind) message.Message {
	return messagetest.Generate(rand.New(rand.NewPCG(seed, uint64(kind))), kind, anyText)
}

// fullReceipt has every optional part but delegatedBy.
func fullReceipt() message.Message {
	return message.Message{
		Kind: message.Receipt, ID: "CR-1", Request: "r1", Time: noon,
		Record: "https://alice.pod.example/" + podurl.RecordsPath + "CR-1",
		Fields: map[string]string{"https://app.example/ns#plan": "gold"},
		Terms: vocab.Terms{
			Subject: alice, Controller: app,
			Resources: []string{"https://alice.pod.example/health/", "https://alice.pod.example/steps.ttl"},
			Patterns:  []string{"https://alice.pod.example/photos/*.jpg"},
			Modes:     vocab.Read | vocab.Append,
			Purposes:  []vocab.Purpose{vocab.Namespace + "FitnessAnalysis", vocab.ServiceProvision},
			Start:     noon, End: noon.AddDate(1, 0, 0),
			Conditions: []vocab.Condition{
				vocab.Locations("DE", "FR"), vocab.Retention(30 * 24 * time.Hour), {Type: "https://app.example/ns#Encrypted"},
			},
			Delegation: vocab.Delegation{Depth: 2, Recipients: []string{cloud, lab}},
			Categories: []vocab.Category{vocab.DataHealth}, Explicit: true,
			Disclosure: vocab.Disclosure{
				ControllerName: "Example App", ControllerContact: "privacy@app.example", SubjectName: "Alice",
				SubjectContact: "alice@pod.example", Description: "Weekly summary", NoticeURL: "https://app.example/privacy",
				Language: "en", Jurisdiction: "DE",
			},
		},
	}
}

func TestWhatIsSignedComesBack(t *testing.T) {
	keys := keyring()
	for seed := range uint64(40) {
		for _, kind := range everyKind {
			want := generate(seed, kind)
			got, err := message.Verify(t.Context(), sign(t, want), keys, kind)
			if err != nil {
				t.Fatalf("seed %d, %v: %v", seed, kind, err)
			}
			if diff := cmp.Diff(want, got.Message); diff != "" {
				t.Fatalf("seed %d, %v: %s", seed, kind, diff)
			}
		}
	}
}

func TestOneKindNeverPassesAsAnother(t *testing.T) {
	// One key signs for both parties, so that only the type tells kinds apart.
	key, keys := messagetest.Ed25519("both"), messagetest.Keyring{}
	keys.Add(alice, key)
	typeKey := regexp.MustCompile(`"type":"(Consent|Revocation)\w+",`)
	signed := map[message.Kind][]byte{}
	for _, kind := range everyKind {
		m := generate(1, kind)
		m.Terms.Controller = alice
		signed[kind] = signWith(t, m, key)
	}
	for kind, data := range signed {
		for other, otherData := range signed {
			_, err := message.Verify(t.Context(), data, keys, other)
			if other == kind {
				if err != nil {
					t.Errorf("%v: %v", kind, err)
				}
				continue
			}
			if !errors.Is(err, message.ErrKind) {
				t.Errorf("%v wanted as %v: got %v", kind, other, err)
			}
			retyped := typeKey.ReplaceAll(data, typeKey.Find(otherData))
			if _, err := message.Verify(t.Context(), retyped, keys); err == nil {
				t.Errorf("%v verifies when retyped as %v", kind, other)
			}
		}
		if _, err := message.Verify(t.Context(), typeKey.ReplaceAll(data, nil), keys); err == nil {
			t.Errorf("%v verifies with its type removed", kind)
		}
	}
}

func TestOnlyTheRightPartyCanSign(t *testing.T) {
	signers := map[message.Kind]string{
		message.Request: app, message.Cancellation: app, message.Acknowledgement: app, message.Relinquishment: app,
		message.Receipt: alice, message.Refusal: alice, message.Notice: alice,
	}
	for kind, signer := range signers {
		for _, party := range []string{alice, app} {
			// The key is listed under the ID that the proof names, but only by party.
			key := messagetest.Ed25519("key")
			data := signWith(t, generate(1, kind), key)
			keys := messagetest.Keyring{party: {{ID: parse(t, data).KeyID, Public: key.Public()}}}
			want := identity.ErrUnknownKey
			if party == signer {
				want = nil
			}
			if _, err := message.Verify(t.Context(), data, keys); !errors.Is(err, want) {
				t.Errorf("%v with a key of %s: got %v, want %v", kind, party, err, want)
			}
		}
	}
}

func TestAKeyOfTheOtherAlgorithmIsRefused(t *testing.T) {
	ed, rsa := messagetest.Ed25519(alice), messagetest.RSA()
	for _, pair := range [][2]crypto.Signer{{ed, rsa}, {rsa, ed}} {
		data := signWith(t, fullReceipt(), pair[0])
		keys := messagetest.Keyring{alice: {{ID: parse(t, data).KeyID, Public: pair[1].Public()}}}
		if _, err := message.Verify(t.Context(), data, keys); !errors.Is(err, proof.ErrAlgorithm) {
			t.Errorf("%T checked with %T: got %v", pair[0], pair[1], err)
		}
	}
}

func TestARetiredKeyVerifiesOnlyWhatCameBefore(t *testing.T) {
	data, keys := sign(t, fullReceipt()), keyring()
	for after, want := range map[time.Duration]error{1: nil, 0: message.ErrRetiredKey, -time.Hour: message.ErrRetiredKey} {
		keys[alice][0].Retired = noon.Add(after)
		if _, err := message.Verify(t.Context(), data, keys); !errors.Is(err, want) {
			t.Errorf("retired %v after signing: got %v, want %v", after, err, want)
		}
	}

	keys[alice][0].Retired = noon.Add(time.Hour)
	late := `"2025-03-02T00:00:00Z"`
	for _, key := range []string{"timestamp", "created"} {
		data := signAgain(t, replace(t, data, `"`+key+`":"2025-03-01T12:00:00Z"`, `"`+key+`":`+late))
		if _, err := message.Verify(t.Context(), data, keys); !errors.Is(err, message.ErrRetiredKey) {
			t.Errorf("only %s is after the retirement: got %v", key, err)
		}
	}
}

func TestAConsentIDFollowsTheRequestsContent(t *testing.T) {
	m := generate(1, message.Request)
	id := parse(t, sign(t, m)).ConsentID()
	if !regexp.MustCompile(`^CR-[A-Z2-7]{26}$`).MatchString(id) {
		t.Errorf("ID %q", id)
	}
	if other := parse(t, signWith(t, m, messagetest.RSA())).ConsentID(); other != id {
		t.Errorf("the ID depends on the key: %s and %s", id, other)
	}
	m.Request += "x"
	if parse(t, sign(t, m)).ConsentID() == id {
		t.Error("two requests share an ID")
	}
}

func TestSignRefusesWhatCouldNotBeRead(t *testing.T) {
	for name, change := range map[string]func(*message.Message){
		"no time":               func(m *message.Message) { m.Time = time.Time{} },
		"no kind":               func(m *message.Message) { m.Kind = 0 },
		"no subject":            func(m *message.Message) { m.Terms.Subject = "" },
		"ID with a slash":       func(m *message.Message) { m.ID = "../x" },
		"cause in a receipt":    func(m *message.Message) { m.Cause = "withdrawn" },
		"half a delegation":     func(m *message.Message) { m.DelegatedBy = app },
		"field not UTF-8":       func(m *message.Message) { m.Fields["urn:x"] = "\xff" },
		"field with a bare key": func(m *message.Message) { m.Fields["cause"] = "x" },
		"field of DCO's":        func(m *message.Message) { m.Fields[vocab.Namespace+"purpose"] = "x" },
		"fields in two cases":   func(m *message.Message) { m.Fields["https://app.example/ns#PLAN"] = "x" },
		"part of a second":      func(m *message.Message) { m.Terms.Conditions[1].Retention += time.Millisecond },
	} {
		m := fullReceipt()
		change(&m)
		if data, err := message.Sign(m, messagetest.Ed25519(alice)); err == nil {
			t.Errorf("%s: signed %s", name, data)
		}
	}
}
