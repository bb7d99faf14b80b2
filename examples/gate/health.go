package main

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"time"

	"github.com/solid-dco/dco/consent/gate"
)

// healthCheck serves /healthz, which gives 200 while both the gate and the server
// work.
func healthCheck(g *gate.Gate, transport http.RoundTripper, upstream *url.URL, base string) http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, r *http.Request) {
		if err := errors.Join(g.Err(), ping(r.Context(), transport, upstream, base)); err != nil {
			http.Error(w, err.Error(), http.StatusServiceUnavailable)
			return
		}
		fmt.Fprintln(w, "ok")
	})
	return mux
}

// ping fails unless the server at upstream is up and accepts base as its public
// URL.
func ping(ctx context.Context, transport http.RoundTripper, upstream *url.URL, base string) error {
	ctx, cancel := context.WithTimeout(ctx, 5*time.Second)
	defer cancel()
	req, err := http.NewRequestWithContext(ctx, http.MethodHead, base, nil)
	if err != nil {
		return err
	}
	// Unlike the front page, a missing document makes the server work out its URL.
	req.URL = req.URL.JoinPath(".well-known", "dco-health")
	req.Header.Set("X-Forwarded-Proto", req.URL.Scheme)
	req.URL.Scheme, req.URL.Host = upstream.Scheme, upstream.Host // req.Host stays the public one
	resp, err := transport.RoundTrip(req)
	if err != nil {
		return fmt.Errorf("the server does not answer: %w", err)
	}
	defer resp.Body.Close()
	if resp.StatusCode >= http.StatusInternalServerError {
		return fmt.Errorf("the server answers %s: is its base URL %s?", resp.Status, base)
	}
	return nil
}
