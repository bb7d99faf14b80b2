package vocab

import (
	"strings"
	"time"

	"github.com/solid-dco/dco/internal/encoding/podurl"
)

// A Use is one thing that an application is about to do with data.
type Use struct {
	// Resource is an absolute URL, in any spelling that the server accepts.
	Resource string
	Purpose  Purpose
	// Mode is Read if it is zero.
	Mode Mode
	// Meets states how the data will be processed. A condition of the terms
	// that it does not meet, or does not mention, denies the use.
	Meets []Condition
	// Subject is the WebID of the person whose data this must be. Always set it:
	// if it is empty, anyone's consent counts, so one person could name another's data.
	Subject string
}

// Allows reports whether the terms allow a use at the given time. It is
// [Terms.Decide] without the explanation, and on normalised terms it does not
// allocate for a URL in the server's spelling.
//
// Terms say nothing of withdrawal: see [Record.Decide].
func (t *Terms) Allows(use Use, at time.Time) bool { return t.evaluate(&use, at) == allowed }

// Decide returns nil if the terms allow a use at the given time, and otherwise
// a [*Denial].
func (t *Terms) Decide(use Use, at time.Time) error {
	if v := t.evaluate(&use, at); v != allowed {
		return t.explainDenial(v, &use)
	}
	return nil
}

// A verdict is allowed, or else names the first rule that a use breaks.
type verdict uint8

const (
	allowed verdict = iota
	useBadURL
	useNoPurpose
	useBadMode
	useNoTime
	otherSubject
	urlReserved
	urlIsProfile
	urlMayReplaceFile
	urlNotCovered
	modeNotCovered
	purposeNotCovered
	tooEarly
	tooLate
	notExplicit
	conditionUnmet
)

// evaluate returns allowed, or the first rule that use breaks. Every decision goes
// through it. Nothing that it calls may let use escape to the heap, or every
// caller's Meets would be allocated.
func (t *Terms) evaluate(use *Use, at time.Time) verdict {
	switch {
	case use.Purpose == "":
		return useNoPurpose
	case use.Mode&^knownModes != 0:
		return useBadMode
	case at.IsZero():
		return useNoTime
	case use.Subject != "" && use.Subject != t.Subject:
		return otherSubject
	}
	url := use.Resource
	if !podurl.IsNormalAndUnreserved(url) {
		var err error
		if url, err = podurl.Normalize(url); err != nil {
			return useBadURL
		}
		if podurl.Reserved(url) {
			return urlReserved
		}
	}
	// Strip the monotonic clock reading: the terms are in calendar time, and that clock
	// stops while the machine sleeps.
	at = at.Round(0)
	var modes Mode // those that the terms give at url
	if len(t.ResourceModes) > 0 {
		modes = t.modesAt(url, use.Mode)
	} else if t.covers(url) {
		modes = t.Modes.orRead()
	}
	switch {
	case modes == 0:
		return urlNotCovered
	case !modes.Includes(use.Mode):
		return modeNotCovered
	case use.Mode&(Append|Write) != 0 && t.mayAlterProfile(url):
		return urlIsProfile
	case use.Mode&(Append|Write) != 0 && podurl.MayReplaceAnotherFile(url):
		return urlMayReplaceFile
	case !t.hasPurpose(use.Purpose):
		return purposeNotCovered
	case !t.Start.IsZero() && at.Before(t.Start):
		return tooEarly
	case !t.End.IsZero() && at.After(t.End):
		return tooLate
	case len(t.Categories) > 0 && t.lacksExplicit():
		return notExplicit
	case t.firstUnmetCondition(use.Meets) != nil:
		return conditionUnmet
	}
	return allowed
}

// covers reports whether a resource or pattern of t covers url, which is normal. t
// need not be normalised.
func (t *Terms) covers(url string) bool {
	// Try the resources as written first, which is cheap and enough for normalised
	// terms. It is safe because a resource that covers a normal URL is itself normal.
	for _, resource := range t.Resources {
		if podurl.Covers(resource, url) {
			return true
		}
	}
	for _, pattern := range t.Patterns {
		if p, err := podurl.ParsePattern(pattern); err == nil && p.Match(url) {
			return true
		}
	}
	for _, resource := range t.Resources {
		if normal, err := normalizeResource(resource); err == nil && podurl.Covers(normal, url) {
			return true
		}
	}
	return false
}

// mayAlterProfile reports whether a write to url may change the subject's profile,
// which lists their keys. If Subject is not a valid URL, it is true for every url.
func (t *Terms) mayAlterProfile(url string) bool {
	profile, err := podurl.Normalize(podurl.Document(t.Subject))
	return err != nil || podurl.WriteMayChange(url, profile)
}

func (t *Terms) hasPurpose(p Purpose) bool {
	p = p.canonical()
	for _, have := range t.Purposes {
		if have.canonical() == p {
			return true
		}
	}
	return false
}

// firstUnmetCondition returns the first of t's conditions that stated does not
// meet, or nil.
func (t *Terms) firstUnmetCondition(stated []Condition) *Condition {
	for i := range t.Conditions {
		if c := &t.Conditions[i]; !c.isMetByAll(stated) {
			return c
		}
	}
	return nil
}

// explainDenial returns the Denial for a verdict other than allowed. It clones the
// strings that it quotes from use, so that use does not escape to the heap.
func (t *Terms) explainDenial(v verdict, use *Use) *Denial {
	deny := func(reason Reason, detail string) *Denial { return &Denial{Reason: reason, Detail: detail} }
	url, err := podurl.Normalize(strings.Clone(use.Resource))
	switch v {
	case useBadURL:
		return deny(ReasonInvalidUse, "resource "+err.Error())
	case useNoPurpose:
		return deny(ReasonInvalidUse, "the use states no purpose")
	case useBadMode:
		return deny(ReasonInvalidUse, "access mode "+use.Mode.String()+" is unknown")
	case useNoTime:
		return deny(ReasonInvalidUse, "the use has no time")
	case otherSubject:
		return deny(ReasonNoConsent, "the consent is not from "+strings.Clone(use.Subject))
	case urlReserved:
		return deny(ReasonReserved, url+" is reserved for access rules or consent records, which no consent covers")
	case urlIsProfile:
		return deny(ReasonReserved, "a write to "+url+" could change the subject's profile, which no consent allows")
	case urlMayReplaceFile:
		return deny(ReasonReserved, "a write to "+url+` could replace another resource, because it has "$." in a name`)
	case urlNotCovered:
		return deny(ReasonResource, "resource "+url+" is not in the terms")
	case modeNotCovered:
		if len(t.ResourceModes) > 0 {
			there := t.modesAt(url, use.Mode).shortest()
			return deny(ReasonMode, "mode "+use.Mode.String()+" is not in the terms for "+url+" (they allow "+there.String()+" there)")
		}
		return deny(ReasonMode, "mode "+use.Mode.String()+" is not in the terms (they allow "+t.Modes.String()+")")
	case purposeNotCovered:
		purpose := shortName(strings.Clone(string(use.Purpose)))
		return deny(ReasonPurpose, "purpose "+purpose+" is not in the terms (they allow "+shortNames(t.Purposes)+")")
	case tooEarly:
		return deny(ReasonNotStarted, "the terms start at "+t.Start.UTC().Format(time.RFC3339Nano))
	case tooLate:
		return deny(ReasonExpired, "the terms ended at "+t.End.UTC().Format(time.RFC3339Nano))
	case notExplicit:
		return deny(ReasonExplicit, "the terms name special-category data, and the subject has not confirmed it explicitly")
	default:
		return deny(ReasonCondition, "the use does not state that it meets condition "+t.firstUnmetCondition(use.Meets).summary())
	}
}
