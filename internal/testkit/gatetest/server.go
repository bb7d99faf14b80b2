// Package gatetest puts a gate in front of a real or fake server for tests, and
// has the suite of checks that must pass with either.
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

// A GatedServer is a Solid server whose public URL leads to a gate or, until Start
// is called, to a plain proxy.
type GatedServer struct {
	URL string
	// Backend is the address of the server itself.
	Backend string
	// Proxy leads to the server, and counts its requests.
	Proxy    http.Handler
	Requests atomic.Int64
	// Fake is the server, if it is a fake.
	Fake *fakepod.Server

	// Account is the agent that every gate in front of this server logs in as.
	Account *fixture.Party
	// Config is the configuration that Start and NewGate change a copy of. Gate and
	// Dir are those of the last Start.
	Config gate.Config
	Gate   *gate.Gate
	Dir    string

	tb      testing.TB
	handler atomic.Pointer[http.Handler]
}

// New listens on a public URL, calls start to run a server with that base URL, and
// makes the gate's account. It starts no gate.
func New(tb testing.TB, start func(base string) (backend string)) *GatedServer {
	tb.Helper()
	srv := &GatedServer{tb: tb}
	_, port, _ := net.SplitHostPort(Serve(tb, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		(*srv.handler.Load()).ServeHTTP(w, r)
	})))
	srv.URL = "http://localhost:" + port + "/"
	srv.Use(http.NotFoundHandler())
	srv.Backend = start(srv.URL)
	proxy := Proxy(tb, srv.Backend)
	srv.Proxy = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		srv.Requests.Add(1)
		proxy.ServeHTTP(w, r)
	})
	srv.Use(srv.Proxy)
	srv.Account = fixture.At(tb, srv.URL).Party("gate")
	srv.Config = gate.Config{BaseURL: srv.URL, WebID: srv.Account.WebID, Login: srv.Account.Login, Key: srv.Account.Key}
	return srv
}

// Fake is New on a fake server.
func Fake(tb testing.TB, options fakepod.Options) *GatedServer {
	tb.Helper()
	var server *fakepod.Server
	srv := New(tb, func(base string) string {
		options.BaseURL = base
		server = fakepod.New(options)
		tb.Cleanup(server.Close)
		return Serve(tb, server)
	})
	srv.Fake = server
	return srv
}

// Start closes the gate, if there is one, and puts a new one in its place, with
// a new directory unless a change names one.
func (srv *GatedServer) Start(changes ...func(*gate.Config)) *GatedServer {
	srv.tb.Helper()
	if srv.Gate != nil {
		if err := srv.Gate.Close(); err != nil {
			srv.tb.Fatal(err)
		}
	}
	srv.Gate = srv.NewGate(append(changes, func(c *gate.Config) { srv.Dir = c.Dir })...)
	srv.Use(srv.Gate)
	return srv
}

// NewGate returns another gate in front of the same server, which is closed when
// the test ends. It is not served at the public URL.
func (srv *GatedServer) NewGate(changes ...func(*gate.Config)) *gate.Gate {
	srv.tb.Helper()
	cfg := srv.Config
	cfg.Dir = srv.tb.TempDir()
	for _, change := range changes {
		change(&cfg)
	}
	g, err := gate.New(srv.Proxy, cfg)
	if err != nil {
		srv.tb.Fatal(err)
	}
	srv.tb.Cleanup(func() { _ = g.Close() })
	return g
}

// Use serves h at the public address.
func (srv *GatedServer) Use(h http.Handler) { srv.handler.Store(&h) }

// PublicKey verifies the gate's log.
func (srv *GatedServer) PublicKey() crypto.PublicKey { return srv.Config.Key.Public() }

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
