package vocab

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/solid-dco/dco/internal/encoding/podurl"
)

// These bound the parts of terms that the rules compare pair by pair.
const (
	patternLimit   = 256
	conditionLimit = 256
	valueLimit     = 2048
)

// Normalize returns a deep copy of t in its one canonical form: URLs as the
// server spells them, sets sorted and without repeats, times in UTC, and Modes
// set. ResourceModes is nil unless the resources have different modes. The error
// names every malformed value.
//
// A value that is missing or that contradicts another is not malformed.
// [Terms.Review] reports those.
func (t Terms) Normalize() (Terms, error) {
	t, problems := t.normalize()
	if len(problems) == 0 {
		return t, nil
	}
	for i, err := range problems {
		problems[i] = fmt.Errorf("vocab: %w", err)
	}
	return Terms{}, errors.Join(problems...)
}

// normalize is Normalize, but returns the copy even when there are problems. Each
// malformed value stays in it as it was written.
func (t Terms) normalize() (Terms, []error) {
	var p problemList
	raw := t
	if t.Subject != "" {
		p.add("subject", checkWebURL(t.Subject))
	}
	if t.Controller != "" {
		p.add("controller", checkWebURL(t.Controller))
	}
	t.Resources = normalizeSet(&p, "resource", t.Resources, normalizeResource)
	t.Patterns = normalizeSet(&p, "resource", t.Patterns, normalizePattern)
	p.checkLimit("patterns", len(t.Patterns), patternLimit)
	t.Modes, t.ResourceModes = t.Modes.orRead(), nil
	if t.Modes&^knownModes != 0 {
		p = append(p, fmt.Errorf("access mode %v is unknown", t.Modes))
	} else if len(raw.ResourceModes) > 0 {
		t.normalizeResourceModes(&p, &raw)
	}
	t.Purposes = normalizeSet(&p, "purpose", t.Purposes, func(p Purpose) (Purpose, error) { return absoluteIRI(p.canonical()) })
	t.Start = normalizeTime(&p, "start", t.Start)
	t.End = normalizeTime(&p, "end", t.End)
	t.Conditions = normalizeConditions(&p, t.Conditions)
	t.Delegation = normalizeDelegation(&p, t.Delegation)
	t.Categories = normalizeSet(&p, "category", t.Categories, absoluteIRI)
	checkDisclosure(&p, t.Disclosure)
	return t, p
}

// problemList collects an error for each malformed value in some terms.
type problemList []error

// add records err under the field's name, unless err is nil.
func (p *problemList) add(field string, err error) {
	if err != nil {
		*p = append(*p, fmt.Errorf("%s %w", field, err))
	}
}

func (p *problemList) checkLimit(what string, n, checkLimit int) {
	if n > checkLimit {
		*p = append(*p, fmt.Errorf("the terms have %d %s, and the limit is %d", n, what, checkLimit))
	}
}

// normalizeSet returns a sorted copy of set, without repeats, after passing each
// member through normal. A member that fails is reported to p and kept as it is.
func normalizeSet[T cmp.Ordered](p *problemList, field string, set []T, normal func(T) (T, error)) []T {
	if len(set) == 0 {
		return nil
	}
	set = slices.Clone(set)
	for i, member := range set {
		if n, err := normal(member); err != nil {
			p.add(field, err)
		} else {
			set[i] = n
		}
	}
	slices.Sort(set)
	return slices.Clip(slices.Compact(set))
}

// normalizeResource is podurl.Normalize, but refuses a container with a query or
// fragment, since removing that would widen the consent.
func normalizeResource(raw string) (string, error) {
	url, err := podurl.Normalize(raw)
	if err == nil && url != raw && strings.HasSuffix(url, "/") && strings.ContainsAny(raw, "?#") {
		return "", fmt.Errorf("%s is a container with a query or fragment: without that it would cover everything beneath it", quoteShort(raw))
	}
	return url, err
}

func normalizePattern(raw string) (string, error) {
	p, err := podurl.ParsePattern(raw)
	return p.String(), err
}

func normalizeTime(p *problemList, field string, t time.Time) time.Time {
	t = t.UTC()
	if t.Year() < 1 || t.Year() > 9999 {
		*p = append(*p, fmt.Errorf("%s time is outside the years 1 to 9999", field))
	}
	return t
}

func normalizeConditions(p *problemList, conditions []Condition) []Condition {
	if len(conditions) == 0 {
		return nil
	}
	conditions = slices.Clone(conditions)
	values := 0
	for i := range conditions {
		c := &conditions[i]
		if _, err := absoluteIRI(c.Type); err != nil {
			p.add("condition type", err)
		} else if err := c.validate(); err != nil {
			p.add("condition "+shortName(c.Type), err)
		}
		if c.Type == operationsType {
			c.Values = normalizeSet(p, "operation", c.Values, absoluteIRI)
		} else {
			c.Values = normalizeSet(p, "condition value", c.Values, nonEmptyText)
		}
		values += len(c.Values)
	}
	slices.SortFunc(conditions, compareConditions)
	conditions = slices.CompactFunc(conditions, func(a, b Condition) bool { return compareConditions(a, b) == 0 })
	p.checkLimit("conditions", len(conditions), conditionLimit)
	p.checkLimit("condition values", values, valueLimit)
	return slices.Clip(conditions)
}

func normalizeDelegation(p *problemList, d Delegation) Delegation {
	d.Recipients = normalizeSet(p, "recipient", d.Recipients, func(id string) (string, error) { return id, checkWebURL(id) })
	switch {
	case d.Depth < 0:
		*p = append(*p, fmt.Errorf("delegation depth %d is negative", d.Depth))
	case d.Depth == 0 && len(d.Recipients) > 0:
		*p = append(*p, errors.New("delegation names recipients, so it needs a depth of at least 1"))
	}
	return d
}

var languageTagSyntax = regexp.MustCompile(`^[A-Za-z]{2,8}(-[A-Za-z0-9]{1,8})*$`)

func checkDisclosure(p *problemList, d Disclosure) {
	for _, field := range [...]struct{ name, text string }{
		{"controller name", d.ControllerName}, {"controller contact", d.ControllerContact},
		{"subject name", d.SubjectName}, {"subject contact", d.SubjectContact},
		{"description", d.Description}, {"jurisdiction", d.Jurisdiction},
	} {
		if !utf8.ValidString(field.text) {
			p.add(field.name, errors.New("is not UTF-8"))
		}
	}
	if d.NoticeURL != "" {
		p.add("privacy notice", checkWebURL(d.NoticeURL))
	}
	if d.Language != "" && !languageTagSyntax.MatchString(d.Language) {
		p.add("language", fmt.Errorf("%s is not a language tag such as en-GB", quoteShort(d.Language)))
	}
}

func nonEmptyText(s string) (string, error) {
	if s == "" || !utf8.ValidString(s) {
		return "", fmt.Errorf("%s is empty or not UTF-8", quoteShort(s))
	}
	return s, nil
}

// checkWebURL checks that s is a valid HTTP or HTTPS URL. It is for identifiers
// such as WebIDs, which are compared exactly and so are never normalised.
func checkWebURL(s string) error {
	if _, err := podurl.Normalize(podurl.Document(s)); err != nil {
		return err
	}
	_, err := absoluteIRI(s)
	return err
}

// absoluteIRI returns iri unchanged if it is absolute, can be written in RDF
// without escapes, and is safe to show to a person. Otherwise it returns an error.
func absoluteIRI[T ~string](iri T) (T, error) {
	s := string(iri)
	if len(s) > podurl.MaxLength {
		return "", fmt.Errorf("%s is longer than %d bytes", quoteShort(s), podurl.MaxLength)
	}
	scheme, rest, _ := strings.Cut(s, ":")
	if rest == "" || !isURIScheme(scheme) {
		return "", fmt.Errorf("%s is not an absolute IRI", quoteShort(s))
	}
	switch scheme {
	case "acl", "dco", "dct", "dpv", "pd", "rdf", "schema", "xsd":
		// JSON-LD would expand it, and so read it as another term than we do.
		return "", fmt.Errorf("%s is a prefixed name: write the IRI in full", quoteShort(s))
	}
	for _, r := range s {
		if forbiddenInIRI(r) {
			return "", fmt.Errorf("%s has %q, which an IRI cannot hold", quoteShort(s), r)
		}
	}
	return iri, nil
}

func isURIScheme(s string) bool {
	for i, r := range s {
		letter := 'a' <= r && r <= 'z' || 'A' <= r && r <= 'Z'
		if !letter && (i == 0 || !strings.ContainsRune("0123456789+-.", r)) {
			return false
		}
	}
	return s != ""
}

func forbiddenInIRI(r rune) bool {
	switch r {
	case '<', '>', '"', '{', '}', '|', '\\', '^', '`', utf8.RuneError:
		return true
	}
	if r < unicode.MaxASCII {
		return r <= ' '
	}
	return unicode.IsControl(r) || unicode.IsSpace(r) || unicode.Is(unicode.Bidi_Control, r)
}
