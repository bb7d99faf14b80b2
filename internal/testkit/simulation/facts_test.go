package simulation

import (
	"strings"
	"time"

	"github.com/solid-dco/dco/vocab"
)

// consentFacts is what the oracle knows about one request or consent. A zero time
// means that the event has not happened.
type consentFacts struct {
	id      string
	terms   vocab.Terms
	places  []place
	example string // a URL that it covers
	storedFacts

	// What the controller has done.
	wanted          bool // its Ask succeeded, and it did not cancel
	delegationTried bool
	delegatedID     string // of the delegated receipt
	delegationAdded bool   // the recipient has the chain
	passing         passingFacts
	line            lineFacts

	// What the subject has done.
	wasRefused       bool // a refusal has reached the controller; after a backup, a grant can follow
	grantBegan       time.Time
	withdrawalBegan  time.Time // the first moment at which the consent could be withdrawn
	withdrawalCounts bool      // it has to be withdrawn in the end
	withdrawAgain    bool      // Withdraw failed, and said that it may have left no trace
	closed           time.Time // when a Withdraw first finished
	signerRemoved    bool      // the key that signed its receipt has been replaced

	// What a backup has done.
	recordLost time.Time // zero again once there is a new record
	wasLost    bool      // so was its ledger, and the recipients hold a receipt that the Pod does not
	chainLost  bool
	wasRevived bool

	// What the recipients have done. The keys are WebIDs.
	allowedFor  map[string]bool      // a check has allowed a use
	owesHandler map[string]bool      // that, or OnGrant has run
	notified    map[string]bool      // a notice has reached its inbox
	handledAt   map[string]time.Time // when the handler succeeded
	learnedAt   map[string]time.Time // when it first knew of the ending; also by process name
}

// storedFacts are those that a restored backup takes back.
type storedFacts struct {
	answered           time.Time // when its ledger was created, if the subject had begun to grant
	granted, withdrawn time.Time // when its record first said so
	receiptDelivered   bool      // the owner has noted that
	chainArrived       bool      // a delegation has reached the subject's inbox
	admitted           time.Time // when the ledger first had the delegate, inspected
}

// setTerms works out what the consent covers.
func (c *consentFacts) setTerms(terms vocab.Terms) {
	c.terms, c.places = terms, placesOf(terms)
	c.example = strings.NewReplacer("**", "x", "*", "y").Replace(c.places[0].name)
	if isFolder(c.example) {
		c.example += "z.ttl"
	}
}

func (c *consentFacts) covers(url string) bool { return c.statedModes(url) != 0 }

// modesOn returns what the consent gives on a resource.
func (c *consentFacts) modesOn(url string) vocab.Mode { return implied(c.statedModes(url)) }

// use returns a use that the consent allows. It is a read if that can be.
func (c *consentFacts) use() vocab.Use {
	modes := c.statedModes(c.example)
	return vocab.Use{Resource: c.example, Purpose: vocab.ServiceProvision, Mode: modes & -modes, Meets: meets}
}

func (c *consentFacts) hasExpired(at time.Time) bool {
	return !c.terms.End.IsZero() && at.After(c.terms.End)
}

func (c *consentFacts) inForce() bool {
	return !c.granted.IsZero() && c.withdrawn.IsZero() && !c.hasExpired(time.Now())
}

func (c *consentFacts) isGrantedOrAboutToBe() bool {
	return !c.grantBegan.IsZero() && c.withdrawn.IsZero()
}

// endedBefore reports whether closing can have begun before a time.
func (c *consentFacts) endedBefore(t time.Time) bool {
	return c.hasExpired(t) || !c.withdrawalBegan.IsZero() && c.withdrawalBegan.Before(t)
}

func (c *consentFacts) markLearned(key string) {
	if c.learnedAt[key].IsZero() {
		c.learnedAt[key] = time.Now()
	}
}

// objection returns why the consent cannot be what allowed a use, or "". After a
// withdrawal, a use may still be allowed only for maxStale, only by a client that
// has not learned of it, and never by a CheckNow that began later.
func (c *consentFacts) objection(d decision) string {
	now := time.Now()
	knew := func(key string) bool { return !c.learnedAt[key].IsZero() && d.began.After(c.learnedAt[key]) }
	isStale := func(since time.Time) bool {
		return !since.IsZero() && (now.Sub(since) > maxStale || d.uncached && d.began.After(since))
	}
	switch {
	case c.granted.IsZero() && c.recordLost.IsZero():
		return "allowed with no grant"
	case c.hasExpired(now):
		return "allowed after expiry"
	case knew(d.by) || knew(d.webID):
		return "allowed after the client had seen the withdrawal"
	case isStale(c.withdrawn) || isStale(c.recordLost):
		return "allowed on a stale status"
	}
	return ""
}

// A decision is one check by a client.
type decision struct {
	by       string // the name of the process
	webID    string
	use      vocab.Use
	began    time.Time
	uncached bool // it was CheckNow
}
