package vocab

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/solid-dco/dco/internal/encoding/podurl"
)

// Severity says whether a finding prevents a consent.
type Severity string

// The severities of a finding.
const (
	Warning Severity = "warning" // the person should know before agreeing
	Error   Severity = "error"   // the terms are malformed, incomplete or contradictory
)

// A Finding is one result of [Terms.Review].
type Finding struct {
	Severity Severity
	// Code names the rule, such as "no-end". It never changes.
	Code string
	// Message is a plain sentence. Its wording may change.
	Message string
}

// Findings lists errors first, then warnings.
type Findings []Finding

// Err joins the findings that are errors. It is nil if there are none.
func (f Findings) Err() error {
	var errs []error
	for _, finding := range f {
		if finding.Severity == Error {
			errs = append(errs, errors.New(finding.Message))
		}
	}
	return errors.Join(errs...)
}

func (f *Findings) addf(s Severity, code, format string, args ...any) {
	*f = append(*f, Finding{s, code, fmt.Sprintf(format, args...)})
}

// Review finds what is wrong with the terms, and what a person should be warned
// of before agreeing to them. It does not look at the clock or at the Pod.
func (t Terms) Review() Findings {
	var f Findings
	t, problems := t.normalize()
	for _, err := range problems {
		f.addf(Error, "malformed", "%s.", capitalize(err.Error()))
	}
	f.reviewRequiredFields(&t)
	f.reviewData(&t)
	f.reviewPurposes(&t)
	f.reviewTime(&t)
	f.reviewConditions(&t)
	f.reviewCategories(&t)
	// "error" sorts before "warning".
	slices.SortStableFunc(f, func(a, b Finding) int { return strings.Compare(string(a.Severity), string(b.Severity)) })
	return f
}

func (f *Findings) reviewRequiredFields(t *Terms) {
	if t.Subject == "" {
		f.addf(Error, "no-subject", "The terms do not say whose data it is.")
	}
	if t.Controller == "" {
		f.addf(Error, "no-controller", "The terms do not say who may use the data.")
	}
	if len(t.Resources)+len(t.Patterns) == 0 {
		f.addf(Error, "no-resource", "The terms name no resource.")
	}
	if len(t.Purposes) == 0 {
		f.addf(Error, "no-purpose", "The terms name no purpose.")
	}
}

func (f *Findings) reviewData(t *Terms) {
	profile, _ := podurl.Normalize(t.Subject)
	for _, resource := range t.Resources {
		url, err := normalizeResource(resource)
		switch {
		case err != nil:
		case podurl.Reserved(url):
			f.addf(Error, "reserved", "No consent can cover %s, which is reserved for access rules or consent records.", url)
		case podurl.MayReplaceAnotherFile(url):
			f.addf(Error, "reserved", `No consent can name %s: a server may take a name with "$." for another file.`, url)
		case t.modesOfPlace(resource)&(Append|Write) != 0 && profile != "" && podurl.WriteMayChange(url, profile):
			f.addf(Error, "profile-write", "No consent can allow changes to the profile, %s.", url)
		case isPodRoot(url, profile):
			f.addf(Warning, "whole-pod", "This covers the whole Pod at %s, including anything added later.", url)
		}
	}
	for _, pattern := range t.Patterns {
		p, err := podurl.ParsePattern(pattern)
		switch {
		case err != nil:
		case podurl.Reserved(pattern):
			f.addf(Error, "reserved", "No consent can cover %s, which is reserved for access rules or consent records.", pattern)
		case isPodRoot(p.Root(), profile) && strings.Contains(pattern, "**"):
			f.addf(Warning, "whole-pod", "The pattern %s reaches across the whole Pod, including anything added later.", pattern)
		}
	}
	if t.Modes&Write != 0 && t.ResourceModes == nil {
		f.addf(Warning, "write", "The data can be changed or deleted.")
	} else if t.Modes&Write != 0 {
		f.addf(Warning, "write", "Some of the data can be changed or deleted.")
	}
}

// isPodRoot guesses, from URLs alone, whether url is the root of a Pod. It is if it
// is the root of a host, or is a container above the profile other than /profile/.
func isPodRoot(url, profile string) bool {
	if _, hasParent := podurl.Parent(url); !hasParent {
		return true
	}
	return strings.HasSuffix(url, "/") && podurl.Covers(url, profile) && !strings.HasSuffix(url, "/profile/")
}

func (f *Findings) reviewPurposes(t *Terms) {
	for _, p := range t.Purposes {
		if _, err := absoluteIRI(p); err == nil && !dpvPurposes.has(p) {
			f.addf(Warning, "custom-purpose", "The purpose %s is not a standard one, so its meaning is up to whoever named it.", p)
		}
	}
	if t.hasPurpose(SellDataToThirdParties) || t.hasPurpose(SellInsightsFromData) {
		f.addf(Warning, "sale", "The data, or what is learned from it, can be sold.")
	}
}

func (f *Findings) reviewTime(t *Terms) {
	switch {
	case t.End.IsZero():
		f.addf(Warning, "no-end", "There is no end date, so the consent lasts until it is withdrawn.")
	case t.End.Before(t.Start):
		f.addf(Error, "end-before-start", "The end, %s, is before the start, %s.", t.End.Format(time.RFC3339Nano), t.Start.Format(time.RFC3339Nano))
	}
}

func (f *Findings) reviewConditions(t *Terms) {
	types := mapEach(t.Conditions, func(c Condition) string { return c.Type })
	for _, typ := range slices.Compact(types) {
		if common, limited := t.permittedValues(typ); limited && len(common) == 0 {
			f.addf(Error, "conflicting-conditions", "The %s conditions have no value in common, so no use can meet them all.", shortName(typ))
		}
		if _, err := absoluteIRI(typ); err == nil && !isBuiltIn(typ) {
			f.addf(Warning, "custom-condition", "The condition %s is not a standard one, so its meaning is up to whoever named it.", typ)
		}
	}
	switch {
	case t.Delegation.Depth <= 0:
	case t.isLocalOnly():
		f.addf(Error, "local-only-delegation", "The data cannot both stay local and be passed on to others.")
	case len(t.Delegation.Recipients) == 0:
		f.addf(Warning, "open-delegation", "The consent can be passed on to anyone, because no recipients are named.")
	}
}

func (f *Findings) reviewCategories(t *Terms) {
	var special []string
	for _, c := range t.Categories {
		if _, err := absoluteIRI(c); err != nil {
			continue
		}
		if c.Special() {
			special = append(special, c.Label())
		} else if !dpvCategories.has(c) {
			f.addf(Warning, "custom-category", "The category %s is not a standard one, so it may be sensitive without being marked so.", c)
		}
	}
	if t.lacksExplicit() {
		f.addf(Warning, "needs-explicit", "Special-category data (%s) cannot be used without explicit consent.", strings.Join(special, ", "))
	}
}
