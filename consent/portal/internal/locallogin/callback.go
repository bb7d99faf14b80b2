package locallogin

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"sync"
	"time"

	"github.com/solid-dco/dco/internal/solid/browserlogin"
	"github.com/solid-dco/dco/internal/solid/login"
)

// shutdownTimeout bounds the wait for the browser to take its last page.
const shutdownTimeout = time.Second

// A callback is a visit to the redirect URL, which waits for its result.
type callback struct {
	query  url.Values
	result chan error
}

// logIn has the person log in, and stores the session. It also returns once another
// process has stored one.
func (k *keeper) logIn(ctx context.Context) error {
	provider, err := k.client.Find(ctx, k.webID)
	if err != nil {
		return err
	}
	if !login.SameWebID(provider.WebID, k.webID) {
		if provider.WebID == "" {
			return errors.New("that is a provider's address, not a WebID")
		}
		return fmt.Errorf("that is not a WebID: did you mean %q?", provider.WebID)
	}
	callbacks := make(chan callback)
	config := k.config
	var stop func()
	if config.RedirectURL, stop, err = listenForCallbacks(ctx, callbacks); err != nil {
		return err
	}
	defer stop()
	client := browserlogin.New(config)
	defer client.Close()
	authURL, attempt, err := client.Begin(ctx, provider)
	if err != nil {
		return err
	}
	k.show(authURL)

	for {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(checkInterval):
			if _, err := k.loadAndRefresh(ctx, ""); err == nil {
				return nil
			}
		case c := <-callbacks:
			// The person may not see the URL for days, and the attempt never leaves memory.
			attempt.Expires = config.Now().Add(time.Minute)
			s, err := client.Finish(ctx, attempt, c.query)
			if err == nil {
				err = k.store(ctx, s)
			}
			c.result <- err
			if !errors.Is(err, browserlogin.ErrWrongAttempt) { // any page can link to our port
				return err
			}
		}
	}
}

// listenForCallbacks serves a redirect URL on a free loopback port, until stop is called.
func listenForCallbacks(ctx context.Context, callbacks chan<- callback) (redirectURL string, stop func(), err error) {
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", "127.0.0.1:0")
	if err != nil {
		return "", nil, err
	}
	stopped := make(chan struct{})
	mux := http.NewServeMux()
	mux.HandleFunc("GET /callback", func(w http.ResponseWriter, r *http.Request) {
		c := callback{r.URL.Query(), make(chan error, 1)}
		select {
		case callbacks <- c:
			writeResult(w, <-c.result)
		case <-stopped:
			writeResult(w, browserlogin.ErrWrongAttempt)
		}
	})
	server := &http.Server{Handler: mux, ReadHeaderTimeout: time.Minute}
	var serving sync.WaitGroup
	serving.Go(func() { _ = server.Serve(listener) }) // it ends with stop
	return "http://" + listener.Addr().String() + "/callback", func() {
		close(stopped)
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), shutdownTimeout)
		defer cancel()
		_ = server.Shutdown(ctx) // Close deals with what is left
		_ = server.Close()
		serving.Wait()
	}, nil
}

// writeResult tells the person how the login went, in plain text.
func writeResult(w http.ResponseWriter, err error) {
	w.Header().Set("Cache-Control", "no-store")
	if err != nil {
		http.Error(w, "You are not logged in.\n\n"+err.Error(), http.StatusBadRequest)
		return
	}
	w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	fmt.Fprintln(w, "You are logged in. Close this tab, and go back to the program that gave you the link.")
}
