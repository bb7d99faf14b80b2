package accessrules

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/solid-dco/dco/internal/async"
	"github.com/solid-dco/dco/internal/encoding/podurl"
	"github.com/solid-dco/dco/vocab"
)

// A Grant is the access that a consent gives. A tag keeps its Resources and
// Patterns from Open to Close, since they say where its rules are to be found.
type Grant struct {
	Tag       string   // names the rules: letters, digits, '-' and '_'
	Agents    []string // WebIDs
	Resources []string // a trailing slash covers all beneath
	Patterns  []string
	Modes     vocab.Mode
}

// Open makes the tag's rules say exactly g, and writes nothing where they
// already do. The rules never reach the consent directory or an access
// document, and never give a write to the owner's profile.
//
// After an error some of the access may be open: call Open again, or Close.
func (m *Manager) Open(ctx context.Context, g Grant) error {
	sc, scopeErr := m.parseScope(g)
	modes, modesErr := checkModes(g.Modes)
	err := errors.Join(checkTag(g.Tag), checkAgents(g.Agents), scopeErr, modesErr)
	if len(g.Agents) == 0 {
		err = errors.Join(err, errors.New("the grant names no agent"))
	}
	if err == nil {
		g.Modes = modes
		err = withLock(ctx, &m.granting, func() error {
			return retryOnConflict(ctx, func() (bool, error) { return m.open(ctx, g, sc) })
		})
	}
	if err != nil {
		return fmt.Errorf("access: opening %s: %w", g.Tag, err)
	}
	return nil
}

// open is one round of Open. It reports whether another is needed.
func (m *Manager) open(ctx context.Context, g Grant, sc scope) (again bool, err error) {
	sys, err := m.detectSystem(ctx)
	if err != nil {
		return false, err
	}
	s := m.newDocSet(sys)
	if err := s.addScope(ctx, sc); err != nil {
		return false, err
	}
	place := s.placement(sc, g.Agents, g.Modes)
	if sys.acp {
		place.skipInheritors()
	}
	s.load(ctx)

	p := &edit{docSet: s, label: grantPrefix + g.Tag, rules: place.rules, inherits: sc.inTree}
	var unsure []*document // to get a document, for a resource that may not exist
	for _, d := range s.targets() {
		if d.err == nil && !d.have.exists && !d.resourceExists && !podurl.InConsentDir(d.resource) && len(p.rules(d)) > 0 {
			unsure = append(unsure, d)
		}
	}
	p.addSources()
	var loading sync.WaitGroup // so that these reads share a round trip with those below
	loading.Go(func() { s.load(ctx) })
	err = async.ForEach(concurrency, unsure, func(_ int, d *document) (err error) {
		d.resourceExists, err = m.exists(ctx, d.resource)
		return err
	})
	loading.Wait()
	if err := async.Join(err, p.planAll()); err != nil {
		return false, err
	}
	for _, d := range unsure {
		d.want.precedesResource = !d.resourceExists
	}
	if err := m.listAsAwaited(ctx, s.targets()); err != nil {
		return false, err
	}
	if err := p.apply(ctx); err != nil {
		return false, err
	}
	return p.copiedAnotherGrant(), nil
}

// NeedsReopening reports whether Open reaches only those of g's resources that exist
// at the time, so that it must be called again to pick up new ones. That is so
// for most patterns, and under ACP for a container that holds the consent
// directory or the profile. It makes no request, and until the access system is
// known it assumes ACP.
func (m *Manager) NeedsReopening(g Grant) bool {
	sc, _ := m.parseScope(g) // Open reports a bad place
	if sys := m.system.Load(); sys == nil || sys.acp {
		if slices.Contains(sc.trees, m.storage) || g.Modes&^vocab.Read != 0 && sc.inTree(m.profile) {
			return true
		}
	}
	return len(sc.patterns) > 0
}

// Close removes the grants' rules, and their copies, from all of their places,
// writing each document once. It does not look at Agents or Modes. It carries on
// past a failure and reports it; calling it again finishes the work.
func (m *Manager) Close(ctx context.Context, first Grant, more ...Grant) error {
	c := closing{Manager: m, label: grantPrefix + first.Tag, labels: map[string]bool{}}
	var all Grant
	var err error
	for _, g := range append([]Grant{first}, more...) {
		err = errors.Join(err, checkTag(g.Tag))
		c.labels[grantPrefix+g.Tag] = true
		all.Resources, all.Patterns = append(all.Resources, g.Resources...), append(all.Patterns, g.Patterns...)
	}
	slices.Sort(all.Resources)
	slices.Sort(all.Patterns)
	all.Resources, all.Patterns = slices.Compact(all.Resources), slices.Compact(all.Patterns)
	c.scope, _ = m.parseScope(all) // Open writes nothing for a bad place
	if err == nil {
		err = withLock(ctx, &m.granting, func() (err error) {
			if c.sys, err = m.detectSystem(ctx); err != nil {
				return err
			}
			return c.run(ctx)
		})
	}
	if err != nil {
		return fmt.Errorf("access: closing %s: %w", first.Tag, err)
	}
	return nil
}

// A closing is one call of Close.
type closing struct {
	*Manager
	sys    *system
	scope  scope
	label  string          // names the fences
	labels map[string]bool // all that are being closed

	fences       []string // protected places whose documents stay until the end
	checkAwaited bool     // the grant may have awaited a resource
}

func (c *closing) run(ctx context.Context) error {
	// The named places go first: that ends most of the access at once, and
	// leaves nothing there for another Manager to copy down behind the walk.
	err := retryOnConflict(ctx, func() (bool, error) {
		s := c.newDocSet(c.sys)
		s.addNamed(c.scope)
		_, err := c.remove(ctx, s, c.fenceFor)
		return false, err
	})
	if c.scope.needsWalk() {
		// The walk takes in the named places, so it has the last word on them.
		err = retryOnConflict(ctx, func() (bool, error) {
			s := c.newDocSet(c.sys)
			walkErr := s.addScope(ctx, c.scope)
			again, err := c.remove(ctx, s, c.fenceFor)
			return again, async.Join(walkErr, err)
		})
	}
	if err == nil && len(c.fences) > 0 {
		err = retryOnConflict(ctx, func() (bool, error) {
			s := c.newDocSet(c.sys)
			for _, url := range c.fences {
				s.add(url).isTarget = true
			}
			_, err := c.remove(ctx, s, func(*document) []rule { return nil })
			return false, err
		})
	}
	if err == nil && c.checkAwaited {
		err = retryOnConflict(ctx, func() (bool, error) { return false, c.stopAwaiting(ctx, c.sys, c.scope) })
	}
	return err
}

// fenceFor returns a fence for a document that keeps the grant out of a protected
// place. A fence is a note that stops the document from being deleted while the
// grant's rule above may still be there.
func (c *closing) fenceFor(d *document) []rule {
	own := selector(func(label, kind string) bool { return c.labels[label] && kind != kindInherited })
	if c.sys.acp || !d.have.generated || !c.isProtected(d.resource) || !c.scope.inTree(d.resource) || !own.matchesAny(d.have.rules) {
		return nil
	}
	c.fences = append(c.fences, d.resource)
	return []rule{{kind: kindFence}}
}

// remove takes the label's rules out of the docSet's targets. It asks for
// another walk if it took one from a container, since another Manager may have
// copied that rule further down in the meantime.
func (c *closing) remove(ctx context.Context, s *docSet, keep func(*document) []rule) (again bool, err error) {
	s.load(ctx)
	p := &edit{docSet: s, label: c.label, alsoRemove: c.labels, rules: keep}
	planErr := p.planAll()
	changes := p.changes()
	err = p.writeAll(ctx, changes)

	// With nothing to remove, an earlier Close may have stopped short of tidying.
	c.checkAwaited = c.checkAwaited || len(changes) < len(s.all) || slices.ContainsFunc(changes, func(d *document) bool { return d.have.precedesResource })
	again = err == nil && !c.sys.acp && slices.ContainsFunc(changes, func(d *document) bool { return isContainer(d.resource) })
	return again, async.Join(err, planErr)
}
