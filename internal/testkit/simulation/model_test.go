package simulation

import (
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/solid-dco/dco/vocab"
)

// A podModel is the Pod as the person has left it: what they have stored, deleted
// and shared. Nothing that DCO writes changes it.
type podModel struct {
	storage string
	acp     bool

	stored      map[string]bool
	deleted     map[string]time.Time // what has not been created again
	lastDeleted map[string]time.Time
	saved       map[string]time.Time // when the person last saved a resource's access document
	shares      []share              // with those that have ended

	// unknown has the resources whose old rules a write of DCO's brought back, in a race with their deletion.
	unknown map[string]bool
}

// A share is a rule in an access document that the person has saved.
type share struct {
	rule
	resource    string
	from, until time.Time // until is zero while it lasts
	origin      origin
	movedAt     time.Time // when it, or what it was copied from, was last moved
}

// An origin says how a share came about.
type origin int

const (
	// meant is the person's own sharing.
	meant origin = iota
	// possible is their own too, but DCO may have removed it, or it is a copy of one that has ended.
	possible
	// savedInPlace is a consent's rule that a tool kept or renamed as it saved.
	savedInPlace
	// carried is a consent's rule that was moved with its resource.
	carried
)

// An intent is what the person asked a tool to give.
type intent struct {
	agent   string
	modes   vocab.Mode
	members bool // as well as the resource itself
}

func (in intent) gives(r rule) bool {
	return r.agent == in.agent && in.modes&r.mode != 0 && (in.members || !r.members)
}

func newPodModel(storage string, acp bool) *podModel {
	return &podModel{
		storage: storage, acp: acp,
		stored: map[string]bool{}, deleted: map[string]time.Time{}, lastDeleted: map[string]time.Time{},
		saved: map[string]time.Time{}, unknown: map[string]bool{},
	}
}

func (m *podModel) clone() *podModel {
	c := *m
	c.stored, c.deleted, c.saved, c.unknown = maps.Clone(m.stored), maps.Clone(m.deleted), maps.Clone(m.saved), maps.Clone(m.unknown)
	c.lastDeleted, c.shares = maps.Clone(m.lastDeleted), slices.Clone(m.shares)
	return &c
}

func (m *podModel) resources() []string { return slices.Sorted(maps.Keys(m.stored)) }

func (m *podModel) deletedFiles() []string {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(m.deleted)), isFolder)
}

// lineage returns url and the folders above it, nearest first, without the Pod's root.
func (m *podModel) lineage(url string) (urls []string) {
	for ; len(url) > len(m.storage); url = parentOf(url) {
		urls = append(urls, url)
	}
	return urls
}

func (m *podModel) isUnknown(url string) bool {
	return slices.ContainsFunc(m.lineage(url), func(url string) bool { return m.unknown[url] })
}

func (m *podModel) create(url string) {
	for _, url := range m.lineage(url) {
		m.stored[url] = true
		delete(m.deleted, url)
	}
}

func (m *podModel) delete(resource string, now time.Time) {
	for url := range m.stored {
		if contains(resource, url) {
			m.deleted[url], m.lastDeleted[url] = now, now
			delete(m.stored, url)
			delete(m.saved, url)
			m.endShares(url, now)
		}
	}
}

func (m *podModel) endShares(url string, now time.Time) {
	for i, s := range m.shares {
		if s.resource == url && s.until.IsZero() {
			m.shares[i].until = now
		}
	}
}

// sharesOn returns the shares that apply to a resource. Under WAC, the nearest
// document of the person's hides those above it.
func (m *podModel) sharesOn(url string) (shares []share) {
	for _, at := range m.lineage(url) {
		for _, s := range m.shares {
			if s.resource == at && s.until.IsZero() && s.members == (at != url) {
				shares = append(shares, s)
			}
		}
		if !m.acp && !m.saved[at].IsZero() {
			break
		}
	}
	return shares
}

// hasOneSpellingOnly reports whether the person's own rules shut them out of a
// resource under its listed spelling, since their tools name only the written one.
func (m *podModel) hasOneSpellingOnly(url string) bool {
	lineage := m.lineage(url)
	nearest := slices.IndexFunc(lineage, func(url string) bool { return !m.saved[url].IsZero() })
	return !m.acp && nearest >= 0 && asListed(lineage[nearest]) != lineage[nearest]
}

// sourcesOf returns the shares that a rule in url's access document can stem from.
// Under WAC, a new document starts from the rules above. It may get those from a
// copy that DCO made earlier, so shares there that have ended count too.
func (m *podModel) sourcesOf(url string, r rule) (sources []share) {
	inherits := !m.acp && m.saved[url].IsZero()
	for _, s := range m.shares {
		switch {
		case s.agent != r.agent || s.mode != r.mode:
		case s.resource == url && s.members == r.members && s.until.IsZero():
			sources = append(sources, s)
		case inherits && s.members && s.resource != url && strings.HasPrefix(url, s.resource) && s.origin != savedInPlace:
			if s.origin == meant {
				s.origin = possible
			}
			sources = append(sources, s)
		}
	}
	return sources
}

// save notes that a tool has written url's access document, starting from that of
// source. rules is what it now says, and isRecipient tells whose rules may be a consent's.
func (m *podModel) save(url, source string, rules map[rule]bool, in intent, isRecipient func(string) bool, now time.Time) (added []share) {
	for r, untagged := range rules {
		s := share{rule: r, resource: url, from: now}
		if !isRecipient(r.agent) {
			added = append(added, s)
			continue
		}
		if in.gives(r) {
			added = append(added, s)
		}
		sources := m.sourcesOf(source, r)
		if len(sources) == 0 && !in.gives(r) || !untagged {
			s.origin = savedInPlace
			sources = append(sources, s)
		}
		for _, s := range sources {
			if s.resource != url {
				s.from = now
			}
			if source != url {
				s.from, s.movedAt = now, now
			}
			if s.origin == meant && (source != url || !untagged) {
				s.origin = possible
			} else if s.origin == savedInPlace && source != url {
				s.origin = carried
			}
			s.rule, s.resource, s.until = r, url, time.Time{}
			if !slices.Contains(added, s) {
				added = append(added, s)
			}
		}
	}
	m.endShares(url, now)
	m.shares, m.saved[url] = append(m.shares, added...), now
	return added
}

// changedSince reports whether the person has saved any rules or deleted anything since a time.
func (m *podModel) changedSince(t time.Time) bool {
	return slices.ContainsFunc(slices.Collect(maps.Values(m.saved)), t.Before) ||
		slices.ContainsFunc(slices.Collect(maps.Values(m.lastDeleted)), t.Before)
}
