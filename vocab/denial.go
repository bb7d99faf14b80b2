package vocab

import "cmp"

// A Reason says why a use was denied. The values never change, so they can be
// stored, compared and sent between programs.
type Reason string

// The reasons for a denial.
const (
	ReasonNoConsent   Reason = "no-consent"   // there is no consent to check the use against
	ReasonResource    Reason = "resource"     // the terms do not cover the URL
	ReasonReserved    Reason = "reserved"     // what no consent covers, such as access rules
	ReasonMode        Reason = "mode"         // the terms do not include the access mode
	ReasonPurpose     Reason = "purpose"      // the terms do not list the purpose
	ReasonNotStarted  Reason = "not-started"  // the time is before the start
	ReasonExpired     Reason = "expired"      // the time is after the end
	ReasonCondition   Reason = "condition"    // a condition is unmet or not understood
	ReasonExplicit    Reason = "explicit"     // special-category data without explicit consent
	ReasonWithdrawn   Reason = "withdrawn"    // the subject withdrew the consent
	ReasonStatus      Reason = "status"       // the record's status is missing or unknown
	ReasonRecordGone  Reason = "record-gone"  // the record was deleted or closed to the reader
	ReasonDelegation  Reason = "delegation"   // the consent was passed on against its terms
	ReasonNotAdmitted Reason = "not-admitted" // it was passed on, and the subject's side has yet to admit the recipient
	ReasonInvalidUse  Reason = "invalid-use"  // the use itself is malformed

	ReasonReplaced     Reason = "replaced"     // a renewal has taken the consent's place
	ReasonRelinquished Reason = "relinquished" // the application gave the consent up
)

// A Denial is the error for a use that is definitely not allowed, unlike one
// that could not be checked. Find it with [errors.As].
type Denial struct {
	Reason Reason
	// Consent is the ID of the consent that the use was checked against, if known.
	Consent string
	// Detail is for people to read. Its wording may change.
	Detail string
}

func (d *Denial) Error() string {
	why := cmp.Or(d.Detail, string(d.Reason))
	if d.Consent == "" {
		return "consent: denied: " + why
	}
	return "consent: denied under " + d.Consent + ": " + why
}
