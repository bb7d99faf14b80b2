package vocab

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/solid-dco/dco/internal/encoding/podurl"
)

// This file has the rules for terms whose resources have different modes. A place
// is one of the terms' Resources or Patterns. Its modes are found in two steps:
//
//  1. Take its entry in ResourceModes. If it has none, it was narrowed from a wider
//     place, and takes the entries that cover all of it.
//  2. Keep only what Terms.Modes includes.
//
// A URL has the modes of all the places that cover it.

// Split returns one Terms for each set of modes in t, with the resources and
// patterns that have that set, in the order of the modes. None has ResourceModes,
// and together they allow what t does. Terms with no ResourceModes come back as
// they are.
func (t Terms) Split() []Terms {
	if len(t.ResourceModes) == 0 {
		return []Terms{t}
	}
	t, _ = t.normalize()
	return t.split()
}

// split is Split for terms that normalize has returned.
func (t *Terms) split() []Terms {
	if len(t.ResourceModes) == 0 {
		return []Terms{*t}
	}
	var parts []Terms
	for _, modes := range slices.Compact(slices.Sorted(maps.Values(t.ResourceModes))) {
		parts = append(parts, t.where(modes, func(m Mode) bool { return m == modes }))
	}
	return parts
}

// where returns terms with one set of modes, and with those places of t whose own
// modes keep accepts. t must have come from normalize.
func (t *Terms) where(modes Mode, keep func(Mode) bool) Terms {
	kept := func(places []string) (list []string) {
		for _, place := range places {
			if keep(t.modesOfPlace(place)) {
				list = append(list, place)
			}
		}
		return list
	}
	part := *t
	part.Resources, part.Patterns, part.Modes, part.ResourceModes = kept(t.Resources), kept(t.Patterns), modes, nil
	return part
}

// modesOfPlace returns the modes of a place of terms that have come from normalize.
func (t *Terms) modesOfPlace(place string) Mode {
	if len(t.ResourceModes) == 0 {
		return t.Modes
	}
	return t.ResourceModes[place]
}

// modesAt returns the modes that terms with ResourceModes give at url, which is
// normal. Zero means none. It may stop once it has found those that are wanted. t
// need not be normalised.
func (t *Terms) modesAt(url string, wanted Mode) (modes Mode) {
	// As in covers, the resources as written are enough for normalised terms.
	for _, resource := range t.Resources {
		if !podurl.Covers(resource, url) {
			continue
		}
		modes |= t.limit(t.ResourceModes[resource])
		if modes != 0 && modes.Includes(wanted) {
			return modes
		}
	}
	for _, pattern := range t.Patterns {
		if p, err := podurl.ParsePattern(pattern); err == nil && p.Match(url) {
			entry, _ := t.entryFor(pattern, p.String(), (*coverage).coversPattern)
			modes |= t.limit(entry)
		}
	}
	if modes != 0 && modes.Includes(wanted) {
		return modes
	}
	for _, resource := range t.Resources {
		if normal, err := normalizeResource(resource); err == nil && podurl.Covers(normal, url) {
			entry, _ := t.entryFor(resource, normal, (*coverage).coversResource)
			modes |= t.limit(entry)
		}
	}
	return modes
}

// A coverTest is coverage.coversResource or coverage.coversPattern.
type coverTest func(c *coverage, place string) bool

// entryFor does step 1 for a place, which is given as written and in normal form.
func (t *Terms) entryFor(place, normal string, covers coverTest) (modes Mode, found bool) {
	for _, key := range [...]string{place, normal} {
		if modes, found = t.ResourceModes[key]; found {
			return modes, true
		}
	}
	for key, entry := range t.ResourceModes {
		start, _, isPattern := strings.Cut(key, "*")
		if !strings.HasPrefix(normal, start) {
			continue
		}
		wider := Terms{Resources: []string{key}}
		if isPattern {
			wider = Terms{Patterns: []string{key}}
		}
		if covers(newCoverage(&wider), normal) {
			modes, found = modes|entry, true
		}
	}
	return modes, found
}

// limit does step 2. Zero means no mode, in entry and in the result.
func (t *Terms) limit(entry Mode) Mode {
	if entry == 0 || (entry|t.Modes)&^knownModes != 0 {
		return 0
	}
	return entry.implied() & t.Modes.implied()
}

// normalizeResourceModes gives t, whose places are normalised, the modes of raw, which
// has them as they were written. It leaves out the places that have no mode. If the
// others all have the same, t needs no ResourceModes.
func (t *Terms) normalizeResourceModes(p *problemList, raw *Terms) {
	byPlace := raw.modesByPlace(p, raw.Resources, normalizeResource, (*coverage).coversResource)
	byPattern := raw.modesByPlace(p, raw.Patterns, normalizePattern, (*coverage).coversPattern)
	t.Resources = slices.DeleteFunc(t.Resources, func(url string) bool { return byPlace[url] == 0 })
	t.Patterns = slices.DeleteFunc(t.Patterns, func(pattern string) bool { return byPattern[pattern] == 0 })
	for _, pattern := range t.Patterns {
		if modes, isResource := byPlace[pattern]; isResource && modes != byPattern[pattern] {
			p.add("resource", fmt.Errorf("%s is also a pattern, with other modes", quoteShort(pattern)))
		}
		byPlace[pattern] = byPattern[pattern]
	}
	if len(t.Resources) == 0 {
		t.Resources = nil
	}
	if len(t.Patterns) == 0 {
		t.Patterns = nil
	}
	switch sets := slices.Compact(slices.Sorted(maps.Values(byPlace))); len(sets) {
	case 0:
		t.Modes, t.ResourceModes = Read, nil
	case 1:
		t.Modes, t.ResourceModes = sets[0], nil
	default:
		t.Modes, t.ResourceModes = 0, byPlace
		for _, modes := range sets {
			t.Modes |= modes
		}
	}
}

// modesByPlace returns the modes of those of places that have any, by their normal
// forms. A malformed place is kept as it is written.
func (t *Terms) modesByPlace(p *problemList, places []string, normalize func(string) (string, error), covers coverTest) map[string]Mode {
	byPlace := make(map[string]Mode, len(places))
	for _, place := range places {
		normal, err := normalize(place)
		if err != nil {
			normal = place
		}
		switch entry, found := t.entryFor(place, normal, covers); {
		case !found:
			p.add("resource", fmt.Errorf("%s has no modes: it is not within anything in ResourceModes", quoteShort(place)))
		case entry&^knownModes != 0:
			p.add("resource", fmt.Errorf("%s has the unknown access mode %v", quoteShort(place), entry))
		case t.limit(entry) != 0:
			byPlace[normal] = (byPlace[normal] | t.limit(entry)).shortest()
		}
	}
	return byPlace
}
