package main

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"time"

	"github.com/solid-dco/dco/consent/gate"
	"github.com/solid-dco/dco/consent/pgstore"
)

// maxHeaders leaves room for the largest chain of receipts.
const maxHeaders = 3 << 19

// serve runs the gate until ctx ends, and then lets requests finish for the -drain
// time.
func serve(ctx context.Context, args []string, getenv func(string) string, stderr io.Writer) (err error) {
	o, err := readOptions(args, getenv, stderr)
	if err != nil {
		return err
	}
	logger := slog.New(slog.NewTextHandler(stderr, nil))
	o.gate.Logger = logger
	if o.gate.Key, err = loadOrMakeKey(o.keyFile); err != nil {
		return err
	}
	if o.postgres != "" {
		replays, err := pgstore.OpenReplayCheck(ctx, o.postgres)
		if err != nil {
			return fmt.Errorf("DCO_REPLAY_POSTGRES: %w", err)
		}
		defer replays.Close() //nolint:errcheck // it cannot fail
		o.gate.Replays = replays
	}
	transport := newTransport(o.timeout)
	defer transport.CloseIdleConnections()
	g, err := gate.New(newProxy(o.upstream, transport, logger), o.gate)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, g.Close()) }()

	stopped := make(chan error, 2)
	public := newServer(dropStalledClients(g, o.timeout), logger)
	defer public.Close() //nolint:errcheck // it has been drained, or never served
	if o.tlsCert != "" {
		cert, err := tls.LoadX509KeyPair(o.tlsCert, o.tlsKey)
		if err != nil {
			return fmt.Errorf("-tls-cert: %w", err)
		}
		public.TLSConfig = &tls.Config{Certificates: []tls.Certificate{cert}}
	}
	if o.health != "" {
		health := newServer(healthCheck(g, transport, o.upstream, o.gate.BaseURL), logger)
		defer health.Close() //nolint:errcheck // nothing depends on its requests
		if err := listenInBackground(health, "health", o.health, logger, stopped); err != nil {
			return err
		}
	}
	if err := listenInBackground(public, "gate", o.listen, logger, stopped); err != nil {
		return err
	}

	select {
	case err := <-stopped:
		return err
	case <-ctx.Done():
	}
	logger.Info("draining")
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), o.drainTimeout)
	defer cancel()
	if public.Shutdown(ctx) != nil {
		logger.Warn("cutting off the requests that remain")
	}
	return nil
}

// newServer sets no timeout on a whole request, since bodies and notification
// channels stream. dropStalledClients limits each read and write instead.
func newServer(h http.Handler, logger *slog.Logger) *http.Server {
	return &http.Server{
		Handler: h, ReadHeaderTimeout: 10 * time.Second, IdleTimeout: 2 * time.Minute, MaxHeaderBytes: maxHeaders,
		ErrorLog: slog.NewLogLogger(logger.Handler(), slog.LevelWarn),
	}
}

// listenInBackground starts s on address, and sends the error that ends it to
// stopped.
func listenInBackground(s *http.Server, name, address string, logger *slog.Logger, stopped chan<- error) error {
	l, err := net.Listen("tcp", address)
	if err != nil {
		return err
	}
	logger.Info("listening", name, l.Addr().String())
	go func() {
		if s.TLSConfig != nil {
			stopped <- s.ServeTLS(l, "", "")
		} else {
			stopped <- s.Serve(l)
		}
	}()
	return nil
}
