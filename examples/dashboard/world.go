package main

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/gate"
	"github.com/solid-dco/dco/consent/owner"
	"github.com/solid-dco/dco/internal/fakepod"
	"github.com/solid-dco/dco/receipt"
)

const podHost = "pods.example"

// A world is a small web of fake Solid servers under .example names, all behind
// one loopback port. The subject's Pod has a real gate in front of it.
type world struct {
	subject owner.Config
	owner   *owner.Owner
	pod     *fakepod.Server

	addr     string
	direct   *http.Transport
	hosts    sync.Map // of http.Handler, by name
	age      atomic.Int64
	cleanups []func()
}

func newWorld(ctx context.Context) (_ *world, err error) {
	w := &world{direct: &http.Transport{MaxIdleConnsPerHost: 32}}
	defer func() {
		if err != nil {
			w.close()
		}
	}()
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	server := &http.Server{Handler: w, ReadHeaderTimeout: time.Minute}
	go func() { _ = server.Serve(listener) }()
	w.addr = listener.Addr().String()
	w.onClose(func() {
		_ = server.Close()
		w.direct.CloseIdleConnections()
	})

	w.pod = w.server(podHost)
	alice, errAlice := w.account(w.pod, "alice")
	guard, errGuard := w.account(w.pod, "gate")
	dir, errDir := os.MkdirTemp("", "dco-sample-gate-")
	w.onClose(func() { _ = os.RemoveAll(dir) })
	if err := errors.Join(errAlice, errGuard, errDir); err != nil {
		return nil, err
	}
	g, err := gate.New(w.pod, gate.Config{
		BaseURL: w.pod.URL(), WebID: guard.WebID, Login: guard.Login, Key: guard.Key, Dir: dir, Transport: w, Now: w.now,
	})
	if err != nil {
		return nil, err
	}
	w.onClose(func() { _ = g.Close() })
	w.hosts.Store(podHost, g)

	w.subject = owner.Config{WebID: alice.WebID, Login: alice.Login, Key: alice.Key, Gate: guard.WebID, Transport: w, Now: w.now}
	if w.owner, err = owner.New(ctx, w.subject); err != nil {
		return nil, err
	}
	w.onClose(func() { _ = w.owner.Close() })
	return w, nil
}

func (w *world) onClose(f func()) { w.cleanups = append(w.cleanups, f) }

func (w *world) close() {
	for _, f := range slices.Backward(w.cleanups) {
		f()
	}
}

// now is the parties' clock. It starts in the past, so that the sample has a history.
func (w *world) now() time.Time { return time.Now().Add(-time.Duration(w.age.Load())) }

func (w *world) server(host string) *fakepod.Server {
	s := fakepod.New(fakepod.Options{BaseURL: "https://" + host + "/"})
	w.hosts.Store(host, s)
	w.onClose(s.Close)
	if w.pod != nil {
		s.Trust(w.pod)
		w.pod.Trust(s)
	}
	return s
}

func (w *world) account(s *fakepod.Server, name string) (consent.Config, error) {
	a, err := s.NewAccount(name)
	if err != nil {
		return consent.Config{}, err
	}
	key, err := receipt.GenerateKey()
	return consent.Config{WebID: a.WebID, Login: consent.ClientCredentials(a.ClientID, a.ClientSecret), Key: key, Transport: w, Now: w.now}, err
}

// put stores a document as the subject.
func (w *world) put(ctx context.Context, path, turtle string) error {
	req, err := http.NewRequestWithContext(ctx, http.MethodPut, w.owner.Storage()+path, strings.NewReader(turtle))
	if err != nil {
		return err
	}
	req.Header.Set("Content-Type", "text/turtle")
	resp, err := w.subject.Login(w.subject.WebID, w).RoundTrip(req)
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	if resp.StatusCode != http.StatusCreated {
		return fmt.Errorf("storing %s: %s", path, resp.Status)
	}
	return nil
}

// RoundTrip sends every request to the loopback port, whatever its host.
func (w *world) RoundTrip(req *http.Request) (*http.Response, error) {
	local := req.Clone(req.Context())
	local.Host, local.URL.Scheme, local.URL.Host = req.URL.Host, "http", w.addr
	resp, err := w.direct.RoundTrip(local)
	if err == nil {
		resp.Request = req
	}
	return resp, err
}

// ServeHTTP hands a request to its host, as if it had come over HTTPS.
func (w *world) ServeHTTP(rw http.ResponseWriter, r *http.Request) {
	host, ok := w.hosts.Load(r.Host)
	if !ok {
		http.NotFound(rw, r)
		return
	}
	r = r.Clone(r.Context())
	r.TLS = &tls.ConnectionState{HandshakeComplete: true}
	host.(http.Handler).ServeHTTP(rw, r)
}
