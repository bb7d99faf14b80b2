// Package storetest checks an implementation of [consent.Store] against that
// interface's contract. Call [Check] from a test, with the race detector on.
//
// A client relies on each point: a store that lets a stale write through, or
// shows a later write before an earlier one, can lose a withdrawal. Races are
// looked for by running them, so a pass is evidence and not proof.
package storetest

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/solid-dco/dco/consent"
)

// patience bounds one check. Only a store that hangs takes that long.
const patience = 2 * time.Minute

// Config says how to open the store under test, and what it promises.
type Config struct {
	// Open opens the store that has a name, which is made of lower-case letters
	// and digits. A store is empty when its name is first used. If it is an
	// [io.Closer], Check closes it.
	Open func(ctx context.Context, name string) (consent.Store, error)
	// Durable means that a store can be closed and opened again, and keeps its entries.
	Durable bool
	// Shared means that a store can be open several times at once, as by replicas.
	// Every check then reads through one opening what it writes through another.
	Shared bool
}

var checks = []struct {
	rule string
	run  func(context.Context, *subject) error
}{
	{"a missing entry has only its key", missingEntry},
	{"keys and values come back exactly", roundTrip},
	{"values are not shared with the caller", noAliasing},
	{"a write needs the stored revision", conflicts},
	{"one of several racing writes wins", racingWrites},
	{"revisions rise across keys", risingRevisions},
	{"Scan gives the latest entries in order", scanOrder},
	{"Scan stops at an error", scanStops},
	{"Scan allows writes and misses no entry", scanWhileWriting},
	{"writes become visible in order", visibleInOrder},
	{"Wait returns for a higher revision", waitWakes},
	{"Wait blocks until there is one", waitBlocks},
	{"Heartbeat lists the living", heartbeats},
	{"a replica lives for its latest ttl", expiry},
	{"a cancelled context fails the call", cancellation},
	{"stores are separate", separation},
	{"entries outlive Close", durability},
}

// Check runs every check, each on new stores. It returns nil if all pass, and
// otherwise an error with a line for each rule that was broken.
func Check(ctx context.Context, cfg Config) error {
	if cfg.Open == nil {
		return errors.New("storetest: Config.Open is missing")
	}
	var errs []error
	for _, check := range checks {
		if err := run(ctx, cfg, check.run); err != nil {
			errs = append(errs, fmt.Errorf("storetest: %s: %w", check.rule, err))
		}
		if ctx.Err() != nil {
			return errors.Join(append(errs, ctx.Err())...)
		}
	}
	return errors.Join(errs...)
}

// run gives up on a check that ignores its context, and leaves it running.
func run(ctx context.Context, cfg Config, check func(context.Context, *subject) error) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	done := make(chan error, 1)
	go func() {
		s := &subject{cfg: cfg, name: newName()}
		err := s.open(ctx)
		if err == nil {
			err = check(ctx, s)
		}
		done <- errors.Join(err, s.close())
	}()
	select {
	case err := <-done:
		return err
	case <-time.After(patience + 10*time.Second):
		return fmt.Errorf("the store hung for %v, and ignored its context", patience)
	}
}

func newName() string { return "s" + strings.ToLower(rand.Text()[:12]) }

// A subject is one store, as two replicas see it. Unless it is shared, they
// are the same value.
type subject struct {
	cfg    Config
	name   string
	a, b   consent.Store
	opened []consent.Store
}

func (s *subject) open(ctx context.Context) (err error) {
	s.a, err = s.openNamed(ctx, s.name)
	if s.b = s.a; err == nil && s.cfg.Shared {
		s.b, err = s.openNamed(ctx, s.name)
	}
	return err
}

func (s *subject) openNamed(ctx context.Context, name string) (consent.Store, error) {
	store, err := s.cfg.Open(ctx, name)
	if err != nil {
		return nil, fmt.Errorf("opening: %w", err)
	}
	s.opened = append(s.opened, store)
	return store, nil
}

func (s *subject) close() error {
	var errs []error
	for _, store := range s.opened {
		if c, ok := store.(io.Closer); ok {
			errs = append(errs, c.Close())
		}
	}
	s.opened = nil
	return errors.Join(errs...)
}

// either spreads numbered workers over both replicas.
func (s *subject) either(i int) consent.Store {
	if i%2 == 0 {
		return s.a
	}
	return s.b
}
