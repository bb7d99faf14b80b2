package simulation

import (
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/solid-dco/dco/consent/owner"
	"github.com/solid-dco/dco/internal/encoding/podurl"
	"github.com/solid-dco/dco/internal/solid/identity"
	"github.com/solid-dco/dco/receipt"
)

// An ownerProcess is one process on the subject's side.
type ownerProcess struct {
	*owner.Owner // nil while it is down
	name         string
	conn         *connection
	actAfter     atomic.Int64 // if positive, the number of requests until the person acts
	withdrew     []string     // the consents that this run has withdrawn, and so remembers
}

// startOwner starts o on a new connection, unless it is running.
func (s *simulator) startOwner(o *ownerProcess) (err error) {
	if o.Owner != nil {
		return nil
	}
	o.conn = &connection{network: s.network, reads: &readLog{name: o.name}}
	o.conn.beforeRequest = func() {
		if s.on[twoOwners] { // so that their requests interleave
			time.Sleep(s.network.rng.durationUpTo(20 * time.Millisecond))
		}
		if o.actAfter.Add(-1) == 0 {
			s.oracle.count(raced)
			s.person.act()
		}
	}
	o.Owner, err = owner.New(s.ctx, s.ownerConfig(o.conn))
	return err
}

func (s *simulator) ownerConfig(conn *connection) owner.Config {
	cfg := s.alice.OwnerConfig()
	cfg.Transport = conn
	if s.gate != nil {
		cfg.Gate = s.gate.account.WebID
	}
	return cfg
}

func (o *ownerProcess) kill() {
	if o.Owner != nil {
		o.conn.disconnected.Store(true)
		_ = o.Close()
		o.Owner, o.withdrew = nil, nil
	}
}

// asOwner has one of the owners run f. If there is another, it may be at work too.
func (s *simulator) asOwner(f func(*ownerProcess) error) {
	var others sync.WaitGroup
	defer others.Wait()
	i := s.rng.intN(len(s.owners))
	if other := s.owners[len(s.owners)-1-i]; other != s.owners[i] && other.Owner != nil && s.rng.intN(2) == 0 {
		s.oracle.count(ownersOverlap)
		work := pick(&s.rng, []func(*ownerProcess) error{s.reconcile, s.reconcile, s.answerRequests, s.withdraw})
		others.Go(func() { s.runAs(other, work) })
	}
	s.runAs(s.owners[i], f)
}

// runAs runs f if o is up, or is started for it. One time in six, o crashes within its next 30 requests.
func (s *simulator) runAs(o *ownerProcess, f func(*ownerProcess) error) {
	if o.Owner == nil && (s.rng.intN(2) == 0 || s.startOwner(o) != nil) {
		return
	}
	if s.rng.intN(6) == 0 {
		o.conn.failAfter.Store(int64(1 + s.rng.intN(30)))
	}
	if s.on[racing] && len(s.person.acts) > 0 {
		o.actAfter.Store(int64(1 + s.rng.intN(40)))
	}
	if err := f(o); err != nil {
		s.oracle.log("%s fails: %.300q", o.name, err)
	}
	o.conn.failAfter.Store(0)
	o.actAfter.Store(0)
	if o.conn.disconnected.Load() {
		s.oracle.log("%s has crashed", o.name)
		o.kill()
	}
}

func (s *simulator) reconcile(o *ownerProcess) error {
	s.oracle.log("%s reconciles", o.name)
	return o.Reconcile(s.ctx)
}

// answerRequests grants the pending requests, but refuses one in twelve, and any whose end has passed.
func (s *simulator) answerRequests(o *ownerProcess) error {
	requests, err := o.Requests(s.ctx)
	for _, r := range requests {
		if s.rng.intN(12) == 0 || !r.Terms.End.IsZero() && r.Terms.End.Before(time.Now()) {
			err = errors.Join(err, o.Refuse(s.ctx, r.ID))
			continue
		}
		s.oracle.log("%s grants %s: %v %s%s", o.name, r.ID, r.Terms.Modes, r.Terms.Resources, r.Terms.Patterns)
		s.oracle.update(r.ID, func(c *consentFacts) { s.oracle.setOnce(&c.grantBegan) })
		result, grantErr := o.Grant(s.ctx, r.ID, r.Terms)
		if grantErr == nil && r.Terms.ResourceModes != nil {
			s.oracle.log("its modes are %v", r.Terms.ResourceModes)
			s.oracle.count(enrolled)
		}
		if grantErr == nil && result.Recipients[0].Problem == "" {
			s.oracle.update(r.ID, func(c *consentFacts) { c.receiptDelivered = true })
		}
		err = errors.Join(err, grantErr)
	}
	return err
}

// withdraw withdraws a recent consent.
func (s *simulator) withdraw(o *ownerProcess) error {
	again := s.rng.intN(4) == 0
	id := s.oracle.pickRecent(&s.rng, func(c *consentFacts) bool { return again || c.withdrawn.IsZero() })
	if id == "" {
		return nil
	}
	began := s.oracle.tick()
	result, err := s.withdrawByID(o, id)
	if err == nil && !s.on[twoOwners] {
		s.oracle.onWithdrawalFinished(result, began)
	}
	return err
}

func (s *simulator) withdrawByID(o *ownerProcess, id string) (owner.Consent, error) {
	s.oracle.log("%s withdraws %s", o.name, id)
	s.oracle.update(id, s.oracle.beginEnding)
	result, err := o.Withdraw(s.ctx, id)
	counts := err == nil || errors.Is(err, owner.ErrUnfinished)
	if counts {
		o.withdrew = append(o.withdrew, id)
	}
	s.oracle.update(id, func(c *consentFacts) {
		c.withdrawalCounts = c.withdrawalCounts || counts
		c.withdrawAgain = !c.withdrawalCounts
	})
	return result, err
}

// replaceKey restarts the owners with a new key, and removes the old one.
func (s *simulator) replaceKey() {
	s.oracle.log("the key is replaced")
	s.oracle.onKeyReplaced()
	key, err := receipt.GenerateKey()
	s.must(err)
	s.oldKeys, s.alice.Key = append(s.oldKeys, s.alice.Key), key
	for _, o := range s.owners {
		o.kill()
		_ = s.startOwner(o) // a later step tries again
	}
	s.asOwner(s.removeOldKeys)
}

func (s *simulator) removeOldKeys(o *ownerProcess) error {
	for ; len(s.oldKeys) > 0; s.oldKeys = s.oldKeys[1:] {
		id, err := identity.KeyID(s.alice.WebID, s.oldKeys[0].Public())
		if err == nil {
			err = o.RemoveKey(s.ctx, id)
		}
		if err != nil {
			return err
		}
		s.removedKeys = append(s.removedKeys, s.oldKeys[0])
		s.oracle.count(keysRemoved)
	}
	return nil
}

// checkKeysStayRemoved starts an owner with each removed key, as a forgotten computer would.
func (s *simulator) checkKeysStayRemoved() error {
	for _, key := range s.removedKeys {
		cfg := s.ownerConfig(&connection{network: s.network, reads: &readLog{name: "an old computer"}})
		cfg.Key = key
		if o, err := owner.New(s.ctx, cfg); err == nil {
			_ = o.Close()
		}
		id, err := identity.KeyID(s.alice.WebID, key.Public())
		if err != nil {
			return err
		}
		profile, _, err := s.alice.HTTP.Graph(s.ctx, podurl.Document(s.alice.WebID))
		if err != nil {
			return err
		}
		for _, t := range profile {
			if t.O.Value == id && strings.HasSuffix(t.P.Value, "assertionMethod") {
				return fmt.Errorf("a removed key is back in the profile: %s", id)
			}
		}
	}
	return nil
}
