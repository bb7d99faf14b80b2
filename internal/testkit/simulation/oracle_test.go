package simulation

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"path"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/solid-dco/dco/internal/encoding/podurl"
	"github.com/solid-dco/dco/internal/protocol/message"
	"github.com/solid-dco/dco/revoke"
	"github.com/solid-dco/dco/vocab"
)

// An oracle knows what really happened, because it sees each write as the server
// accepts it, and each act of the person's. It fails the test when what DCO does
// contradicts that.
type oracle struct {
	t      *testing.T
	totals *tally
	server server
	began  time.Time

	controller, recipient, friend string // WebIDs

	// mu is held over each request of an owner's and each act of the person's. They
	// take no time, so nobody can learn of one before the oracle does.
	mu        sync.Mutex
	consents  []*consentFacts          // in the order of asking
	byID      map[string]*consentFacts // also by the ID of a delegated receipt
	pod       *podModel
	lifetimes lifetimeFacts
	latest    time.Time // the latest result of now
	requests  []string  // of all parties, while it is not nil
	history   []string  // printed with a violation
	failed    bool
}

func newOracle(t *testing.T, s *simulator, totals *tally) *oracle {
	o := &oracle{
		t: t, totals: totals, server: server{s.Fake, s.alice.WebID, ".acl"}, began: time.Now(),
		controller: s.controller.WebID, recipient: s.recipient.WebID, friend: s.Server + "friend/profile/card#me",
		byID: map[string]*consentFacts{}, pod: newPodModel(s.alice.Storage, s.on[acp]), lifetimes: newLifetimeFacts(),
	}
	if s.on[acp] {
		o.server.rulesSuffix = ".acr"
	}
	return o
}

func (o *oracle) count(e event) { o.totals.add(e) }

// now returns the time, nudged so that events are in strict order. The caller holds o.mu.
func (o *oracle) now() time.Time {
	o.latest = o.latest.Add(time.Nanosecond)
	if now := time.Now(); now.After(o.latest) {
		o.latest = now
	}
	return o.latest
}

// tick is now, for a caller that does not hold o.mu.
func (o *oracle) tick() time.Time {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.now()
}

// setOnce sets a time to now, if it is zero. The caller holds o.mu.
func (o *oracle) setOnce(t *time.Time) {
	if t.IsZero() {
		*t = o.now()
	}
}

func (o *oracle) log(format string, args ...any) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.logLocked(format, args...)
}

func (o *oracle) logLocked(format string, args ...any) {
	o.history = append(o.history, fmt.Sprintf("%10v ", time.Since(o.began).Round(time.Millisecond))+fmt.Sprintf(format, args...))
}

var longParts = regexp.MustCompile(`https://pods\.example/(alice/)?|/profile/card#me|http://xmlns\.com/foaf/0\.1/`)

// reportViolation fails the test for a broken guarantee, unless one has already
// been reported. The caller holds o.mu.
func (o *oracle) reportViolation(format string, args ...any) {
	if o.failed {
		return
	}
	o.failed = true
	text := fmt.Sprintf("%s, at %v\n%s", fmt.Sprintf(format, args...), time.Since(o.began), strings.Join(o.history, "\n"))
	for i, c := range o.consents {
		text = strings.ReplaceAll(text, c.id, fmt.Sprint("C", i))
	}
	o.t.Error(longParts.ReplaceAllString(text, ""))
}

// facts returns the facts of a consent, which may be new. The caller holds o.mu.
func (o *oracle) facts(id string) *consentFacts {
	c := o.byID[id]
	if c == nil {
		c = &consentFacts{
			id: id, allowedFor: map[string]bool{}, owesHandler: map[string]bool{}, notified: map[string]bool{},
			handledAt: map[string]time.Time{}, learnedAt: map[string]time.Time{},
		}
		o.byID[id], o.consents = c, append(o.consents, c)
	}
	return c
}

func (o *oracle) update(id string, change func(*consentFacts)) {
	o.mu.Lock()
	defer o.mu.Unlock()
	change(o.facts(id))
}

// where returns a copy of the facts of each consent that keep accepts.
func (o *oracle) where(keep func(*consentFacts) bool) (found []consentFacts) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for _, c := range o.consents {
		if keep(c) {
			clone := *c
			clone.owesHandler, clone.handledAt = maps.Clone(c.owesHandler), maps.Clone(c.handledAt)
			clone.allowedFor, clone.learnedAt, clone.notified = maps.Clone(c.allowedFor), maps.Clone(c.learnedAt), maps.Clone(c.notified)
			found = append(found, clone)
		}
	}
	return found
}

// pickRecent returns the ID of one of the last three consents that keep accepts, or "".
func (o *oracle) pickRecent(r *rng, keep func(*consentFacts) bool) string {
	found := o.where(func(c *consentFacts) bool { return !c.answered.IsZero() && keep(c) })
	if len(found) == 0 {
		return ""
	}
	return found[max(0, len(found)-1-r.intN(3))].id
}

// uses returns a use under each consent that was asked for.
func (o *oracle) uses() (uses []vocab.Use) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for _, c := range o.consents {
		if c.example != "" {
			uses = append(append(uses, c.use()), c.usesInOtherModes()...)
		}
	}
	return uses
}

// mayHold reports whether an agent may have been given a receipt for a consent.
func (o *oracle) mayHold(agent string, c *consentFacts) bool {
	return agent == o.controller || agent == o.recipient && c.delegationTried
}

// roundTrip passes a request to the server, and learns from it. reads is nil unless an owner sent it.
func (o *oracle) roundTrip(r *http.Request, body []byte, reads *readLog) (*http.Response, error) {
	url, transport := r.URL.String(), o.server.fake.Transport()
	if r.Header.Get("Upgrade") != "" {
		return transport.RoundTrip(r)
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.requests != nil {
		o.requests = append(o.requests, r.Method+" "+url)
	}
	isRead := r.Method == http.MethodGet || r.Method == http.MethodHead
	onData := reads != nil && o.isData(url)
	checkWrite := func(bool) {}
	if onData && isRead {
		reads.note(asWritten(url), o.now())
	} else if onData {
		checkWrite = o.watchWrite(r.Method, o.targetOf(r), reads)
	}
	// Once it has arrived, a request takes effect even if its sender gives up.
	resp, err := transport.RoundTrip(r.WithContext(context.WithoutCancel(r.Context())))
	if err != nil {
		return nil, err
	}
	if *trace && reads != nil && (onData || !isRead) {
		o.logLocked("    %s: %s %s: %d", reads.name, r.Method, url, resp.StatusCode)
	}
	checkWrite(resp.StatusCode < http.StatusMultipleChoices)
	switch {
	case resp.StatusCode == http.StatusRequestEntityTooLarge:
		o.count(refusedAsFull)
	case isRead || resp.StatusCode >= http.StatusMultipleChoices:
	case r.Method == http.MethodPost && strings.Contains(url, podurl.ConsentDir):
		o.onMessage(url, body)
	case o.isRecordRules(url):
		o.onRecordShared(url, body)
	case o.byID[path.Base(url)] == nil:
	case strings.Contains(url, podurl.RecordsPath):
		o.onRecordWritten(o.byID[path.Base(url)], r.Method == http.MethodDelete, body)
	case strings.Contains(url, podurl.LedgersPath):
		o.onLedgerWritten(o.byID[path.Base(url)], r.Method == http.MethodDelete, body)
		o.onAnswerStored(o.byID[path.Base(url)], body)
	}
	return resp, nil
}

// isData reports whether url is in the person's folders, or governs something that is.
func (o *oracle) isData(url string) bool {
	rest, ok := strings.CutPrefix(url, o.pod.storage)
	return ok && len(rest) > 1 && rest[1] == '/'
}

// onLedgerWritten notes the start of a grant, and the undoing of one that a full Pod stopped.
func (o *oracle) onLedgerWritten(c *consentFacts, isDeleted bool, body []byte) {
	switch {
	case isDeleted && len(c.owesHandler) > 0 && !c.wasLost:
		o.reportViolation("the ledger of a consent in use was deleted: %s", c.id)
	case isDeleted:
		o.logLocked("the grant of %s is undone", c.id)
		c.storedFacts, c.withdrawalCounts, c.withdrawAgain = storedFacts{}, false, false
	case bytes.Contains(body, []byte(`"recipients":[{`)):
		o.setOnce(&c.answered)
		if bytes.Contains(body, []byte(`},{"receipt":`)) && !bytes.Contains(body, []byte(`"uninspected":true`)) {
			o.setOnce(&c.admitted)
		}
	}
}

// onRecordWritten notes a grant or a withdrawal, and checks that no withdrawal is undone.
func (o *oracle) onRecordWritten(c *consentFacts, isDeleted bool, body []byte) {
	switch ends := isDeleted || bytes.Contains(body, []byte("dco:Revoked")) || bytes.Contains(body, []byte("dco:Replaced")); {
	case isDeleted && c.withdrawalBegan.IsZero() && len(c.owesHandler) == 0:
		c.granted = time.Time{} // the first step in undoing a grant
	case ends && c.withdrawalBegan.IsZero():
		o.reportViolation("the owner withdrew a live consent unasked: %s", c.id)
	case ends && c.withdrawn.IsZero():
		c.withdrawn, c.granted = time.Now(), cmp.Or(c.granted, time.Now())
		o.logLocked("the record of %s says withdrawn, or is deleted", c.id)
	case !ends && !c.withdrawn.IsZero():
		o.reportViolation("the record of %s was revived", c.id)
	case !ends:
		c.granted, c.recordLost = time.Now(), time.Time{}
	}
}

// onMessage learns from a message that has reached an inbox, and checks that no
// acknowledgement comes before a handler that was owed has succeeded.
func (o *oracle) onMessage(inbox string, body []byte) {
	if chain, err := message.ParseChain(body); err == nil && len(chain) > 1 {
		o.onChain(inbox, chain)
		return
	}
	m, err := message.Parse(body)
	if err != nil {
		o.reportViolation("a message cannot be parsed: %v", err)
		return
	}
	switch webID := m.Terms.Controller; m.Kind {
	case message.Request:
		o.facts(m.ConsentID()).setTerms(m.Terms)
		if m.Replaces != "" {
			line := &o.facts(m.Replaces).line
			line.renewals = append(line.renewals, o.facts(m.ConsentID()))
		}
	case message.Cancellation:
		c := o.facts(m.ConsentID())
		if c.wanted && !c.wasRefused && c.withdrawalBegan.IsZero() && !c.wasLost && !c.hasExpired(time.Now()) {
			o.reportViolation("the controller cancelled a live consent unasked: %s", c.id)
		}
		o.logLocked("a cancellation of %s arrives", c.id)
		o.beginEnding(c)
	case message.Refusal:
		o.facts(m.ID).wasRefused = true
	case message.Notice:
		o.facts(path.Base(m.Record)).notified[webID] = true
	case message.Acknowledgement:
		c := o.facts(path.Base(m.Record))
		if o.acknowledgesRenewal(c, m) {
			return
		}
		if c.owesHandler[webID] && c.learnedAt[webID].IsZero() {
			o.reportViolation("acknowledged though the handler never ran: %s by %s", c.id, webID)
		} else if c.owesHandler[webID] && c.handledAt[webID].IsZero() {
			o.reportViolation("acknowledged before the handler succeeded: %s by %s", c.id, webID)
		}
	}
}

// onDelegated notes the ID by which the recipient will know a consent.
func (o *oracle) onDelegated(id string, data []byte) error {
	chain, err := message.ParseChain(data)
	if err != nil {
		return err
	}
	o.update(id, func(c *consentFacts) {
		o.logLocked("delegated %s", id)
		c.delegatedID, o.byID[chain.Leaf().ID] = chain.Leaf().ID, c
	})
	return nil
}

// onCheckResult compares a check's result with the facts. If it allowed the use,
// some consent that covers the use must be free of objections.
func (o *oracle) onCheckResult(d decision, err error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if denial, ok := errors.AsType[*vocab.Denial](err); ok && denial.Reason == vocab.ReasonWithdrawn {
		if c := o.facts(denial.Consent); c.withdrawalBegan.IsZero() {
			o.reportViolation("a live consent was called withdrawn: %s", c.id)
		} else if !c.wasRevived {
			c.markLearned(d.by)
		}
	} else if ok && denial.Reason == vocab.ReasonNotAdmitted {
		o.checkNotAdmitted(d, denial)
	} else if ok && denial.Reason == vocab.ReasonReplaced {
		o.checkNoGap(d, denial)
	}
	if err != nil {
		return
	}
	var candidates []*consentFacts
	var objections []string
	for _, c := range o.consents {
		if !o.mayHold(d.webID, c) || c.modesOn(d.use.Resource)&d.use.Mode == 0 {
			continue
		}
		if objection := c.objection(d); objection != "" {
			objections = append(objections, objection+": "+c.id)
		} else {
			candidates = append(candidates, c)
		}
	}
	switch len(candidates) {
	case 0:
		o.reportViolation("%s: %v of %s by %s", cmp.Or(strings.Join(objections, "; "), "allowed with no grant"), d.use.Mode, d.use.Resource, d.by)
	case 1:
		candidates[0].allowedFor[d.webID], candidates[0].owesHandler[d.webID] = true, true
	}
}

// onHandlerStart checks that the consent has really ended. The handler calls
// recordSuccess just before it returns nil.
func (o *oracle) onHandlerStart(p *process, e revoke.Event) (recordSuccess func()) {
	o.mu.Lock()
	defer o.mu.Unlock()
	c, webID := o.facts(e.ID), p.app.WebID
	o.logLocked("%s handles %s: %s", p.name, c.id, e.Cause)
	if o.isNarrowing(c, webID, e) {
		return func() {}
	}
	isWithdrawn := !c.withdrawalBegan.IsZero()
	isGone := c.wasLost || c.chainLost && webID == o.recipient
	if !isWithdrawn && (e.Cause == revoke.Withdrawn || !c.hasExpired(time.Now()) && !isGone) {
		o.reportViolation("a handler ran for a live consent: %s", c.id)
	}
	c.markLearned(webID)
	return func() {
		o.mu.Lock()
		defer o.mu.Unlock()
		c.handledAt[webID] = time.Now()
	}
}

// onKeyReplaced notes that every receipt so far has a signer that will be removed.
// The owner withdraws a consent whose receipt it has yet to deliver.
func (o *oracle) onKeyReplaced() {
	o.mu.Lock()
	defer o.mu.Unlock()
	for _, c := range o.consents {
		c.signerRemoved = c.signerRemoved || !c.answered.IsZero()
		o.allowWithdrawalIfUndeliverable(c)
	}
}

func (o *oracle) allowWithdrawalIfUndeliverable(c *consentFacts) {
	if c.signerRemoved && !c.receiptDelivered {
		o.setOnce(&c.withdrawalBegan)
	}
}

// backUp returns a function that takes the facts back, as restoring a backup takes
// the Pod back. The caller holds o.mu over both.
func (o *oracle) backUp() (restore func()) {
	pod, stored := o.pod.clone(), map[string]storedFacts{}
	for _, c := range o.consents {
		stored[c.id] = c.storedFacts
	}
	return func() {
		o.pod = pod
		for _, c := range o.consents {
			was := stored[c.id]
			if !c.granted.IsZero() && was.granted.IsZero() {
				c.recordLost, c.wasLost = time.Now(), true
			}
			if !c.withdrawalBegan.IsZero() && was.withdrawn.IsZero() {
				if !c.withdrawn.IsZero() && !was.granted.IsZero() {
					o.count(restored)
				}
				// Only what a process has stored, or remembers, can bring the withdrawal back.
				c.wasRevived, c.withdrawalCounts = true, false
				maps.DeleteFunc(c.learnedAt, func(key string, _ time.Time) bool { return key != o.controller && key != o.recipient })
			}
			c.chainLost = c.chainLost || c.chainArrived
			c.storedFacts, c.closed = was, time.Time{}
			o.allowWithdrawalIfUndeliverable(c)
		}
	}
}

// countConsents adds this seed's consents to the totals.
func (o *oracle) countConsents() {
	consents := o.where(func(c *consentFacts) bool { return !c.granted.IsZero() })
	for _, c := range consents {
		for e, happened := range map[event]bool{
			granted:   true,
			used:      len(c.allowedFor) > 0,
			delegated: c.allowedFor[o.recipient],
			withdrawn: !c.withdrawn.IsZero(),
			expired:   c.hasExpired(cmp.Or(c.withdrawn, time.Now())),
			overlapped: !c.inForce() && slices.ContainsFunc(consents, func(other consentFacts) bool {
				return other.inForce() && other.covers(c.example)
			}),
			excusedForgotten: c.wasRevived && c.inForce(),
		} {
			if happened {
				o.count(e)
			}
		}
	}
}
