package portal_test

import (
	"context"
	"crypto/rand"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/portal"
)

func Example() {
	// A real portal keeps its key between starts, and uses boltstore or pgstore.
	key := make([]byte, 32)
	rand.Read(key)
	p, err := portal.New(context.Background(), portal.Config{
		URL:      "https://consent.pods.example/",
		Store:    consent.NewMemoryStore(),
		Keys:     [][]byte{key},
		Operator: "Example Pods",
		Provider: "https://pods.example/",
	})
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = p.Close() }()

	// Serve p with an http.Server. This asks it for its health, as a load balancer would.
	w := httptest.NewRecorder()
	p.ServeHTTP(w, httptest.NewRequest(http.MethodGet, "/healthz", nil))
	fmt.Print(w.Code, " ", w.Body)
	// Output: 200 ok
}
