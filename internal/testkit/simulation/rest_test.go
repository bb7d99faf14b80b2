package simulation

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/solid-dco/dco/consent/owner"
)

const (
	day = 24 * time.Hour
	// refreshAfter is long enough for every refresh, sweep and search to be due.
	refreshAfter = 16 * time.Minute
)

// stopFaults ends the faults and the person's acts, restarts what is down, and
// repeats the calls whose errors asked for that.
func (s *simulator) stopFaults() {
	s.oracle.log("the faults end")
	s.network.faultsPer1000.Store(0)
	s.network.delayed.Wait()
	s.Fake.MuteSockets(false)
	s.person.do(clearObstacles)
	s.processes = slices.DeleteFunc(s.processes, func(p *process) bool {
		if p.isScript {
			s.kill(p)
		}
		return p.isScript
	})
	for tries := 0; !s.startAll(); tries++ {
		if tries == 100 {
			s.must(errors.Join(errors.New("a process cannot start though the faults have ended"), s.startOwner(s.owners[0])))
		}
		time.Sleep(maxStale)
	}
	time.Sleep(13 * maxStale) // past every end time and Retry-After

	first := s.owners[0]
	s.must(s.removeOldKeys(first))
	for _, c := range s.oracle.where(func(c *consentFacts) bool { return c.withdrawAgain && !c.answered.IsZero() }) {
		_, err := s.withdrawByID(first, c.id)
		s.must(err)
	}
	for _, o := range s.owners {
		if s.on[backups] || s.on[damage] {
			_ = o.Reconcile(s.ctx) // comeToRest sees an error that lasts
		}
		for _, id := range o.withdrew {
			s.oracle.update(id, func(c *consentFacts) { c.withdrawalCounts = !c.answered.IsZero() })
		}
	}
	if s.on[damage] || s.on[backups] && s.on[keyRemoval] {
		time.Sleep(5 * time.Minute) // clients keep a profile for that long
	}
	s.finishPassingOn()
	for _, d := range s.chainsToAdd {
		if err := s.add(d); err != nil && len(s.oracle.where(func(c *consentFacts) bool { return c.id == d.id && c.signerRemoved })) == 0 {
			s.must(fmt.Errorf("a delegation of %s cannot be added: %w", d.id, err))
		}
	}
	if !s.on[backups] && !s.on[damage] { // either can take the note of a removal away
		s.must(s.checkKeysStayRemoved())
	}
}

func clearObstacles(p *person) error {
	p.isFull = false
	if p.rootIsPrivate {
		return p.setRootPrivate(false)
	}
	return nil
}

// comeToRest lets time pass, and requires two states in turn:
//
//  1. Within about 9 hours, every ending is handled and acknowledged, and every
//     live consent can be used.
//  2. Within three refreshes, access is as it should be, and there is nothing left to do.
//
// Where the processes run for a minute a day, each state may take a few days.
func (s *simulator) comeToRest() {
	var waits []time.Duration
	for wait := time.Second; wait < 6*time.Hour; wait *= 2 {
		waits = append(waits, wait)
	}
	refreshes := []time.Duration{refreshAfter, refreshAfter, refreshAfter}
	if s.on[daily] {
		waits, refreshes = slices.Repeat([]time.Duration{day}, 6), []time.Duration{day, day, day}
	} else if s.on[largeFolder] {
		refreshes[0] = day
	}
	s.must(s.retry(waits, true, s.checkRecipients))
	s.must(s.checkReadsAtGate())
	s.must(s.retry(refreshes, false, func() error {
		r, err := s.readReport()
		if err == nil {
			err = s.oracle.checkAccessAtRest(r)
		}
		if err == nil {
			err = s.checkIdle(r)
		}
		return err
	}))
}

// retry waits, runs an owner and checks, until the check passes or the waits are used up.
func (s *simulator) retry(waits []time.Duration, withClients bool, check func() error) (err error) {
	for _, wait := range waits {
		if !withClients || s.on[daily] {
			s.killClients()
		}
		if wait > time.Minute {
			s.gate.stop()
		}
		time.Sleep(wait)
		if withClients {
			s.startClients()
		}
		if err = s.runOwner(); err == nil {
			err = check()
		}
		if err == nil {
			break
		}
		if *trace {
			s.oracle.log("not at rest: %.200q", err)
		}
	}
	return err
}

// runOwner has the first owner reconcile, or has a new one run for a minute.
func (s *simulator) runOwner() error {
	o := s.owners[0]
	if !s.on[daily] {
		return o.Reconcile(s.ctx)
	}
	s.oracle.count(daysRun)
	ctx, cancel := context.WithTimeout(s.ctx, time.Minute)
	defer cancel()
	o.kill()
	if err := s.startOwner(o); err != nil {
		return err
	}
	err := o.Reconcile(ctx)
	<-ctx.Done()
	return err
}

// checkRecipients returns nil if every ending is handled and acknowledged, and the
// check of every live consent succeeds.
func (s *simulator) checkRecipients() error {
	consents, err := s.owners[0].Consents(s.ctx)
	if err != nil {
		return err
	}
	r := report{}
	for _, c := range consents {
		r[c.ID] = c
	}
	for _, c := range s.oracle.where(func(*consentFacts) bool { return true }) {
		remembered := c.wasRevived && !c.learnedAt[s.controller.WebID].IsZero() && !c.signerRemoved
		listed, isListed := r[c.id]
		switch {
		case isListed == c.answered.IsZero():
			err = fmt.Errorf("the owner's list is wrong: it has %s: %v", c.id, isListed)
		case c.inForce() && (c.withdrawalCounts || remembered):
			err = fmt.Errorf("a withdrawal did not last: %s", c.id)
		case isListed && c.inForce() != listed.Ended.IsZero():
			err = fmt.Errorf("the owner's list is wrong: %s is in force: %v, and its cause is %q", c.id, c.inForce(), listed.Cause)
		case c.inForce():
			err = s.checkLive(&c)
		default:
			err = s.checkEnded(&c, listed)
		}
		if err != nil {
			return err
		}
	}
	return s.oracle.checkLinesAtRest()
}

func (s *simulator) checkEnded(c *consentFacts, listed owner.Consent) error {
	for who := range c.owesHandler {
		if c.handledAt[who].IsZero() && (who != s.controller.WebID || !s.oracle.livesOn(c.id)) {
			return fmt.Errorf("an ending was never handled: %s by %s", c.id, who)
		}
	}
	for i, r := range listed.Recipients {
		if r.State != owner.Acknowledged && (i == 0 || c.delegationAdded) {
			return fmt.Errorf("an ending was never acknowledged: %s by %s is %s", c.id, r.WebID, r.State)
		}
	}
	return nil
}

// checkLive returns nil if every process that should hold a consent in force can use it.
func (s *simulator) checkLive(c *consentFacts) error {
	for _, p := range s.processes {
		id, expected := c.id, c.wanted
		if p.app == s.recipient {
			id, expected = c.delegatedID, c.delegationAdded
		}
		if !expected || c.wasRevived && !c.learnedAt[p.app.WebID].IsZero() {
			continue
		}
		if p.client == nil {
			return fmt.Errorf("%s cannot start", p.name)
		}
		held, err := p.client.Consent(s.ctx, id)
		if err == nil && held.Ended != nil {
			err = fmt.Errorf("its cause is %s", held.Ended.Cause)
		} else if err == nil && held.AwaitsAdmission { // another consent could allow the use
			err = errors.New("it awaits admission")
		} else if err == nil {
			err = p.client.CheckNow(s.ctx, c.use())
		}
		switch {
		case err == nil && s.on[passingOn] && p.app == s.recipient && c.passing.announced.IsZero():
			return fmt.Errorf("the recipient's OnGrant never ran: %s", c.id)
		case err == nil:
			s.oracle.count(liveChecked)
			s.oracle.update(c.id, func(c *consentFacts) { c.allowedFor[p.app.WebID], c.owesHandler[p.app.WebID] = true, true })
		case p.app == s.recipient && (!c.chainArrived || c.wasLost):
			s.oracle.count(excusedLostChain)
		case c.signerRemoved && !c.owesHandler[p.app.WebID]:
			s.oracle.count(excusedRemovedSigner)
		default:
			return fmt.Errorf("a live consent cannot be used: %s on %s: %w", c.id, p.name, err)
		}
	}
	return nil
}

// readReport asks the owner about every consent, and what remains of each that has ended.
func (s *simulator) readReport() (report, error) {
	consents, err := s.owners[0].Consents(s.ctx)
	r := report{}
	for _, c := range consents {
		if err == nil && !c.Ended.IsZero() && len(s.person.acts) > 0 { // the list may be behind their acts
			c, err = s.owners[0].Consent(s.ctx, c.ID)
		}
		r[c.ID] = c
	}
	return r, err
}

// checkIdle returns nil if there is next to nothing left to do (guarantee 14). Another
// Reconcile writes nothing, looks at the person's data only to extend a pattern, and
// reads nothing of a finished consent's, even in a new process. In its first minute, a
// client that opens a durable store reads a finished consent's record once at most.
func (s *simulator) checkIdle(r report) error {
	o := s.owners[0]
	if s.on[daily] {
		o.kill()
	}
	byOwner, err := s.oracle.recordRequests(func() error {
		if err := s.startOwner(o); err != nil {
			return err
		}
		return o.Reconcile(s.ctx)
	})
	if err != nil {
		return err
	}
	hasPattern := len(s.oracle.where(func(c *consentFacts) bool { return c.inForce() && c.terms.Patterns != nil })) > 0
	for _, request := range byOwner {
		method, url, _ := strings.Cut(request, " ")
		if method != http.MethodGet && method != http.MethodHead || s.oracle.isData(url) && !hasPattern {
			return fmt.Errorf("idle consents cost a request: %s", request)
		}
	}
	var byClients []string
	if s.on[durableStore] {
		byClients, _ = s.oracle.recordRequests(func() error {
			s.startClients()
			time.Sleep(time.Minute)
			return nil
		})
	}
	for id, c := range r {
		if slices.ContainsFunc(c.Recipients, func(r owner.Recipient) bool { return r.State != owner.Acknowledged }) {
			continue
		}
		about := func(requests []string) []string {
			return slices.DeleteFunc(slices.Clone(requests), func(request string) bool { return !strings.Contains(request, id) })
		}
		if len(about(byOwner)) > 0 || len(about(byClients)) > len(s.processes) {
			return fmt.Errorf("a finished consent costs a request: %q by the owner, and %q by clients", about(byOwner), about(byClients))
		}
		s.oracle.count(finishedChecked)
	}
	return nil
}

// recordRequests returns the requests that any party makes while f runs, each as its method and URL.
func (o *oracle) recordRequests(f func() error) ([]string, error) {
	swap := func(requests []string) []string {
		o.mu.Lock()
		defer o.mu.Unlock()
		requests, o.requests = o.requests, requests
		return requests
	}
	swap([]string{})
	err := f()
	return swap(nil), err
}

// withdrawAllWithOnlyALogin puts the seed's obstacles in the way, and has a new
// owner withdraw every consent in force. Each must at once be marked, closed and
// sent its notice (guarantee 10).
func (s *simulator) withdrawAllWithOnlyALogin() {
	live := s.oracle.where((*consentFacts).inForce)
	if len(live) == 0 {
		return
	}
	s.startClients()
	s.person.do(func(p *person) error {
		p.isFull, p.room = s.on[fullPod], 0
		s.oracle.logLocked("every consent is to be withdrawn, and the Pod is full: %v", p.isFull)
		if s.on[damage] || s.on[fullPod] && s.rng.intN(2) == 0 {
			return errors.Join(p.setRootPrivate(true), p.overwriteProfile())
		}
		return nil
	})
	o := s.owners[0]
	o.kill()
	err := s.startOwner(o)
	for _, c := range live {
		if err == nil {
			err = s.checkWithdrawalWorks(o, c.id)
		}
	}
	if err != nil {
		s.must(fmt.Errorf("a login was not enough to withdraw: %w", err))
	}
	s.person.do(clearObstacles)
}

func (s *simulator) checkWithdrawalWorks(o *ownerProcess, id string) error {
	consents, err := o.Consents(s.ctx)
	if !slices.ContainsFunc(consents, func(c owner.Consent) bool { return c.ID == id }) {
		return errors.Join(fmt.Errorf("%s is not listed", id), err)
	}
	result, err := s.withdrawByID(o, id)
	if err != nil && !errors.Is(err, owner.ErrUnfinished) {
		return err
	}
	s.oracle.mu.Lock()
	defer s.oracle.mu.Unlock()
	c := s.oracle.facts(id)
	if c.withdrawn.IsZero() {
		return errors.Join(fmt.Errorf("the record of %s is not marked", id), err)
	}
	for _, r := range result.Recipients {
		if !c.notified[r.WebID] {
			return errors.Join(fmt.Errorf("%s was not told of %s: %s", r.WebID, id, r.Problem), err)
		}
	}
	if accessErr := s.oracle.checkWithdrawal(result); accessErr != nil {
		return errors.Join(accessErr, err)
	}
	s.oracle.count(withOnlyALogin)
	return nil
}

// removeRemaining has the person remove the access by name that one ended consent reports.
func (s *simulator) removeRemaining() {
	o := s.owners[0]
	consents, err := o.Consents(s.ctx)
	s.must(err)
	i := slices.IndexFunc(consents, func(c owner.Consent) bool {
		return slices.ContainsFunc(c.Recipients[0].Remaining, func(a owner.Access) bool { return a.Via == "agent" })
	})
	if i < 0 {
		return
	}
	s.oracle.log("the person removes what remains of %s", consents[i].ID)
	result, err := o.RemoveRemaining(s.ctx, consents[i].ID)
	s.must(err)
	s.must(s.oracle.checkRemainingRemoved(result))
}
