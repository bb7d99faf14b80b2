package dashboard

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"time"

	"github.com/solid-dco/dco/consent/owner"
	"github.com/solid-dco/dco/internal/encoding/podurl"
	"github.com/solid-dco/dco/revoke"
	"github.com/solid-dco/dco/vocab"
)

// An entry is a consent with what lists need of it worked out once. It is immutable.
type entry struct {
	owner.Consent
	Who      party
	Verb     string
	Data     []datum
	Purposes []string
	// parties and passed are the name and the data of each of Recipients.
	parties []party
	passed  [][]datum
	reach   reach
	text    string // in lower case, to search
}

func (w wording) entry(c owner.Consent) *entry {
	e := &entry{
		Consent: c, Who: newParty(c.Terms.Controller, c.Terms.Disclosure.ControllerName),
		Verb: verb(c.Terms.Modes), Data: w.data(c.Terms), Purposes: labels(c.Terms.Purposes), reach: newReach(c.Terms),
	}
	words := slices.Concat([]string{c.ID}, e.Purposes, labels(c.Terms.Categories))
	for _, d := range e.Data {
		words = append(words, d.Label, d.URL)
	}
	// A receipt that is passed on often keeps its parent's disclosure, so a name counts only once.
	taken := map[string]bool{}
	for _, r := range c.Recipients {
		p := newParty(r.WebID, r.Terms.Disclosure.ControllerName)
		if taken[p.Name] {
			p.Name = ""
		}
		taken[p.Name] = true
		data := e.Data
		if r.DelegatedBy != "" {
			data = w.data(r.Terms)
		}
		e.parties, e.passed = append(e.parties, p), append(e.passed, data)
		words = append(words, p.Name, p.ID)
	}
	e.text = strings.ToLower(strings.Join(words, "\n"))
	return e
}

// inForce looks at the clock too, since the copy may be older than the end.
func (e *entry) inForce(now time.Time) bool {
	return e.Cause == "" && (e.Terms.End.IsZero() || !now.After(e.Terms.End))
}

// onward returns the positions in Recipients of those who hold the consent from another.
func (e *entry) onward(now time.Time) []int {
	var list []int
	for i, r := range e.Recipients {
		if r.DelegatedBy != "" && (r.Terms.End.IsZero() || !now.After(r.Terms.End)) {
			list = append(list, i)
		}
	}
	return list
}

// party returns a recipient as this consent names it.
func (e *entry) party(webID string) party {
	if i := slices.IndexFunc(e.parties, func(p party) bool { return p.ID == webID }); i >= 0 {
		return e.parties[i]
	}
	return newParty(webID, "")
}

func (e *entry) matches(words []string) bool {
	return !slices.ContainsFunc(words, func(word string) bool { return !strings.Contains(e.text, word) })
}

func searchWords(query string) []string {
	return strings.Fields(strings.ToLower(clip(query, lineLimit)))
}

// A badge is a state in a word or two.
type badge struct{ Tone, Text string }

func (e *entry) status(now time.Time) badge {
	switch {
	case e.Cause == revoke.Withdrawn:
		return badge{neutral, "Withdrawn"}
	case e.Cause == revoke.RecordGone:
		return badge{neutral, "Record deleted"}
	case !e.inForce(now):
		return badge{neutral, "Expired"}
	case e.Record == nil || e.Record.Status != vocab.Active:
		return badge{caution, "On hold"}
	case now.Before(e.Terms.Start):
		return badge{neutral, "Starts later"}
	}
	return badge{good, "Active"}
}

// concern returns the most pressing thing that an ending has left undone, if any.
func (e *entry) concern() *badge {
	some := func(f func(owner.Recipient) bool) bool { return slices.ContainsFunc(e.Recipients, f) }
	switch {
	case e.accessRemains():
		return &badge{bad, "Access remains"}
	case some(func(r owner.Recipient) bool { return r.State == owner.Overdue }):
		return &badge{bad, "Acknowledgement overdue"}
	case some(func(r owner.Recipient) bool { return r.State == owner.Pending || r.State == owner.Delivered }):
		return &badge{caution, "Not yet acknowledged"}
	}
	return nil
}

func (e *entry) accessRemains() bool {
	return slices.ContainsFunc(e.Recipients, func(r owner.Recipient) bool {
		return slices.ContainsFunc(r.Remaining, func(a owner.Access) bool { return !e.publicProfile(a) })
	})
}

// publicProfile reports whether some access is the one kind that the person must
// not be told to remove: without it they could not log in.
func (e *entry) publicProfile(a owner.Access) bool {
	profile, _ := podurl.Normalize(e.Terms.Subject)
	return a.Resource == profile && a.Via == "public" && a.Modes == vocab.Read
}

// reach is the data that some terms cover.
type reach struct {
	resources []string
	patterns  []podurl.Pattern
}

func newReach(t vocab.Terms) reach {
	r := reach{resources: t.Resources}
	for _, text := range t.Patterns {
		if p, err := podurl.ParsePattern(text); err == nil {
			r.patterns = append(r.patterns, p)
		}
	}
	return r
}

// covers reports whether the terms name d, or something that holds it.
func (r reach) covers(d datum) bool {
	return slices.ContainsFunc(r.resources, func(resource string) bool { return podurl.Covers(resource, d.URL) }) ||
		slices.ContainsFunc(r.patterns, func(p podurl.Pattern) bool { return p.String() == d.URL || !d.Pattern && p.Match(d.URL) })
}

func find(list []*entry, id string) *entry {
	if i := slices.IndexFunc(list, func(e *entry) bool { return e.ID == id }); i >= 0 {
		return list[i]
	}
	return nil
}

func newestFirst(a, b *entry) int {
	return cmp.Or(b.Granted.Compare(a.Granted), cmp.Compare(a.ID, b.ID))
}

// readConsents loads the snapshot. A consent that could not be read this time
// keeps its earlier copy, so that trouble never hides one that is in force.
func (d *Dashboard) readConsents(ctx context.Context, previous []*entry) ([]*entry, error) {
	consents, err := d.owner.Consents(ctx)
	list, seen := make([]*entry, len(consents)), make(map[string]bool, len(consents))
	for i, c := range consents {
		list[i], seen[c.ID] = d.words.entry(c), true
	}
	if err != nil && len(list) > 0 {
		list = append(list, slices.DeleteFunc(slices.Clone(previous), func(e *entry) bool { return seen[e.ID] })...)
		slices.SortFunc(list, newestFirst)
	}
	return list, err
}

// enter puts a consent that was just read or changed into the snapshot. A slow
// read never replaces news of an ending.
func (d *Dashboard) enter(c owner.Consent) *entry {
	if c.ID == "" {
		return nil
	}
	e := d.words.entry(c)
	d.consents.edit(func(list []*entry) []*entry {
		list = slices.Clone(list)
		switch i, found := slices.BinarySearchFunc(list, e, newestFirst); {
		case !found:
			list = slices.Insert(list, i, e)
		case list[i].Cause == "" || e.Cause != "":
			list[i] = e
		}
		return list
	})
	return e
}
