package accessrules

import "github.com/solid-dco/dco/internal/encoding/podurl"

// A placement decides where a grant's rules go.
type placement struct {
	*Manager
	scopedGrant
	sys       *system
	protected []string // the protected places that the grant's trees hold
}

// newPlacement returns the placement of a grant whose walk found the special places.
func (m *Manager) newPlacement(sys *system, g scopedGrant, special []string) *placement {
	p := &placement{Manager: m, scopedGrant: g, sys: sys}
	for _, url := range special {
		if m.isProtected(url) && g.inTree(url) {
			p.protected = append(p.protected, url)
		}
	}
	return p
}

// allowedAt returns the part of the grant's modes at url that it may give there.
func (p *placement) allowedAt(url string) modeSet {
	switch {
	case podurl.InConsentDir(url), podurl.MayReplaceAnotherFile(url):
		return 0
	case podurl.WriteMayChange(url, p.profile):
		return p.modesAt(url, false) & modeRead
	}
	return p.modesAt(url, false)
}

// memberModes returns the modes that the container's members are to inherit.
// Under ACP nothing beneath can stop a rule, so a container above a protected
// place hands down only what may reach that place.
func (p *placement) memberModes(container string) modeSet {
	if podurl.InConsentDir(container) {
		return 0
	}
	modes := p.modesAt(container, true)
	for _, place := range p.protected {
		if p.sys.acp && isBeneath(container, place) {
			modes &= p.allowedAt(place)
		}
	}
	return modes
}

// inheritedModes returns the modes that reach url from its container.
func (p *placement) inheritedModes(url string) modeSet {
	parent, ok := podurl.Parent(url)
	if !ok {
		return 0
	}
	return p.memberModes(parent)
}

// rules returns the rules that d needs, beyond what it inherits.
func (p *placement) rules(d *document) []rule {
	var rules []rule
	inherited, limit := p.inheritedModes(d.resource), p.allowedAt(d.resource)
	switch {
	case !p.covers(d.resource) || limit == inherited:
	case limit != 0:
		rules = append(rules, rule{kindSelf, []string{p.Agent}, limit.iris()})
	case d.have.generated || !d.have.exists:
		rules = append(rules, rule{kind: kindFence})
	}
	if modes := p.memberModes(d.resource); modes != 0 && modes != inherited {
		rules = append(rules, rule{kindMembers, []string{p.Agent}, modes.iris()})
	}
	return rules
}

// inheritsAll reports whether there is no need to read a resource's ACP document,
// because the resource inherits all that the grant gives it, whatever that says. It is
// false for the profile's neighbours, where the grant's rules lie if it once gave a write.
func (p *placement) inheritsAll(url string) bool {
	parent, _ := podurl.Parent(url)
	return p.sys.acp && p.inheritedModes(url) == p.modesAtEither(url) && !isBeneath(parent, p.profile)
}
