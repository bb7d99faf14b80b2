package main

import (
	"context"
	"errors"
	"fmt"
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
	copies copyStore
	log    *slog.Logger
}

// openService starts a service that keeps its key, consents and copies in dir.
func openService(ctx context.Context, dir string, cfg consent.Config, log *slog.Logger) (*service, error) {
	s := &service{copies: copyStore{dir: filepath.Join(dir, "copies")}, log: log}
	err := os.MkdirAll(s.copies.dir, 0o700)
	if err != nil {
		return nil, err
	}
	if cfg.Key, err = receipt.LoadOrCreateKey(filepath.Join(dir, "key.pem")); err != nil {
		return nil, err
	}
	if s.store, err = boltstore.Open(filepath.Join(dir, "consents.db")); err != nil {
		return nil, err
	}

	cfg.Store, cfg.Logger, cfg.OnGrant, cfg.OnRevoke = s.store, log, s.onGrant, s.onRevoke
	if s.client, err = consent.NewClient(ctx, cfg); err != nil {
		return nil, errors.Join(fmt.Errorf("connecting to the Pod: %w", err), s.store.Close())
	}
	return s, nil
}

// close stops the client before the store that it writes to.
func (s *service) close() error {
	return errors.Join(s.client.Close(), s.store.Close())
}
