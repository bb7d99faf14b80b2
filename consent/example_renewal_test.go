package consent_test

import (
	"context"
	"fmt"
	"log"
	"slices"
	"sync"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/podtest"
	"github.com/solid-dco/dco/revoke"
	"github.com/solid-dco/dco/vocab"
)

func ExampleBuilder_Replaces() {
	ctx, pod := context.Background(), podtest.Start()
	defer pod.Close()
	copies := map[string][]consent.Use{} // by the ID of the consent that each was read under
	var mu sync.Mutex
	onRevoke := func(_ context.Context, e revoke.Event) error {
		mu.Lock()
		defer mu.Unlock()
		copies[e.ID] = slices.DeleteFunc(copies[e.ID], func(use consent.Use) bool { return !e.StillAllowed.Allows(use, e.At) })
		return nil
	}
	client := pod.Client(consent.Config{OnRevoke: onRevoke})
	ask := func(b *consent.Builder) {
		request, err := b.For(vocab.ServiceProvision).Build()
		if err == nil {
			_, err = client.Ask(ctx, request)
		}
		if err != nil {
			log.Fatal(err)
		}
	}
	ask(consent.NewRequest(pod.Subject()).Read("health/"))
	first := pod.Grant()
	for _, name := range []string{"health/steps.txt", "health/sleep.txt"} {
		copies[first] = append(copies[first], consent.Use{Subject: pod.Subject(), Resource: pod.URL(name), Purpose: vocab.ServiceProvision})
	}

	ask(consent.NewRequest(pod.Subject()).Read("health/steps.txt").Replaces(first))
	second := pod.Grant()
	pod.Await(first)
	fmt.Println("after the renewal:", len(copies[first]))
	pod.Withdraw(second)
	fmt.Println("after its withdrawal:", len(copies[first]))
	// Output:
	// after the renewal: 1
	// after its withdrawal: 0
}

func ExampleClient_Relinquish() {
	ctx, pod := context.Background(), podtest.Start()
	defer pod.Close()
	client := pod.Client(consent.Config{OnRevoke: func(_ context.Context, e revoke.Event) error {
		fmt.Println("erasing, since the consent was", e.Cause)
		return nil
	}})
	request, _ := consent.NewRequest(pod.Subject()).Read("health/").For(vocab.ServiceProvision).Build()
	if _, err := client.Ask(ctx, request); err != nil {
		log.Fatal(err)
	}
	id := pod.Grant()

	if err := client.Relinquish(ctx, id); err != nil {
		log.Fatal(err)
	}
	pod.Await(id)
	seen, _ := pod.Owner().Consent(ctx, id)
	fmt.Println("the person sees it as", seen.Cause)
	// Output:
	// erasing, since the consent was relinquished
	// the person sees it as relinquished
}
