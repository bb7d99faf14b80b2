// Portal serves a consent portal, where people answer requests and manage their
// consents with only a browser. With no arguments it starts on this computer, and keeps
// its store and its key in the folder portal-data.
//
//	portal [-url URL] [-listen ADDRESS] [-operator NAME] [-provider URL] ...
//	portal new-key
//
// Whoever runs it can act as everyone who uses it. It exits with 1 when it fails, and
// with 2 on bad usage. See docs/portal.md.
package main

import (
	"context"
	"crypto/tls"
	"errors"
	"flag"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"net"
	"net/http"
	"os"
	"os/signal"
	"path/filepath"
	"slices"
	"syscall"
	"time"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/boltstore"
	"github.com/solid-dco/dco/consent/pgstore"
	"github.com/solid-dco/dco/consent/portal"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal ends the process at once
	os.Exit(run(ctx, os.Args[1:], os.Getenv, os.Stdout, os.Stderr))
}

// run runs the command, and returns its exit status.
func run(ctx context.Context, args []string, getenv func(string) string, stdout, stderr io.Writer) int {
	if slices.Equal(args, []string{"new-key"}) {
		fmt.Fprintln(stdout, newKey())
		return 0
	}
	o, err := readOptions(args, getenv, stderr)
	if errors.Is(err, flag.ErrHelp) {
		return 0
	} else if err != nil {
		fmt.Fprintln(stderr, err)
		return 2
	}
	o.portal.Logger = slog.New(slog.NewTextHandler(stderr, nil))
	if err := serve(ctx, o, stdout); err != nil {
		fmt.Fprintln(stderr, err)
		return 1
	}
	return 0
}

// serve runs the portal until ctx ends, and then lets requests finish for the -drain time.
func serve(ctx context.Context, o options, stdout io.Writer) (err error) {
	server, err := newServer(o)
	if err != nil {
		return err
	}
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", o.listen)
	if err != nil {
		return fmt.Errorf("-listen: %w", err)
	}
	defer listener.Close() //nolint:errcheck // the server closes it too
	cfg := o.portal
	if cfg.URL == "" {
		cfg.URL = localURL(listener, server.TLSConfig != nil)
	}
	if cfg.Keys, err = loadKeys(o); err != nil {
		return err
	}
	store, err := openStore(ctx, o)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, store.Close()) }()
	cfg.Store = store
	p, err := portal.New(ctx, cfg)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, p.Close()) }()

	server.Handler = p
	defer server.Close() //nolint:errcheck // it has been drained, or has failed
	stopped := make(chan error, 1)
	go func() {
		if server.TLSConfig != nil {
			stopped <- server.ServeTLS(listener, "", "")
		} else {
			stopped <- server.Serve(listener)
		}
	}()
	cfg.Logger.Info("listening", "address", listener.Addr().String())
	fmt.Fprintln(stdout, "The portal is at", cfg.URL)
	select {
	case err := <-stopped:
		return err
	case <-ctx.Done():
	}

	cfg.Logger.Info("draining")
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), o.drain)
	defer cancel()
	if server.Shutdown(ctx) != nil {
		cfg.Logger.Warn("cutting off the requests that remain")
	}
	return nil
}

func newServer(o options) (*http.Server, error) {
	server := &http.Server{
		ReadHeaderTimeout: 10 * time.Second, ReadTimeout: time.Minute, WriteTimeout: 3 * time.Minute, IdleTimeout: 2 * time.Minute,
		MaxHeaderBytes: 64 << 10, ErrorLog: slog.NewLogLogger(o.portal.Logger.Handler(), slog.LevelWarn),
	}
	if o.tlsCert != "" {
		cert, err := tls.LoadX509KeyPair(o.tlsCert, o.tlsKey)
		if err != nil {
			return nil, fmt.Errorf("-tls-cert: %w", err)
		}
		server.TLSConfig = &tls.Config{Certificates: []tls.Certificate{cert}}
	}
	return server, nil
}

func localURL(listener net.Listener, isTLS bool) string {
	_, port, _ := net.SplitHostPort(listener.Addr().String()) // a TCP address has one
	if isTLS {
		return "https://localhost:" + port + "/"
	}
	return "http://localhost:" + port + "/"
}

type closingStore interface {
	consent.Store
	io.Closer
}

func openStore(ctx context.Context, o options) (closingStore, error) {
	if o.postgres != "" {
		return pgstore.Open(ctx, o.postgres, "portal")
	}
	if err := os.MkdirAll(o.dir, 0o700); err != nil {
		return nil, fmt.Errorf("-dir: %w", err)
	}
	return boltstore.Open(o.storeFile())
}

func (o options) storeFile() string { return filepath.Join(o.dir, "portal.db") }

// isFirstStart reports whether the store is an embedded one that has yet to be made.
func (o options) isFirstStart() bool {
	_, err := os.Stat(o.storeFile())
	return o.postgres == "" && errors.Is(err, fs.ErrNotExist)
}
