package simulation

import (
	"errors"
	"flag"
	"fmt"
	"net/http"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/owner"
	"github.com/solid-dco/dco/internal/solid/podhttp"
	"github.com/solid-dco/dco/vocab"
)

var (
	seeds     = flag.Int("seeds", 200, "how many seeds TestSimulation runs")
	firstSeed = flag.Int("first", 1, "the first seed")
)

const stepsPerSeed = 60

// totals counts what happened over all seeds, so that a run in which nearly
// nothing happened cannot pass.
var totals struct{ granted, withdrawn, expired, delegated, allowed atomic.Int64 }

func TestSimulation(t *testing.T) {
	if testing.Short() {
		*seeds = min(*seeds, 20)
	}
	t.Run("seed", func(all *testing.T) {
		for seed := *firstSeed; seed < *firstSeed+*seeds; seed++ {
			all.Run(fmt.Sprint(seed), func(t *testing.T) {
				t.Parallel()
				if all.Failed() {
					return // one failure's history is enough
				}
				synctest.Test(t, func(t *testing.T) { simulate(t, uint64(seed)) })
			})
		}
	})
	t.Logf("%d seeds: %d consents granted, %d used, %d delegated, %d withdrawn, %d expired",
		*seeds, totals.granted.Load(), totals.allowed.Load(), totals.delegated.Load(), totals.withdrawn.Load(), totals.expired.Load())
	if *seeds >= 100 && !t.Failed() && min(totals.allowed.Load(), totals.withdrawn.Load(), 4*totals.delegated.Load(), 4*totals.expired.Load()) < int64(*seeds) {
		t.Error("too little happened for the runs to show anything")
	}
}

// simulate runs one seed.
func simulate(t *testing.T, seed uint64) {
	s := newSimulator(t, seed)
	defer s.close()
	for range stepsPerSeed {
		s.randomStep()
		// Check every resource after each step, and twice, to catch a stale cached answer.
		for range 2 {
			for _, url := range s.urls {
				s.startCheck(s.processes[s.rng.intN(len(s.processes))], url, s.rng.intN(10) == 0)
			}
			time.Sleep(s.rng.durationUpTo(maxStale / 4))
		}
	}
	s.stopFaultsAndConverge()
}

// randomStep does one thing at random: an act of a party, a fault, or a restart.
func (s *simulator) randomStep() {
	p := s.processes[s.rng.intN(len(s.processes))]
	switch roll := s.rng.intN(100); {
	case roll < 16:
		s.ask()
		s.asOwner(s.answerRequests)
	case roll < 20:
		s.asOwner(s.answerRequests)
	case roll < 32:
		s.asOwner(s.withdraw)
	case roll < 42:
		s.delegate()
	case roll < 56:
		s.asOwner(func(o *owner.Owner) error { return o.Reconcile(s.ctx) })
	case roll < 61:
		s.oracle.log("%s is killed", p.name)
		s.kill(p)
	case roll < 64:
		s.oracle.log("the Pod goes offline")
		s.Fake.SetOffline(true)
		s.network.delayed.Go(func() {
			time.Sleep(s.network.rng.durationUpTo(4 * maxStale))
			s.Fake.SetOffline(false)
		})
	case roll < 68:
		s.Fake.DropSockets()
	case roll < 74:
		s.Fake.MuteSockets(s.rng.intN(2) == 0)
	case roll < 77:
		s.Fake.SetPush(s.rng.intN(2) == 0)
	case roll < 80:
		time.Sleep(s.rng.durationUpTo(6 * maxStale))
	default:
		s.startAll()
	}
}

// asOwner runs f if the owner is up. One time in six, the owner crashes within
// its next 20 requests.
func (s *simulator) asOwner(f func(*owner.Owner) error) {
	if s.owner == nil {
		return
	}
	if s.rng.intN(6) == 0 {
		s.ownerConn.failAfter.Store(int64(1 + s.rng.intN(20)))
	}
	if err := f(s.owner); err != nil {
		s.oracle.log("the owner fails: %.200s", err)
	}
	s.ownerConn.failAfter.Store(0)
	if s.ownerConn.disconnected.Load() {
		s.owner = nil
	}
}

// ask creates a new document, and has the controller ask for it. Some requests
// have an end time, and some are cancelled at once.
func (s *simulator) ask() {
	client := s.processes[0].client
	if client == nil {
		return
	}
	path := fmt.Sprintf("data/%d.ttl", len(s.urls))
	url := s.alice.Storage + path
	if s.alice.HTTP.Put(s.ctx, url, "text/turtle", nil, podhttp.Precondition{}) != nil {
		return
	}
	b := consent.NewRequest(s.alice.WebID).Read(path).For(vocab.ServiceProvision).Delegable(1)
	var end time.Time
	if s.rng.intN(4) == 0 {
		end = time.Now().Add(s.rng.durationUpTo(20 * maxStale))
		b.Until(end)
	}
	request, err := b.Build()
	s.Must(err)
	s.urls = append(s.urls, url)
	s.oracle.onRequest("", url, end)
	if pending, err := client.Ask(s.ctx, request); err == nil && s.rng.intN(12) == 0 {
		_ = pending.Cancel(s.ctx)
	}
}

// answerRequests grants the pending requests, except for one in twelve that it refuses.
func (s *simulator) answerRequests(o *owner.Owner) error {
	requests, err := o.Requests(s.ctx)
	for _, r := range requests {
		s.oracle.onRequest(r.ID, r.Terms.Resources[0], r.Terms.End)
		if s.rng.intN(12) == 0 {
			err = errors.Join(err, o.Refuse(s.ctx, r.ID))
			continue
		}
		s.oracle.log("granting %s", r.ID)
		_, grantErr := o.Grant(s.ctx, r.ID, r.Terms)
		err = errors.Join(err, grantErr)
	}
	return err
}

// pickRecentConsent returns the ID of one of the last three requests, or "" if
// the owner has not seen that request yet.
func (s *simulator) pickRecentConsent() string {
	if len(s.urls) == 0 {
		return ""
	}
	url := s.urls[max(0, len(s.urls)-1-s.rng.intN(3))]
	s.oracle.mu.Lock()
	defer s.oracle.mu.Unlock()
	return s.oracle.byURL[url].id
}

func (s *simulator) withdraw(o *owner.Owner) error {
	id := s.pickRecentConsent()
	s.oracle.log("withdrawing %s", id)
	_, err := o.Withdraw(s.ctx, id)
	return err
}

// delegate has the controller pass a recent consent on to the recipient.
func (s *simulator) delegate() {
	from, to := s.processes[0].client, s.processes[1].client
	if from == nil || to == nil {
		return
	}
	c, err := from.Consent(s.ctx, s.pickRecentConsent())
	if err != nil || s.delegated[c.ID] {
		return
	}
	s.delegated[c.ID] = true
	c.Terms.Controller, c.Terms.Delegation = s.recipient.party.WebID, vocab.Delegation{}
	chain, err := from.Delegate(s.ctx, c.ID, c.Terms)
	if err != nil {
		// It may have reached the subject even so. Its recipient, who was never
		// given it, cannot acknowledge.
		s.delegationFailed[c.ID] = true
		return
	}
	s.oracle.log("delegated %s", c.ID)
	if _, err := to.Add(s.ctx, chain); err != nil {
		s.chainsToAdd = append(s.chainsToAdd, chain)
	}
}

// stopFaultsAndConverge ends the faults and restarts everything. It reports a
// violation unless checkConverged passes within about 9 hours of fake time.
func (s *simulator) stopFaultsAndConverge() {
	s.oracle.log("the faults end")
	s.network.faultsPer1000.Store(0)
	s.network.delayed.Wait()
	s.Fake.MuteSockets(false)
	for !s.startAll() {
		time.Sleep(maxStale)
	}
	time.Sleep(21 * maxStale) // past every end time and Retry-After
	for _, chain := range s.chainsToAdd {
		_, err := s.processes[1].client.Add(s.ctx, chain)
		s.Must(err)
	}
	var err error
	for wait := time.Second; wait < 12*time.Hour; wait *= 2 {
		err = errors.Join(s.owner.Reconcile(s.ctx), s.checkConverged())
		if err == nil {
			s.addToTotals()
			return
		}
		time.Sleep(wait)
	}
	s.oracle.mu.Lock()
	defer s.oracle.mu.Unlock()
	s.oracle.reportViolation("%v", err)
}

// checkConverged returns nil if every ending is acknowledged and handled, and
// access is open exactly for the consents in force.
func (s *simulator) checkConverged() error {
	consents, err := s.owner.Consents(s.ctx)
	if err != nil {
		return err
	}
	parties := map[string]*app{s.controller.party.WebID: s.controller, s.recipient.party.WebID: s.recipient}
	for _, c := range consents {
		s.oracle.mu.Lock()
		facts := s.oracle.byID[c.ID]
		inForce := facts.inForce(time.Now())
		for who := range facts.allowedFor {
			if !inForce && facts.handledAt[who].IsZero() {
				err = fmt.Errorf("an ending was never handled: %s by %s", c.ID, who)
			}
		}
		s.oracle.mu.Unlock()
		for i, r := range c.Recipients {
			_, getErr := parties[r.WebID].party.HTTP.Get(s.ctx, facts.url, "")
			switch {
			case inForce != (getErr == nil) || !inForce && podhttp.Status(getErr) != http.StatusForbidden:
				err = fmt.Errorf("access is wrong: %s is live=%v, and the server answers %s with %d", c.ID, inForce, r.WebID, podhttp.Status(getErr))
			case !inForce && r.State != owner.Acknowledged && (i == 0 || !s.delegationFailed[c.ID]):
				err = fmt.Errorf("an ending was never acknowledged: %s by %s is %s", c.ID, r.WebID, r.State)
			}
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (s *simulator) addToTotals() {
	s.oracle.mu.Lock()
	defer s.oracle.mu.Unlock()
	for _, c := range s.oracle.byID {
		for counter, happened := range map[*atomic.Int64]bool{
			&totals.granted:   !c.granted.IsZero(),
			&totals.allowed:   len(c.allowedFor) > 0,
			&totals.delegated: c.allowedFor[s.recipient.party.WebID],
			&totals.withdrawn: !c.withdrawn.IsZero(),
			&totals.expired:   !c.granted.IsZero() && c.withdrawn.IsZero() && !c.end.IsZero(),
		} {
			if happened {
				counter.Add(1)
			}
		}
	}
}
