package pgstore_test

import (
	"context"
	"fmt"
	"os"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/pgstore"
)

// Every replica runs the same code, with the same WebID and key.
func Example() {
	runReplica := func(ctx context.Context, cfg consent.Config) error {
		store, err := pgstore.Open(ctx, os.Getenv("DATABASE_URL"), cfg.WebID)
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

		<-ctx.Done()
		return nil
	}

	// With no WebID to name the application by, it stops before it connects.
	fmt.Println(runReplica(context.Background(), consent.Config{}))
	// Output: pgstore: the application's name must be 1 to 1024 bytes of text, such as its WebID
}
