package dashboard

import (
	"fmt"
	"net/url"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/solid-dco/dco/vocab"
)

// A formatter turns URLs, times and terms into text for one subject: URLs relative
// to their storage, and times in their zone.
type formatter struct {
	storage string
	zone    *time.Location
}

// A dataItem is one resource or pattern, with its label.
type dataItem struct {
	URL, Label string
	// Scope explains what a container or pattern covers. It is empty for a document.
	Scope   string
	Pattern bool
	Foreign bool // outside the subject's storage

	modes vocab.Mode // set only by dataItems
}

// hint explains the item beside its checkbox.
func (d dataItem) hint() string {
	if d.Foreign {
		return "This is outside your Pod, so it can be granted only if you own that place too"
	}
	return d.Scope
}

func (format formatter) dataItem(address string, pattern bool) dataItem {
	d := dataItem{URL: address, Pattern: pattern}
	switch path, inside := strings.CutPrefix(address, format.storage); {
	case !inside:
		d.Label, d.Foreign = escapeToASCII(address), true
	case path == "":
		d.Label = "your whole Pod"
	default:
		d.Label = readablePath(path)
	}
	if pattern {
		d.Scope = "Everything that matches, including anything added later"
	} else if strings.HasSuffix(address, "/") {
		d.Scope = "Everything inside, including anything added later"
	}
	return d
}

// dataItems returns the terms' resources, followed by their patterns.
func (format formatter) dataItems(t vocab.Terms) []dataItem {
	list := make([]dataItem, 0, len(t.Resources)+len(t.Patterns))
	for _, resource := range t.Resources {
		list = append(list, format.dataItem(resource, false))
	}
	for _, pattern := range t.Patterns {
		list = append(list, format.dataItem(pattern, true))
	}
	for i := range list {
		list[i].modes = modesOf(t, list[i].URL)
	}
	return list
}

// readablePath percent-decodes the path segments that hold only letters, digits and
// harmless punctuation. Any other stays encoded, so that an encoded slash or
// wildcard never looks like a real one.
func readablePath(path string) string {
	segments := strings.Split(escapeToASCII(path), "/")
	for i, segment := range segments {
		text, err := url.PathUnescape(segment)
		unsafe := func(r rune) bool {
			return !isAlphanumeric(r) && !unicode.IsMark(r) && !strings.ContainsRune(" .-_()'+&", r)
		}
		if err == nil && !strings.ContainsFunc(text, unsafe) && text == sanitize(text) {
			segments[i] = text
		}
	}
	return strings.Join(segments, "/")
}

// dateTime formats a time to the minute, with its zone.
func (format formatter) dateTime(t time.Time) string {
	return t.In(format.zone).Format("2 Jan 2006, 15:04 MST")
}

func (format formatter) date(t time.Time) string { return t.In(format.zone).Format("2 Jan 2006") }

// zoneName names the time zone, with its current offset unless it is UTC.
func (format formatter) zoneName(now time.Time) string {
	now = now.In(format.zone)
	name := format.zone.String()
	if name == "Local" {
		name, _ = now.Zone()
	}
	if name == "UTC" {
		return name
	}
	return name + " (now UTC" + now.Format("-07:00") + ")"
}

// period completes "It may do so ...".
func (format formatter) period(t vocab.Terms, now time.Time) string {
	until := "with no end date"
	if !t.End.IsZero() {
		until = "until " + format.dateTime(t.End)
	}
	if t.Start.After(now) {
		return "from " + format.dateTime(t.Start) + ", " + until
	}
	return until
}

// modeVerbs completes "It may ... the data".
func modeVerbs(m vocab.Mode) string {
	var verbs []string
	if m.Includes(vocab.Read) {
		verbs = append(verbs, "read")
	}
	if m.Includes(vocab.Write) {
		verbs = append(verbs, "change", "delete")
	} else if m.Includes(vocab.Append) {
		verbs = append(verbs, "add to")
	}
	return joinWithAnd(verbs)
}

// purposeHint explains a common purpose in everyday words. It returns "" for others.
func purposeHint(p vocab.Purpose) string {
	switch p {
	case vocab.ServiceProvision:
		return "To provide its service"
	case vocab.ServicePersonalisation, vocab.Personalisation:
		return "To tailor what it offers to you"
	case vocab.ServiceUsageAnalytics:
		return "To study how its service is used"
	case vocab.ResearchAndDevelopment:
		return "To develop new methods, products or services"
	case vocab.Marketing:
		return "To promote products or services"
	case vocab.TargetedAdvertising, vocab.PersonalisedAdvertising:
		return "To choose adverts for you"
	case vocab.SellDataToThirdParties:
		return "To sell your data to others"
	case vocab.SellInsightsFromData:
		return "To sell what it learns from your data"
	}
	return ""
}

func labels[T interface{ Label() string }](terms []T) []string {
	list := make([]string, len(terms))
	for i, term := range terms {
		list[i] = sanitize(term.Label())
	}
	return list
}

// joinWithAnd writes "a, b and c".
func joinWithAnd(items []string) string {
	var b strings.Builder
	for i, item := range items {
		b.WriteString(listSeparator(i, len(items)) + item)
	}
	return b.String()
}

// listSeparator returns what goes before item i of n in "a, b and c".
func listSeparator(i, n int) string {
	switch i {
	case 0:
		return ""
	case n - 1:
		return " and "
	}
	return ", "
}

// pluralize returns "1 day" or "2 days".
func pluralize(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return strconv.Itoa(n) + " " + noun
}

func formatAge(d time.Duration) string {
	switch {
	case d < 10*time.Second:
		return "just now"
	case d < time.Minute:
		return fmt.Sprintf("%d seconds ago", int(d.Seconds()))
	case d < time.Hour:
		return pluralize(int(d.Minutes()), "minute") + " ago"
	case d < 48*time.Hour:
		return pluralize(int(d.Hours()), "hour") + " ago"
	}
	return pluralize(int(d.Hours()/24), "day") + " ago"
}

// withoutRepeats returns the first of each set of equal items, in their order.
func withoutRepeats[T comparable](items []T) (list []T) {
	seen := map[T]bool{}
	for _, item := range items {
		if !seen[item] {
			seen[item], list = true, append(list, item)
		}
	}
	return list
}
