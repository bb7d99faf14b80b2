package receipt_test

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"log"
	"os"
	"path/filepath"

	"github.com/solid-dco/dco/receipt"
	"github.com/solid-dco/dco/vocab"
)

func Example() {
	const alice = "https://alice.pod.example/profile/card#me"
	key, err := receipt.GenerateKey()
	if err != nil {
		log.Fatal(err)
	}
	data, err := receipt.Issue(receipt.Receipt{
		Record: "https://alice.pod.example/dco-consent/records/CR-7",
		ID:     "CR-7",
		Terms: vocab.Terms{
			Subject:    alice,
			Controller: "https://app.example/#controller",
			Resources:  []string{"https://alice.pod.example/health/"},
			Purposes:   []vocab.Purpose{vocab.ServiceProvision},
		},
		Fields: map[string]string{"https://app.example/ns#plan": "gold"},
	}, key)
	if err != nil {
		log.Fatal(err)
	}

	// With a profile on the web, this would be receipt.NewVerifier.
	profile, err := receipt.KeyTurtle(alice, key.Public())
	if err != nil {
		log.Fatal(err)
	}
	verifier, err := receipt.NewOfflineVerifier(receipt.SavedProfile{WebID: alice, Data: profile})
	if err != nil {
		log.Fatal(err)
	}
	r, err := verifier.Verify(context.Background(), data)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(r.ID, r.Terms.Resources, r.Fields)
	// Output: CR-7 [https://alice.pod.example/health/] map[https://app.example/ns#plan:gold]
}

func ExampleVerifier_Verify() {
	ctx := context.Background()
	data, err := os.ReadFile("testdata/v1/eddsa.json")
	if err != nil {
		log.Fatal(err)
	}
	data = bytes.Replace(data, []byte(`"purposes":`), []byte(`"purposes": ["Marketing"], "purposes":`), 1)

	verifier := receipt.NewVerifier(receipt.VerifierConfig{})
	defer verifier.Close()

	r, err := verifier.Verify(ctx, data)
	switch {
	case errors.Is(err, receipt.ErrUnavailable):
		fmt.Println("try again later:", err)
	case err != nil:
		fmt.Println("refused:", err)
	default:
		fmt.Println(r.Terms.Subject, "consented to", r.Terms.Purposes)
	}
	// Output: refused: receipt: malformed message: line 15: key "purposes" is repeated
}

func ExampleLoadOrCreateKey() {
	dir, err := os.MkdirTemp("", "example")
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = os.RemoveAll(dir) }()
	path := filepath.Join(dir, "key.pem")

	key, err := receipt.LoadOrCreateKey(path)
	if err != nil {
		log.Fatal(err)
	}
	again, err := receipt.LoadOrCreateKey(path)
	fmt.Printf("%T %v %v\n", key, key.(ed25519.PrivateKey).Equal(again), err)
	// Output: ed25519.PrivateKey true <nil>
}
