package accessrules

import (
	"context"
	"slices"

	"github.com/solid-dco/dco/internal/async"
)

// A docSet is the access documents that one batch of an operation has read.
type docSet struct {
	*Manager
	sys   *system
	byURL map[string]*document // by resource
	all   []*document
}

// newDocSet returns a docSet whose targets are the documents of the resources.
func (m *Manager) newDocSet(sys *system, targets ...string) *docSet {
	s := &docSet{Manager: m, sys: sys, byURL: map[string]*document{}}
	for _, resource := range targets {
		s.add(resource).isTarget = true
	}
	return s
}

// add notes a resource whose document the next load is to read.
func (s *docSet) add(resource string) *document {
	d := s.byURL[resource]
	if d == nil {
		d = newDocument(resource)
		s.byURL[resource] = d
		s.all = append(s.all, d)
	}
	return d
}

// addAbove adds the containers that a resource can inherit from.
func (s *docSet) addAbove(resource string) {
	for _, container := range s.ancestors(resource) {
		s.add(container)
	}
}

func (s *docSet) where(keep func(*document) bool) []*document {
	return slices.DeleteFunc(slices.Clone(s.all), func(d *document) bool { return !keep(d) })
}

func (s *docSet) targets() []*document {
	return s.where(func(d *document) bool { return d.isTarget })
}

// load reads the documents that are not loaded. Each keeps its own error, since
// one that cannot be read must not fail the others.
func (s *docSet) load(ctx context.Context) {
	_ = async.ForEach(concurrency, s.where(func(d *document) bool { return !d.loaded }), func(_ int, d *document) error {
		s.read(ctx, s.sys, d)
		return nil
	})
}

// failures returns the resources whose documents could not be dealt with, and why.
func (s *docSet) failures() (resources []string, err error) {
	var errs []error
	for _, d := range s.all {
		if failure := d.failure(); failure != nil && (d.isTarget || d.writeErr != nil) {
			resources, errs = append(resources, d.resource), append(errs, failure)
		}
	}
	return resources, async.Join(errs...)
}
