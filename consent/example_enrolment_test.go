package consent_test

import (
	"context"
	"fmt"
	"log"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/podtest"
	"github.com/solid-dco/dco/vocab"
)

// One consent can read one folder and add to another.
func ExampleBuilder_Append() {
	ctx, pod := context.Background(), podtest.Start()
	defer pod.Close()
	client := pod.Client(consent.Config{})

	request, err := consent.NewRequest(pod.Subject()).Read("health/").Append("results/").For(vocab.ResearchAndDevelopment).Build()
	if err != nil {
		log.Fatal(err)
	}
	pending, err := client.Ask(ctx, request)
	if err != nil {
		log.Fatal(err)
	}
	pod.Grant()
	granted, err := pending.Wait(ctx)
	if err != nil {
		log.Fatal(err)
	}

	health, results := granted.Terms.Resources[0], granted.Terms.Resources[1]
	allowed := func(mode vocab.Mode, url string) bool {
		return client.Check(ctx, consent.Use{Subject: pod.Subject(), Resource: url, Purpose: vocab.ResearchAndDevelopment, Mode: mode}) == nil
	}
	fmt.Println("health: ", allowed(vocab.Read, health), allowed(vocab.Append, health))
	fmt.Println("results:", allowed(vocab.Read, results), allowed(vocab.Append, results))
	// Output:
	// health:  true false
	// results: false true
}
