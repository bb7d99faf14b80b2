package watch

import (
	"time"

	"github.com/solid-dco/dco/vocab"
)

// Limits are the times that an edited record, or a renewal, has made shorter than the
// receipt's. A zero field adds no limit. A value is immutable.
type Limits struct {
	// RetentionSeconds is the shortest period that the record has ever had, since
	// copies may have been made while it said so.
	RetentionSeconds int64     `json:"retention,omitempty"`
	End              time.Time `json:"end,omitzero"`
}

// Retention returns the shortest retention period of the limits, which may be nil,
// and of the terms. It is zero if they have none.
func (l *Limits) Retention(terms *vocab.Terms) time.Duration {
	if l == nil {
		return RetentionOf(terms)
	}
	return ShorterPeriod(RetentionOf(terms), time.Duration(l.RetentionSeconds)*time.Second)
}

// RetentionOf returns the shortest retention period in terms, or zero if they have none.
func RetentionOf(terms *vocab.Terms) (period time.Duration) {
	for _, c := range terms.Conditions {
		period = ShorterPeriod(period, c.Retention)
	}
	return period
}

// ShorterPeriod returns the shorter of two periods, where zero means no limit.
func ShorterPeriod(a, b time.Duration) time.Duration {
	if a <= 0 || b <= 0 {
		return max(a, b, 0)
	}
	return min(a, b)
}

// Expiry returns the earlier of the ends of the limits, which may be nil, and of the
// terms. It is zero if they have none.
func (l *Limits) Expiry(terms *vocab.Terms) time.Time {
	if l != nil && !l.End.IsZero() && (terms.End.IsZero() || l.End.Before(terms.End)) {
		return l.End
	}
	return terms.End
}

func (l *Limits) equal(other *Limits) bool {
	if l == nil || other == nil {
		return l == other
	}
	return l.RetentionSeconds == other.RetentionSeconds && l.End.Equal(other.End)
}

// noteLimits updates the consent's Limits from an active record. recordTerms is nil if
// the record has the receipt's terms.
func (w *Watcher) noteLimits(c *Consent, recordTerms *vocab.Terms) {
	if recordTerms == nil {
		recordTerms = &c.Terms
	}
	w.changeProgress(c, func(p *Progress) {
		var l Limits
		period, granted := p.Limits.Retention(recordTerms), RetentionOf(&c.Terms)
		if ShorterPeriod(period, granted) != granted {
			l.RetentionSeconds = int64(period / time.Second)
		}
		if end := recordTerms.End; c.Terms.End.IsZero() || end.Before(c.Terms.End) {
			l.End = end
		}
		p.Limits = nil
		if !l.equal(&Limits{}) {
			p.Limits = &l
		}
	})
}
