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
	env := newTestEnv(t)
	env.settings.Database = rig.Postgres(t)
	withPush := env.startProcess()
	// The second replica gets no notifications and polls only hourly, so only the
	// store can tell it of the withdrawal.
	env.settings.NoPush = true
	noPush := env.startProcess()

	tc := withPush.askAndGrant("fitness.ttl")
	env.Eventually(func() error { return noPush.checkDecision(tc, "allowed") })
	reads := noPush.report().Reads[tc.id]

	env.Withdraw(tc.id)
	for _, p := range []*process{withPush, noPush} {
		env.Eventually(func() error { return p.checkDecision(tc, "withdrawn") })
	}
	if n := noPush.report().Reads[tc.id] - reads; n != 0 {
		t.Errorf("the second replica read the record %d times, so the store may not be what stopped it", n)
	}
	env.AwaitAcknowledged(tc.id)
}

func TestReplicasShareTheWorkAndTakeOver(t *testing.T) {
	t.Parallel()
	env := newTestEnv(t)
	env.settings.Database, env.settings.NoPush, env.settings.PollInterval = rig.Postgres(t), true, 500*time.Millisecond
	victim, survivor := env.startProcess(), env.startProcess()
	for _, p := range []*process{victim, survivor} {
		p.await("the other replica", func(r Report) bool { return r.Replicas == 2 })
	}

	// Consents are assigned to replicas by a hash, so grant more until both have enough.
	var all, victimConsents, survivorConsents []testConsent
	for len(victimConsents) < 3 || len(survivorConsents) < 1 {
		if len(all) >= 32 {
			t.Fatalf("the replicas poll %d and %d of the consents", len(victimConsents), len(survivorConsents))
		}
		for range 4 {
			all = append(all, victim.askAndGrant(fmt.Sprintf("%d.ttl", len(all))))
		}
		env.Eventually(func() (err error) {
			victimConsents, survivorConsents, err = partitionByPoller(victim, survivor, all)
			return err
		})
		if len(victimConsents) < len(survivorConsents) {
			victim, victimConsents, survivor, survivorConsents = survivor, survivorConsents, victim, victimConsents
		}
	}

	for _, tc := range []testConsent{victimConsents[0], survivorConsents[0]} {
		env.Withdraw(tc.id)
		env.AwaitAcknowledged(tc.id)
	}
	victim.await("the work to be stored as done", noUnfinishedWork)
	// On an overloaded machine a replica can miss its heartbeats, and then rightly loses its work.
	noReplicaLost := func() bool { return victim.report().ReplicasLost+survivor.report().ReplicasLost == 0 }
	if noReplicaLost() {
		victim.wantHandled(victimConsents[0])
		survivor.wantHandled(survivorConsents[0])
	} else {
		t.Log("a replica missed its heartbeats, so who handled what is not checked")
	}

	interrupted, idle := victimConsents[1], victimConsents[2]
	victim.hangHandlers()
	env.Withdraw(interrupted.id)
	victim.await("the handler to start", func(r Report) bool { return slices.Contains(r.Started, interrupted.id) || !noReplicaLost() })
	env.Eventually(func() error { return survivor.checkDecision(interrupted, "withdrawn") })
	if slices.Contains(survivor.report().Started, interrupted.id) && noReplicaLost() {
		t.Error("both replicas ran the handler while both were alive")
	}
	polls := survivor.report().Reads[idle.id]
	victim.kill()
	killed := time.Now()

	survivor.await("the handler to be taken over", func(r Report) bool { return slices.Contains(r.Handled, interrupted.id) })
	t.Logf("the handler was taken over after %v", time.Since(killed).Round(time.Millisecond))
	env.AwaitAcknowledged(interrupted.id)
	survivor.await("the polling to be taken over", func(r Report) bool { return r.Replicas == 1 && r.Reads[idle.id] >= polls+2 })
	env.Withdraw(idle.id)
	env.AwaitAcknowledged(idle.id)
}

// partitionByPoller waits until every consent's record has been polled twice, and
// returns those that a polled and those that b did. It is an error if both polled
// the same one.
func partitionByPoller(a, b *process, all []testConsent) (ofA, ofB []testConsent, err error) {
	beforeA, beforeB := a.report().Reads, b.report().Reads
	a.Eventually(func() error {
		nowA, nowB := a.report().Reads, b.report().Reads
		ofA, ofB, err = nil, nil, nil
		for _, tc := range all {
			switch byA, byB := nowA[tc.id]-beforeA[tc.id], nowB[tc.id]-beforeB[tc.id]; {
			case byA+byB < 2:
				return fmt.Errorf("%s is not being polled", tc.id)
			case byB == 0:
				ofA = append(ofA, tc)
			case byA == 0:
				ofB = append(ofB, tc)
			default:
				err = fmt.Errorf("%s is polled by both replicas", tc.id)
			}
		}
		return nil
	})
	return ofA, ofB, err
}
