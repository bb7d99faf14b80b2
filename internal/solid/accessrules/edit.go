package accessrules

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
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
	// agents has the agent of each grant whose rules are replaced, by label. Rules
	// of those labels other than label are only taken away.
	agents map[string]string

	// read loads the documents that planning needs.
	read func(context.Context)
	// rules returns the label's own rules for a target.
	rules func(d *document) []rule
	// prepare, if set, changes what a target says before the label's rules go in.
	prepare func(d *document)
	// beforeWrite, if set, runs between planning and writing. An error ends the edit.
	beforeWrite func(context.Context) error

	// inherits reports whether a target lies beneath a members rule of the label.
	// It is nil in an edit that only takes rules away. Such an edit makes a new copy
	// of the inherited rules only in a generated document for which isStale is true.
	inherits func(resource string) bool
	isStale  func(d *document) bool
}

// run reads, plans and writes, until what it reads back needs no more writes. A
// document that fails does so alone, and docSet.failures then has its error.
func (e *edit) run(ctx context.Context) error {
	return retryOnConflict(ctx, func() (again bool, err error) {
		e.read(ctx)
		for _, d := range e.all {
			d.planned, d.planErr, d.stuck = false, nil, false
		}
		for _, d := range e.targets() {
			_ = e.plan(d) // it stays in d
		}
		if e.beforeWrite != nil {
			if err := e.beforeWrite(ctx); err != nil {
				return false, err
			}
		}
		changes := e.where(func(d *document) bool { return d.planned && d.failure() == nil && d.changed() })
		// Another Manager may be closing a grant whose rule is being copied, and miss the copy.
		doubtSources := slices.ContainsFunc(changes, e.copiesAnotherGrant)
		conflict := e.apply(ctx, changes)
		for _, d := range e.all {
			// Another Manager may also have copied a container's old rules down meanwhile.
			changedAbove := func(c *document) bool { return c == d || !e.sys.acp && isBeneath(c.resource, d.resource) }
			if slices.ContainsFunc(changes, changedAbove) || isContainer(d.resource) && (doubtSources || conflict != nil) {
				d.loaded = false
			}
		}
		return len(changes) > 0, conflict
	})
}

// plan sets d.want. It plans the documents that d copies from first, so a
// stale copy above is refreshed rather than copied again.
func (e *edit) plan(d *document) error {
	if d.planned || d.err != nil {
		return errors.Join(d.err, d.planErr)
	}
	d.planned = true
	d.want = d.have
	d.want.exists, d.want.generated = true, d.have.generated || !d.have.exists
	if d.isTarget {
		e.replaceRules(d)
	}
	switch {
	case d.want.generated && !selector(isOursAndNotCopied).matchesAny(d.want.rules):
		if !d.undeletable || !d.have.exists {
			d.want = content{}
		}
	case e.sys.acp:
	case e.inherits != nil:
		d.planErr = e.copyInherited(d)
	case d.want.generated && d.isTarget && e.isStale(d):
		_ = e.copyInherited(d) // with no new copy, the old one does, less what was removed
	}
	d.want.precedesResource = d.want.precedesResource && selector(isOurs).matchesAny(d.want.rules)

	if d.writeErr == nil && d.writes >= 2 && d.changed() && bytes.Equal(d.body, d.bodyBeforeWrite) {
		d.writeErr = fmt.Errorf("the server accepts writes to %s, but the document does not change", d.url)
	}
	if d.writeErr != nil && d.changed() {
		d.want, d.stuck = d.have, true
	}
	return d.planErr
}

// replaceRules takes the edit's labels out of d.want, and puts the label's new rules in.
func (e *edit) replaceRules(d *document) {
	if !d.have.generated {
		for _, label := range slices.Sorted(maps.Keys(e.agents)) {
			d.keepAdditions(label, e.agents[label])
		}
	}
	d.want.rules = selector(func(label, _ string) bool { return !e.replaces(label) }).filter(d.want.rules)
	if e.prepare != nil {
		e.prepare(d)
	}
	for _, r := range e.rules(d) {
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
}

func (e *edit) replaces(label string) bool {
	_, ok := e.agents[label]
	return ok || label == e.label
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
		copied := e.copyDown(source, d, func(label, _ string) bool { return e.inherits != nil || !e.replaces(label) })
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

// apply writes the changes, and returns the conflicts. Other errors stay in their
// documents. Each document is complete by itself, so they can go in any order.
// The exception is one that keeps a grant out of a protected place: it is written
// before the grant's rule above, and deleted after it.
func (e *edit) apply(ctx context.Context, changes []*document) error {
	var first, middle, last []*document
	for _, d := range changes {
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
		conflicts := async.ForEach(concurrency, docs, func(_ int, d *document) error {
			err := e.write(ctx, d)
			if _, isConflict := errors.AsType[*conflictError](err); isConflict {
				return err
			}
			d.writes, d.bodyBeforeWrite, d.writeErr = d.writes+1, d.body, err
			return nil
		})
		if conflicts != nil || slices.ContainsFunc(docs, func(d *document) bool { return d.writeErr != nil }) {
			return conflicts
		}
	}
	return nil
}

// copiesAnotherGrant reports whether d is about to get a new copy of another grant's rule.
func (e *edit) copiesAnotherGrant(d *document) bool {
	another := selector(func(label, _ string) bool { return label != e.label && strings.HasPrefix(label, grantPrefix) })
	return another.matchesAny(subtract(d.want.rules, d.have.rules))
}

// isBeneath reports whether url lies inside the container, at any depth.
func isBeneath(container, url string) bool {
	return url != container && podurl.Covers(container, url)
}
