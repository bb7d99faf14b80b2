package simulation

import (
	"context"
	"flag"
	"fmt"
	"testing"
	"testing/synctest"
	"time"
)

var (
	seeds     = flag.Int("seeds", 200, "how many seeds TestSimulation runs")
	firstSeed = flag.Int("first", 1, "the first seed")
	with      = flag.String("with", "", "features to switch on in every seed, with commas between them")
	without   = flag.String("without", "", "features to switch off in every seed, likewise")
	keepGoing = flag.Bool("all", false, "go on after a seed has failed")
	trace     = flag.Bool("trace", false, "add the owner's requests to the history of a failure")
)

const stepsPerSeed = 30

func TestSimulation(t *testing.T) {
	if testing.Short() {
		*seeds = min(*seeds, 20)
	}
	forced, err := parseFeatures(*with, *without)
	if err != nil {
		t.Fatal(err)
	}
	var totals tally
	t.Run("seed", func(all *testing.T) {
		for seed := *firstSeed; seed < *firstSeed+*seeds; seed++ {
			all.Run(fmt.Sprint(seed), func(t *testing.T) {
				t.Parallel()
				if all.Failed() && !*keepGoing {
					return // one failure's history is enough
				}
				synctest.Test(t, func(t *testing.T) { simulate(t, uint64(seed), forced, &totals) })
			})
		}
	})
	t.Logf("%d seeds:\n%v", *seeds, &totals)
	if rare := totals.tooRare(*seeds); *seeds >= 100 && *without == "" && !t.Failed() && rare != nil {
		t.Errorf("too little happened for the runs to show anything: %q", rare)
	}
}

// simulate runs one seed.
func simulate(t *testing.T, seed uint64, forced featureSet, totals *tally) {
	s := newSimulator(t, seed, forced, totals)
	defer s.close()
	steps := s.steps()
	for range stepsPerSeed {
		pick(&s.rng, steps)()
		// Check every consent after each step, and twice, to catch a stale cached answer.
		for range 2 {
			s.startChecks()
			time.Sleep(s.rng.durationUpTo(maxStale / 4))
		}
	}
	s.stopFaults()
	s.comeToRest()
	s.oracle.countConsents()
	s.checkLifetimesAtRest()
	if s.on[moving] || s.on[fullPod] || s.on[damage] || s.rng.intN(4) == 0 {
		s.withdrawAllWithOnlyALogin()
		s.comeToRest()
	}
	s.removeRemaining()
}

// askAndAnswer has the controller ask, an owner answer, and the controller wait a little for that.
func (s *simulator) askAndAnswer() {
	pending := s.ask()
	s.asOwner(s.answerRequests)
	if pending != nil {
		ctx, cancel := context.WithTimeout(s.ctx, time.Second)
		defer cancel()
		_, _ = pending.Wait(ctx) // checks will show what has become of it
	}
}

// steps returns what can happen next: acts of the parties, faults and restarts.
// A step is in the list as many times as its weight.
func (s *simulator) steps() (steps []func()) {
	add := func(weight int, enabled bool, step func()) {
		for i := 0; enabled && i < weight; i++ {
			steps = append(steps, step)
		}
	}
	add(14, true, s.askAndAnswer)
	add(3, true, func() { s.asOwner(s.answerRequests) })
	add(10, true, func() { s.asOwner(s.withdraw) })
	add(2, true, s.withdrawUnheard)
	add(14, true, s.delegate)
	add(7, true, func() { s.asOwner(s.reconcile) })
	add(5, true, s.killProcess)
	add(2, true, s.goOffline)
	add(3, true, s.Fake.DropSockets)
	add(4, true, func() { s.Fake.MuteSockets(s.rng.intN(2) == 0) })
	add(2, true, func() { s.Fake.SetPush(s.rng.intN(2) == 0) })
	add(3, true, func() { time.Sleep(s.rng.durationUpTo(6 * maxStale)) })
	add(16, true, func() { s.startAll() })

	add(12*len(s.person.acts), true, s.person.act)
	add(8, s.on[fullPod], s.toggleFullPod)
	add(4, s.on[damage], s.toggleDamage)
	add(3, s.on[damage], s.misplaceRecord)
	add(8, s.on[backups], s.backUpOrRestore)
	add(5, s.on[keyRemoval], s.replaceKey)
	add(12, s.on[lifetimes], s.replayForgotten)
	add(3, s.on[gated], s.startGate)
	add(14, s.on[renewing], s.askAndAnswer)
	add(6, s.on[givingUp], s.giveUp)
	add(5, s.on[passingOn], s.passOnAgain)
	return steps
}
