package vc_test

import (
	"context"
	"fmt"
	"log"

	"github.com/solid-dco/dco/receipt"
	"github.com/solid-dco/dco/receipt/vc"
	"github.com/solid-dco/dco/vocab"
)

func Example() {
	const alice = "https://alice.pod.example/profile/card#me"
	ctx := context.Background()
	key, _ := receipt.GenerateKey()
	profile, _ := receipt.KeyTurtle(alice, key.Public())
	verifier, _ := receipt.NewOfflineVerifier(receipt.SavedProfile{WebID: alice, Data: profile})
	signed, _ := receipt.Issue(receipt.Receipt{ID: "CR-7", Terms: vocab.Terms{
		Subject:    alice,
		Controller: "https://app.example/#controller",
		Resources:  []string{"https://alice.pod.example/health/"},
		Purposes:   []vocab.Purpose{vocab.ServiceProvision},
	}}, key)

	credential, err := vc.Issue(signed, key)
	if err != nil {
		log.Fatal(err)
	}
	r, err := vc.Verify(ctx, verifier, credential)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(r.ID, r.Terms.Resources)
	// Output: CR-7 [https://alice.pod.example/health/]
}
