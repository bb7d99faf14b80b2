package dashboard

import (
	"encoding/json"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/solid-dco/dco/vocab"
)

const (
	// The values of the form's "until" field, other than a date.
	untilAsked = "asked" // the end that the request asks for
	untilDay   = "day"   // the date in the "day" field

	// maxContactLength limits the person's name and contact details together, in
	// characters.
	maxContactLength = 500
)

// A choice is the request form, as the person filled it in. Purposes and Data are
// indexes into the request's own lists, so a form cannot name anything that was not
// asked for. A request's ID always stands for the same lists. Where its resources have
// different modes, Data has the values of placeModes, and Modes is not used.
type choice struct {
	Purposes, Data, Modes []string
	// Until is untilAsked, untilDay or a date. Day is the date that untilDay stands for.
	Until, Day    string
	Onward        bool
	Name, Contact string
}

// A fieldError says why a choice cannot be granted, and which form field to correct.
type fieldError struct{ Field, Text string }

// defaultChoice returns the form as it is first shown. All the data and modes are
// ticked, but no purpose is, and neither is passing the consent on.
func defaultChoice(asked vocab.Terms) choice {
	c := choice{Until: untilAsked}
	if asked.ResourceModes != nil {
		for _, p := range placeModes(asked) {
			c.Data = append(c.Data, p.value())
		}
		return c
	}
	for i := range len(asked.Resources) + len(asked.Patterns) {
		c.Data = append(c.Data, strconv.Itoa(i))
	}
	for _, m := range modesWithin(asked.Modes) {
		c.Modes = append(c.Modes, m.String())
	}
	return c
}

func parseChoice(form url.Values) choice {
	return choice{
		Purposes: form["purpose"], Data: form["data"], Modes: form["mode"],
		Until: form.Get("until"), Day: strings.TrimSpace(form.Get("day")), Onward: form.Get("onward") == "yes",
		Name:    strings.TrimSpace(form.Get("name")),
		Contact: strings.TrimSpace(strings.ReplaceAll(form.Get("contact"), "\r\n", "\n")),
	}
}

// modesWithin returns each single mode that asked includes.
func modesWithin(asked vocab.Mode) []vocab.Mode {
	return slices.DeleteFunc([]vocab.Mode{vocab.Read, vocab.Append, vocab.Write}, func(m vocab.Mode) bool { return !asked.Includes(m) })
}

func setOf(values []string) map[string]bool {
	set := make(map[string]bool, len(values))
	for _, v := range values {
		set[v] = true
	}
	return set
}

// tickedItems returns the items whose checkboxes are ticked. The checkbox of
// items[i] has the value first+i.
func tickedItems[T any](items []T, first int, ticked map[string]bool) []T {
	var list []T
	for i, item := range items {
		if ticked[strconv.Itoa(first+i)] {
			list = append(list, item)
		}
	}
	return list
}

// toTerms narrows the terms that were asked for to what the person chose, or returns
// what is wrong with the choice. The same choice always gives the same terms: now is
// used only to refuse an end that has passed. Explicit is never set, because the
// confirmation page asks for it separately.
func (c choice) toTerms(asked vocab.Terms, format formatter, now time.Time) (vocab.Terms, []fieldError) {
	var fieldErrors []fieldError
	terms := asked
	terms.Explicit = false
	terms.Purposes = tickedItems(asked.Purposes, 0, setOf(c.Purposes))
	if terms.Purposes == nil {
		fieldErrors = append(fieldErrors, fieldError{"purposes", "Choose at least one purpose."})
	}
	if asked.ResourceModes != nil {
		fieldErrors = append(fieldErrors, keepTickedModes(&terms, setOf(c.Data))...)
	} else {
		fieldErrors = append(fieldErrors, c.keepTickedData(&terms)...)
	}
	var problem string
	if terms.End, problem = c.endTime(asked, format, now); problem != "" {
		fieldErrors = append(fieldErrors, fieldError{"until", problem})
	}
	if !c.Onward {
		terms.Delegation = vocab.Delegation{}
	}
	// Overwrite these even with empty text, so that the person never signs what the
	// requester wrote about them.
	terms.Disclosure.SubjectName, terms.Disclosure.SubjectContact = c.Name, c.Contact
	if utf8.RuneCountInString(c.Name+c.Contact) > maxContactLength || strings.Count(c.Contact, "\n") >= maxTextLines-1 {
		fieldErrors = append(fieldErrors, fieldError{"details", "Shorten your name and contact details to 500 characters, on at most 12 lines."})
	}
	if fieldErrors != nil {
		return vocab.Terms{}, fieldErrors
	}
	for _, finding := range terms.Review() {
		if finding.Severity == vocab.Error {
			fieldErrors = append(fieldErrors, fieldError{"choices", sanitize(finding.Message)})
		}
	}
	return terms, fieldErrors
}

// keepTickedData narrows terms with one set of modes, as they were asked for, to the data
// and the modes that are ticked.
func (c choice) keepTickedData(terms *vocab.Terms) (fieldErrors []fieldError) {
	asked, data, modes := *terms, setOf(c.Data), setOf(c.Modes)
	terms.Resources, terms.Patterns = tickedItems(asked.Resources, 0, data), tickedItems(asked.Patterns, len(asked.Resources), data)
	if terms.Resources == nil && terms.Patterns == nil {
		fieldErrors = append(fieldErrors, fieldError{"data", "Choose at least one item of data."})
	}
	terms.Modes = 0
	for _, m := range modesWithin(asked.Modes) {
		if modes[m.String()] {
			terms.Modes |= m
		}
	}
	if terms.Modes == 0 { // in vocab.Terms, no modes would mean Read
		fieldErrors = append(fieldErrors, fieldError{"modes", "Choose at least one thing that it may do."})
	} else if terms.Modes&vocab.Write != 0 {
		terms.Modes &^= vocab.Append
	}
	return fieldErrors
}

// endTime returns the last instant of the consent, which is zero if it has no end.
// If the chosen end is not acceptable, problem says why.
func (c choice) endTime(asked vocab.Terms, format formatter, now time.Time) (end time.Time, problem string) {
	date := c.Until
	switch {
	case c.Until == untilDay:
		date = c.Day
	case c.Day != "":
		return end, "You entered a date, but chose another end. Choose the date, or clear it."
	}
	end = asked.End
	if c.Until != untilAsked {
		day, err := time.Parse(time.DateOnly, date)
		if err != nil || day.Year() < 2 { // the zero time would mean no end
			return end, "Enter the last day as a date, such as " + now.In(format.zone).Format(time.DateOnly) + "."
		}
		end = time.Date(day.Year(), day.Month(), day.Day(), 23, 59, 59, 0, format.zone)
		if !asked.End.IsZero() && end.After(asked.End) {
			if format.date(end) != format.date(asked.End) {
				return end, "The consent cannot last longer than was asked: choose " + format.date(asked.End) + " or earlier."
			}
			end = asked.End
		}
	}
	switch {
	case end.IsZero():
	case end.Before(now):
		problem = "That end has already passed."
	case end.Before(asked.Start):
		problem = "The consent starts on " + format.date(asked.Start) + ", so it cannot end before then."
	}
	return end, problem
}

// termsDigest hashes a request's ID and the chosen terms, so that handleGrant can
// tell whether they are the ones that the confirmation page showed.
func termsDigest(id string, t vocab.Terms) string {
	t.Start, t.End = t.Start.UTC(), t.End.UTC()
	encoded, _ := json.Marshal(t) // fails only for a year that Review has refused
	return sha256Hex(append(encoded, id...))
}
