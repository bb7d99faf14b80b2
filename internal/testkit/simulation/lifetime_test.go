package simulation

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"time"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/internal/async"
	"github.com/solid-dco/dco/vocab"
)

// With the feature lifetimes, consents have a retention period, and clients have
// OnRetention, OnExpiring and ForgetAfter.

const (
	retentionPeriod = 6 * maxStale
	warnBefore      = 3 * maxStale
	forgetAfter     = 2 * maxStale
)

// meets is what every use states.
var meets = []vocab.Condition{vocab.Retention(retentionPeriod)}

// A heldID is a consent's ID as one application knows it.
type heldID struct{ webID, id string }

// lifetimeFacts are what the oracle knows of the callbacks that have succeeded. Its mutex guards them.
type lifetimeFacts struct {
	erasedBefore map[heldID]time.Time
	warnedOn     map[heldID]*connection
	receipts     map[heldID][]byte // of each consent that OnGrant has seen
}

func newLifetimeFacts() lifetimeFacts {
	return lifetimeFacts{erasedBefore: map[heldID]time.Time{}, warnedOn: map[heldID]*connection{}, receipts: map[heldID][]byte{}}
}

// addLifetimes gives a client's configuration what the feature needs.
func (s *simulator) addLifetimes(cfg *consent.Config, p *process, conn *connection) {
	// A forgotten withdrawal is no longer held against a restored backup, as the oracle demands of a remembered one.
	if !s.on[backups] {
		cfg.ForgetAfter = forgetAfter
	}
	cfg.WarnBefore = warnBefore
	cfg.OnRetention = func(ctx context.Context, c consent.Cutoff) error {
		if age := time.Since(c.Before); age < retentionPeriod*4/5 || age >= retentionPeriod {
			s.violation("a cut-off is %v old: %s", age, c.ID)
		}
		return s.unreliably(ctx, conn, func(facts *lifetimeFacts) {
			s.oracle.count(cutoffsObeyed)
			if held := (heldID{p.app.WebID, c.ID}); c.Before.After(facts.erasedBefore[held]) {
				facts.erasedBefore[held] = c.Before
			}
		})
	}
	cfg.OnExpiring = func(ctx context.Context, _ *consent.Client, c consent.Consent) error {
		if conn.disconnected.Load() {
			return errFault
		}
		held := heldID{p.app.WebID, c.ID}
		s.oracle.onWarning(held, p.name, readEntry(conn.Store, c.ID).Warning.Done)
		return s.unreliably(ctx, conn, func(facts *lifetimeFacts) {
			s.oracle.count(warned)
			facts.warnedOn[held] = conn
		})
	}
	onGrant := cfg.OnGrant
	cfg.OnGrant = func(ctx context.Context, client *consent.Client, c consent.Consent) error {
		s.oracle.mu.Lock()
		s.oracle.lifetimes.receipts[heldID{p.app.WebID, c.ID}] = c.Receipt
		s.oracle.mu.Unlock()
		return onGrant(ctx, client, c)
	}
}

// unreliably is the body of a callback. While there are faults it sometimes fails or is
// slow. Otherwise it calls succeed, with the oracle's mutex held.
func (s *simulator) unreliably(ctx context.Context, conn *connection, succeed func(*lifetimeFacts)) error {
	if random := &s.network.rng; s.network.faultsPer1000.Load() > 0 && random.intN(4) == 0 {
		if async.Sleep(ctx, random.durationUpTo(maxStale)) != nil || random.intN(2) == 0 {
			return errFault
		}
	}
	if conn.disconnected.Load() {
		return errFault
	}
	s.oracle.mu.Lock()
	defer s.oracle.mu.Unlock()
	succeed(&s.oracle.lifetimes)
	return nil
}

func (s *simulator) violation(format string, args ...any) {
	s.oracle.mu.Lock()
	defer s.oracle.mu.Unlock()
	s.oracle.reportViolation(format, args...)
}

// onWarning checks that the consent could still allow a use, and that an earlier warning
// is repeated only because its process died before it had stored its success.
func (o *oracle) onWarning(held heldID, by string, isStoredAsDone bool) {
	o.mu.Lock()
	defer o.mu.Unlock()
	c, earlier := o.facts(held.id), o.lifetimes.warnedOn[held]
	o.logLocked("%s is warned of %s", by, c.id)
	switch objection := c.objection(decision{by: by, webID: held.webID, began: time.Now()}); {
	case objection != "":
		o.reportViolation("a warning came for a consent that had ended (%s): %s", objection, c.id)
	case time.Until(c.terms.End) > warnBefore:
		o.reportViolation("a warning came early: %s", c.id)
	case isStoredAsDone || earlier != nil && !earlier.disconnected.Load():
		o.reportViolation("a warning came twice: %s", c.id)
	}
}

// A storedEntry is what the oracle reads of an entry, by the documented format.
type storedEntry struct {
	Phase, Duty, ReplacedBy string
	Ending                  struct{ Cause string }
	Warning                 struct{ Done bool }
	namesPerson             bool
}

// mayHaveCopies reports whether the consent is in force, or a renewal carries its copies on.
func (e storedEntry) mayHaveCopies() bool {
	return e.Phase == "granted" || e.ReplacedBy != "" && e.Ending.Cause == "replaced"
}

func readEntry(store consent.Store, id string) storedEntry {
	e, _ := store.Get(context.Background(), id) // a failure gives the zero entry
	return parseEntry(e)
}

func parseEntry(e consent.Entry) storedEntry {
	entry := storedEntry{namesPerson: bytes.Contains(e.Value, []byte("/alice/"))}
	_ = json.Unmarshal(e.Value, &entry)
	return entry
}

// hasForgotten reports whether an application's store has a marker for a consent that has ended.
func (s *simulator) hasForgotten(a *app, id string) bool {
	entry := readEntry(a.store, id)
	return s.on[lifetimes] && entry.Phase == "ended" && !entry.namesPerson
}

// replayForgotten hands a client the receipt of each consent that it has forgotten. The
// checks after the step would show a revival.
func (s *simulator) replayForgotten() {
	p := pick(&s.rng, s.processes)
	if p.client == nil {
		return
	}
	s.oracle.mu.Lock()
	receipts := maps.Clone(s.oracle.lifetimes.receipts)
	s.oracle.mu.Unlock()
	for held, receipt := range receipts {
		if held.webID != p.app.WebID || !s.hasForgotten(p.app, held.id) {
			continue
		}
		s.oracle.update(held.id, func(c *consentFacts) {
			if c.handledAt[held.webID].IsZero() {
				s.oracle.reportViolation("a consent was forgotten before its handler succeeded: %s", c.id)
			}
		})
		s.oracle.count(forgottenReplayed)
		if _, err := p.client.Add(s.ctx, receipt); err == nil || readEntry(p.app.store, held.id).namesPerson {
			s.violation("a forgotten consent was added again: %s", held.id)
		}
	}
}

// checkLifetimesAtRest runs the clients for a retention period. Throughout that, no copy
// of an application that obeys may be too old. By its end, what had finished must be forgotten.
func (s *simulator) checkLifetimesAtRest() {
	if !s.on[lifetimes] {
		return
	}
	s.startClients()
	time.Sleep(2 * maxStale) // past the lease of any process that was killed
	apps, before := []*app{s.controller, s.recipient}, map[*app]map[string]storedEntry{}
	for _, a := range apps {
		before[a] = map[string]storedEntry{}
		s.must(a.store.Scan(s.ctx, 0, func(e consent.Entry) error {
			before[a][e.Key] = parseEntry(e)
			return nil
		}))
	}
	for start := time.Now(); time.Since(start) < retentionPeriod; time.Sleep(retentionPeriod / 7) {
		for _, a := range apps {
			for id := range before[a] {
				s.must(s.checkCopies(a, id))
			}
		}
	}
	for _, a := range apps {
		for id, was := range before[a] {
			isFinished := was.Duty == "" && was.Phase != "asked" && !was.mayHaveCopies() && id != "dco.callbacks"
			if !isFinished || s.on[backups] {
				continue
			}
			if readEntry(a.store, id).namesPerson {
				s.violation("a finished entry was not forgotten: %s", id)
			}
			s.oracle.count(forgotten)
		}
	}
	s.killClients()
}

// checkCopies returns an error if an application could hold a copy under an ID that is older than the period.
func (s *simulator) checkCopies(a *app, id string) error {
	if !readEntry(a.store, id).mayHaveCopies() {
		return nil
	}
	s.oracle.mu.Lock()
	defer s.oracle.mu.Unlock()
	c := s.oracle.facts(id)
	oldest := s.oracle.lifetimes.erasedBefore[heldID{a.WebID, id}]
	if oldest.IsZero() {
		oldest = c.grantBegan
	}
	if age := time.Since(oldest); age > retentionPeriod {
		return fmt.Errorf("a copy has outlived its period: %s of %s, by %v", id, a.WebID, age-retentionPeriod)
	}
	return nil
}
