package accessrules

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/solid-dco/dco/internal/encoding/podurl"
	"github.com/solid-dco/dco/internal/encoding/rdf"
)

// A pass brings the rules of one label, in a survey's targets, to what they
// should be.
type pass struct {
	*survey
	label string
	// also has further labels, whose rules are only taken away.
	also map[string]bool

	// rules returns the label's own rules for a target.
	rules func(d *document) []rule

	// inherits reports whether a target lies beneath a members rule of the
	// label. It is nil in a pass that only takes rules away, which then has no
	// need of the documents above.
	inherits func(resource string) bool

	// prepare, if set, changes what a target says before the label's rules go in.
	prepare func(d *document)
}

// addSources adds the documents that the targets' WAC rules are copied from.
func (p *pass) addSources() {
	if p.sys.acp || p.inherits == nil {
		return
	}
	for _, d := range p.targets() {
		if d.have.sealed || !d.have.exists && len(p.rules(d)) > 0 {
			p.addAbove(d.resource)
		}
	}
}

// planAll works out what every target should say.
func (p *pass) planAll() error {
	var errs []error
	for _, d := range p.targets() {
		errs = append(errs, p.plan(d))
	}
	return join(errs...)
}

// plan sets d.want. It plans the documents that d copies from first, so a
// stale copy above is refreshed rather than copied again.
func (p *pass) plan(d *document) error {
	if d.planned || d.err != nil {
		return d.err
	}
	d.planned = true
	d.want = d.have
	d.want.exists, d.want.sealed = true, d.have.sealed || !d.have.exists
	if d.target {
		if p.prepare != nil {
			p.prepare(d)
		}
		d.want.rules = selector(func(label, _ string) bool { return label != p.label && !p.also[label] }).of(d.want.rules)
		for _, r := range p.rules(d) {
			p.addRule(d, r)
		}
	}
	switch {
	case d.want.sealed && !selector(original).in(d.want.rules):
		d.want, d.emptied = content{}, d.want
	case !p.sys.acp && p.inherits != nil:
		d.err = p.inherit(d)
	}
	d.want.early = d.want.early && selector(tagged).in(d.want.rules)
	return d.err
}

func (p *pass) addRule(d *document, r rule) {
	node := d.node(p.label + "." + r.kind)
	switch {
	case len(r.modes) == 0:
		d.want.rules.Add(node, rdf.Type, rdf.IRI(ourNS+"Note"))
	case p.sys.acp:
		addAccessControl(&d.want.rules, d, node, r)
	default:
		addAuthorization(&d.want.rules, d, node, r)
	}
}

// inherit makes up for WAC's rule that a document hides all those above it. A
// sealed document gets every inherited rule afresh. The owner's own gets only
// the label's, since the owner may have meant to keep the others out.
func (p *pass) inherit(d *document) error {
	if !d.want.sealed && (!d.target || !p.inherits(d.resource)) {
		return nil
	}
	source, err := p.source(d)
	switch {
	case err != nil:
		return err
	case !d.want.sealed:
		if source != nil {
			d.want.rules = append(d.want.rules, p.copyDown(source, d, func(label, _ string) bool { return label == p.label })...)
		}
	case source == nil:
		return fmt.Errorf("%s has no access document, so the rules that %s inherits are unknown", p.storage, d.resource)
	default:
		copied := p.copyDown(source, d, func(string, string) bool { return true })
		d.want.rules = slices.Concat(p.keepControl(copied, d), selector(original).of(d.want.rules))
	}
	return nil
}

// source returns the surveyed document that d's resource would inherit from.
func (p *pass) source(d *document) (*document, error) {
	for _, container := range p.above(d.resource) {
		above := p.byURL[container]
		if above == nil {
			break
		}
		if err := p.plan(above); err != nil || above.want.exists {
			return above, err
		}
	}
	return nil, nil
}

// changes returns the documents that are to be written or deleted.
func (p *pass) changes() []*document {
	return slices.DeleteFunc(slices.Clone(p.all), func(d *document) bool {
		return !d.planned || d.err != nil || !d.changed()
	})
}

func (p *pass) writeAll(ctx context.Context, docs []*document) error {
	return each(docs, func(d *document) error { return p.write(ctx, d) })
}

// apply writes the changes. Each document is complete by itself, so they can
// go in any order, but for those that guard a protected place: they go up
// before any rule that they stop, and come down after.
func (p *pass) apply(ctx context.Context) error {
	var first, middle, last []*document
	for _, d := range p.changes() {
		switch {
		case !p.protected(d.resource):
			middle = append(middle, d)
		case d.want.exists:
			first = append(first, d)
		default:
			last = append(last, d)
		}
	}
	for _, docs := range [][]*document{first, middle, last} {
		if err := p.writeAll(ctx, docs); err != nil {
			return err
		}
	}
	return nil
}

// copiedGrant reports whether the pass copied another grant's rule to a new
// place. Another Manager may have been closing that grant meanwhile and have
// missed the copy, so the source must be read once more.
func (p *pass) copiedGrant() bool {
	foreign := selector(func(label, _ string) bool { return label != p.label && strings.HasPrefix(label, grantPrefix) })
	return slices.ContainsFunc(p.changes(), func(d *document) bool {
		return foreign.in(missing(d.want.rules, d.have.rules))
	})
}

// beneath reports whether url lies inside the container, at any depth.
func beneath(container, url string) bool {
	return url != container && podurl.Covers(container, url)
}
