package consent_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"slices"
	"sync"
	"time"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/podtest"
	"github.com/solid-dco/dco/revoke"
	"github.com/solid-dco/dco/vocab"
)

// Keep the consent's ID and the time of reading with each copy, and erase by both.
func ExampleCutoff() {
	const month = 30 * 24 * time.Hour
	ctx, pod := context.Background(), podtest.Start()
	defer pod.Close()

	type row struct {
		consent string
		read    time.Time
	}
	var mu sync.Mutex
	var rows []row
	erase := func(isDue func(row) bool) error {
		mu.Lock()
		defer mu.Unlock()
		rows = slices.DeleteFunc(rows, isDue)
		return nil
	}
	cfg := pod.Config("app")
	cfg.OnRetention = func(_ context.Context, c consent.Cutoff) error {
		return erase(func(r row) bool { return r.consent == c.ID && r.read.Before(c.Before) })
	}
	cfg.OnRevoke = func(_ context.Context, e revoke.Event) error {
		return erase(func(r row) bool { return r.consent == e.ID })
	}
	client := pod.Client(cfg)

	request, err := consent.NewRequest(pod.Subject()).Read("health/").For(vocab.ServiceProvision).Under(vocab.Retention(month)).Build()
	if err != nil {
		log.Fatal(err)
	}
	if _, err := client.Ask(ctx, request); err != nil {
		log.Fatal(err)
	}
	id := pod.Grant()

	for range 5 {
		mu.Lock()
		rows = append(rows, row{consent: id, read: pod.Now()})
		fmt.Println("holding", len(rows))
		mu.Unlock()
		pod.Advance(month / 3)
		pod.Settle(client)
	}
	// Output:
	// holding 1
	// holding 2
	// holding 3
	// holding 3
	// holding 3
}

// Ask for a renewal two weeks before each consent ends.
func ExampleConfig_onExpiring() {
	ctx, pod := context.Background(), podtest.Start()
	defer pod.Close()
	cfg := pod.Config("app")
	newRequest := func(subject string, from time.Time) *consent.Builder {
		return consent.NewRequest(subject).Read("health/").For(vocab.ServiceProvision).Until(from.AddDate(0, 0, 90))
	}
	cfg.WarnBefore = 14 * 24 * time.Hour
	cfg.OnExpiring = func(ctx context.Context, client *consent.Client, c consent.Consent) error {
		renewal, err := newRequest(c.Terms.Subject, c.Terms.End).Replaces(c.ID).Build()
		if err == nil {
			_, err = client.Ask(ctx, renewal)
		}
		if errors.Is(err, errors.ErrUnsupported) {
			return nil // the person's software cannot renew, so ask afresh when it has expired
		}
		return err
	}
	client := pod.Client(cfg)

	request, err := newRequest(pod.Subject(), pod.Now()).Build()
	if err != nil {
		log.Fatal(err)
	}
	if _, err := client.Ask(ctx, request); err != nil {
		log.Fatal(err)
	}
	id := pod.Grant()

	pod.Advance(80 * 24 * time.Hour)
	renewal, err := client.Consent(ctx, pod.Grant())
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println("renewed:", renewal.Replaces == id)
	// Output: renewed: true
}

// Look before asking again, so that a person who has said no is left in peace.
func ExampleClient_RefusalsOf() {
	ctx, pod := context.Background(), podtest.Start()
	defer pod.Close()
	client := pod.Client(pod.Config("app"))

	request, err := consent.NewRequest(pod.Subject()).Read("health/").For(vocab.Marketing).Build()
	if err != nil {
		log.Fatal(err)
	}
	if _, err := client.Ask(ctx, request); err != nil {
		log.Fatal(err)
	}
	pod.Refuse()
	pod.Settle(client)

	refusals, err := client.RefusalsOf(ctx, pod.Subject())
	if err != nil {
		log.Fatal(err)
	}
	for _, r := range refusals {
		fmt.Println(r.Terms.Purposes[0].Label(), "was refused today:", pod.Now().Sub(r.Refused) < 24*time.Hour)
	}
	// Output: Marketing was refused today: true
}
