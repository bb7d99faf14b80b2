package storetest_test

import (
	"context"
	"fmt"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/storetest"
)

func ExampleCheck() {
	err := storetest.Check(context.Background(), storetest.Config{
		Open: func(context.Context, string) (consent.Store, error) {
			return consent.NewMemoryStore(), nil // return your own store here
		},
	})
	fmt.Println(err)
	// Output: <nil>
}
