package boltstore_test

import (
	"context"
	"fmt"
	"log"
	"os"
	"path/filepath"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/boltstore"
	"github.com/solid-dco/dco/consent/podtest"
	"github.com/solid-dco/dco/vocab"
)

// A request made in one run of an application is still known in the next.
func Example() {
	ctx := context.Background()
	pod := podtest.Start()
	defer pod.Close()
	dir, err := os.MkdirTemp("", "boltstore")
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = os.RemoveAll(dir) }()
	cfg := pod.Config("app")

	run := func(work func(*consent.Client) error) error {
		store, err := boltstore.Open(filepath.Join(dir, "consents.db"))
		if err != nil {
			return err
		}
		defer func() { _ = store.Close() }()

		cfg.Store = store
		client, err := consent.NewClient(ctx, cfg)
		if err != nil {
			return err
		}
		defer client.Close()
		return work(client)
	}

	fmt.Println(run(func(client *consent.Client) error {
		request, err := consent.NewRequest(pod.Subject()).Read("health/").For(vocab.ServiceProvision).Build()
		if err == nil {
			_, err = client.Ask(ctx, request)
		}
		return err
	}))
	fmt.Println(run(func(client *consent.Client) error {
		pending, err := client.Pending(ctx)
		fmt.Println("requests after the restart:", len(pending))
		return err
	}))
	// Output:
	// <nil>
	// requests after the restart: 1
	// <nil>
}
