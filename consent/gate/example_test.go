package gate_test

import (
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"
	"os"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/gate"
	"github.com/solid-dco/dco/receipt"
)

func Example() {
	dir, err := os.MkdirTemp("", "gate")
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(dir) //nolint:errcheck // it is temporary
	key, err := receipt.GenerateKey()
	if err != nil {
		log.Fatal(err)
	}
	server := http.NotFoundHandler() // in real use, an httputil.ReverseProxy to the Solid server
	const clientID, clientSecret = "id", "secret"

	g, err := gate.New(server, gate.Config{
		BaseURL: "https://pods.example/",
		WebID:   "https://pods.example/gate/profile/card#me",
		Login:   consent.ClientCredentials(clientID, clientSecret),
		Key:     key,
		Dir:     dir,
	})
	if err != nil {
		log.Fatal(err)
	}

	reply := httptest.NewRecorder()
	g.ServeHTTP(reply, httptest.NewRequest(http.MethodGet, "https://pods.example/alice/health/fitness.ttl", nil))
	fmt.Println(reply.Code, reply.Header().Get("Dco-Reason"))

	if err := g.Close(); err != nil {
		log.Fatal(err)
	}
	report, err := gate.VerifyLog(dir, nil, key.Public())
	fmt.Printf("%+v %v\n", report, err)
	// Output:
	// 401 unauthenticated
	// {First:1 Last:1 Signed:1} <nil>
}
