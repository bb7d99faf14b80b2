package simulation

import (
	"regexp"
	"slices"
	"strings"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/vocab"
)

// With the feature resourceModes, a request asks for different modes on different
// places, which may overlap. The oracle holds checks, the gate and the server's rules
// to the modes of each place, which it adds up for itself.

// askForOtherModes adds to a request some more places, in a mode of their own.
func (s *simulator) askForOtherModes(b *consent.Builder) {
	if s.on[resourceModes] && s.rng.intN(4) > 0 {
		pick(&s.rng, []func(...string) *consent.Builder{b.Read, b.Append, b.Append, b.Write})(s.pickPlaces()...)
	}
}

// A place is one of a consent's resources or patterns.
type place struct {
	name    string
	pattern *regexp.Regexp // nil for a resource
	modes   vocab.Mode     // as the terms state them
}

// placesOf returns the places of some terms, with a pattern matcher of the oracle's own.
func placesOf(terms vocab.Terms) (places []place) {
	wildcards := strings.NewReplacer(`\*\*/`, `(.*/)?`, `\*\*`, `.+`, `\*`, `[^/]+`)
	for i, name := range slices.Concat(terms.Resources, terms.Patterns) {
		p := place{name: name, modes: terms.Modes}
		if i >= len(terms.Resources) {
			p.pattern = regexp.MustCompile("^" + wildcards.Replace(regexp.QuoteMeta(name)) + "$")
		}
		if terms.ResourceModes != nil {
			p.modes = terms.ResourceModes[name]
		}
		places = append(places, p)
	}
	return places
}

// statedModes returns the modes of the places that cover a resource.
func (c *consentFacts) statedModes(url string) (modes vocab.Mode) {
	for _, p := range c.places {
		if p.pattern == nil && contains(p.name, url) || p.pattern != nil && p.pattern.MatchString(url) {
			modes |= p.modes
		}
	}
	return modes
}

// modesOnShare returns the modes of the places that cover what a share is on.
func (c *consentFacts) modesOnShare(s share) vocab.Mode {
	if s.members {
		return c.statedModes(s.resource + "any/member")
	}
	return c.statedModes(s.resource)
}

// modesAnywhere returns all that the consent gives on any of its places.
func (c *consentFacts) modesAnywhere() (modes vocab.Mode) {
	for _, p := range c.places {
		modes |= implied(p.modes)
	}
	return modes
}

// usesInOtherModes returns a use of the consent's example in each mode that it gives only elsewhere.
func (c *consentFacts) usesInOtherModes() (uses []vocab.Use) {
	for _, mode := range allModes {
		if c.modesAnywhere()&^c.modesOn(c.example)&mode != 0 {
			uses = append(uses, vocab.Use{Resource: c.example, Purpose: vocab.ServiceProvision, Mode: mode})
		}
	}
	return uses
}
