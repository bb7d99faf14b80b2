package dashboard_test

import (
	"context"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"
	"os"
	"os/signal"

	"github.com/solid-dco/dco/consent/dashboard"
	"github.com/solid-dco/dco/consent/podtest"
)

// An application mounts the dashboard behind its own login.
func ExampleNew() {
	pod := podtest.Start()
	defer pod.Close()
	subject := pod.Owner()
	var user string // stands for the application's sessions
	loggedInAs := func(*http.Request) string { return user }

	pages, err := dashboard.New(dashboard.Config{
		Owner: subject,
		URL:   "https://app.example/consent/",
		Authenticate: func(_ http.ResponseWriter, r *http.Request) bool {
			return loggedInAs(r) == subject.WebID()
		},
	})
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = pages.Close() }()
	mux := http.NewServeMux()
	mux.Handle("/consent/", pages)

	for _, user = range []string{"", subject.WebID()} {
		w := httptest.NewRecorder()
		mux.ServeHTTP(w, httptest.NewRequest(http.MethodGet, "https://app.example/consent/requests", nil))
		fmt.Println(w.Code, http.StatusText(w.Code))
	}
	// Output:
	// 401 Unauthorized
	// 200 OK
}

// A person runs the dashboard on their own machine, until they press Ctrl-C.
func ExampleServe() {
	pod := podtest.Start()
	defer pod.Close()
	subject := pod.Owner()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()

	go subject.Run(ctx, 0)
	if err := dashboard.Serve(ctx, "127.0.0.1:8080", dashboard.Config{Owner: subject}, os.Stdout); err != nil {
		log.Print(err)
	}
}
