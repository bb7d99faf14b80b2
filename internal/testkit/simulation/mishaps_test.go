package simulation

import (
	"time"

	"github.com/solid-dco/dco/internal/encoding/podurl"
	"github.com/solid-dco/dco/internal/solid/podhttp"
	"github.com/solid-dco/dco/internal/testkit/othertools"
)

// toggleFullPod makes room on a full Pod, or else fills it: to its quota, nearly, or far beyond.
func (s *simulator) toggleFullPod() {
	s.person.do(func(p *person) error {
		p.isFull, p.room = !p.isFull, pick(&s.rng, []int64{0, 0, 3000, 9000, -20000})
		s.oracle.logLocked("the Pod is full: %v, with room for %d bytes", p.isFull, p.room)
		return nil
	})
}

// toggleDamage makes the Pod's root private or public again, or has another tool
// overwrite the profile.
func (s *simulator) toggleDamage() {
	if s.rng.intN(2) == 0 {
		s.person.do((*person).overwriteProfile)
	} else {
		s.person.do(func(p *person) error { return p.setRootPrivate(!p.rootIsPrivate) })
	}
}

func (p *person) overwriteProfile() error {
	p.oracle.logLocked("the profile is overwritten")
	return p.HTTP.Put(p.ctx, podurl.Document(p.WebID), "text/turtle", p.firstProfile, podhttp.Precondition{})
}

func (p *person) setRootPrivate(private bool) error {
	p.oracle.logLocked("the root is private: %v", private)
	p.rootIsPrivate = private
	if private {
		return p.tools.Unshare(p.ctx, p.Storage, othertools.Public)
	}
	return p.HTTP.Put(p.ctx, p.Storage+p.oracle.server.rulesSuffix, "text/turtle", p.firstRootRules, podhttp.Precondition{})
}

// misplaceRecord has the person delete a record by mistake, and soon put it back.
func (s *simulator) misplaceRecord() {
	id := s.oracle.pickRecent(&s.rng, func(c *consentFacts) bool { return !c.granted.IsZero() && c.withdrawalBegan.IsZero() })
	if id == "" {
		return
	}
	url := s.alice.Storage + podurl.RecordsPath + id
	var record *podhttp.Document
	s.person.do(func(p *person) (err error) {
		s.oracle.logLocked("the person deletes the record of %s", id)
		if record, err = p.HTTP.Get(s.ctx, url, "text/turtle"); err != nil {
			return err
		}
		return p.HTTP.Delete(s.ctx, url, podhttp.Precondition{})
	})
	if s.rng.intN(2) == 0 {
		s.runAs(s.owners[0], s.reconcile)
	}
	time.Sleep(s.rng.durationUpTo(2 * maxStale))
	s.person.do(func(p *person) error {
		if !s.oracle.facts(id).withdrawn.IsZero() { // its cancellation has come meanwhile
			return nil
		}
		s.oracle.logLocked("the person puts the record back")
		return p.HTTP.Put(s.ctx, url, "text/turtle", record.Body, podhttp.Precondition{})
	})
}

// backUpOrRestore has the provider take a backup, or restore the one that it has.
func (s *simulator) backUpOrRestore() {
	s.person.do(func(p *person) error {
		if s.restore != nil {
			s.oracle.logLocked("the backup is restored")
			s.restore()
			s.restore = nil
			return nil
		}
		s.oracle.logLocked("a backup is taken")
		pod, facts, private := s.Fake.Backup(p.Storage), s.oracle.backUp(), p.rootIsPrivate
		s.restore = func() {
			pod()
			facts()
			p.rootIsPrivate = private
		}
		return nil
	})
}
