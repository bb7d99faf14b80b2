package dashboard

import (
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/solid-dco/dco/vocab"
)

// An option is one checkbox or radio button.
type option struct {
	Type, Name, Value string
	Label, Hint       string
	Checked           bool
}

// A requestForm is the checkboxes and radio buttons for answering a request.
type requestForm struct {
	choice
	PurposeOptions, DataOptions, ModeOptions, UntilOptions []option
	// FirstDay and LastDay bound the date field.
	FirstDay, LastDay string
}

// requestForm returns the options that the asked terms allow, ticked as in c.
func (format formatter) requestForm(asked vocab.Terms, c choice, now time.Time) requestForm {
	f := requestForm{choice: c, FirstDay: now.In(format.zone).Format(time.DateOnly)}
	purposes, data := setOf(c.Purposes), setOf(c.Data)
	for i, p := range asked.Purposes {
		value := strconv.Itoa(i)
		f.PurposeOptions = append(f.PurposeOptions, option{"checkbox", "purpose", value, sanitize(p.Label()), purposeHint(p), purposes[value]})
	}
	if asked.ResourceModes != nil {
		f.DataOptions = format.placeModeOptions(asked, data)
	} else {
		for i, d := range format.dataItems(asked) {
			value := strconv.Itoa(i)
			f.DataOptions = append(f.DataOptions, option{"checkbox", "data", value, d.Label, d.hint(), data[value]})
		}
	}
	names := map[vocab.Mode]string{vocab.Read: "Read it", vocab.Append: "Add to it", vocab.Write: "Change or delete it"}
	for _, m := range sharedModes(asked) {
		o := option{"checkbox", "mode", m.String(), names[m], "", slices.Contains(c.Modes, m.String())}
		if m == vocab.Write {
			o.Hint = "This includes adding to it"
		}
		f.ModeOptions = append(f.ModeOptions, o)
	}

	askedHint := "No end date: it lasts until you withdraw it"
	if !asked.End.IsZero() {
		askedHint, f.LastDay = "Until "+format.dateTime(asked.End), asked.End.In(format.zone).Format(time.DateOnly)
	}
	f.UntilOptions = []option{{"radio", "until", untilAsked, "As long as it asks", askedHint, c.Until == untilAsked}}
	from := now
	if asked.Start.After(now) {
		from = asked.Start
	}
	for _, days := range []int{30, 7} {
		last := from.In(format.zone).AddDate(0, 0, days-1)
		if value := last.Format(time.DateOnly); f.LastDay == "" || value < f.LastDay {
			f.UntilOptions = append(f.UntilOptions, option{"radio", "until", value, pluralize(days, "day"), "To the end of " + format.date(last), c.Until == value})
		}
	}
	// The values of "7 days" and "30 days" are dates, which change at midnight. If the
	// chosen one is no longer offered, keep it by moving it to the date field.
	if _, err := time.Parse(time.DateOnly, c.Until); err == nil && !slices.ContainsFunc(f.UntilOptions, func(o option) bool { return o.Checked }) {
		f.Until, f.Day = untilDay, c.Until
	}
	return f
}

// leftOut lists what was asked for and is not in the terms, to complete "It may not ...".
func (format formatter) leftOut(asked, t vocab.Terms) []string {
	var list []string
	if purposes := slices.DeleteFunc(slices.Clone(asked.Purposes), func(p vocab.Purpose) bool { return slices.Contains(t.Purposes, p) }); len(purposes) > 0 {
		list = append(list, "Use the data for: "+strings.Join(labels(purposes), ", "))
	}
	if asked.ResourceModes != nil || t.ResourceModes != nil {
		list = append(list, format.modesLeftOut(asked, t)...)
	} else {
		list = append(list, format.dataLeftOut(asked, t)...)
	}
	if !t.End.Equal(asked.End) {
		list = append(list, "Use the data after "+format.dateTime(t.End))
	}
	if t.Delegation.Depth < asked.Delegation.Depth {
		list = append(list, "Pass the consent on")
	}
	return list
}

// dataLeftOut lists the data and the modes that are in asked and not in t. Each has one set of modes.
func (format formatter) dataLeftOut(asked, t vocab.Terms) (list []string) {
	kept := newCoverage(t)
	for _, d := range format.dataItems(asked) {
		switch {
		case kept.covers(d):
		case d.Scope != "" || len(t.Patterns) > 0: // part of it may lie within what was kept
			list = append(list, "Use "+d.Label+", beyond what you have allowed")
		default:
			list = append(list, "Use "+d.Label)
		}
	}
	for _, m := range modesWithin(asked.Modes) {
		if !t.Modes.Includes(m) {
			list = append(list, modeLabels[m]+" the data")
		}
	}
	return list
}
