package podtest_test

import (
	"context"
	"fmt"
	"log"
	"os"
	"time"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/podtest"
	"github.com/solid-dco/dco/revoke"
	"github.com/solid-dco/dco/vocab"
)

// In a test, podtest.New(t) takes the place of Start and Close.
func Example() {
	ctx, pod := context.Background(), podtest.Start()
	defer pod.Close()
	client := pod.Client(consent.Config{OnRevoke: func(_ context.Context, e revoke.Event) error {
		fmt.Println("the consent", e.Cause)
		return nil
	}})
	request, _ := consent.NewRequest(pod.Subject()).Read("health/").For(vocab.ServiceProvision).Until(pod.Now().Add(time.Hour)).Build()
	if _, err := client.Ask(ctx, request); err != nil {
		log.Fatal(err)
	}
	id := pod.Grant()

	pod.Advance(2 * time.Hour)
	pod.Await(id)
	// Output: the consent expired
}

func ExamplePod_Person() {
	ctx, alice := context.Background(), podtest.Start()
	defer alice.Close()
	bob := alice.Person("bob")
	client := alice.Client(consent.Config{})
	for _, person := range []*podtest.Pod{alice, bob} {
		request, _ := consent.NewRequest(person.Subject()).Read("health/").For(vocab.ServiceProvision).Build()
		if _, err := client.Ask(ctx, request); err != nil {
			log.Fatal(err)
		}
	}
	alice.Grant()
	bob.Refuse()

	allowed := func(person *podtest.Pod) bool {
		use := consent.Use{Subject: person.Subject(), Resource: person.URL("health/steps.txt"), Purpose: vocab.ServiceProvision}
		return client.Check(ctx, use) == nil
	}
	fmt.Println("Alice:", allowed(alice))
	fmt.Println("Bob:", allowed(bob))
	// Output:
	// Alice: true
	// Bob: false
}

// This runs on the Community Solid Server that SOLID_SERVER names, or else on
// the fake. In a test, podtest.At(t, server) needs no Close.
func ExampleAt() {
	var pod *podtest.Pod
	if server := os.Getenv("SOLID_SERVER"); server != "" {
		pod = podtest.At(nil, server)
	} else {
		pod = podtest.Start()
	}
	defer pod.Close()
	client := pod.Client(consent.Config{OnRevoke: func(_ context.Context, e revoke.Event) error {
		fmt.Println("the consent was", e.Cause)
		return nil
	}})
	request, _ := consent.NewRequest(pod.Subject()).Read("health/").For(vocab.ServiceProvision).Build()
	if _, err := client.Ask(context.Background(), request); err != nil {
		log.Fatal(err)
	}
	pod.Withdraw(pod.Grant())
	// Output: the consent was withdrawn
}
