// Package gatetest puts a gate before a real or fake server for tests, and has
// the checks that both must pass.
package gatetest

import (
	"context"
	"crypto"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/http/httputil"
	"net/url"
	"sync/atomic"
	"testing"
	"time"

	"github.com/solid-dco/dco/consent/gate"
	"github.com/solid-dco/dco/internal/fakepod"
	"github.com/solid-dco/dco/internal/testkit/fixture"
)

// A GatedServer is a server's public address, with a gate or a bare proxy behind it.
type GatedServer struct {
	URL string
	// Backend is the address of the server itself.
	Backend string
	// Proxy leads to the server, and counts its requests.
	Proxy    http.Handler
	Requests atomic.Int64
	// Fake is the server, if it is a fake.
	Fake *fakepod.Server

	// Account is the account of every gate here.
	Account *fixture.Party
	// Config is what Start begins with. Gate and Dir are those of the last Start.
	Config gate.Config
	Gate   *gate.Gate
	Dir    string

	tb      testing.TB
	handler atomic.Pointer[http.Handler]
}

// New opens a public address, has start run a server for it, and makes the
// gate's account. It starts no gate.
func New(tb testing.TB, start func(base string) (backend string)) *GatedServer {
	tb.Helper()
	f := &GatedServer{tb: tb}
	_, port, _ := net.SplitHostPort(Serve(tb, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		(*f.handler.Load()).ServeHTTP(w, r)
	})))
	f.URL = "http://localhost:" + port + "/"
	f.Use(http.NotFoundHandler())
	f.Backend = start(f.URL)
	proxy := Proxy(tb, f.Backend)
	f.Proxy = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		f.Requests.Add(1)
		proxy.ServeHTTP(w, r)
	})
	f.Use(f.Proxy)
	f.Account = fixture.At(tb, f.URL).Party("gate")
	f.Config = gate.Config{BaseURL: f.URL, WebID: f.Account.WebID, Login: f.Account.Login, Key: f.Account.Key}
	return f
}

// Fake is New on a fake server.
func Fake(tb testing.TB, options fakepod.Options) *GatedServer {
	tb.Helper()
	var server *fakepod.Server
	f := New(tb, func(base string) string {
		options.BaseURL = base
		server = fakepod.New(options)
		tb.Cleanup(server.Close)
		return Serve(tb, server)
	})
	f.Fake = server
	return f
}

// Start closes the gate, if there is one, and puts a new one in its place, with
// a new directory unless a change names one.
func (f *GatedServer) Start(changes ...func(*gate.Config)) *GatedServer {
	f.tb.Helper()
	if f.Gate != nil {
		if err := f.Gate.Close(); err != nil {
			f.tb.Fatal(err)
		}
	}
	f.Gate = f.NewGate(append(changes, func(c *gate.Config) { f.Dir = c.Dir })...)
	f.Use(f.Gate)
	return f
}

// NewGate returns a further gate before the same server, until the test ends.
func (f *GatedServer) NewGate(changes ...func(*gate.Config)) *gate.Gate {
	f.tb.Helper()
	cfg := f.Config
	cfg.Dir = f.tb.TempDir()
	for _, change := range changes {
		change(&cfg)
	}
	g, err := gate.New(f.Proxy, cfg)
	if err != nil {
		f.tb.Fatal(err)
	}
	f.tb.Cleanup(func() { _ = g.Close() })
	return g
}

// Use serves h at the public address.
func (f *GatedServer) Use(h http.Handler) { f.handler.Store(&h) }

// PublicKey verifies the gate's log.
func (f *GatedServer) PublicKey() crypto.PublicKey { return f.Config.Key.Public() }

// Serve serves h on loopback until the test ends, and returns its address.
func Serve(tb testing.TB, h http.Handler) string {
	tb.Helper()
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		tb.Fatal(err)
	}
	ctx, cancel := context.WithCancel(context.Background())
	s := &http.Server{Handler: h, BaseContext: func(net.Listener) context.Context { return ctx }, ReadHeaderTimeout: time.Minute}
	go func() { _ = s.Serve(l) }() // it ends with Close
	tb.Cleanup(func() {
		cancel()
		_ = s.Close()
	})
	return l.Addr().String()
}

// Proxy returns a plain reverse proxy to a loopback address.
func Proxy(tb testing.TB, address string) http.Handler {
	proxy := httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: address})
	transport := TransportTo(tb, address)
	transport.DisableCompression = true // as in examples/gate
	proxy.Transport, proxy.ErrorLog = transport, slog.NewLogLogger(slog.DiscardHandler, slog.LevelWarn)
	return proxy
}

// TransportTo returns a transport that sends every request to a loopback address, whatever its host.
func TransportTo(tb testing.TB, address string) *http.Transport {
	t := &http.Transport{
		MaxIdleConnsPerHost: 256, IdleConnTimeout: 3 * time.Second,
		DialContext: func(ctx context.Context, network, _ string) (net.Conn, error) {
			conn, err := new(net.Dialer).DialContext(ctx, network, address)
			if err != nil {
				return nil, fmt.Errorf("gatetest: %w", err)
			}
			return conn, nil
		},
	}
	tb.Cleanup(t.CloseIdleConnections)
	return t
}
