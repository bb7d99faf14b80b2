// Package storetest checks an implementation of [consent.Store] against that
// interface's contract. Call [Check] from a test, with the race detector on.
//
// A client relies on each point: a store that lets a stale write through, or
// shows a later write before an earlier one, can lose a withdrawal. Races are
// looked for by running them, so a pass is evidence and not proof.
package storetest

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/internal/async"
)

// checkTimeout limits one check. Only a store that hangs takes that long.
const checkTimeout = 2 * time.Minute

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
	run  func(context.Context, *storeUnderTest) error
}{
	{"a missing entry has only its key", checkMissingEntry},
	{"keys and values come back exactly", checkRoundTrip},
	{"values are not shared with the caller", checkNoAliasing},
	{"a write needs the stored revision", checkConflicts},
	{"one of several racing writes wins", checkRacingWrites},
	{"revisions rise across keys", checkRevisionsRise},
	{"Scan gives the latest entries in order", checkScanOrder},
	{"Scan stops at an error", checkScanStopsAtError},
	{"Scan allows writes and misses no entry", checkScanWhileWriting},
	{"writes become visible in order", checkWritesVisibleInOrder},
	{"Wait returns for a higher revision", checkWaitWakes},
	{"Wait blocks until there is one", checkWaitBlocks},
	{"Heartbeat lists the living", checkHeartbeats},
	{"a replica lives for its latest ttl", checkReplicaExpiry},
	{"a cancelled context fails the call", checkCancellation},
	{"stores are separate", checkStoresAreSeparate},
	{"entries outlive Close", checkDurability},
}

// Check runs every check, each on new stores. It returns nil if all pass, and
// otherwise an error with a line for each rule that was broken.
func Check(ctx context.Context, cfg Config) error {
	if cfg.Open == nil {
		return errors.New("storetest: Config.Open is missing")
	}
	var errs []error
	for _, check := range checks {
		if err := runCheck(ctx, cfg, check.run); err != nil {
			errs = append(errs, fmt.Errorf("storetest: %s: %w", check.rule, err))
		}
		if ctx.Err() != nil {
			return errors.Join(append(errs, ctx.Err())...)
		}
	}
	return errors.Join(errs...)
}

// runCheck runs one check on a new store. If the store hangs and ignores its
// context, runCheck returns an error and leaves the check's goroutine running.
func runCheck(ctx context.Context, cfg Config, check func(context.Context, *storeUnderTest) error) error {
	ctx, cancel := context.WithTimeout(ctx, checkTimeout)
	defer cancel()
	done := make(chan error, 1)
	go func() {
		s := &storeUnderTest{cfg: cfg, name: randomStoreName()}
		err := s.open(ctx)
		if err == nil {
			err = check(ctx, s)
		}
		done <- errors.Join(err, s.close())
	}()
	select {
	case err := <-done:
		return err
	case <-time.After(checkTimeout + 10*time.Second):
		return fmt.Errorf("the store hung for %v, and ignored its context", checkTimeout)
	}
}

func randomStoreName() string { return "s" + strings.ToLower(rand.Text()[:12]) }

// A storeUnderTest is one store as two replicas, a and b, see it. Unless
// Config.Shared is set, a and b are the same value.
type storeUnderTest struct {
	cfg    Config
	name   string
	a, b   consent.Store
	opened []consent.Store // everything that close must close
}

func (s *storeUnderTest) open(ctx context.Context) (err error) {
	s.a, err = s.openNamed(ctx, s.name)
	s.b = s.a
	if err == nil && s.cfg.Shared {
		s.b, err = s.openNamed(ctx, s.name)
	}
	return err
}

func (s *storeUnderTest) openNamed(ctx context.Context, name string) (consent.Store, error) {
	store, err := s.cfg.Open(ctx, name)
	if err != nil {
		return nil, fmt.Errorf("opening: %w", err)
	}
	s.opened = append(s.opened, store)
	return store, nil
}

func (s *storeUnderTest) close() error {
	var errs []error
	for _, store := range s.opened {
		if c, ok := store.(io.Closer); ok {
			errs = append(errs, c.Close())
		}
	}
	s.opened = nil
	return errors.Join(errs...)
}

// inParallel calls f(0) to f(n-1), at most limit at a time. It returns only the
// first of their errors, so that a broken rule takes one line of Check's error.
func inParallel(limit, n int, f func(i int) error) error {
	errs := make([]error, n)
	_ = async.ForEach(limit, make([]struct{}, n), func(i int, _ struct{}) error {
		errs[i] = f(i)
		return nil
	})
	return cmp.Or(errs...)
}

// replica returns a for an even i and b for an odd one, to spread workers over both.
func (s *storeUnderTest) replica(i int) consent.Store {
	if i%2 == 0 {
		return s.a
	}
	return s.b
}
