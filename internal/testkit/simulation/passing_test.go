package simulation

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"path"
	"strings"
	"time"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/internal/encoding/podurl"
	"github.com/solid-dco/dco/internal/protocol/message"
	"github.com/solid-dco/dco/internal/solid/podhttp"
	"github.com/solid-dco/dco/vocab"
)

// With the feature passingOn, the recipient opts in to delegations, and the controller
// calls PassOn in place of Delegate and Add. It calls it again if that fails.

// passingFacts is what the oracle knows about the delegation of one consent.
type passingFacts struct {
	digest    string    // of the delegated receipt
	retry     bool      // PassOn has failed, and not succeeded since
	delivered bool      // the chain has reached the recipient's inbox
	admitted  bool      // the server has let the recipient read the record
	announced time.Time // when the recipient's OnGrant first ran
}

// optIn makes cfg that of a recipient that takes the controller's chains.
func (s *simulator) optIn(p *process, cfg *consent.Config) {
	cfg.AcceptDelegation = func(from string, _ vocab.Terms) bool { return from == s.controller.WebID }
	onGrant := cfg.OnGrant
	cfg.OnGrant = func(ctx context.Context, client *consent.Client, c consent.Consent) error {
		err := onGrant(ctx, client, c)
		if err == nil {
			s.oracle.onDelegateGrant(p, c.ID)
		}
		return err
	}
}

// passOn has the controller pass a consent on. It returns an error if that is to be repeated.
func (s *simulator) passOn(id string) error {
	client := s.processes[0].client
	c, err := client.Consent(s.ctx, id)
	if err == nil {
		c.Terms.Controller, c.Terms.Delegation = s.recipient.WebID, vocab.Delegation{}
		_, err = client.PassOn(s.ctx, id, c.Terms)
	}
	s.oracle.log("passing %s on: %.100v", id, err)
	if errors.Is(err, consent.ErrDenied) || s.hasForgotten(s.controller, id) {
		err = nil
	} else if errors.Is(err, consent.ErrNotSetUp) && s.on[damage] {
		s.oracle.log("the subject's profile has lost its inbox")
	} else if err != nil && !errors.Is(err, consent.ErrUnavailable) && podhttp.Status(err) != http.StatusRequestEntityTooLarge {
		s.must(fmt.Errorf("PassOn fails, though no Pod is down or full: %w", err))
	}
	s.oracle.update(id, func(c *consentFacts) { c.passing.retry = err != nil })
	return err
}

// passOnAgain repeats a PassOn, as an OnGrant that runs twice does.
func (s *simulator) passOnAgain() {
	id := s.oracle.pickRecent(&s.rng, func(c *consentFacts) bool { return c.delegationTried })
	if id != "" && s.processes[0].client != nil {
		_ = s.passOn(id) // finishPassingOn repeats it
	}
}

// finishPassingOn repeats each PassOn that failed. The recipient must then come to hold
// every chain that has reached its inbox, and can still be verified.
func (s *simulator) finishPassingOn() {
	for _, c := range s.oracle.where(func(c *consentFacts) bool { return c.passing.retry }) {
		s.must(s.passOn(c.id))
	}
	for _, c := range s.oracle.where(func(c *consentFacts) bool { return c.passing.delivered && !c.signerRemoved }) {
		s.oracle.update(c.id, func(c *consentFacts) { c.delegationAdded = true })
	}
}

// onChain learns from a chain that has reached an inbox, and checks that no retry has
// made a second delegation. The caller holds o.mu.
func (o *oracle) onChain(inbox string, chain message.Chain) {
	c, leaf := o.facts(chain.Root().ID), chain.Leaf()
	if c.passing.digest != "" && c.passing.digest != leaf.Digest() {
		o.reportViolation("a consent was passed on twice: %s", c.id)
	}
	c.passing.digest, c.delegatedID, o.byID[leaf.ID] = leaf.Digest(), leaf.ID, c
	if strings.HasPrefix(inbox, o.pod.storage) {
		c.chainArrived = true
	} else {
		c.passing.delivered = true
	}
}

// isRecordRules reports whether url is a record's access document.
func (o *oracle) isRecordRules(url string) bool {
	return strings.Contains(url, podurl.RecordsPath+"CR-") && strings.HasSuffix(url, o.server.rulesSuffix)
}

// onRecordShared notes whether a write of a record's rules admits the recipient. The caller holds o.mu.
func (o *oracle) onRecordShared(rules string, body []byte) {
	c := o.facts(strings.TrimSuffix(path.Base(rules), o.server.rulesSuffix))
	c.passing.admitted = c.passing.admitted || strings.Contains(string(body), o.recipient)
}

// onDelegateGrant checks that the recipient's OnGrant runs only once it is admitted, and
// while it could be allowed a use.
func (o *oracle) onDelegateGrant(p *process, id string) {
	o.mu.Lock()
	defer o.mu.Unlock()
	c := o.facts(id)
	if !c.passing.admitted {
		o.reportViolation("OnGrant ran before the recipient was admitted: %s", c.id)
	} else if objection := c.objection(decision{by: p.name, webID: p.app.WebID, began: time.Now()}); objection != "" {
		o.reportViolation("the recipient's OnGrant was %s: %s", objection, c.id)
	}
	if c.passing.announced.IsZero() {
		c.passing.announced = time.Now()
		o.count(passedOn)
	}
}

// checkNotAdmitted checks a denial that says so. The caller holds o.mu.
func (o *oracle) checkNotAdmitted(d decision, denial *vocab.Denial) {
	c := o.facts(denial.Consent)
	if announced := c.passing.announced; d.webID != o.recipient || !announced.IsZero() && d.began.After(announced) {
		o.reportViolation("%s was called not admitted, after it had been: %s", d.by, c.id)
	}
}
