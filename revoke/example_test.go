package revoke_test

import (
	"context"
	"errors"
	"fmt"
	"log"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/podtest"
	"github.com/solid-dco/dco/revoke"
	"github.com/solid-dco/dco/vocab"
)

func ExampleSubscriber() {
	ctx, pod := context.Background(), podtest.Start()
	defer pod.Close()
	app := pod.Config("app")
	id, receipt := earlierConsent(ctx, pod)

	subscriber, err := revoke.NewSubscriber(ctx, revoke.Config{
		WebID: app.WebID, Login: app.Login, Key: app.Key, AllowHosts: app.AllowHosts,
		OnRevoke: func(_ context.Context, e revoke.Event) error {
			fmt.Println("erasing, because the consent was", e.Cause)
			return nil
		},
	})
	if err != nil {
		log.Fatal(err)
	}
	defer subscriber.Close()
	if err := subscriber.Watch(ctx, receipt); err != nil {
		log.Fatal(err)
	}

	pod.Withdraw(id)
	fmt.Println("acknowledged")
	// Output:
	// erasing, because the consent was withdrawn
	// acknowledged
}

// earlierConsent stands for the program that asked, and has since stopped.
func earlierConsent(ctx context.Context, pod *podtest.Pod) (id string, receipt []byte) {
	client := pod.Client(consent.Config{})
	defer client.Close()
	request, _ := consent.NewRequest(pod.Subject()).Read("health/").For(vocab.ServiceProvision).Build()
	if _, err := client.Ask(ctx, request); err != nil {
		log.Fatal(err)
	}
	granted, _ := client.Consent(ctx, pod.Grant())
	return granted.ID, granted.Receipt
}

// A separate process erases, and the acknowledgement waits for it. Both processes are
// clients of one store, such as a pgstore, and only the eraser has OnRevoke.
func Example_separateEraser() {
	ctx, pod := context.Background(), podtest.Start()
	defer pod.Close()
	store := consent.NewMemoryStore()
	startEraser := func() *consent.Client {
		return pod.Client(consent.Config{Store: store, OnRevoke: func(context.Context, revoke.Event) error {
			fmt.Println("erasing")
			return nil
		}})
	}
	eraser, web := startEraser(), pod.Client(consent.Config{Store: store})

	request, _ := consent.NewRequest(pod.Subject()).Read("health/").For(vocab.ServiceProvision).Build()
	if _, err := web.Ask(ctx, request); err != nil {
		log.Fatal(err)
	}
	id := pod.Grant()

	_ = eraser.Close()
	if _, err := pod.Owner().Withdraw(ctx, id); err != nil {
		log.Fatal(err)
	}
	err := web.CheckNow(ctx, consent.Use{Subject: pod.Subject(), Resource: pod.URL("health/"), Purpose: vocab.ServiceProvision})
	fmt.Println("denied:", errors.Is(err, consent.ErrDenied))
	seen, _ := pod.Owner().Consent(ctx, id)
	fmt.Println("acknowledged:", !seen.Recipients[0].Acknowledged.IsZero())

	startEraser()
	pod.Await(id)
	fmt.Println("acknowledged")
	// Output:
	// denied: true
	// acknowledged: false
	// erasing
	// acknowledged
}
