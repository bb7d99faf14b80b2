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

// A cachedConsent is a consent together with the labels and search text that the
// pages need, which are computed once. It is immutable.
type cachedConsent struct {
	owner.Consent
	Who      party
	Clauses  []clause
	Data     []dataItem
	Purposes []string
	// parties[i] and recipientData[i] are the name and the data of Recipients[i].
	parties       []party
	recipientData [][]dataItem
	coverage      coverage
	searchText    string // in lower case
}

func (format formatter) newCachedConsent(c owner.Consent) *cachedConsent {
	cached := &cachedConsent{
		Consent: c, Who: newParty(c.Terms.Controller, c.Terms.Disclosure.ControllerName),
		Data: format.dataItems(c.Terms), Purposes: labels(c.Terms.Purposes), coverage: newCoverage(c.Terms),
	}
	cached.Clauses = clausesOf(cached.Data)
	words := slices.Concat([]string{c.ID}, cached.Purposes, labels(c.Terms.Categories))
	for _, d := range cached.Data {
		words = append(words, d.Label, d.URL)
	}
	// A delegator chooses its recipient's name. So a name is shown only for the first WebID that has it.
	namedFirst := map[string]string{}
	for _, r := range c.Recipients {
		p := newParty(r.WebID, r.Terms.Disclosure.ControllerName)
		namedFirst[p.Name] = cmp.Or(namedFirst[p.Name], p.ID)
		if namedFirst[p.Name] != p.ID {
			p.Name = ""
		}
		data := cached.Data
		if r.DelegatedBy != "" {
			data = format.dataItems(r.Terms)
		}
		cached.parties, cached.recipientData = append(cached.parties, p), append(cached.recipientData, data)
		words = append(words, p.Name, p.ID)
	}
	cached.searchText = strings.ToLower(strings.Join(words, "\n"))
	return cached
}

// inForce reports whether the consent has not ended. It checks Terms.End as well as
// Cause, because the consent may have expired since it was cached.
func (c *cachedConsent) inForce(now time.Time) bool {
	return c.Cause == "" && (c.Terms.End.IsZero() || !now.After(c.Terms.End))
}

// onwardIndexes returns the indexes in Recipients of those to whom the consent was
// passed on, leaving out any whose own part has ended.
func (c *cachedConsent) onwardIndexes(now time.Time) []int {
	var list []int
	for i, r := range c.Recipients {
		gaveUp := !r.Relinquished.IsZero() && !now.Before(r.Relinquished)
		if r.DelegatedBy != "" && !gaveUp && (r.Terms.End.IsZero() || !now.After(r.Terms.End)) {
			list = append(list, i)
		}
	}
	return list
}

// onwardParties returns, once each, those who hold one of the consents because it was
// passed on to them.
func onwardParties(consents []*cachedConsent, now time.Time) (parties []party) {
	seen := map[string]bool{}
	for _, c := range consents {
		for _, i := range c.onwardIndexes(now) {
			if p := c.parties[i]; !seen[p.ID] {
				seen[p.ID] = true
				parties = append(parties, p)
			}
		}
	}
	return parties
}

// countPassedOnTo counts the other applications' consents in force that were passed on to app.
func countPassedOnTo(consents []*cachedConsent, app string, now time.Time) (n int) {
	for _, c := range consents {
		if c.Who.ID != app && c.inForce(now) && slices.ContainsFunc(c.onwardIndexes(now), func(i int) bool { return c.parties[i].ID == app }) {
			n++
		}
	}
	return n
}

// party returns the recipient with a WebID, with the name that it has in this
// consent.
func (c *cachedConsent) party(webID string) party {
	if i := slices.IndexFunc(c.parties, func(p party) bool { return p.ID == webID }); i >= 0 {
		return c.parties[i]
	}
	return newParty(webID, "")
}

// matches reports whether the consent's searchText contains all of the words.
func (c *cachedConsent) matches(words []string) bool {
	return !slices.ContainsFunc(words, func(word string) bool { return !strings.Contains(c.searchText, word) })
}

func searchWords(query string) []string {
	return strings.Fields(strings.ToLower(truncate(query, maxLineLength)))
}

// A badge is a state in a word or two.
type badge struct{ Tone, Text string }

func (b *badge) isBad() bool { return b != nil && b.Tone == toneBad }

// isOnHold reports whether the consent has not ended, but its record allows no use.
func (c *cachedConsent) isOnHold(now time.Time) bool {
	return c.inForce(now) && (c.Record == nil || c.Record.Status != vocab.Active)
}

func (c *cachedConsent) status(now time.Time) badge {
	switch {
	case c.Cause == revoke.Withdrawn:
		return badge{toneNeutral, "Withdrawn"}
	case c.Cause == revoke.Replaced:
		return badge{toneNeutral, "Replaced"}
	case c.Cause == revoke.Relinquished:
		return badge{toneNeutral, "Given up"}
	case c.Cause == revoke.RecordGone:
		return badge{toneNeutral, "Record deleted"}
	case !c.inForce(now):
		return badge{toneNeutral, "Expired"}
	case c.isOnHold(now):
		return badge{toneCaution, "On hold"}
	case now.Before(c.Terms.Start):
		return badge{toneNeutral, "Starts later"}
	}
	return badge{toneGood, "Active"}
}

// warning returns the most serious problem other than access that is left after the
// consent ended, or nil if there is none.
func (c *cachedConsent) warning() *badge {
	some := func(f func(owner.Recipient) bool) bool { return slices.ContainsFunc(c.Recipients, f) }
	switch {
	case c.isUnmarked():
		return &badge{toneBad, "Withdrawal unfinished"}
	case some(func(r owner.Recipient) bool { return r.State == owner.Overdue }):
		return &badge{toneBad, "Acknowledgement overdue"}
	case some(func(r owner.Recipient) bool { return r.State == owner.Pending || r.State == owner.Delivered }):
		return &badge{toneCaution, "Not yet acknowledged"}
	}
	return nil
}

// A coverage is the resources and parsed patterns of a set of terms.
type coverage struct {
	resources []string
	patterns  []podurl.Pattern
}

func newCoverage(t vocab.Terms) coverage {
	c := coverage{resources: t.Resources}
	for _, text := range t.Patterns {
		if p, err := podurl.ParsePattern(text); err == nil {
			c.patterns = append(c.patterns, p)
		}
	}
	return c
}

// covers reports whether the terms name d itself, a container above it, or a pattern
// that matches it.
func (c coverage) covers(d dataItem) bool {
	return slices.ContainsFunc(c.resources, func(resource string) bool { return podurl.Covers(resource, d.URL) }) ||
		slices.ContainsFunc(c.patterns, func(p podurl.Pattern) bool { return p.String() == d.URL || !d.Pattern && p.Match(d.URL) })
}

func findConsent(list []*cachedConsent, id string) *cachedConsent {
	if i := slices.IndexFunc(list, func(consent *cachedConsent) bool { return consent.ID == id }); i >= 0 {
		return list[i]
	}
	return nil
}

// findConsents returns the consents in list that have one of the IDs.
func findConsents(list []*cachedConsent, ids []string) []*cachedConsent {
	wanted := setOf(ids)
	return slices.DeleteFunc(slices.Clone(list), func(consent *cachedConsent) bool { return !wanted[consent.ID] })
}

func newestFirst(a, b *cachedConsent) int {
	return cmp.Or(b.Granted.Compare(a.Granted), cmp.Compare(a.ID, b.ID))
}

// loadConsents is the load function of the consents cache. If only some consents
// could be read, the others keep their previous copies, so that a failed read never
// hides a consent in force.
func (d *Dashboard) loadConsents(ctx context.Context, previous []*cachedConsent) ([]*cachedConsent, error) {
	consents, err := d.owner.Consents(ctx)
	list, seen := make([]*cachedConsent, len(consents)), make(map[string]bool, len(consents))
	for i, c := range consents {
		list[i], seen[c.ID] = d.format.newCachedConsent(c), true
	}
	if err != nil && len(list) > 0 {
		list = append(list, slices.DeleteFunc(slices.Clone(previous), func(consent *cachedConsent) bool { return seen[consent.ID] })...)
		slices.SortFunc(list, newestFirst)
	}
	return list, err
}

// cacheConsent puts a consent that was just read or changed into the cache, and
// returns it. It does nothing and returns nil for the zero Consent. A cached copy
// that has ended is never replaced by one that has not, which could only come from a
// slow read.
func (d *Dashboard) cacheConsent(c owner.Consent) *cachedConsent {
	if c.ID == "" {
		return nil
	}
	cached := d.format.newCachedConsent(c)
	d.consents.update(func(list []*cachedConsent) []*cachedConsent {
		list = slices.Clone(list)
		switch i, found := slices.BinarySearchFunc(list, cached, newestFirst); {
		case !found:
			list = slices.Insert(list, i, cached)
		case list[i].Cause == "" || cached.Cause != "":
			list[i] = cached
		}
		return list
	})
	return cached
}
