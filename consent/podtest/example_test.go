package podtest_test

import (
	"context"
	"fmt"
	"log"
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
