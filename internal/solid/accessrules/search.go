package accessrules

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/solid-dco/dco/internal/async"
	"github.com/solid-dco/dco/internal/encoding/podurl"
	"github.com/solid-dco/dco/internal/solid/podhttp"
)

// Search looks through the whole storage for rules that were moved or copied
// out of the grants' places, as a file manager does along with a file.
//
// It removes those that are still named for a grant. A renamed rule cannot be
// told from one that the owner meant, so Search only returns it, if its resource
// was written since the grant. granted is the time of the earliest grant, for
// one whose Prior does not say.
func (m *Manager) Search(ctx context.Context, spec Closing, granted time.Time) ([]Leftover, error) {
	spec.Removal = RemoveTagged
	c, err := m.newCloser(ctx, spec)
	if err != nil {
		return nil, fmt.Errorf("access: searching: %w", err)
	}
	s := search{closer: c, granted: granted}
	s.tree = m.walk(ctx, []string{m.storage}, func(url string) bool { return !podurl.InConsentDir(url) })
	candidates := s.tree.sorted(func(url string) bool {
		return !podurl.InConsentDir(url) && slices.ContainsFunc(c.grants, func(g scopedGrant) bool {
			return !g.covers(url) && (s.isNewer(url, g) || s.lostANamedResource(g))
		})
	})
	err = m.visitMembers(ctx, c.sys, places{tree: s.tree, members: candidates}, spec.Tracker, s.visit)
	// A container that the server refuses to list is someone else's.
	for _, listErr := range s.tree.failed {
		if isOutage(listErr) {
			err = async.Join(err, listErr)
		}
	}
	if err != nil {
		err = fmt.Errorf("access: searching: %w", err)
	}
	return c.leftovers(), err
}

// A search is one call of Search.
type search struct {
	*closer
	tree    tree
	granted time.Time
}

// clockSkew allows for the difference between our clock and the server's.
const clockSkew = 24 * time.Hour

// isNewer reports whether a resource may have been written since a grant.
func (s search) isNewer(url string, g scopedGrant) bool {
	since := s.granted.Add(-clockSkew)
	if g.Prior != nil && !g.Prior.At.IsZero() {
		since = g.Prior.At
	}
	modified := s.tree.found[url].Modified
	return modified.IsZero() || !modified.Before(since)
}

func (s search) lostANamedResource(g scopedGrant) bool {
	return slices.ContainsFunc(g.named, func(url string) bool { return s.tree.found[url] == podhttp.Child{} && url != s.storage })
}

// mayHaveMoved reports whether one of g's resources may have been moved away. A named one
// that has been written since the grant may be a new file under the old name.
func (s search) mayHaveMoved(g scopedGrant) bool {
	since := s.granted
	if g.Prior != nil && !g.Prior.At.IsZero() {
		since = g.Prior.At
	}
	isRewritten := func(url string) bool { return s.tree.found[url].Modified.After(since) }
	return g.needsWalk() || s.lostANamedResource(g) || slices.ContainsFunc(g.named, isRewritten)
}

// visit cleans one batch of resources, and notes the rules that may have come from a grant.
func (s search) visit(ctx context.Context, resources []string) (revisit []string, err error) {
	docs, _ := s.edit(ctx, resources)
	for _, d := range docs.targets() {
		delete(s.found, d.resource) // it may have been visited before
		for _, g := range s.grants {
			if leftover, found := s.judge(d, g); found {
				s.found[d.resource] = append(s.found[d.resource], leftover)
			}
		}
		// A document that cannot be parsed, or is someone else's, will never do better.
		failure := d.failure()
		if d.err != nil && !isOutage(d.err) {
			failure = nil
		}
		err = async.Join(err, failure)
		if failure != nil || len(s.found[d.resource]) > 0 {
			revisit = append(revisit, d.resource)
		}
	}
	return revisit, async.Join(err, ctx.Err())
}

// judge returns the access in d, outside g's places, that may have come from g.
func (s search) judge(d *document, g scopedGrant) (Leftover, bool) {
	if d.err != nil || g.covers(d.resource) || g.coversMembers(d.resource) || g.Agent == s.owner {
		return Leftover{}, false
	}
	leftover := Leftover{Tag: g.Tag, Resource: d.resource, Rules: d.url, Via: ViaAgent}
	if hasLabel(d.have.rules, g.label()) { // it could not be removed
		leftover.Modes = modeSetOf(g.Modes).reach()
		return leftover, true
	}
	if d.have.generated || !s.isNewer(d.resource, g) || !s.mayHaveMoved(g) {
		return Leftover{}, false
	}
	var modes modeSet
	for _, members := range []bool{false, true} {
		if named := d.namedModes(s.sys, g.Agent, members); named&modeSetOf(g.Modes) != 0 {
			modes |= named.without(s.others.needs(g.Agent, d.resource, members))
		}
	}
	leftover.Modes = modes.reach()
	return leftover, modes&modeSetOf(g.Modes) != 0
}
