package gate_test

import (
	"fmt"
	"net/http"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/solid-dco/dco/consent/gate"
	"github.com/solid-dco/dco/consent/pgstore"
	"github.com/solid-dco/dco/internal/fakepod"
	"github.com/solid-dco/dco/internal/interop/gate/gaterig"
	"github.com/solid-dco/dco/internal/interop/rig"
	"github.com/solid-dco/dco/internal/testkit/gatetest"
	"github.com/solid-dco/dco/vocab"
)

func openReplayCheck(t *testing.T, database string) *pgstore.ReplayCheck {
	t.Helper()
	check, err := pgstore.OpenReplayCheck(t.Context(), database)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = check.Close() })
	return check
}

func TestTwoGatesOnOnePostgreSQL(t *testing.T) {
	t.Parallel()
	database, srv := rig.Postgres(t), gatetest.Fake(t, fakepod.Options{})
	c := srv.NewParties(t)
	granted, url := c.AskAndGrant(c.Request()), c.Use.Resource
	var checks []*pgstore.ReplayCheck
	var gates []http.RoundTripper
	for range 2 {
		check := openReplayCheck(t, database)
		g := srv.NewGate(func(cfg *gate.Config) { cfg.Replays, cfg.Now, cfg.MaxStale = check, c.Now, time.Minute })
		checks, gates = append(checks, check), append(gates, gatetest.TransportTo(t, gatetest.Serve(t, g)))
	}
	sign := c.Signer(c.App)
	read := func() *http.Request { return sign(gatetest.Call{URL: url, Receipt: granted.Receipt}) }
	for first := range gates {
		req := read()
		gatetest.Send(t, gates[first], req).WantSuccess()
		gatetest.Send(t, gates[1-first], req).WantRefused(gate.ReasonReplay)
	}

	command, _ := gaterig.Build(t, srv).Start("DCO_REPLAY_POSTGRES=" + database)
	req := read()
	gatetest.Send(t, gatetest.TransportTo(t, command), req).WantSuccess()
	gatetest.Send(t, gates[0], req).WantRefused(gate.ReasonReplay)

	// A withdrawal counts at once where it was written, and elsewhere within MaxStale.
	issued := gatetest.ManualConsent{ID: granted.ID, Record: c.Alice.ConsentURL("records/" + granted.ID), Terms: granted.Terms}
	srv.Use(srv.NewGate(func(cfg *gate.Config) { cfg.Replays = checks[0] }))
	c.Read(url, granted.Receipt).WantSuccess()
	c.Must(issued.Write(t, c.Alice.HTTP, vocab.Revoked))
	c.Read(url, granted.Receipt).WantRefused(vocab.ReasonWithdrawn)
	c.Advance(time.Minute)
	gatetest.Send(t, gates[1], read()).WantRefused(vocab.ReasonWithdrawn)

	c.Must(checks[1].Close())
	gatetest.Send(t, gates[1], read()).WantRefused(gate.ReasonUnavailable)
}

func TestOneOfManyRacingUsesOfAProofWins(t *testing.T) {
	t.Parallel()
	database := rig.Postgres(t)
	checks := []*pgstore.ReplayCheck{openReplayCheck(t, database), openReplayCheck(t, database)}
	spend := func(check *pgstore.ReplayCheck, id string, left time.Duration) bool {
		fresh, err := check.Spend(t.Context(), id, time.Now().Add(left))
		if err != nil {
			t.Error(err)
		}
		return fresh
	}
	var wins atomic.Int64
	var racers sync.WaitGroup
	for i := range 8 {
		racers.Go(func() {
			for id := range 20 {
				if spend(checks[i%2], fmt.Sprint(id), time.Minute) {
					wins.Add(1)
				}
			}
		})
	}
	racers.Wait()
	if wins.Load() != 20 {
		t.Errorf("20 proofs were accepted %d times", wins.Load())
	}

	spend(checks[0], "long expired", -time.Hour)
	spend(checks[0], "just expired", -time.Second)
	sweeper := openReplayCheck(t, database) // its first Spend deletes the expired proofs
	if old, recent := spend(sweeper, "long expired", 0), spend(sweeper, "just expired", 0); !old || recent {
		t.Errorf("forgotten: the long expired proof %v, the just expired one %v", old, recent)
	}
}
