package owner_test

import (
	"context"
	"fmt"
	"log"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/podtest"
	"github.com/solid-dco/dco/vocab"
)

func Example() {
	ctx, pod := context.Background(), podtest.Start()
	defer pod.Close()
	request, _ := consent.NewRequest(pod.Subject()).Read("health/").For(vocab.ServiceProvision, vocab.Marketing).Build()
	if _, err := pod.Client(consent.Config{}).Ask(ctx, request); err != nil {
		log.Fatal(err)
	}
	alice := pod.Owner() // on a real Pod, from owner.New

	requests, err := alice.Requests(ctx)
	if err != nil {
		log.Fatal(err)
	}
	terms := requests[0].Terms
	terms.Purposes = []vocab.Purpose{vocab.ServiceProvision} // and not marketing
	granted, err := alice.Grant(ctx, requests[0].ID, terms)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(granted.Terms.Purposes[0].Label(), "-", granted.Recipients[0].State)

	if _, err := alice.Withdraw(ctx, granted.ID); err != nil {
		log.Fatal(err)
	}
	pod.Await(granted.ID)
	ended, err := alice.Consent(ctx, granted.ID)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(ended.Cause, "-", ended.Recipients[0].State)
	// Output:
	// Service provision - holding
	// withdrawn - acknowledged
}
