package stores_test

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/solid-dco/dco/internal/interop/rig"
)

func TestWhatOneReplicaLearnsStopsTheOther(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.settings.Database = rig.Postgres(t)
	listening := w.start()
	// This one hears nothing from the Pod for an hour, and trusts a status as long.
	w.settings.NoPush = true
	deaf := w.start()

	g := listening.give("fitness.ttl")
	w.Eventually(func() error { return deaf.decides(g, "allowed") })
	reads := deaf.report().Reads[g.id]

	w.Withdraw(g.id)
	for _, p := range []*process{listening, deaf} {
		w.Eventually(func() error { return p.decides(g, "withdrawn") })
	}
	if n := deaf.report().Reads[g.id] - reads; n != 0 {
		t.Errorf("the second replica read the record %d times, so the store may not be what stopped it", n)
	}
	w.AwaitAcknowledged(g.id)
}

func TestReplicasShareTheWorkAndTakeOver(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.settings.Database, w.settings.NoPush, w.settings.PollInterval = rig.Postgres(t), true, 500*time.Millisecond
	victim, survivor := w.start(), w.start()
	for _, p := range []*process{victim, survivor} {
		p.await("the other replica", func(r Report) bool { return r.Replicas == 2 })
	}

	// Consents fall to the replicas by lot, so there must be enough for both.
	var all, victims, survivors []grant
	for len(victims) < 3 || len(survivors) < 1 {
		if len(all) >= 32 {
			t.Fatalf("the replicas poll %d and %d of the consents", len(victims), len(survivors))
		}
		for range 4 {
			all = append(all, victim.give(fmt.Sprintf("%d.ttl", len(all))))
		}
		w.Eventually(func() (err error) {
			victims, survivors, err = dividePolls(victim, survivor, all)
			return err
		})
		if len(victims) < len(survivors) {
			victim, victims, survivor, survivors = survivor, survivors, victim, victims
		}
	}

	for _, g := range []grant{victims[0], survivors[0]} {
		w.Withdraw(g.id)
		w.AwaitAcknowledged(g.id)
	}
	victim.await("the work to be stored as done", finished)
	// On an overloaded machine a replica can miss its heartbeats, and then rightly loses its work.
	steady := func() bool { return victim.report().Departures+survivor.report().Departures == 0 }
	if steady() {
		victim.handled(victims[0])
		survivor.handled(survivors[0])
	} else {
		t.Log("a replica missed its heartbeats, so who handled what is not checked")
	}

	cutOff, idle := victims[1], victims[2]
	victim.hang()
	w.Withdraw(cutOff.id)
	victim.await("the handler to start", func(r Report) bool { return slices.Contains(r.Started, cutOff.id) || !steady() })
	w.Eventually(func() error { return survivor.decides(cutOff, "withdrawn") })
	if slices.Contains(survivor.report().Started, cutOff.id) && steady() {
		t.Error("both replicas ran the handler while both were alive")
	}
	polls := survivor.report().Reads[idle.id]
	victim.kill()
	killed := time.Now()

	survivor.await("the handler to be taken over", func(r Report) bool { return slices.Contains(r.Handled, cutOff.id) })
	t.Logf("the handler was taken over after %v", time.Since(killed).Round(time.Millisecond))
	w.AwaitAcknowledged(cutOff.id)
	survivor.await("the polling to be taken over", func(r Report) bool { return r.Replicas == 1 && r.Reads[idle.id] >= polls+2 })
	w.Withdraw(idle.id)
	w.AwaitAcknowledged(idle.id)
}

// dividePolls watches until every record has been polled twice, and says whose
// each was. It fails if both polled one.
func dividePolls(a, b *process, all []grant) (ofA, ofB []grant, err error) {
	beforeA, beforeB := a.report().Reads, b.report().Reads
	a.Eventually(func() error {
		nowA, nowB := a.report().Reads, b.report().Reads
		ofA, ofB, err = nil, nil, nil
		for _, g := range all {
			switch byA, byB := nowA[g.id]-beforeA[g.id], nowB[g.id]-beforeB[g.id]; {
			case byA+byB < 2:
				return fmt.Errorf("%s is not being polled", g.id)
			case byB == 0:
				ofA = append(ofA, g)
			case byA == 0:
				ofB = append(ofB, g)
			default:
				err = fmt.Errorf("%s is polled by both replicas", g.id)
			}
		}
		return nil
	})
	return ofA, ofB, err
}
