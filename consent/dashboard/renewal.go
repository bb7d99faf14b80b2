package dashboard

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/solid-dco/dco/consent/owner"
	"github.com/solid-dco/dco/revoke"
	"github.com/solid-dco/dco/vocab"
)

// maxDataChanges is how many changes to the data a page lists in each direction.
const maxDataChanges = 20

// A renewalView is the data of templates/renewal.html: what a request would do to the
// consent that it asks to replace.
type renewalView struct {
	// Earlier is nil if that consent could not be read, or the Pod does not hold it.
	Earlier *cachedConsent
	Unread  bool
	Foreign bool // it is another application's
	InForce bool
	// Onward are those to whom it was passed on, for whom it would end.
	Onward []party
	// Asked compares it with the request, and Chosen with the form, if that has no errors.
	Asked, Chosen *changes
}

// CannotBeGranted reports whether the consent is not the requester's, or another renewal has come first.
func (v *renewalView) CannotBeGranted() bool {
	return v != nil && (v.Foreign || v.Earlier != nil && v.Earlier.ReplacedBy != "")
}

// changes say in words how a renewal differs from the consent before it.
type changes struct {
	// Gains and Losses complete "It could now" and "It could no longer". Others are sentences.
	Gains, Losses, Others []string
	From                  string // when it takes over, if that is not at once
}

// newRenewalView returns nil for a request that replaces nothing. It reads the Pod for the
// first page, and uses the copy from then for the preview, which must be quick.
func (d *Dashboard) newRenewalView(r *http.Request, request owner.Request) *renewalView {
	if request.Replaces == "" {
		return nil
	}
	v, now := &renewalView{Earlier: findConsent(d.consents.current().items, request.Replaces)}, d.now()
	if v.Earlier == nil || r.Method == http.MethodGet {
		ctx, cancel := context.WithTimeout(r.Context(), cachedLookupTimeout)
		defer cancel()
		c, err := d.owner.Consent(ctx, request.Replaces)
		if err == nil {
			v.Earlier = d.cacheConsent(c)
		}
		v.Unread = v.Earlier == nil && !errors.Is(err, owner.ErrNotFound)
	}
	if v.Earlier != nil && v.Earlier.Who.ID != request.Terms.Controller {
		v.Earlier, v.Foreign = nil, true
	}
	if v.Earlier != nil {
		v.InForce, v.Onward = v.Earlier.inForce(now), onwardParties([]*cachedConsent{v.Earlier}, now)
		v.Asked = d.format.changes(v.Earlier, request.Terms, now)
	}
	return v
}

// changes compares a consent, as its record may have narrowed it, with the terms of a renewal.
func (format formatter) changes(earlier *cachedConsent, next vocab.Terms, now time.Time) *changes {
	old := earlier.Terms
	if earlier.Record != nil && earlier.Record.Terms.Within(old) == nil {
		old = earlier.Record.Terms
	}
	c := &changes{Gains: format.beyond(next, old), Losses: format.beyond(old, next)}
	if next.Start.After(now) {
		c.From = format.dateTime(next.Start)
	}
	if !old.End.Equal(next.End) {
		c.Others = append(c.Others, "It would last "+format.until(next.End)+", instead of "+format.until(old.End)+".")
	}
	for _, text := range missingFrom(conditionTexts(next), conditionTexts(old)) {
		c.Others = append(c.Others, "This condition would no longer apply: "+text)
	}
	for _, text := range missingFrom(conditionTexts(old), conditionTexts(next)) {
		c.Others = append(c.Others, "This condition is new: "+text)
	}
	if next.Disclosure.ControllerName != old.Disclosure.ControllerName {
		c.Others = append(c.Others, "The name that it claims has changed.")
	}
	if next.Disclosure.NoticeURL != old.Disclosure.NoticeURL {
		c.Others = append(c.Others, "The address of its privacy notice has changed.")
	}
	return c
}

func (format formatter) until(end time.Time) string {
	if end.IsZero() {
		return "until you withdraw it"
	}
	return "until " + format.dateTime(end)
}

// beyond lists what t allows and other does not, apart from times and conditions.
func (format formatter) beyond(t, other vocab.Terms) []string {
	var list []string
	items := format.dataItems(t)
	for _, p := range placeModes(t) {
		if len(list) == maxDataChanges {
			list = append(list, "Perhaps use more data than is listed here: see the exact terms")
			break
		}
		if d := items[p.index]; !allowsAll(other, d, p.mode) {
			list = append(list, modeLabels[p.mode]+" "+d.whole())
		}
	}
	if added := missingFrom(other.Purposes, t.Purposes); len(added) > 0 {
		list = append(list, "Use the data for: "+strings.Join(labels(added), ", "))
	}
	if added := missingFrom(other.Categories, t.Categories); len(added) > 0 {
		list = append(list, "Use data of this kind: "+strings.Join(labels(added), ", "))
	}
	wider := other
	wider.Delegation = t.Delegation
	switch {
	case wider.Within(other) == nil:
	case other.Delegation.Depth == 0:
		list = append(list, "Pass the consent on")
	default:
		list = append(list, "Pass the consent on as far, or to as many")
	}
	return list
}

// whole names all that the item covers.
func (d dataItem) whole() string {
	switch {
	case d.Pattern:
		return "everything that matches " + d.Label
	case d.Scope != "":
		return "everything in " + d.Label
	}
	return d.Label
}

// allowsAll reports whether t allows a mode on all that an item covers.
func allowsAll(t vocab.Terms, d dataItem, mode vocab.Mode) bool {
	if (slices.Contains(t.Resources, d.URL) || slices.Contains(t.Patterns, d.URL)) && modesOf(t, d.URL).Includes(mode) {
		return true
	}
	part := t
	part.Resources, part.Patterns, part.Modes, part.ResourceModes = []string{d.URL}, nil, mode, nil
	if d.Pattern {
		part.Resources, part.Patterns = nil, []string{d.URL}
	}
	return part.Within(t) == nil
}

func conditionTexts(t vocab.Terms) (texts []string) {
	for _, c := range t.Conditions {
		texts = append(texts, sanitize(explainCondition(c)))
	}
	return texts
}

// missingFrom returns the members of wanted that have lacks.
func missingFrom[T comparable](have, wanted []T) []T {
	return slices.DeleteFunc(slices.Clone(wanted), func(v T) bool { return slices.Contains(have, v) })
}

// livesOnInRenewal reports whether the consent was replaced, and only its controller can still
// reach the data. That is what the person chose, and needs no warning.
func (c *cachedConsent) livesOnInRenewal(now time.Time) bool {
	return c.Cause == revoke.Replaced && reachOfAll([]*cachedConsent{c}, now).onward == reachNone
}

// rereadLine refreshes the cached copy of the consent that c replaces, which a change to c can end.
func (d *Dashboard) rereadLine(ctx context.Context, c owner.Consent) {
	if c.Replaces != "" {
		ctx, cancel := context.WithTimeout(ctx, cachedLookupTimeout)
		defer cancel()
		_, _ = d.reread(ctx, []string{c.Replaces}) // the next load does it otherwise
	}
}

// isInLineWith reports whether other renews the consent, or the reverse. They are withdrawn together.
func (c *cachedConsent) isInLineWith(other string) bool {
	return other != "" && (c.Replaces == other || c.ReplacedBy == other)
}
