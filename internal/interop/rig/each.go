package rig

import (
	"testing"

	"github.com/solid-dco/dco/internal/fakepod"
)

// Each runs f against every kind of server, as the subtests fake-wac, fake-acp,
// real-wac and real-acp. The fakes are new for each call; the real servers are
// those of [CSS]. f may call t.Parallel.
func Each(t *testing.T, f func(t *testing.T, server string)) {
	t.Helper()
	for _, system := range []System{WAC, ACP} {
		t.Run("fake-"+string(system), func(t *testing.T) { f(t, Fake(t, system).URL()) })
	}
	for _, system := range []System{WAC, ACP} {
		t.Run("real-"+string(system), func(t *testing.T) {
			findOrLaunch(ACP) // so that the two servers start side by side
			f(t, CSS(t, system))
		})
	}
}

// Fake starts a fake server on loopback, which stops when the test ends.
func Fake(tb testing.TB, system System) *fakepod.Server {
	tb.Helper()
	s, err := fakepod.Start(fakepod.Options{ACP: system == ACP})
	if err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(s.Close)
	return s
}
