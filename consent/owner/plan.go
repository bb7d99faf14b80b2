package owner

import (
	"crypto/sha256"
	"fmt"
	"slices"
	"time"

	"github.com/solid-dco/dco/internal/encoding/podurl"
	"github.com/solid-dco/dco/internal/protocol/message"
	"github.com/solid-dco/dco/internal/protocol/recordstatus"
	"github.com/solid-dco/dco/internal/solid/accessrules"
	"github.com/solid-dco/dco/vocab"
)

const (
	// accessClosed is the recipient.Access of one that has no access rules.
	accessClosed = "closed"
	// goneAfter is how long a record must stay missing for its consent to end.
	// An ending has data erased, which a server's brief fault must not cause.
	goneAfter = time.Hour
)

// A plan works out, with no I/O, what a consent's ledger and record call for at one time.
type plan struct {
	*ledgerCopy
	*recordCopy
	now time.Time
	// refresh makes carryOut write open access again even if the ledger calls
	// it up to date, since the rules that it was copied from may have changed.
	refresh bool
}

// ending returns why and when the consent ended, or "" if it has not.
func (p plan) ending() (cause string, at time.Time) {
	if p.Cause != "" {
		return p.Cause, p.Ended
	}
	return p.endingByRecord()
}

// endingByRecord is like ending, but ignores an ending that the ledger has noted.
func (p plan) endingByRecord() (cause string, at time.Time) {
	end := p.answer.Terms.End
	switch {
	case p.missing && !p.Missing.IsZero() && p.now.Sub(p.Missing) >= goneAfter:
		return recordstatus.RecordGone, p.now
	case p.record == nil:
	case p.record.Status == vocab.Revoked && p.record.Withdrawn.IsZero():
		return recordstatus.Withdrawn, p.now
	case p.record.Status == vocab.Revoked:
		return recordstatus.Withdrawn, p.record.Withdrawn
	case p.isPast(p.record.Terms.End) && (end.IsZero() || p.record.Terms.End.Before(end)):
		end = p.record.Terms.End
	}
	if p.isPast(end) {
		return recordstatus.Expired, end
	}
	return "", time.Time{}
}

// missingSince returns what the ledger's Missing should be.
func (p plan) missingSince() time.Time {
	switch {
	case !p.missing:
		return time.Time{}
	case p.Missing.IsZero():
		return p.now.UTC()
	}
	return p.Missing
}

func (p plan) isPast(end time.Time) bool { return !end.IsZero() && p.now.After(end) }

// recordRevived reports whether the ledger says that the consent has ended while
// the record says that it is in force, as after an edit by hand.
func (p plan) recordRevived() bool {
	cause, _ := p.endingByRecord()
	return p.Cause != "" && cause == "" && p.record != nil
}

// hasEndedFor reports whether recipient i may no longer use the consent. A
// delegated receipt can expire before the consent does.
func (p plan) hasEndedFor(i int) bool {
	cause, _ := p.ending()
	return cause != "" || p.isPast(p.receipts[i].Terms.End)
}

// fullGrant returns all the access that a recipient's receipt gives.
func fullGrant(id string, receipt *message.Signed) accessrules.Grant {
	t := receipt.Terms
	g := accessrules.Grant{Tag: id, Agents: []string{t.Controller}, Resources: t.Resources, Patterns: t.Patterns, Modes: t.Modes}
	if receipt.DelegatedBy != "" { // its own ID was chosen by the delegator
		g.Tag = fmt.Sprintf("%s-%.8x", id, sha256.Sum256([]byte(receipt.Digest())))
	}
	return g
}

// wantedAccess returns the access that recipient i should have now, and the
// value of recipient.Access that stands for it.
func (p plan) wantedAccess(i int) (accessrules.Grant, string) {
	receipt := p.receipts[i]
	if p.hasEndedFor(i) || p.record == nil || p.now.Before(receipt.Terms.Start) {
		return accessrules.Grant{}, accessClosed
	}
	limit, err := recordstatus.OriginOf(p.chain(i)).Evaluate(p.record)
	if err != nil {
		return accessrules.Grant{}, accessClosed
	}
	g := fullGrant(p.id, receipt)
	if limit != nil {
		g = intersect(g, limit)
		if g.Modes == 0 || len(g.Resources)+len(g.Patterns) == 0 || p.now.Before(limit.Start) {
			return accessrules.Grant{}, accessClosed
		}
	}
	return g, fingerprint(g)
}

// fingerprint identifies what a grant opens, to tell when that has changed.
func fingerprint(g accessrules.Grant) string {
	return fmt.Sprintf("%.8x", sha256.Sum256(fmt.Appendf(nil, "%q %q %d", g.Resources, g.Patterns, g.Modes)))
}

// intersect returns the part of g that limit, the terms of an edited record, allows too.
func intersect(g accessrules.Grant, limit *vocab.Terms) accessrules.Grant {
	covered := func(by []string, url string) bool {
		return slices.ContainsFunc(by, func(resource string) bool { return podurl.Covers(resource, url) })
	}
	both := accessrules.Grant{Tag: g.Tag, Agents: g.Agents}
	for _, url := range slices.Concat(g.Resources, limit.Resources) {
		if covered(g.Resources, url) && covered(limit.Resources, url) && !slices.Contains(both.Resources, url) {
			both.Resources = append(both.Resources, url)
		}
	}
	for _, pattern := range g.Patterns {
		if slices.Contains(limit.Patterns, pattern) {
			both.Patterns = append(both.Patterns, pattern)
		}
	}
	for _, mode := range []vocab.Mode{vocab.Read, vocab.Append, vocab.Write} {
		if g.Modes.Includes(mode) && limit.Modes.Includes(mode) && (g.Modes|limit.Modes)&mode != 0 {
			both.Modes |= mode
		}
	}
	return both
}

func (d delivery) due(now time.Time) bool { return !now.Before(d.Next) }

// answerDue reports whether to deliver the answer. A consent that has ended
// needs only its notice.
func (p plan) answerDue() bool {
	if p.answer.Kind == message.Cancellation || p.granted() && p.hasEndedFor(0) {
		return false
	}
	return p.Answered.Delivered.IsZero() && p.Answered.due(p.now)
}

// noticeDue reports whether to send a recipient the notice, or send it again.
func (p plan) noticeDue(i int) bool {
	cause, _ := p.ending()
	return cause != "" && p.Recipients[i].Acknowledged.IsZero() && p.Recipients[i].Notice.due(p.now)
}

func (p plan) sweepDue() bool { return !p.Sweep.IsZero() && !p.now.Before(p.Sweep) }

// readersDue reports whether some recipient cannot yet read the record.
func (p plan) readersDue() bool { return !p.missing && p.Readers != len(p.Recipients) }

// hasWork reports whether there is anything to do.
func (p plan) hasWork(rules *accessrules.Manager) bool {
	if !p.granted() {
		return p.answerDue()
	}
	cause, _ := p.ending()
	if !p.Recorded || cause != p.Cause || !p.Missing.Equal(p.missingSince()) || p.recordRevived() || p.answerDue() || p.sweepDue() || p.readersDue() {
		return true
	}
	for i, r := range p.Recipients {
		if g, want := p.wantedAccess(i); want != r.Access || p.noticeDue(i) || want != accessClosed && rules.NeedsReopening(g) {
			return true
		}
	}
	return false
}
