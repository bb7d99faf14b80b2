package vocab

import (
	"fmt"
	"strings"
	"time"
)

// Explain puts the terms in plain English sentences for a consent screen. It
// leaves out nothing that affects a decision, and includes nothing from
// Disclosure, which is unverified. The sentences are text: escape them for HTML.
func (t Terms) Explain() []string {
	t, problems := t.normalize()
	if len(problems) > 0 {
		return []string{"These terms are not valid: " + problems[0].Error() + "."}
	}
	who, whose := t.Controller, t.Subject
	if who == "" {
		who = "The controller"
	}
	if whose == "" {
		whose = "the subject"
	}
	lines := []string{who + " may use data about " + whose + "."}
	for _, part := range t.split() {
		lines = append(lines, part.explainData()...)
	}
	if len(t.Categories) > 0 {
		lines = append(lines, "The data includes: "+strings.Join(mapEach(t.Categories, Category.Label), ", ")+".")
	}
	switch {
	case t.lacksExplicit():
		lines = append(lines, "This is special-category data, so it may be used only with explicit consent.")
	case t.NeedsExplicit():
		lines = append(lines, "This is special-category data, and explicit consent was given for it.")
	}
	if len(t.Purposes) == 0 {
		lines = append(lines, "No purpose is named, so no use is allowed.")
	} else {
		lines = append(lines, "It may use the data only for: "+strings.Join(mapEach(t.Purposes, Purpose.Label), ", ")+".")
	}
	lines = append(lines, t.explainTime())
	lines = append(lines, mapEach(t.Conditions, Condition.Explain)...)
	return append(lines, t.Delegation.explain())
}

// explainData returns one sentence for each resource and pattern, saying what may
// be done with it. t has one set of modes.
func (t *Terms) explainData() []string {
	modes := t.Modes.shortest()
	var verbs []string
	for _, w := range modeWords {
		if modes&w.mode != 0 {
			verbs = append(verbs, w.verb)
		}
	}
	may := "It may " + strings.Join(verbs, " and ") + " "
	if modes == Read|Write {
		may = "It may read, change or delete "
	}
	var lines []string
	for _, url := range t.Resources {
		if strings.HasSuffix(url, "/") {
			url = "everything in " + url + ", including anything added later"
		}
		lines = append(lines, may+url+".")
	}
	for _, pattern := range t.Patterns {
		lines = append(lines, may+"everything that matches "+pattern+", including anything added later.")
	}
	if lines == nil {
		return []string{"No resource is named, so no use is allowed."}
	}
	return lines
}

func (t *Terms) explainTime() string {
	until := "until it is withdrawn"
	if !t.End.IsZero() {
		until = "until " + formatTime(t.End) + ", unless it is withdrawn first"
	}
	if t.Start.IsZero() {
		return "The consent lasts " + until + "."
	}
	return "The consent starts on " + formatTime(t.Start) + " and lasts " + until + "."
}

func (d Delegation) explain() string {
	if d.Depth == 0 {
		return "It may not pass the consent on to anyone else."
	}
	to, onward := "to anyone", ""
	if len(d.Recipients) > 0 {
		to, onward = "only to "+joinWithConjunction(d.Recipients, "or"), " among themselves"
	}
	if d.Depth == 1 {
		return "It may pass the consent on " + to + ", who may not pass it further."
	}
	return fmt.Sprintf("It may pass the consent on %s, and recipients may pass it on%s, up to %d steps in all.", to, onward, d.Depth)
}

// Explain puts the condition in one plain sentence, as [Terms.Explain] does.
func (c Condition) Explain() string {
	if err := c.validate(); err != nil {
		return "The condition " + shortName(c.Type) + " " + err.Error() + ", so no use can meet it."
	}
	switch c.Type {
	case localOnlyType:
		return "The data must be processed locally and sent nowhere else."
	case retentionType:
		return "The data may be kept for at most " + formatDuration(c.Retention) + "."
	case locationsType:
		return "The data may be processed only in " + joinWithConjunction(mapEach(c.Values, quoteUnlessPlain), "or") + "."
	case operationsType:
		label := func(iri string) string { return Operation(iri).Label() }
		return "Only these operations are allowed: " + strings.Join(mapEach(c.Values, label), ", ") + "."
	}
	sentence := "This condition must be met: " + customLabel(c.Type)
	if len(c.Values) > 0 {
		sentence += ", limited to " + joinWithConjunction(mapEach(c.Values, quoteUnlessPlain), "or")
	}
	return sentence + "."
}

func formatTime(t time.Time) string {
	if t.Second() == 0 {
		return t.Format("2 January 2006 at 15:04 MST")
	}
	return t.Format("2 January 2006 at 15:04:05 MST")
}

// formatDuration writes d as in "1 day, 1 hour and 2 seconds".
func formatDuration(d time.Duration) string {
	var parts []string
	for _, unit := range [...]struct {
		length time.Duration
		name   string
	}{{24 * time.Hour, "day"}, {time.Hour, "hour"}, {time.Minute, "minute"}, {time.Second, "second"}} {
		if n := int64(d / unit.length); n == 1 {
			parts = append(parts, "1 "+unit.name)
		} else if n > 1 {
			parts = append(parts, fmt.Sprintf("%d %ss", n, unit.name))
		}
		d %= unit.length
	}
	return joinWithConjunction(parts, "and")
}
