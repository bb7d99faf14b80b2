package consent_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/podtest"
	"github.com/solid-dco/dco/revoke"
	"github.com/solid-dco/dco/vocab"
)

// The whole life of a consent. The fake Pod supplies the application's WebID,
// login and key, and plays the person.
func Example() {
	ctx, pod := context.Background(), podtest.Start()
	defer pod.Close()
	url := pod.Put("health/steps.txt", "8042")

	cfg := pod.Config("app")
	cfg.OnRevoke = func(_ context.Context, e revoke.Event) error {
		fmt.Println("erasing, because the consent was", e.Cause)
		return nil
	}
	client, err := consent.NewClient(ctx, cfg)
	if err != nil {
		log.Fatal(err)
	}
	defer client.Close()

	request, err := consent.NewRequest(pod.Subject()).Read("health/").For(vocab.ServiceProvision).Build()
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

	resp, err := client.HTTP(vocab.ServiceProvision).Get(url)
	if err != nil {
		log.Fatal(err)
	}
	defer resp.Body.Close()
	steps, _ := io.ReadAll(resp.Body)
	fmt.Printf("%s steps\n", steps)

	pod.Withdraw(granted.ID)
	err = client.Check(ctx, consent.Use{Subject: pod.Subject(), Resource: url, Purpose: vocab.ServiceProvision})
	fmt.Println("denied:", errors.Is(err, consent.ErrDenied))
	// Output:
	// 8042 steps
	// erasing, because the consent was withdrawn
	// denied: true
}

func ExampleBuilder_Build() {
	_, err := consent.NewRequest("https://alice.example/profile/card#me").Read("../bob/").Write("notes.ttl").Build()
	fmt.Println(err)
	// Output:
	// consent: invalid request:
	// the path "../bob/" has a ".." segment
	// The terms name no purpose.
}

func ExampleClient_Check() {
	ctx, pod := context.Background(), podtest.Start()
	defer pod.Close()
	client := pod.Client(consent.Config{})
	request, _ := consent.NewRequest(pod.Subject()).Read("health/").For(vocab.ServiceProvision).Under(vocab.LocalOnly()).Build()
	if _, err := client.Ask(ctx, request); err != nil {
		log.Fatal(err)
	}
	pod.Grant()

	use := consent.Use{Subject: pod.Subject(), Resource: pod.URL("health/steps.txt"), Purpose: vocab.ServiceProvision}
	if denial, ok := errors.AsType[*vocab.Denial](client.Check(ctx, use)); ok {
		fmt.Println("denied:", denial.Reason)
	}
	use.Meets = []vocab.Condition{vocab.LocalOnly()}
	fmt.Println("allowed:", client.Check(ctx, use) == nil)

	pod.SetOffline(true)
	fmt.Println("unknown:", errors.Is(client.CheckNow(ctx, use), consent.ErrUnavailable))
	// Output:
	// denied: condition
	// allowed: true
	// unknown: true
}

func ExampleClient_Delegate() {
	ctx, pod := context.Background(), podtest.Start()
	defer pod.Close()
	labConfig := pod.Config("lab")
	client, lab := pod.Client(consent.Config{}), pod.Client(labConfig)
	request, _ := consent.NewRequest(pod.Subject()).Read("health/").For(vocab.AcademicResearch).Delegable(1, labConfig.WebID).Build()
	if _, err := client.Ask(ctx, request); err != nil {
		log.Fatal(err)
	}
	granted, _ := client.Consent(ctx, pod.Grant())

	terms := granted.Terms
	terms.Controller, terms.Delegation = labConfig.WebID, vocab.Delegation{}
	chain, err := client.Delegate(ctx, granted.ID, terms)
	if err != nil {
		log.Fatal(err)
	}
	if _, err := lab.Add(ctx, chain); err != nil { // in the recipient's program
		log.Fatal(err)
	}

	use := consent.Use{Subject: pod.Subject(), Resource: pod.URL("health/steps.txt"), Purpose: vocab.AcademicResearch}
	fmt.Println("before the subject's side admits it:", lab.Check(ctx, use) == nil)
	if err := pod.Owner().Reconcile(ctx); err != nil {
		log.Fatal(err)
	}
	fmt.Println("after:", lab.CheckNow(ctx, use) == nil)
	// Output:
	// before the subject's side admits it: false
	// after: true
}
