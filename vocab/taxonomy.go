package vocab

import (
	"cmp"
	"slices"
	"strings"
	"unicode"

	"github.com/solid-dco/dco/internal/encoding/podurl"
)

// A Purpose is why data is used, as an absolute IRI. DPV's purposes are
// constants with no prefix, such as [ServiceProvision].
type Purpose string

// An Operation is something done to data, as an absolute IRI. DPV's processing
// operations are the constants that start with Op.
type Operation string

// A Category is a kind of personal data, as an absolute IRI. DPV's categories
// are the constants that start with Data, such as [DataHealth].
type Category string

// dcoServiceProvision is the one purpose that has a second IRI.
const dcoServiceProvision Purpose = Namespace + "ServiceProvision"

func (p Purpose) canonical() Purpose {
	if p == dcoServiceProvision {
		return ServiceProvision
	}
	return p
}

// Narrower returns every purpose that DPV places beneath p, sorted. Consent to p
// covers none of them, so a request lists those that it needs. Choose with care:
// [SellDataToThirdParties] is beneath [ServiceProvision].
func (p Purpose) Narrower() []Purpose {
	var narrower []Purpose
	for _, term := range dpvPurposes {
		if dpvPurposes.isUnder(term.iri, p.canonical()) {
			narrower = append(narrower, term.iri)
		}
	}
	return narrower
}

// Label returns a name for people to read, such as "Service provision". It is
// made from the IRI. Unless that is one of DPV's purposes, the label ends by
// saying that it is custom, so no other IRI can pass for one of them.
func (p Purpose) Label() string { return dpvPurposes.label(p.canonical()) }

// Label returns a name for people to read, as [Purpose.Label] does.
func (o Operation) Label() string { return dpvOperations.label(o) }

// Label returns a name for people to read, as [Purpose.Label] does.
func (c Category) Label() string { return dpvCategories.label(c) }

// Special reports whether DPV counts c as special-category data, which takes
// explicit consent. It is false for every custom category.
func (c Category) Special() bool { return dpvSpecial(c) }

// A taxonomy lists terms with their parents, sorted by IRI.
type taxonomy[T ~string] []taxon[T]

type taxon[T ~string] struct {
	iri     T
	parents []T
}

func (t taxonomy[T]) find(iri T) (int, bool) {
	return slices.BinarySearchFunc(t, iri, func(term taxon[T], iri T) int { return cmp.Compare(term.iri, iri) })
}

func (t taxonomy[T]) has(iri T) bool {
	_, ok := t.find(iri)
	return ok
}

// isUnder reports whether ancestor is a parent of iri, directly or through other
// terms.
func (t taxonomy[T]) isUnder(iri, ancestor T) bool {
	i, ok := t.find(iri)
	return ok && slices.ContainsFunc(t[i].parents, func(parent T) bool {
		return parent == ancestor || t.isUnder(parent, ancestor)
	})
}

func (t taxonomy[T]) label(iri T) string {
	if t.has(iri) {
		return nameToWords(localName(string(iri)))
	}
	return customLabel(string(iri))
}

// customLabel returns the label of an IRI that is not DPV's. Only a plain local
// name of up to 60 characters is turned into words. Any other IRI is quoted, so
// that it cannot read as part of the sentence around it.
func customLabel(iri string) string {
	const maxNameLen = 60
	name := localName(iri)
	url, err := podurl.Normalize(iri)
	if err != nil || strings.Trim(name, "-_") == "" || len(name) > maxNameLen || strings.ContainsFunc(name, notInName) {
		return quoteShort(iri) + " (custom term)"
	}
	_, rest, _ := strings.Cut(url, "://")
	host, _, _ := strings.Cut(rest, "/")
	return nameToWords(name) + " (custom term from " + host + ")"
}

// notInName reports whether r is anything but an ASCII letter, digit, hyphen or
// underscore.
func notInName(r rune) bool {
	return r > unicode.MaxASCII || !unicode.IsLetter(r) && !unicode.IsDigit(r) && r != '-' && r != '_'
}

// localName returns what follows the last "#" or "/" in iri.
func localName(iri string) string { return iri[strings.LastIndexAny(iri, "#/")+1:] }

// nameToWords turns an ASCII name such as "ImproveInternalCRMProcesses" into
// "Improve internal CRM processes".
func nameToWords(name string) string {
	upper := func(i int) bool { return i < len(name) && unicode.IsUpper(rune(name[i])) }
	lower := func(i int) bool { return i < len(name) && unicode.IsLower(rune(name[i])) }
	var spaced strings.Builder
	for i, r := range name {
		if i > 0 && upper(i) && (!upper(i-1) || lower(i+1)) {
			spaced.WriteByte(' ')
		}
		spaced.WriteRune(r)
	}
	words := strings.FieldsFunc(spaced.String(), func(r rune) bool { return r == ' ' || r == '-' || r == '_' })
	for i, word := range words {
		if word != strings.ToUpper(word) {
			words[i] = strings.ToLower(word)
		}
	}
	return capitalize(strings.Join(words, " "))
}
