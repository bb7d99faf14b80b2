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
	"github.com/solid-dco/dco/internal/relay"
)

// maxHeaders leaves room for the largest chain of receipts.
const maxHeaders = 3 << 19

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
	proxy := relay.New(o.upstream, o.timeout, logger)
	defer proxy.Close()
	g, err := gate.New(proxy, o.gate)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, g.Close()) }()

	stopped := make(chan error, 2)
	public := newServer(relay.Pace(g, o.timeout), logger)
	defer public.Close() //nolint:errcheck // it has been drained, or never served
	if o.tlsCert != "" {
		cert, err := tls.LoadX509KeyPair(o.tlsCert, o.tlsKey)
		if err != nil {
			return fmt.Errorf("-tls-cert: %w", err)
		}
		public.TLSConfig = &tls.Config{Certificates: []tls.Certificate{cert}}
	}
	if o.health != "" {
		health := newServer(healthCheck(g, proxy, o.gate.BaseURL), logger)
		defer health.Close() //nolint:errcheck // nothing depends on its requests
		if err := start(health, "health", o.health, logger, stopped); err != nil {
			return err
		}
	}
	if err := start(public, "gate", o.listen, logger, stopped); err != nil {
		return err
	}

	select {
	case err := <-stopped:
		return err
	case <-ctx.Done():
	}
	logger.Info("draining")
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), o.drainIn)
	defer cancel()
	if public.Shutdown(ctx) != nil {
		logger.Warn("cutting off the requests that remain")
	}
	return nil
}

// newServer sets no limit on a whole request, since bodies and channels stream. See relay.Pace.
func newServer(h http.Handler, logger *slog.Logger) *http.Server {
	return &http.Server{
		Handler: h, ReadHeaderTimeout: 10 * time.Second, IdleTimeout: 2 * time.Minute, MaxHeaderBytes: maxHeaders,
		ErrorLog: slog.NewLogLogger(logger.Handler(), slog.LevelWarn),
	}
}

func start(s *http.Server, name, address string, logger *slog.Logger, stopped chan<- error) error {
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
