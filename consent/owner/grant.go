package owner

import (
	"fmt"
	"slices"

	"github.com/solid-dco/dco/internal/encoding/podurl"
	"github.com/solid-dco/dco/internal/solid/accessrules"
	"github.com/solid-dco/dco/vocab"
)

// This file turns terms into the grants that access rules are made from.

// grantOf returns all the access that normalised terms give their controller.
func grantOf(tag string, t vocab.Terms) accessrules.Grant {
	return accessrules.Grant{Tag: tag, Agent: t.Controller, Resources: t.Resources, Patterns: t.Patterns, Modes: t.Modes, ResourceModes: t.ResourceModes}
}

// fingerprint identifies what a grant opens, to tell when that has changed.
func fingerprint(g accessrules.Grant) string {
	text := fmt.Appendf(nil, "%q %q %d", g.Resources, g.Patterns, g.Modes)
	if g.ResourceModes != nil {
		text = fmt.Appendf(text, " %q", g.ResourceModes)
	}
	return shortHash(text)
}

// intersect returns the part of g that limit, the terms of an edited record, allows too.
func intersect(g accessrules.Grant, limit *vocab.Terms) accessrules.Grant {
	both := accessrules.Grant{Tag: g.Tag, Agent: g.Agent, Prior: g.Prior}
	byPlace := map[string]vocab.Mode{}
	add := func(list *[]string, place string, modes vocab.Mode) {
		if !slices.Contains(*list, place) {
			*list = append(*list, place)
		}
		byPlace[place] |= modes
		both.Modes |= modes
	}
	covered := func(by []string, url string) bool {
		return slices.ContainsFunc(by, func(resource string) bool { return podurl.Covers(resource, url) })
	}
	limits := limit.Split()
	for _, given := range g.Split() {
		for _, allowed := range limits {
			modes := commonModes(given.Modes, allowed.Modes)
			if modes == 0 {
				continue
			}
			for _, url := range slices.Concat(given.Resources, allowed.Resources) {
				if covered(given.Resources, url) && covered(allowed.Resources, url) {
					add(&both.Resources, url, modes)
				}
			}
			for _, pattern := range given.Patterns {
				if slices.Contains(allowed.Patterns, pattern) {
					add(&both.Patterns, pattern, modes)
				}
			}
		}
	}
	if g.ResourceModes != nil || limit.ResourceModes != nil {
		both.ResourceModes = byPlace
		// As in g, so that an edit that leaves the access alone leaves the fingerprint too.
		slices.Sort(both.Resources)
		slices.Sort(both.Patterns)
	}
	return both
}

// commonModes returns what both a and b include. Zero means nothing.
func commonModes(a, b vocab.Mode) (both vocab.Mode) {
	for _, mode := range []vocab.Mode{vocab.Read, vocab.Append, vocab.Write} {
		if a.Includes(mode) && b.Includes(mode) && (a|b)&mode != 0 {
			both |= mode
		}
	}
	return both
}
