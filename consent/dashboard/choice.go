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
	untilAsked = "asked"
	untilDay   = "day"

	contactLimit = 500
)

// A choice is the request form, as the person filled it in. Purposes and data
// are positions in the request's own lists, which its ID fixes, so a form cannot
// name anything that was not asked for.
type choice struct {
	Purposes, Data, Modes []string
	// Until is untilAsked, untilDay or a date. Day is the date that untilDay stands for.
	Until, Day    string
	Onward        bool
	Name, Contact string
}

// A mistake is what keeps a choice from being granted, and the field to correct.
type mistake struct{ Field, Text string }

// firstChoice has no purpose, and does not allow passing on.
func firstChoice(asked vocab.Terms) choice {
	c := choice{Until: untilAsked}
	for i := range len(asked.Resources) + len(asked.Patterns) {
		c.Data = append(c.Data, strconv.Itoa(i))
	}
	for _, m := range modesWithin(asked.Modes) {
		c.Modes = append(c.Modes, m.String())
	}
	return c
}

func readChoice(form url.Values) choice {
	return choice{
		Purposes: form["purpose"], Data: form["data"], Modes: form["mode"],
		Until: form.Get("until"), Day: strings.TrimSpace(form.Get("day")), Onward: form.Get("onward") == "yes",
		Name:    strings.TrimSpace(form.Get("name")),
		Contact: strings.TrimSpace(strings.ReplaceAll(form.Get("contact"), "\r\n", "\n")),
	}
}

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

// picked returns the items whose positions, counted from first, are ticked.
func picked[T any](items []T, first int, ticked map[string]bool) []T {
	var list []T
	for i, item := range items {
		if ticked[strconv.Itoa(first+i)] {
			list = append(list, item)
		}
	}
	return list
}

// narrow returns the terms that the choice stands for. They do not depend on the
// clock, and are never Explicit, which takes a confirmation of its own.
func (c choice) narrow(asked vocab.Terms, w wording, now time.Time) (vocab.Terms, []mistake) {
	var mistakes []mistake
	t, data, modes := asked, setOf(c.Data), setOf(c.Modes)
	t.Explicit = false
	if t.Purposes = picked(asked.Purposes, 0, setOf(c.Purposes)); t.Purposes == nil {
		mistakes = append(mistakes, mistake{"purposes", "Choose at least one purpose."})
	}
	t.Resources, t.Patterns = picked(asked.Resources, 0, data), picked(asked.Patterns, len(asked.Resources), data)
	if t.Resources == nil && t.Patterns == nil {
		mistakes = append(mistakes, mistake{"data", "Choose at least one item of data."})
	}
	t.Modes = 0
	for _, m := range modesWithin(asked.Modes) {
		if modes[m.String()] {
			t.Modes |= m
		}
	}
	if t.Modes == 0 { // which would otherwise mean Read
		mistakes = append(mistakes, mistake{"modes", "Choose at least one thing that it may do."})
	} else if t.Modes&vocab.Write != 0 {
		t.Modes &^= vocab.Append
	}
	var problem string
	if t.End, problem = c.end(asked, w, now); problem != "" {
		mistakes = append(mistakes, mistake{"until", problem})
	}
	if !c.Onward {
		t.Delegation = vocab.Delegation{}
	}
	// Whatever the requester wrote about the person is not signed in their name.
	t.Disclosure.SubjectName, t.Disclosure.SubjectContact = c.Name, c.Contact
	if utf8.RuneCountInString(c.Name+c.Contact) > contactLimit || strings.Count(c.Contact, "\n") >= linesLimit-1 {
		mistakes = append(mistakes, mistake{"details", "Shorten your name and contact details to 500 characters, on at most 12 lines."})
	}
	if mistakes != nil {
		return vocab.Terms{}, mistakes
	}
	for _, f := range t.Review() {
		if f.Severity == vocab.Error {
			mistakes = append(mistakes, mistake{"choices", inert(f.Message)})
		}
	}
	return t, mistakes
}

// end returns the last instant of the consent, or what is wrong with it.
func (c choice) end(asked vocab.Terms, w wording, now time.Time) (end time.Time, problem string) {
	date := c.Until
	switch {
	case c.Until == untilDay:
		date = c.Day
	case c.Day != "":
		return end, "You entered a date, but chose another end. Choose the date, or clear it."
	}
	if end = asked.End; c.Until != untilAsked {
		day, err := time.Parse(time.DateOnly, date)
		if err != nil || day.Year() < 2 { // the zero time would mean no end
			return end, "Enter the last day as a date, such as " + now.In(w.zone).Format(time.DateOnly) + "."
		}
		end = time.Date(day.Year(), day.Month(), day.Day(), 23, 59, 59, 0, w.zone)
		if !asked.End.IsZero() && end.After(asked.End) {
			if w.day(end) != w.day(asked.End) {
				return end, "The consent cannot last longer than was asked: choose " + w.day(asked.End) + " or earlier."
			}
			end = asked.End
		}
	}
	switch {
	case end.IsZero():
	case end.Before(now):
		problem = "That end has already passed."
	case end.Before(asked.Start):
		problem = "The consent starts on " + w.day(asked.Start) + ", so it cannot end before then."
	}
	return end, problem
}

// seal identifies the terms that a confirmation page showed.
func seal(id string, t vocab.Terms) string {
	t.Start, t.End = t.Start.UTC(), t.End.UTC()
	encoded, _ := json.Marshal(t) // fails only for a year that Review has refused
	return digest(append(encoded, id...))
}
