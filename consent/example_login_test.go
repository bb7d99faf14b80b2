package consent_test

import (
	"context"
	"log"
	"net/http"
	"os"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/receipt"
)

// This example needs a real Pod, so it is compiled but not run.
func ExampleNewClient() {
	ctx := context.Background()
	key, err := receipt.LoadOrCreateKey("app.pem")
	if err != nil {
		log.Fatal(err)
	}
	client, err := consent.NewClient(ctx, consent.Config{
		WebID: "https://pods.example/fitness-app/profile/card#me",
		Login: consent.ClientCredentials(os.Getenv("CLIENT_ID"), os.Getenv("CLIENT_SECRET")),
		Key:   key,
	})
	if err != nil {
		log.Fatal(err)
	}
	defer client.Close()
}

type bearer struct {
	token string
	base  http.RoundTripper
}

func (b *bearer) RoundTrip(req *http.Request) (*http.Response, error) {
	req = req.Clone(req.Context())
	req.Header.Set("Authorization", "Bearer "+b.token)
	return b.base.RoundTrip(req)
}

func ExampleLogin() {
	login := func(_ string, base http.RoundTripper) http.RoundTripper {
		return &bearer{token: os.Getenv("TOKEN"), base: base}
	}
	_ = consent.Config{Login: login}
}
