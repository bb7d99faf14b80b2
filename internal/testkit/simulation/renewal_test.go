package simulation

import (
	"encoding/json"
	"fmt"
	"slices"
	"time"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/internal/protocol/message"
	"github.com/solid-dco/dco/revoke"
	"github.com/solid-dco/dco/vocab"
)

// With the feature renewing, some requests replace a consent, on the same data or on other
// data. With givingUp, the controller relinquishes some. The oracle takes a replacement as an
// ending that was asked for, and holds the controller to more:
//
//  1. No use that the whole line allows is denied as replaced.
//  2. Nothing is erased outright while the line goes on.
//  3. When the line ends, each of its consents is handled before any is acknowledged.
//  4. A withdrawal of any of them leaves none in force.

// lineFacts is what the oracle knows of a consent's place in a line of renewals.
type lineFacts struct {
	renewals       []*consentFacts // the requests to replace it; more than one only if Ask failed
	previous, next *consentFacts   // by the receipts that have been signed
	askedToEnd     bool            // by a withdrawal, a cancellation or the controller
}

// renewSometimes makes a request a renewal of a recent consent, half of the time.
func (s *simulator) renewSometimes(b *consent.Builder) {
	if !s.on[renewing] || s.rng.intN(2) == 0 {
		return
	}
	id := s.oracle.pickRecent(&s.rng, func(c *consentFacts) bool {
		return c.line.renewals == nil && c.inForce() && c.owesHandler[s.controller.WebID]
	})
	if id != "" {
		s.oracle.log("the controller asks to renew %s", id)
		b.Replaces(id)
	}
}

// giveUp has the controller relinquish a recent consent.
func (s *simulator) giveUp() {
	p := s.processes[0]
	id := s.oracle.pickRecent(&s.rng, func(c *consentFacts) bool { return c.owesHandler[s.controller.WebID] && !c.line.askedToEnd })
	if id == "" || p.client == nil {
		return
	}
	s.oracle.log("the controller gives %s up", id)
	s.oracle.update(id, s.oracle.beginEnding)
	if p.client.Relinquish(s.ctx, id) != nil {
		return
	}
	s.oracle.count(givenUp)
	s.oracle.update(id, func(c *consentFacts) {
		c.withdrawalCounts = true
		c.markLearned(p.name)
	})
}

// wholeLine returns the consents of c's line, earliest first.
func (c *consentFacts) wholeLine() (line []*consentFacts) {
	for c.line.previous != nil {
		c = c.line.previous
	}
	for ; c != nil; c = c.line.next {
		line = append(line, c)
	}
	return line
}

func (c *consentFacts) lastOfLine() *consentFacts {
	line := c.wholeLine()
	return line[len(line)-1]
}

// lineMayEnd reports whether anything has happened that can end c's line.
func (c *consentFacts) lineMayEnd() bool {
	last := c.lastOfLine()
	if last.line.previous != nil && (last.granted.IsZero() || last.line.previous.withdrawn.IsZero()) && last.line.previous.hasExpired(time.Now()) {
		return true // the renewal was not finished in time
	}
	return last.hasExpired(time.Now()) || slices.ContainsFunc(c.wholeLine(), func(c *consentFacts) bool { return c.line.askedToEnd || !c.wanted })
}

// beginEnding notes that someone has asked for a consent to end, and so its line. The caller holds o.mu.
func (o *oracle) beginEnding(c *consentFacts) {
	c.line.askedToEnd = true
	for _, member := range c.wholeLine() {
		o.setOnce(&member.withdrawalBegan)
	}
	for _, open := range c.lastOfLine().line.renewals { // giving up cancels those
		o.setOnce(&open.withdrawalBegan)
	}
}

// onAnswerStored links a consent to the one that the receipt in its ledger replaces, or
// unlinks it if the ledger has been deleted. The caller holds o.mu.
func (o *oracle) onAnswerStored(c *consentFacts, ledger []byte) {
	var stored struct{ Answer struct{ Replaces string } }
	_ = json.Unmarshal(ledger, &stored) // a deletion has no body
	if previous := c.line.previous; previous != nil && stored.Answer.Replaces == "" {
		previous.line.next, c.line.previous = nil, nil
	} else if previous == nil && stored.Answer.Replaces != "" {
		previous = o.facts(stored.Answer.Replaces)
		o.logLocked("%s replaces %s", c.id, previous.id)
		o.count(renewed)
		o.setOnce(&previous.withdrawalBegan)
		if previous.line.next != nil { // a request can arrive after Ask has failed
			o.beginEnding(c)
			o.beginEnding(previous)
			return
		}
		previous.line.next, c.line.previous = c, previous
		if slices.ContainsFunc(c.wholeLine(), func(c *consentFacts) bool { return c.line.askedToEnd }) {
			o.beginEnding(c)
		}
	}
}

// checkNoGap checks point 1, for a use that was denied as replaced. The caller holds o.mu.
func (o *oracle) checkNoGap(d decision, denial *vocab.Denial) {
	c := o.facts(denial.Consent)
	if c.line.next == nil && c.withdrawalBegan.IsZero() {
		o.reportViolation("a consent with no renewal was called replaced: %s", c.id)
	}
	dropsUse := func(c *consentFacts) bool { return c.modesOn(d.use.Resource)&d.use.Mode == 0 }
	if d.webID == o.controller && !c.lineMayEnd() && !slices.ContainsFunc(c.wholeLine(), dropsUse) {
		o.reportViolation("a renewal left a gap: %v of %s by %s under %s", d.use.Mode, d.use.Resource, d.by, c.id)
	}
}

// isNarrowing checks point 2, and reports whether the event leaves the handler something to
// keep. The caller holds o.mu.
func (o *oracle) isNarrowing(c *consentFacts, webID string, e revoke.Event) bool {
	if e.StillAllowed.Subject == "" {
		if webID == o.controller && c.line.next != nil && !c.lineMayEnd() {
			o.reportViolation("copies were erased though their line goes on: %s", c.id)
		}
		return false
	}
	o.count(narrowed)
	isRenewal := func(later *consentFacts) bool { return later != c && later.terms.Equal(e.StillAllowed) }
	if webID != o.controller || e.Cause != revoke.Replaced || !slices.ContainsFunc(c.wholeLine(), isRenewal) {
		o.reportViolation("a handler was told to keep what no renewal allows: %s", c.id)
	}
	return true
}

// acknowledgesRenewal checks point 3, and reports whether an acknowledgement says only that
// the controller has gone over to a renewal. The caller holds o.mu.
func (o *oracle) acknowledgesRenewal(c *consentFacts, ack *message.Signed) bool {
	if ack.Terms.Controller != o.controller {
		return false
	}
	if ack.Cause == string(revoke.Replaced) {
		return true
	}
	for earlier := c.line.previous; earlier != nil && c.owesHandler[o.controller]; earlier = earlier.line.previous {
		if earlier.owesHandler[o.controller] && earlier.handledAt[o.controller].IsZero() {
			o.reportViolation("%s was acknowledged before the handler had succeeded for %s, which it renews", c.id, earlier.id)
		}
	}
	return false
}

// checkLinesAtRest checks point 4, and that a renewal has ended the consent before it.
func (o *oracle) checkLinesAtRest() error {
	o.mu.Lock()
	defer o.mu.Unlock()
	for _, c := range o.consents {
		switch last := c.lastOfLine(); {
		case c != last && c.inForce():
			return fmt.Errorf("a consent is in force beside its renewal: %s", c.id)
		case c.withdrawalCounts && last.inForce():
			return fmt.Errorf("%s is in force, though %s of its line was withdrawn", last.id, c.id)
		}
	}
	return nil
}

// livesOn reports whether the controller still holds the copies of a consent under its renewal.
func (o *oracle) livesOn(id string) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.facts(id).lastOfLine().inForce()
}
