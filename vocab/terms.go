package vocab

import (
	"maps"
	"slices"
	"time"
)

// Terms are what a controller asks for, or what a subject has agreed to.
// Terms that list no data or no purpose allow nothing.
type Terms struct {
	// Subject is the WebID of the person whose data it is, and Controller that
	// of the party that may use it. WebIDs are compared exactly.
	Subject, Controller string

	// Resources are absolute URLs. One that ends in a slash covers itself and
	// everything beneath it. Any other covers itself alone.
	Resources []string
	// Patterns are absolute URLs with wildcards in the path: * for any
	// characters within a segment, and ** for any number of segments.
	Patterns []string

	// Modes are the most that may be done with any of the resources and patterns.
	Modes Mode
	// ResourceModes is nil if they all have those modes. Otherwise it limits each to
	// its entry. Where they overlap, their modes add up. See also [Terms.Split].
	//
	// Such terms are narrowed like any others. A resource that replaces a wider
	// one keeps its modes, and a mode that Modes loses is lost everywhere. To
	// limit one alone, change its entry. One that is left with no mode is dropped.
	ResourceModes map[string]Mode

	Purposes []Purpose

	// Start and End are both inclusive. A zero time leaves that side open.
	Start, End time.Time

	// Conditions must all be met by every use.
	Conditions []Condition
	Delegation Delegation

	// Categories say what kind of data the resources hold.
	Categories []Category
	// Explicit records that the subject separately confirmed the use of
	// special-category data. See [Terms.NeedsExplicit].
	Explicit bool

	Disclosure Disclosure
}

// Delegation says whether a controller may pass a consent on. The zero value
// forbids it.
type Delegation struct {
	// Depth is the greatest number of further hops.
	Depth int
	// Recipients, if there are any, are the only WebIDs that any hop may reach.
	Recipients []string
}

// Disclosure holds the facts that a person is told and that an ISO/IEC TS 27560
// export needs. They are signed with the terms, but they are their author's own
// claims and never affect a decision.
type Disclosure struct {
	// A contact has one item to a line: an email address, a web address or a
	// tel: URL. Any other lines are the postal address.
	ControllerName, ControllerContact string
	SubjectName, SubjectContact       string

	// Description says in the controller's words why it asks.
	Description string
	// NoticeURL is the HTTP or HTTPS address of the privacy notice.
	NoticeURL string
	// Language is the notice's language tag, such as "en-GB".
	Language string
	// Jurisdiction is where the applicable law holds, such as "IE".
	Jurisdiction string
}

// NeedsExplicit reports whether the terms name special-category data, such as
// health data. Such terms allow nothing unless Explicit is set.
func (t Terms) NeedsExplicit() bool { return slices.ContainsFunc(t.Categories, dpvSpecial) }

// lacksExplicit reports whether t names special-category data without Explicit set.
func (t *Terms) lacksExplicit() bool {
	return !t.Explicit && slices.ContainsFunc(t.Categories, dpvSpecial)
}

// Equal reports whether t and u say the same, whatever their spelling, order or
// time zones. Malformed values are compared as they are written.
func (t Terms) Equal(u Terms) bool {
	t, _ = t.normalize()
	u, _ = u.normalize()
	return t.Subject == u.Subject && t.Controller == u.Controller &&
		slices.Equal(t.Resources, u.Resources) && slices.Equal(t.Patterns, u.Patterns) &&
		t.Modes.implied() == u.Modes.implied() && maps.Equal(t.ResourceModes, u.ResourceModes) &&
		slices.Equal(t.Purposes, u.Purposes) &&
		t.Start.Equal(u.Start) && t.End.Equal(u.End) &&
		slices.CompareFunc(t.Conditions, u.Conditions, compareConditions) == 0 &&
		t.Delegation.Depth == u.Delegation.Depth && slices.Equal(t.Delegation.Recipients, u.Delegation.Recipients) &&
		slices.Equal(t.Categories, u.Categories) && t.Explicit == u.Explicit &&
		t.Disclosure == u.Disclosure
}
