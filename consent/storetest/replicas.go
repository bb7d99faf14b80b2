package storetest

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/solid-dco/dco/consent"
)

// beat checks that a heartbeat returns exactly some replicas, given in order.
func beat(ctx context.Context, store consent.Store, replica string, ttl time.Duration, want ...string) error {
	got, err := store.Heartbeat(ctx, replica, ttl)
	if err != nil {
		return err
	}
	if slices.Sort(got); !slices.Equal(got, want) {
		return fmt.Errorf("a heartbeat of %q for %v returned %q, want %q", replica, ttl, got, want)
	}
	return nil
}

func heartbeats(ctx context.Context, s *subject) error {
	for i, step := range []struct {
		replica string
		ttl     time.Duration
		want    []string
	}{
		{"A", time.Hour, []string{"A"}},
		{"B", time.Hour, []string{"A", "B"}},
		{"A", time.Hour, []string{"A", "B"}},
		{"unknown", 0, []string{"A", "B"}},
		{"A", 0, []string{"B"}},
		{"B", 0, nil},
		{"A", time.Hour, []string{"A"}},
	} {
		if err := beat(ctx, s.either(i), step.replica, step.ttl, step.want...); err != nil {
			return err
		}
	}
	return scans(ctx, s.a, 0, nil) // replicas are not entries
}

func expiry(ctx context.Context, s *subject) error {
	for _, step := range []struct {
		replica string
		ttl     time.Duration
	}{{"renewed", moment}, {"renewed", time.Hour}, {"dead", time.Hour}, {"dead", moment}} {
		if _, err := s.a.Heartbeat(ctx, step.replica, step.ttl); err != nil {
			return err
		}
	}
	// A store may round a ttl up to whole seconds.
	deadline := time.Now().Add(5 * time.Second)
	for {
		time.Sleep(2 * moment)
		late := time.Now().After(deadline)
		if err := beat(ctx, s.b, "other", time.Hour, "other", "renewed"); err == nil || late {
			return err
		}
	}
}
