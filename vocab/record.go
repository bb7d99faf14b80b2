package vocab

import (
	"fmt"
	"time"
)

// A Status is the IRI of a record's state. Only [Active] allows a use.
type Status string

// The statuses that DCO writes.
const (
	Active   Status = Namespace + "Active"
	Revoked  Status = Namespace + "Revoked"
	Replaced Status = Namespace + "Replaced" // by a renewal
)

// A Record is the statement of a consent that its subject keeps in their Pod.
// One from [ParseRecord] also holds whatever else its document said, and
// [Record.Turtle] writes that out again.
type Record struct {
	IRI     string // of the record's node; empty is written as <#record>
	ID      string // of the consent
	Request string // the ID of the request that it answers
	Terms   Terms
	Status  Status // empty if the document gives none

	Granted, Withdrawn time.Time // zero if not stated

	extra extraStatements
}

// Decide returns nil if the record is active and its terms allow the use at
// the given time, and otherwise a [*Denial].
func (r *Record) Decide(use Use, at time.Time) error {
	deny := func(reason Reason, detail string) error {
		return &Denial{Reason: reason, Consent: r.ID, Detail: detail}
	}
	switch {
	case r.Status == Revoked || !r.Withdrawn.IsZero():
		return deny(ReasonWithdrawn, "the consent was withdrawn")
	case r.Status == Replaced:
		return deny(ReasonReplaced, "the consent was replaced by another")
	case r.Status == "":
		return deny(ReasonStatus, "the record has no status")
	case r.Status != Active:
		return deny(ReasonStatus, fmt.Sprintf("the record's status %q is not known", r.Status))
	}
	for _, c := range r.Terms.Conditions {
		if c.Type == classUnread {
			return deny(ReasonCondition, "the record may be restricted by what is not understood: "+joinTruncated(mapEach(c.Values, prefixedName), ", "))
		}
	}
	err := r.Terms.Decide(use, at)
	if denial, ok := err.(*Denial); ok { //nolint:errorlint // Terms.Decide does not wrap
		denial.Consent = r.ID
	}
	return err
}
