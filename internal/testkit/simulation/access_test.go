package simulation

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/solid-dco/dco/consent/owner"
	"github.com/solid-dco/dco/internal/testkit/othertools"
	"github.com/solid-dco/dco/vocab"
)

// The oracle judges access by asking the server, for each resource and agent:
//
//  1. The person can do everything. A friend and the public can do exactly what the
//     person has shared.
//  2. A recipient can do at least what its consents in force give, and what the
//     person gave it outside the time and place of any consent.
//  3. Beyond its consents in force, it can do only what the person's documents say,
//     less what it gained during a consent that has ended. No report excuses more.
//  4. What it can still do on an ended consent's resources is reported. So is what
//     a rule of that consent's gives it where the person has moved that rule.

// lastSearch is how long after an ending the owner searches for moved rules for the last time.
const lastSearch = 5 * time.Minute

func (o *oracle) isRecipient(agent string) bool { return agent == o.controller || agent == o.recipient }

// onCopied updates the model after a file manager has copied a resource, with its rules.
func (o *oracle) onCopied(from, to string) {
	for _, source := range o.pod.resources() {
		if !contains(from, source) || !o.server.exists(source) {
			continue
		}
		url := to + source[len(from):]
		o.pod.create(url)
		o.pod.unknown[url] = o.pod.unknown[url] || o.pod.isUnknown(source)
		if o.server.exists(source + o.server.rulesSuffix) {
			o.onRulesSaved(url, source, intent{})
		}
		// The file manager has read and written it under the listed spelling, and may have kept only that.
		if o.server.refusesOwner(url) && !o.server.refusesOwner(asListed(url)) {
			o.count(excusedListedOnly)
			o.pod.unknown[url] = true
		}
	}
}

// onRulesSaved updates the model after a tool has written url's access document,
// starting from that of source.
func (o *oracle) onRulesSaved(url, source string, in intent) {
	shares := o.pod.save(url, source, o.server.rules(url), in, o.isRecipient, o.now())
	for e, kind := range map[event]origin{renamed: savedInPlace, moved: carried} {
		if slices.ContainsFunc(shares, func(s share) bool { return s.origin == kind }) {
			o.count(e)
		}
	}
}

// mustBeClosed reports whether some consent's ending has to take a share away
// (guarantee 11): the recipient gained it since the grant, on the consent's
// resources and in its modes.
func (o *oracle) mustBeClosed(s share) bool {
	return slices.ContainsFunc(o.consents, func(c *consentFacts) bool {
		since := o.grantedTo(s.agent, c)
		if since.IsZero() || c.modesOnShare(s)&s.mode == 0 {
			return false
		}
		during := since.Before(s.from) && (!c.endedBefore(s.from) || s.origin == savedInPlace)
		return during && !o.hadBefore(c, s)
	})
}

// grantedTo returns when an agent's part in a consent began, or zero. The delegate's begins with its admission.
func (o *oracle) grantedTo(agent string, c *consentFacts) time.Time {
	return map[string]time.Time{o.controller: c.answered, o.recipient: c.admitted}[agent]
}

// hadBefore reports whether the agent may have had what a share gives, when its part in c began.
func (o *oracle) hadBefore(c *consentFacts, s share) bool {
	since := o.grantedTo(s.agent, c)
	return slices.ContainsFunc(o.pod.shares, func(earlier share) bool {
		here := earlier.resource == s.resource && earlier.members == s.members && (earlier.until.IsZero() || earlier.until.After(c.grantBegan))
		// Under WAC, a copy can outlast the share above that it was made from.
		above := !o.pod.acp && earlier.members && strings.HasPrefix(s.resource, earlier.resource) && earlier.resource != s.resource
		return earlier.agent == s.agent && implied(earlier.mode)&s.mode != 0 && earlier.from.Before(since) && (here || above) && !o.mustBeClosed(earlier)
	})
}

// mustStay reports whether no consent's ending may take a share away.
func (o *oracle) mustStay(s share) bool {
	return s.origin == meant && !slices.ContainsFunc(o.consents, func(c *consentFacts) bool {
		during := !c.grantBegan.IsZero() && c.grantBegan.Before(s.from) && (c.closed.IsZero() || c.closed.After(s.from))
		// Tools merge the rules for a folder and for its members, so an ending may take both.
		onMembers := s
		onMembers.members = isFolder(s.resource)
		return during && implied(c.modesOnShare(s)|c.modesOnShare(onMembers))&implied(s.mode) != 0
	})
}

// A report is what the owner says of the consents, by ID.
type report map[string]owner.Consent

func (r report) recipient(id, agent string) (owner.Recipient, bool) {
	recipients := r[id].Recipients
	i := slices.IndexFunc(recipients, func(r owner.Recipient) bool { return r.WebID == agent })
	if i < 0 {
		return owner.Recipient{}, false
	}
	return recipients[i], true
}

// remaining returns the modes on url that a consent lists as remaining for an agent.
// To say that it is unknown is not to report it.
func (r report) remaining(id, agent, url string) (modes vocab.Mode) {
	recipient, _ := r.recipient(id, agent)
	for _, a := range recipient.Remaining {
		if a.Via != "unknown" && contains(asWritten(a.Resource), url) {
			modes |= implied(a.Modes)
		}
	}
	return modes
}

// checkAccessAtRest returns nil if all four points above hold.
func (o *oracle) checkAccessAtRest(r report) error {
	o.mu.Lock()
	defer o.mu.Unlock()
	for _, url := range o.pod.resources() {
		// DCO removes an empty folder that it once made for a resource that was granted while missing.
		tidiedAway := isFolder(url) && !o.pod.lastDeleted[url].IsZero() && !o.server.exists(url)
		if tidiedAway || o.pod.isUnknown(url) {
			continue
		}
		if has := o.server.modes(o.server.owner, url); has != implied(vocab.Read|vocab.Write) {
			return fmt.Errorf("the person has lost access: they have %q on %s", modeNames(has), url)
		}
		for _, agent := range []string{o.friend, othertools.Public} {
			if has, want := o.server.modes(agent, url), o.sharedModes(agent, url); has != want {
				return fmt.Errorf("access is not what the person shared: %s has %q on %s, want %q", agent, modeNames(has), url, modeNames(want))
			}
		}
		for _, agent := range []string{o.controller, o.recipient} {
			if err := o.checkRecipientAtRest(agent, url, r); err != nil {
				return err
			}
		}
	}
	return o.checkNothingCameBack()
}

func (o *oracle) checkRecipientAtRest(agent, url string, r report) error {
	var consented, own vocab.Mode
	for _, c := range o.consents {
		if _, listed := r.recipient(c.id, agent); listed && c.inForce() {
			consented |= c.modesOn(url)
		}
	}
	for _, s := range o.pod.sharesOn(url) {
		if s.agent == agent && o.mustStay(s) {
			own |= implied(s.mode)
		}
	}
	has := o.server.modes(agent, url)
	switch {
	case consented&^has != 0:
		return fmt.Errorf("access is wrong: a live consent gives %s %v on %s, and the server allows %q", agent, consented, url, modeNames(has))
	case own&^has != 0:
		return fmt.Errorf("access that the person gave is gone: %s had %v on %s, and has %q", agent, own, url, modeNames(has))
	}
	if listed := asListed(url); listed != url {
		has |= o.server.modes(agent, listed)
	}
	extra := has &^ consented
	if err := o.checkClosed(agent, url, extra); err != nil {
		return err
	}
	for _, c := range o.consents {
		if !c.inForce() {
			if err := o.checkReported(c, agent, url, extra, r); err != nil {
				return err
			}
		}
	}
	return o.checkMovedRulesReported(agent, url, extra, r)
}

// checkClosed checks point 3, for modes that no consent in force gives.
func (o *oracle) checkClosed(agent, url string, extra vocab.Mode) error {
	if extra == 0 {
		return nil
	}
	for _, s := range o.pod.sharesOn(url) {
		if s.agent == othertools.Public || s.agent == agent && !o.mustBeClosed(s) {
			extra &^= implied(s.mode)
		}
	}
	if extra != 0 {
		return fmt.Errorf("access is wrong: %s still has %v on %s, which had to be closed", agent, extra, url)
	}
	return nil
}

// checkReported checks the first half of point 4, for one consent that has ended.
func (o *oracle) checkReported(c *consentFacts, agent, url string, extra vocab.Mode, r report) error {
	recipient, listed := r.recipient(c.id, agent)
	if extra == 0 || !listed || !c.covers(url) {
		return nil
	}
	if unreported := extra &^ r.remaining(c.id, agent, url); unreported != 0 {
		return fmt.Errorf("remaining access is not reported: %s has %v on %s, and %s lists %v", agent, unreported, url, c.id, recipient.Remaining)
	}
	o.count(reported)
	return nil
}

// checkMovedRulesReported checks the second half of point 4.
func (o *oracle) checkMovedRulesReported(agent, url string, extra vocab.Mode, r report) error {
	for _, c := range o.consents {
		extra &^= r.remaining(c.id, agent, url)
	}
	var movedAt time.Time
	for _, s := range o.pod.sharesOn(url) {
		if s.agent == agent && s.origin == carried {
			movedAt = s.movedAt
		} else if s.agent == othertools.Public || s.agent == agent && s.origin != savedInPlace {
			extra &^= implied(s.mode)
		}
	}
	if extra == 0 {
		return nil
	}
	var inForce, searchedSince bool
	for _, c := range o.consents {
		if !c.answered.IsZero() && c.answered.Before(movedAt) && o.mayHold(agent, c) && c.modesAnywhere()&extra != 0 {
			inForce, searchedSince = inForce || c.inForce(), searchedSince || !c.endedBefore(movedAt.Add(-lastSearch))
		}
	}
	switch {
	case inForce:
		o.count(excusedMovedInForce)
	case !searchedSince && !movedAt.IsZero():
		o.count(excusedMovedLate)
	default:
		return fmt.Errorf("a moved rule is neither closed nor reported: %s has %v on %s", agent, extra, url)
	}
	return nil
}

// onWithdrawalFinished checks points 3 and 4 on a consent's resources as soon as a
// Withdraw has returned nil, unless the person has acted since it began, or it
// says that a fault hid the rules.
func (o *oracle) onWithdrawalFinished(result owner.Consent, began time.Time) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.setOnce(&o.facts(result.ID).closed)
	saysUnknown := slices.ContainsFunc(result.Recipients, func(r owner.Recipient) bool {
		return slices.ContainsFunc(r.Remaining, func(a owner.Access) bool { return a.Via == "unknown" })
	})
	if o.pod.changedSince(began) || saysUnknown {
		return
	}
	if err := o.checkWithdrawal(result); err != nil {
		o.reportViolation("as Withdraw returns, %v", err)
	}
}

// checkWithdrawal leaves aside what other consents give, since their rules may not be closed yet.
func (o *oracle) checkWithdrawal(result owner.Consent) error {
	c := o.facts(result.ID)
	for _, url := range o.pod.resources() {
		if !c.covers(url) || o.pod.isUnknown(url) {
			continue
		}
		for _, recipient := range result.Recipients {
			agent := recipient.WebID
			extra := o.server.modes(agent, url)
			for _, other := range o.consents {
				if other != c && !other.answered.IsZero() && o.mayHold(agent, other) {
					extra &^= other.modesOn(url)
				}
			}
			if err := o.checkClosed(agent, url, extra); err != nil {
				return err
			}
			if err := o.checkReported(c, agent, url, extra, report{c.id: result}); err != nil {
				return err
			}
		}
	}
	return nil
}

// checkRemainingRemoved returns nil if, on an ended consent's resources, its
// recipients can do only what the public can and what consents in force give.
func (o *oracle) checkRemainingRemoved(result owner.Consent) error {
	o.mu.Lock()
	defer o.mu.Unlock()
	for _, url := range o.pod.resources() {
		if !o.facts(result.ID).covers(url) || o.pod.isUnknown(url) {
			continue
		}
		for _, r := range result.Recipients {
			extra := o.server.modes(r.WebID, url) &^ o.server.modes(othertools.Public, url)
			for _, c := range o.consents {
				if c.inForce() && o.mayHold(r.WebID, c) {
					extra &^= c.modesOn(url)
				}
			}
			if extra != 0 {
				return fmt.Errorf("RemoveRemaining of %s left %s with %v on %s", result.ID, r.WebID, extra, url)
			}
		}
	}
	o.count(removed)
	return nil
}

// modeNames is Mode.String, except that no modes are not called reading.
func modeNames(modes vocab.Mode) string {
	if modes == 0 {
		return ""
	}
	return modes.String()
}
