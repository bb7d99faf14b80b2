package accessrules

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/solid-dco/dco/internal/async"
	"github.com/solid-dco/dco/internal/encoding/podurl"
	"github.com/solid-dco/dco/internal/encoding/rdf"
)

// ErrPartial means that Open reached every resource but those that it names.
var ErrPartial = errors.New("some resources are not open")

// Open makes the tag's rules say exactly g, and writes nothing where they
// already do. The rules never reach the consent directory or an access
// document, and never give a write to the owner's profile.
//
// It leaves out a resource that does not exist, unless g.Prior lists it as
// Missing: writing its rules would bring back the containers that held it.
//
// After an error some of the access may be open: call Open again, or Close.
func (m *Manager) Open(ctx context.Context, g Grant, t Tracker) error {
	err := m.check(g)
	if err == nil {
		err = m.open(ctx, g, t)
	}
	if err != nil {
		return fmt.Errorf("access: opening %s: %w", g.Tag, err)
	}
	return nil
}

func (m *Manager) check(g Grant) error {
	_, scopeErr := m.parseScope(g)
	return errors.Join(checkTag(g.Tag), CheckAgent(g.Agent), scopeErr, checkModes(g.Modes))
}

func (m *Manager) open(ctx context.Context, g Grant, t Tracker) error {
	sys, err := m.detectSystem(ctx)
	if err != nil {
		return err
	}
	scoped := m.resolveScope(ctx, g)
	found := m.findPlaces(ctx, sys, scoped.scope)
	// Without these listings, a protected place might be missed.
	if isOutage(found.err()) || slices.ContainsFunc(scoped.trees, func(url string) bool { return found.failed[url] != nil }) {
		return found.err()
	}
	o := &opening{placement: m.newPlacement(sys, scoped, found.special)}
	found.members = slices.DeleteFunc(found.members, o.inheritsAll)

	// The special places go with the top ones, and so do the containers that they copy from.
	first := slices.Concat(scoped.tops(), found.special)
	for _, url := range found.special {
		first = append(first, slices.DeleteFunc(m.ancestors(url), func(above string) bool { return !scoped.inTree(above) })...)
	}
	_, err = o.visit(ctx, slices.DeleteFunc(first, o.inheritsAll))
	if !o.stopped {
		err = async.Join(err, found.err(), m.visitMembers(ctx, sys, found, t, o.visit))
	}
	if err != nil && !o.stopped && ctx.Err() == nil && !isOutage(err) {
		return fmt.Errorf("%w: %w", ErrPartial, err)
	}
	return err
}

// An opening is one call of Open.
type opening struct {
	*placement
	stopped bool // a protected place could not be guarded, so nothing may be written
}

// visit opens one batch of resources.
func (o *opening) visit(ctx context.Context, resources []string) (failed []string, err error) {
	e := &edit{docSet: o.newDocSet(o.sys, resources...), label: o.label(), agents: map[string]string{o.label(): o.Agent}, inherits: o.inTree}
	e.rules = func(d *document) []rule {
		if !d.have.exists && d.resourceMissing && !d.awaited || o.inheritsEnough(e, d) {
			return nil
		}
		return o.rules(d)
	}
	e.read = func(ctx context.Context) { o.read(ctx, e) }
	e.prepare = func(d *document) {
		if !d.have.exists {
			d.want.precedesResource = d.resourceMissing
		}
	}
	e.beforeWrite = func(ctx context.Context) error {
		for _, d := range e.targets() {
			if err := d.failure(); err != nil && slices.Contains(o.protected, d.resource) {
				o.stopped = true
				return err
			}
		}
		return o.listAsAwaited(ctx, e.targets())
	}
	err = withLock(ctx, &o.granting, func() error { return e.run(ctx) })
	failed, docErr := e.failures()
	if err != nil {
		failed = resources
	}
	return failed, async.Join(err, docErr)
}

// read loads the targets and the documents that they copy from. For a target
// that is about to get a document, it also checks that the resource exists.
func (o *opening) read(ctx context.Context, e *edit) {
	e.load(ctx)
	var unsure []*document
	for _, d := range e.targets() {
		isNew := d.err == nil && !d.have.exists && len(o.rules(d)) > 0
		if isNew && !podurl.InConsentDir(d.resource) {
			unsure = append(unsure, d)
		}
		if !o.sys.acp && (isNew || d.have.generated || d.have.exists && o.inTree(d.resource)) {
			e.addAbove(d.resource)
		}
	}
	var loading sync.WaitGroup // so that both kinds of read share a round trip
	loading.Go(func() { e.load(ctx) })
	_ = async.ForEach(concurrency, unsure, func(_ int, d *document) error {
		exists, err := o.exists(ctx, d.resource)
		if err == nil && !exists {
			d.awaited, err = o.awaits(ctx, d.resource)
		}
		d.resourceMissing, d.err = !exists, err
		return nil
	})
	loading.Wait()
}

// awaits reports whether url gets its rules though it does not exist. It does if it
// was missing at the grant, unless the container that was to hold it has gone since.
func (o *opening) awaits(ctx context.Context, url string) (bool, error) {
	if slices.Contains(o.protected, url) {
		return true, nil
	}
	if o.Prior == nil || !slices.Contains(o.Prior.Missing, url) {
		return false, nil
	}
	for _, container := range o.ancestors(url) {
		if !slices.Contains(o.Prior.Missing, container) {
			return o.exists(ctx, container)
		}
	}
	return true, nil
}

// inheritsEnough reports whether the owner's own WAC rules above a file already
// give the agent all that the grant does. The file then needs no document. One
// would hold a copy of those rules, which outlasts a change to the original.
func (o *opening) inheritsEnough(e *edit, d *document) bool {
	if o.sys.acp || isContainer(d.resource) || o.isProtected(d.resource) || d.have.exists && !d.have.generated {
		return false
	}
	source, err := e.inheritsFrom(d)
	if err != nil || source == nil {
		return false
	}
	var modes modeSet
	for node, says := range selector(isTheirs).filter(source.want.rules).BySubject() {
		if !source.authorizes(says, node, true) || slices.ContainsFunc(says, isCondition) {
			continue
		}
		given := parseModes(says.Objects(node, aclMode))
		if says.Has(node, aclAgentClass, rdf.IRI(Public)) || says.Has(node, aclAgentClass, rdf.IRI(Authenticated)) {
			modes |= given
		} else if says.Has(node, aclAgent, rdf.IRI(o.Agent)) { // unless it is another consent's, renamed
			modes |= given & o.Prior.modesAt(o.sys, d.resource, false)
		}
	}
	return o.modesAt(d.resource, false)&^modes == 0
}
