package owner

import (
	"crypto/sha256"
	"fmt"
	"slices"
	"time"

	"github.com/solid-dco/dco/internal/protocol/recordstatus"
	"github.com/solid-dco/dco/internal/solid/accessrules"
	"github.com/solid-dco/dco/vocab"
)

const (
	// accessClosed is the recipient.Access of one that has no access rules.
	accessClosed = "closed"
	// accessUnknown is that of one whose rules may be half written, or half removed.
	accessUnknown = ""
	// goneAfter is how long a record must stay missing for its consent to end.
	// An ending has data erased, which a server's brief fault must not cause.
	goneAfter = time.Hour
)

// A plan works out, with no I/O, what a consent's ledger and record call for at one time.
type plan struct {
	*ledgerCopy
	*recordCopy
	now time.Time
	// remembered is an ending that this process knows of, whatever the Pod says.
	remembered ending

	// These are set by Reconcile. refresh makes carryOut check open access even if the
	// ledger calls it up to date, and stop can cut that short with errPostponed.
	listedRecord listed
	refresh      bool
	stop         func() error
	lineOpen     bool // it has ended, and the rest of its line has yet to

	// These are for describe. reviewed says that Remaining has just been worked out.
	reviewed  bool
	others    map[string][]holding
	uncertain bool // an outage has hidden some rules, or some of the others
}

// An ending is why and when a consent ended. It is zero if it has not.
type ending struct {
	Cause string    `json:"cause"`
	At    time.Time `json:"at"`
}

func (p plan) ending() ending {
	switch {
	case !p.granted():
		return ending{}
	case p.Cause != "":
		return ending{p.Cause, p.Ended}
	}
	recorded := p.endingByRecord()
	if p.remembered.Cause == "" || recorded.Cause == recordstatus.Withdrawn && p.remembered.Cause != recordstatus.Relinquished {
		return p.withSuccessor(recorded)
	}
	return p.remembered
}

// endingByRecord is like ending, but goes by the record and the clock alone.
func (p plan) endingByRecord() ending {
	end := p.answer.Terms.End
	switch {
	case p.missing && !p.Missing.IsZero() && p.now.Sub(p.Missing) >= goneAfter:
		return ending{recordstatus.RecordGone, p.now}
	case p.record == nil:
	case p.record.Status == vocab.Revoked:
		return ending{recordstatus.Withdrawn, p.withdrawnAt(p.now)}
	case p.record.Status == vocab.Replaced:
		return ending{recordstatus.Replaced, p.now}
	case p.isPast(p.record.Terms.End) && (end.IsZero() || p.record.Terms.End.Before(end)):
		end = p.record.Terms.End
	}
	if p.isPast(end) {
		return ending{recordstatus.Expired, end}
	}
	return ending{}
}

func (p plan) isPast(end time.Time) bool { return !end.IsZero() && p.now.After(end) }

func (p plan) hasEnded() bool { return p.ending().Cause != "" }

// hasEndedFor reports whether recipient i may no longer use the consent. A
// delegated receipt can expire, or be given up, before the consent ends.
func (p plan) hasEndedFor(i int) bool {
	return p.endingFor(i).Cause != "" || p.isPast(p.receipts[i].Terms.End)
}

// endedRecipients returns the indexes for which hasEndedFor is true.
func (p plan) endedRecipients() (indexes []int) {
	for i := range p.Recipients {
		if p.hasEndedFor(i) {
			indexes = append(indexes, i)
		}
	}
	return indexes
}

// isUndecided reports whether recipient i's access must stay as it is, because an
// outage hides what the record says.
func (p plan) isUndecided(i int) bool { return p.recordErr != nil && !p.hasEndedFor(i) }

// missingSince returns what the ledger's Missing should be.
func (p plan) missingSince() time.Time {
	switch {
	case p.recordErr != nil:
		return p.Missing
	case !p.missing || !p.Recorded:
		return time.Time{}
	case p.Missing.IsZero():
		return p.now.UTC()
	}
	return p.Missing
}

// recordRevived reports whether the consent has ended while its record says that it
// is in force, as after an edit by hand or a restored backup.
func (p plan) recordRevived() bool {
	return p.hasEnded() && p.record != nil && p.endingByRecord().Cause == "" && !p.Unmarked
}

// mustMark reports whether the record is to be written as withdrawn or replaced. One that the
// person deleted after it was marked stays deleted.
func (p plan) mustMark() bool {
	if p.record != nil && p.record.Status == vocab.Revoked {
		return false
	}
	cause := p.ending().Cause
	return p.Unmarked || p.recordRevived() || p.Cause == "" && cause != "" && cause != recordstatus.Expired && cause != recordstatus.RecordGone
}

// fullGrant returns all the access that recipient i's receipt gives.
func (l *ledgerCopy) fullGrant(i int) accessrules.Grant {
	receipt := l.receipts[i]
	g := grantOf(l.id, receipt.Terms)
	if receipt.DelegatedBy != "" { // its own ID was chosen by the delegator
		g.Tag += "-" + shortHash([]byte(receipt.Digest()))
	}
	g.Prior = l.Recipients[i].Prior
	return g
}

// wantedAccess returns the access that recipient i should have now, and the
// value of recipient.Access that stands for it.
func (p plan) wantedAccess(i int) (accessrules.Grant, string) {
	if p.hasEndedFor(i) || p.record == nil || p.now.Before(p.receipts[i].Terms.Start) {
		return accessrules.Grant{}, accessClosed
	}
	limit, err := recordstatus.OriginOf(p.chain(i)).Evaluate(p.record)
	if err != nil {
		return accessrules.Grant{}, accessClosed
	}
	g := p.fullGrant(i)
	if limit != nil {
		g = intersect(g, limit)
		if g.Modes == 0 || len(g.Resources)+len(g.Patterns) == 0 || p.now.Before(limit.Start) {
			return accessrules.Grant{}, accessClosed
		}
	}
	return g, fingerprint(g)
}

func shortHash(data []byte) string { return fmt.Sprintf("%.8x", sha256.Sum256(data)) }

func (p plan) sweepDue() bool { return !p.Sweep.IsZero() && !p.now.Before(p.Sweep) }

// readersDue reports whether some recipient may be unable to read the record. A
// record's own access rules are deleted with it, so one that is back has none.
func (p plan) readersDue() bool {
	return p.hasRecord() && (p.Readers != len(p.Recipients) || !p.Missing.IsZero() || p.rebuilt)
}

// hasOpenAccess reports whether the consent is in force, and may have rules on the Pod.
func (p plan) hasOpenAccess() bool {
	return !p.hasEnded() && slices.ContainsFunc(p.Recipients, func(r recipient) bool { return r.Access != accessClosed })
}

// needsReopening reports whether new resources can have come to fall under the consent.
func (p plan) needsReopening(rules *accessrules.Manager) bool {
	for i := range p.Recipients {
		if g, want := p.wantedAccess(i); want != accessClosed && rules.NeedsReopening(g) {
			return true
		}
	}
	return false
}

// hasWork reports whether anything is unfinished or due, other than a refresh.
func (p plan) hasWork() bool {
	if !p.granted() {
		return p.answerDue()
	}
	if !p.Recorded && !p.hasEnded() || p.unsaved || p.ending().Cause != p.Cause || !p.Missing.Equal(p.missingSince()) ||
		p.mustMark() || p.lineOpen || p.answerDue() || p.sweepDue() || p.readersDue() {
		return true
	}
	for i := range p.Recipients {
		if p.noticeDue(i) {
			return true
		}
	}
	return p.accessDue()
}

// accessDue reports whether some recipient's access is not known to be as it should.
func (p plan) accessDue() bool {
	for i, r := range p.Recipients {
		if _, want := p.wantedAccess(i); want != r.Access && !p.isUndecided(i) {
			return true
		}
	}
	return false
}

// isOver reports whether nothing will ever be due again, but for a search.
func (p plan) isOver() bool {
	if !p.granted() {
		return !p.answerOwed()
	}
	for i := range p.Recipients {
		if p.noticeOwed(i) {
			return false
		}
	}
	return p.Cause != "" && p.Sweep.IsZero() && p.recordErr == nil && !p.hasWork()
}
