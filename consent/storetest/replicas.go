package storetest

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/solid-dco/dco/consent"
)

// expectHeartbeat sends a heartbeat, and checks that it returns exactly the replicas
// in want, which must be sorted.
func expectHeartbeat(ctx context.Context, store consent.Store, replica string, ttl time.Duration, want ...string) error {
	got, err := store.Heartbeat(ctx, replica, ttl)
	if err != nil {
		return err
	}
	slices.Sort(got)
	if !slices.Equal(got, want) {
		return fmt.Errorf("a heartbeat of %q for %v returned %q, want %q", replica, ttl, got, want)
	}
	return nil
}

func checkHeartbeats(ctx context.Context, s *storeUnderTest) error {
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
		if err := expectHeartbeat(ctx, s.replica(i), step.replica, step.ttl, step.want...); err != nil {
			return err
		}
	}
	return expectScan(ctx, s.a, 0, nil) // replicas are not entries
}

// checkReplicaExpiry checks that a replica's latest ttl replaces its earlier one,
// whether it is longer or shorter.
func checkReplicaExpiry(ctx context.Context, s *storeUnderTest) error {
	for _, step := range []struct {
		replica string
		ttl     time.Duration
	}{{"renewed", shortWait}, {"renewed", time.Hour}, {"dead", time.Hour}, {"dead", shortWait}} {
		if _, err := s.a.Heartbeat(ctx, step.replica, step.ttl); err != nil {
			return err
		}
	}
	// A store may round a ttl up to whole seconds.
	deadline := time.Now().Add(5 * time.Second)
	for {
		time.Sleep(2 * shortWait)
		late := time.Now().After(deadline)
		if err := expectHeartbeat(ctx, s.b, "other", time.Hour, "other", "renewed"); err == nil || late {
			return err
		}
	}
}
