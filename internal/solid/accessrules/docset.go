package accessrules

import (
	"context"
	"fmt"
	"slices"
	"sync"

	"github.com/solid-dco/dco/internal/async"
	"github.com/solid-dco/dco/internal/encoding/podurl"
)

// A docSet is the access documents that one round of an operation has read.
type docSet struct {
	*Manager
	sys    *system
	byURL  map[string]*document // by resource
	all    []*document
	unread []*document
}

func (m *Manager) newDocSet(sys *system) *docSet {
	return &docSet{Manager: m, sys: sys, byURL: map[string]*document{}}
}

// add notes a resource whose document the next load is to read.
func (s *docSet) add(resource string) *document {
	d := s.byURL[resource]
	if d == nil {
		d = &document{resource: resource}
		s.byURL[resource] = d
		s.all = append(s.all, d)
		s.unread = append(s.unread, d)
	}
	return d
}

// addAbove adds the containers that a resource can inherit from.
func (s *docSet) addAbove(resource string) {
	for _, container := range s.ancestors(resource) {
		s.add(container)
	}
}

func (s *docSet) targets() []*document {
	return slices.DeleteFunc(slices.Clone(s.all), func(d *document) bool { return !d.isTarget })
}

// load reads the documents that were added. Each keeps its own error, since
// one that turns out not to matter must not fail the operation.
func (s *docSet) load(ctx context.Context) {
	_ = async.ForEach(concurrency, s.unread, func(_ int, d *document) error {
		s.read(ctx, s.sys, d)
		return nil
	})
	s.unread = nil
}

// walk returns what lies in the roots, and in each container beneath them that
// enter accepts. It carries on past a container that cannot be listed.
func (m *Manager) walk(ctx context.Context, roots []string, enter func(container string) bool) ([]string, error) {
	var (
		mu    sync.Mutex
		found []string
		errs  []error
	)
	level := slices.Compact(slices.Sorted(slices.Values(roots)))
	for len(level) > 0 {
		start := len(found)
		errs = append(errs, async.ForEach(concurrency, level, func(_ int, container string) error {
			children, err := m.client.List(ctx, container)
			if isNotFound(err) {
				return nil
			} else if err != nil {
				return fmt.Errorf("listing %s: %w", container, err)
			}
			mu.Lock()
			defer mu.Unlock()
			for _, child := range children {
				if !podurl.IsAccessControl(child.URL) {
					found = append(found, child.URL)
				}
			}
			return nil
		}))
		level = nil
		for _, url := range found[start:] {
			if isContainer(url) && enter(url) && !slices.Contains(roots, url) {
				level = append(level, url)
			}
		}
	}
	slices.Sort(found)
	return found, async.Join(errs...)
}
