package main

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/boltstore"
	"github.com/solid-dco/dco/receipt"
)

// A service keeps a copy of each consenting person's step count.
type service struct {
	client *consent.Client
	store  *boltstore.Store
	copies copies
	log    *slog.Logger
}

// openService starts a service that keeps its key, consents and copies in dir.
func openService(ctx context.Context, dir string, cfg consent.Config, log *slog.Logger) (*service, error) {
	s := &service{copies: copies{dir: filepath.Join(dir, "copies")}, log: log}
	err := os.MkdirAll(s.copies.dir, 0o700)
	if err != nil {
		return nil, err
	}
	keyPath := filepath.Join(dir, "key.pem")
	cfg.Key, err = receipt.LoadKey(keyPath)
	if errors.Is(err, fs.ErrNotExist) {
		if cfg.Key, err = receipt.GenerateKey(); err == nil {
			err = receipt.SaveKey(keyPath, cfg.Key)
		}
	}
	if err != nil {
		return nil, err
	}
	if s.store, err = boltstore.Open(filepath.Join(dir, "consents.db")); err != nil {
		return nil, err
	}

	cfg.Store, cfg.Logger, cfg.OnRevoke = s.store, log, s.onRevoke
	// onGrant needs s.client, and a callback may run before NewClient returns.
	started := make(chan struct{})
	cfg.OnGrant = func(ctx context.Context, c consent.Consent) error {
		select {
		case <-started:
			return s.onGrant(ctx, c)
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	if s.client, err = consent.NewClient(ctx, cfg); err != nil {
		return nil, errors.Join(fmt.Errorf("connecting to the Pod: %w", err), s.store.Close())
	}
	close(started)
	return s, nil
}

// close stops the client before the store that it writes to.
func (s *service) close() error {
	return errors.Join(s.client.Close(), s.store.Close())
}
