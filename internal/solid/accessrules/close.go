package accessrules

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/solid-dco/dco/internal/async"
	"github.com/solid-dco/dco/internal/encoding/podurl"
)

// A Removal says how much of an agent's access Close takes away. Each includes
// those before it. Only the last touches access that another grant needs.
type Removal int

const (
	// RemoveNothing only reports.
	RemoveNothing Removal = iota
	// RemoveTagged removes the rules that are named for the grant.
	RemoveTagged
	// RemoveGained also takes the agent out of other rules on the grant's resources,
	// in the grant's modes, but for what its Prior shows. With no Prior it adds nothing.
	RemoveGained
	// RemoveAll takes the agent out of every rule that lets it reach the grant's
	// resources, in every mode, including rules on the containers above. Of another
	// grant it leaves only the tagged rules, so open the other grants again afterwards.
	RemoveAll
)

// A Closing says what Close and Search are to do.
type Closing struct {
	Grants  []Grant
	Removal Removal
	// Others are the grants that are in force.
	Others  Others
	Tracker Tracker
}

// Close takes the grants' access away, and returns what their agents can still
// reach, in a stable order. That is judged from the documents as they are read
// back after the writes. It includes what cannot be ruled out.
//
// Close carries on past a failure, and returns the leftovers with the error.
// Calling it again finishes the work.
func (m *Manager) Close(ctx context.Context, spec Closing) ([]Leftover, error) {
	c, err := m.newCloser(ctx, spec)
	if err == nil {
		err = c.closeScope(ctx)
		if spec.Removal == RemoveAll && len(c.sourcesAbove) > 0 {
			_, err = c.edit(ctx, slices.Sorted(maps.Keys(c.sourcesAbove)))
			err = async.Join(err, c.closeScope(ctx))
		}
	}
	if err != nil {
		err = fmt.Errorf("access: closing: %w", err)
	}
	return c.leftovers(), err
}

// A closer is one call of Close or Search.
type closer struct {
	*Manager
	Closing
	sys    *system
	grants []scopedGrant
	scope  scope // of all the grants

	others     lazyOthers
	loadOthers func() lazyOthers
	lookedUp   map[string]bool // the labels for which others has been loaded again

	found        map[string][]Leftover // by resource
	sourcesAbove map[string][]string   // containers whose rules give a leftover by name, and to which agents
	dropFences   bool
	checkAwaited bool // a grant may have awaited a resource
}

// newCloser returns a closer even with an error. Its leftovers then say that
// nothing is known.
func (m *Manager) newCloser(ctx context.Context, spec Closing) (c *closer, err error) {
	c = &closer{Manager: m, Closing: spec, lookedUp: map[string]bool{}}
	c.loadOthers = func() lazyOthers { return m.loadOnce(ctx, spec.Others, spec.Grants...) }
	c.others = c.loadOthers()
	c.found, c.sourcesAbove = map[string][]Leftover{}, map[string][]string{}
	for _, g := range spec.Grants {
		err = errors.Join(err, checkTag(g.Tag))
		c.grants = append(c.grants, m.resolveScope(ctx, g))
		c.scope = c.scope.union(c.grants[len(c.grants)-1].scope)
	}
	if err == nil {
		c.sys, err = m.detectSystem(ctx)
	}
	if err != nil {
		c.noteUnknown(slices.Concat(c.scope.named, c.scope.roots())...)
	}
	return c, err
}

// closeScope goes through the grants' places in this order:
//
//  1. The named places. That ends most of the access at once, and leaves nothing
//     there for another Manager to copy down behind the walk.
//  2. The members of containers, from the top down.
//  3. The protected places, whose fences can go once all above them is closed.
func (c *closer) closeScope(ctx context.Context) error {
	clear(c.found)
	c.dropFences = false
	_, err := c.visit(ctx, c.scope.tops())
	if c.scope.needsWalk() {
		places := c.findPlaces(ctx, c.sys, c.scope)
		membersErr := c.visitMembers(ctx, c.sys, places, c.Tracker, c.visit)
		err = async.Join(err, places.err(), membersErr)
		c.dropFences = err == nil
		_, specialErr := c.visit(ctx, places.special)
		err = async.Join(err, specialErr)
		c.noteUnknown(slices.Collect(maps.Keys(places.failed))...)
		if isOutage(membersErr) || ctx.Err() != nil { // some members were not reached
			c.noteUnknown(c.scope.roots()...)
		}
	}
	if err == nil && c.checkAwaited {
		err = withLock(ctx, &c.granting, func() error {
			return retryOnConflict(ctx, func() (bool, error) { return false, c.stopAwaiting(ctx, c.sys, c.scope) })
		})
	}
	return err
}

// visit closes one batch of resources, and notes what is left there.
func (c *closer) visit(ctx context.Context, resources []string) (revisit []string, err error) {
	s, err := c.edit(ctx, resources)
	failed, _ := s.failures()
	ev := newEvaluator(s)
	for _, d := range s.targets() {
		leftovers, evalErr := c.evaluate(ctx, ev, d)
		c.found[d.resource], err = leftovers, async.Join(err, evalErr)
		if len(leftovers) > 0 || slices.Contains(failed, d.resource) {
			revisit = append(revisit, d.resource)
		}
	}
	return revisit, err
}

// edit removes access from the documents of some resources. It returns those
// documents as they then are, with the documents above them.
func (c *closer) edit(ctx context.Context, resources []string) (*docSet, error) {
	s := c.newDocSet(c.sys, resources...)
	for _, url := range resources {
		s.addAbove(url)
	}
	var err error
	if c.Removal > RemoveNothing {
		e := &edit{docSet: s, agents: map[string]string{}, read: s.load, rules: c.fenceFor, prepare: c.removeUntagged, isStale: c.namesAnAgent}
		for _, g := range c.grants {
			e.label, e.agents[g.label()] = g.label(), g.Agent
		}
		e.beforeWrite = func(context.Context) error {
			// With nothing to remove, an earlier Close may have stopped short of the awaited list.
			c.checkAwaited = c.checkAwaited || slices.ContainsFunc(s.targets(), func(d *document) bool {
				emptied := d.have.generated && !selector(isOursAndNotCopied).matchesAny(d.have.rules)
				return d.have.precedesResource || emptied || d.writes == 0 && !d.changed()
			})
			return nil
		}
		err = withLock(ctx, &c.granting, func() error { return e.run(ctx) })
	}
	s.load(ctx)
	_, docErr := s.failures()
	return s, async.Join(err, docErr)
}

// fenceFor returns a fence for a document that keeps a grant out of a protected
// place. A fence is a note that stops the document from being deleted while the
// grant's rule above may still be there.
func (c *closer) fenceFor(d *document) []rule {
	own := selector(func(label, kind string) bool {
		return kind != kindInherited && slices.ContainsFunc(c.grants, func(g scopedGrant) bool { return g.label() == label })
	})
	if c.dropFences || c.sys.acp || !d.have.generated || !c.isProtected(d.resource) || !c.scope.inTree(d.resource) || !own.matchesAny(d.have.rules) {
		return nil
	}
	return []rule{{kind: kindFence}}
}

// namesAnAgent reports whether a rule of the owner's in d names an agent that is
// to be taken out of such rules.
func (c *closer) namesAnAgent(d *document) bool {
	return c.Removal >= RemoveGained && slices.ContainsFunc(c.grants, func(g scopedGrant) bool {
		return d.namedModes(c.sys, g.Agent, false)|d.namedModes(c.sys, g.Agent, true) != 0
	})
}

// removeUntagged takes the agents out of the rules in d that no tag of theirs names.
func (c *closer) removeUntagged(d *document) {
	for _, g := range c.grants {
		if c.Removal < RemoveGained || g.Agent == c.owner || podurl.InConsentDir(d.resource) {
			continue
		}
		modes := func(label string, members bool) modeSet { return c.modesToRemove(g, d.resource, label, members) }
		agentRemoval{doc: d, agent: g.Agent, modes: modes}.apply(c.sys)
	}
}

// modesToRemove returns what g's agent is to lose of one rule on a resource, or on
// its members. label is the rule's, or empty if the rule is not one of DCO's.
func (c *closer) modesToRemove(g scopedGrant, resource, label string, members bool) modeSet {
	modes := c.removable(g, resource, members)
	if modes == 0 || label == "" && c.Removal == RemoveAll {
		return modes
	}
	if label != "" {
		switch inForce, err := c.isInForce(label); {
		case inForce:
		case err != nil:
			return 0
		default:
			// All of it goes. What was kept would lose its name, which is how a search knows it.
			modes = allModes
		}
	}
	return modes &^ c.others.needs(g.Agent, resource, members)
}

// isInForce reports whether a label that has been read in a document is that of a grant in
// force. The grant may have been opened since c.others was loaded, so for each new label
// that is loaded again. With an error, false means that it is not known.
func (c *closer) isInForce(label string) (bool, error) {
	find := func() (bool, error) {
		others, err := c.others()
		return slices.ContainsFunc(others, func(other scopedGrant) bool { return other.label() == label }), err
	}
	if found, err := find(); found || c.lookedUp[label] {
		return found, err
	}
	c.lookedUp[label], c.others = true, c.loadOthers()
	return find()
}

// removable returns the modes that g's agent is to lose on a resource, or on its
// members, unless another grant needs them.
func (c *closer) removable(g scopedGrant, resource string, members bool) modeSet {
	inScope := g.covers(resource) || g.coversMembers(resource)
	switch {
	case c.Removal == RemoveAll && (inScope || slices.Contains(c.sourcesAbove[resource], g.Agent)):
		return allModes
	case inScope && g.Prior != nil:
		return g.modesAtEither(resource) &^ g.Prior.modesAt(c.sys, resource, members)
	}
	return 0
}
