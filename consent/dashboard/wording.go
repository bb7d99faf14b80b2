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

// wording puts URLs and times as one subject would say them.
type wording struct {
	storage string
	zone    *time.Location
}

// A datum is one resource or pattern.
type datum struct {
	URL, Label string
	// Reach says what it covers, if that is more than one document.
	Reach   string
	Pattern bool
	Foreign bool // outside the subject's storage
}

func (w wording) datum(address string, pattern bool) datum {
	d := datum{URL: address, Pattern: pattern}
	switch path, inside := strings.CutPrefix(address, w.storage); {
	case !inside:
		d.Label, d.Foreign = ascii(address), true
	case path == "":
		d.Label = "your whole Pod"
	default:
		d.Label = readablePath(path)
	}
	if pattern {
		d.Reach = "Everything that matches, including anything added later"
	} else if strings.HasSuffix(address, "/") {
		d.Reach = "Everything inside, including anything added later"
	}
	return d
}

func (w wording) data(t vocab.Terms) []datum {
	list := make([]datum, 0, len(t.Resources)+len(t.Patterns))
	for _, resource := range t.Resources {
		list = append(list, w.datum(resource, false))
	}
	for _, pattern := range t.Patterns {
		list = append(list, w.datum(pattern, true))
	}
	return list
}

// readablePath decodes the segments that hold only words. Any other stays as it
// is, so an encoded slash or wildcard never looks like a real one.
func readablePath(path string) string {
	segments := strings.Split(ascii(path), "/")
	for i, segment := range segments {
		text, err := url.PathUnescape(segment)
		odd := func(r rune) bool {
			return !isAlphanumeric(r) && !unicode.IsMark(r) && !strings.ContainsRune(" .-_()'+&", r)
		}
		if err == nil && !strings.ContainsFunc(text, odd) && text == inert(text) {
			segments[i] = text
		}
	}
	return strings.Join(segments, "/")
}

// when spells an instant, with its zone.
func (w wording) when(t time.Time) string { return t.In(w.zone).Format("2 Jan 2006, 15:04 MST") }

func (w wording) day(t time.Time) string { return t.In(w.zone).Format("2 Jan 2006") }

func (w wording) zoneName(now time.Time) string {
	now = now.In(w.zone)
	name := w.zone.String()
	if name == "Local" {
		name, _ = now.Zone()
	}
	if name == "UTC" {
		return name
	}
	return name + " (now UTC" + now.Format("-07:00") + ")"
}

// period completes "It may do so ...".
func (w wording) period(t vocab.Terms, now time.Time) string {
	until := "with no end date"
	if !t.End.IsZero() {
		until = "until " + w.when(t.End)
	}
	if t.Start.After(now) {
		return "from " + w.when(t.Start) + ", " + until
	}
	return until
}

// verb completes "It may ... the data".
func verb(m vocab.Mode) string {
	var verbs []string
	if m.Includes(vocab.Read) {
		verbs = append(verbs, "read")
	}
	if m.Includes(vocab.Write) {
		verbs = append(verbs, "change", "delete")
	} else if m.Includes(vocab.Append) {
		verbs = append(verbs, "add to")
	}
	return prose(verbs)
}

// purposeHint says in everyday words what the commonest purposes come to.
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
		list[i] = inert(term.Label())
	}
	return list
}

// prose writes "a, b and c".
func prose(items []string) string {
	var b strings.Builder
	for i, item := range items {
		b.WriteString(joiner(i, len(items)) + item)
	}
	return b.String()
}

// joiner is what goes before item i of n in a sentence.
func joiner(i, n int) string {
	switch i {
	case 0:
		return ""
	case n - 1:
		return " and "
	}
	return ", "
}

func count(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return strconv.Itoa(n) + " " + noun
}

func ago(d time.Duration) string {
	switch {
	case d < 10*time.Second:
		return "just now"
	case d < time.Minute:
		return fmt.Sprintf("%d seconds ago", int(d.Seconds()))
	case d < time.Hour:
		return count(int(d.Minutes()), "minute") + " ago"
	case d < 48*time.Hour:
		return count(int(d.Hours()), "hour") + " ago"
	}
	return count(int(d.Hours()/24), "day") + " ago"
}
