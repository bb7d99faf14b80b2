package accessrules

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/solid-dco/dco/internal/async"
	"github.com/solid-dco/dco/internal/encoding/podurl"
	"github.com/solid-dco/dco/internal/encoding/rdf"
)

// An edit works out and writes the rules of one label, in the targets of a docSet.
type edit struct {
	*docSet
	label string
	// alsoRemove has further labels, whose rules are only taken away.
	alsoRemove map[string]bool

	// rules returns the label's own rules for a target.
	rules func(d *document) []rule

	// inherits reports whether a target lies beneath a members rule of the
	// label. It is nil in an edit that only takes rules away, which then has no
	// need of the documents above.
	inherits func(resource string) bool

	// prepare, if set, changes what a target says before the label's rules go in.
	prepare func(d *document)
}

// addSources adds the documents that the targets' WAC rules are copied from.
func (e *edit) addSources() {
	if e.sys.acp || e.inherits == nil {
		return
	}
	for _, d := range e.targets() {
		if d.have.generated || !d.have.exists && len(e.rules(d)) > 0 {
			e.addAbove(d.resource)
		}
	}
}

// planAll works out what every target should say.
func (e *edit) planAll() error {
	var errs []error
	for _, d := range e.targets() {
		errs = append(errs, e.plan(d))
	}
	return async.Join(errs...)
}

// plan sets d.want. It plans the documents that d copies from first, so a
// stale copy above is refreshed rather than copied again.
func (e *edit) plan(d *document) error {
	if d.planned || d.err != nil {
		return d.err
	}
	d.planned = true
	d.want = d.have
	d.want.exists, d.want.generated = true, d.have.generated || !d.have.exists
	if d.isTarget {
		if e.prepare != nil {
			e.prepare(d)
		}
		d.want.rules = selector(func(label, _ string) bool { return label != e.label && !e.alsoRemove[label] }).filter(d.want.rules)
		for _, r := range e.rules(d) {
			e.addRule(d, r)
		}
	}
	switch {
	case d.want.generated && !selector(isOursAndNotCopied).matchesAny(d.want.rules):
		d.want, d.ifUndeletable = content{}, d.want
	case !e.sys.acp && e.inherits != nil:
		d.err = e.copyInherited(d)
	}
	d.want.precedesResource = d.want.precedesResource && selector(isOurs).matchesAny(d.want.rules)
	return d.err
}

// addRule adds r to d.want, in the form of the server's access system.
func (e *edit) addRule(d *document, r rule) {
	node := d.node(e.label + "." + r.kind)
	switch {
	case len(r.modes) == 0:
		d.want.rules.Add(node, rdf.Type, rdf.IRI(ourNS+"Note"))
	case e.sys.acp:
		addAccessControl(&d.want.rules, d, node, r)
	default:
		addAuthorization(&d.want.rules, d, node, r)
	}
}

// copyInherited makes up for WAC's rule that a document hides all those above it.
// A generated document gets a new copy of every inherited rule. A document of the
// owner's gets only the label's, since the owner may have meant to keep others out.
func (e *edit) copyInherited(d *document) error {
	if !d.want.generated && (!d.isTarget || !e.inherits(d.resource)) {
		return nil
	}
	source, err := e.inheritsFrom(d)
	switch {
	case err != nil:
		return err
	case !d.want.generated:
		if source != nil {
			d.want.rules = append(d.want.rules, e.copyDown(source, d, func(label, _ string) bool { return label == e.label })...)
		}
	case source == nil:
		return fmt.Errorf("%s has no access document, so the rules that %s inherits are unknown", e.storage, d.resource)
	default:
		copied := e.copyDown(source, d, func(string, string) bool { return true })
		d.want.rules = slices.Concat(e.ensureOwnerControl(copied, d), selector(isOursAndNotCopied).filter(d.want.rules))
	}
	return nil
}

// inheritsFrom returns the nearest document above d that will exist after the
// edit, or nil if the docSet has none.
func (e *edit) inheritsFrom(d *document) (*document, error) {
	for _, container := range e.ancestors(d.resource) {
		above := e.byURL[container]
		if above == nil {
			break
		}
		if err := e.plan(above); err != nil || above.want.exists {
			return above, err
		}
	}
	return nil, nil
}

// changes returns the documents that are to be written or deleted.
func (e *edit) changes() []*document {
	return slices.DeleteFunc(slices.Clone(e.all), func(d *document) bool {
		return !d.planned || d.err != nil || !d.changed()
	})
}

func (e *edit) writeAll(ctx context.Context, docs []*document) error {
	return async.ForEach(concurrency, docs, func(_ int, d *document) error { return e.write(ctx, d) })
}

// apply writes the changes. Each document is complete by itself, so they can go
// in any order. The exception is a document that keeps a grant out of a protected
// place: it is written before the grant's rule above, and deleted after it.
func (e *edit) apply(ctx context.Context) error {
	var first, middle, last []*document
	for _, d := range e.changes() {
		switch {
		case !e.isProtected(d.resource):
			middle = append(middle, d)
		case d.want.exists:
			first = append(first, d)
		default:
			last = append(last, d)
		}
	}
	for _, docs := range [][]*document{first, middle, last} {
		if err := e.writeAll(ctx, docs); err != nil {
			return err
		}
	}
	return nil
}

// copiedAnotherGrant reports whether the edit copied another grant's rule to a new
// place. Another Manager may have been closing that grant meanwhile and have
// missed the copy, so the source must be read once more.
func (e *edit) copiedAnotherGrant() bool {
	foreign := selector(func(label, _ string) bool { return label != e.label && strings.HasPrefix(label, grantPrefix) })
	return slices.ContainsFunc(e.changes(), func(d *document) bool {
		return foreign.matchesAny(subtract(d.want.rules, d.have.rules))
	})
}

// isBeneath reports whether url lies inside the container, at any depth.
func isBeneath(container, url string) bool {
	return url != container && podurl.Covers(container, url)
}
