package accessrules

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"sync"

	"github.com/solid-dco/dco/internal/async"
	"github.com/solid-dco/dco/internal/encoding/podurl"
	"github.com/solid-dco/dco/internal/solid/podhttp"
)

// A tree is what listing some containers, and those beneath them, has found.
type tree struct {
	found  map[string]podhttp.Child // by URL
	etags  map[string]string        // of each container that was listed
	failed map[string]error         // the containers that could not be listed
}

func (t tree) err() error {
	var errs []error
	for _, container := range slices.Sorted(maps.Keys(t.failed)) {
		errs = append(errs, fmt.Errorf("listing %s: %w", container, t.failed[container]))
	}
	return async.Join(errs...)
}

// sorted returns the URLs that keep accepts. A container comes before its members.
func (t tree) sorted(keep func(url string) bool) []string {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(t.found)), func(url string) bool { return !keep(url) })
}

// walk lists the roots, and each container beneath them that enter accepts. It
// carries on past a container that cannot be listed.
func (m *Manager) walk(ctx context.Context, roots []string, enter func(container string) bool) tree {
	t := tree{found: map[string]podhttp.Child{}, etags: map[string]string{}, failed: map[string]error{}}
	var mu sync.Mutex
	level := slices.Compact(slices.Sorted(slices.Values(roots)))
	for len(level) > 0 {
		var next []string
		_ = async.ForEach(concurrency, level, func(_ int, container string) error {
			listing, err := m.list(ctx, container)
			mu.Lock()
			defer mu.Unlock()
			if err == nil {
				t.etags[container] = listing.ETag
			} else if !isNotFound(err) {
				t.failed[container] = err
			}
			for _, child := range listing.Children {
				t.found[child.URL] = child
				if isContainer(child.URL) && enter(child.URL) && !slices.Contains(roots, child.URL) {
					next = append(next, child.URL)
				}
			}
			return nil
		})
		level = next
	}
	return t
}

// list returns a container's members, each under the URL that it was written to.
func (m *Manager) list(ctx context.Context, container string) (podhttp.Listing, error) {
	var listing podhttp.Listing
	err := trySpellings(podurl.Spellings(container), func(url string) (err error) {
		listing, err = m.client.Listing(ctx, url)
		for i, child := range listing.Children {
			listing.Children[i].URL = container + child.URL[len(url):]
		}
		return err
	})
	if err != nil {
		return podhttp.Listing{}, err
	}
	listing.Children = slices.DeleteFunc(listing.Children, func(c podhttp.Child) bool { return podurl.IsAccessControl(c.URL) })
	for i, child := range listing.Children {
		if listing.Children[i].URL, err = m.usualSpelling(ctx, child.URL); err != nil {
			return podhttp.Listing{}, err
		}
	}
	return listing, nil
}

// trySpellings calls request with one spelling of a resource after another, for
// as long as the server answers 403. Rules that name only one spelling shut even
// the owner out under the others. The error is that of the first spelling.
func trySpellings(spellings []string, request func(url string) error) error {
	err := repeatOn500(func() error { return request(spellings[0]) })
	if podhttp.Status(err) == http.StatusForbidden {
		for _, url := range spellings[1:] {
			if request(url) == nil {
				return nil
			}
		}
	}
	return err
}

// repeatOn500 repeats a read that gets 500, because callers take that answer to mean
// that the resource is damaged, and go on without it.
func repeatOn500(read func() error) error {
	err := read()
	for retries := 3; retries > 0 && podhttp.Status(err) == http.StatusInternalServerError; retries-- {
		err = read()
	}
	return err
}

// usualSpelling returns podurl.AsWritten(url) if this server takes that for the
// same file, and otherwise url. It finds that out by asking for both, and
// returns url with the error if an outage stops that.
func (m *Manager) usualSpelling(ctx context.Context, url string) (string, error) {
	written := podurl.AsWritten(url)
	if written == url || m.escapesTwice.Load() {
		return written, nil
	}
	var a, b *podhttp.Document
	errA := repeatOn500(func() (err error) { a, err = m.client.Head(ctx, written); return err })
	errB := repeatOn500(func() (err error) { b, err = m.client.Head(ctx, url); return err })
	switch {
	case errA == nil && errB == nil && a.ETag == b.ETag:
		m.escapesTwice.Store(true)
		return written, nil
	case errA == nil && podhttp.Status(errB) == http.StatusForbidden:
		return written, nil
	case isOutage(errA), isOutage(errB):
		return url, podhttp.MarkTemporary(fmt.Errorf("comparing the spellings of %s: %v", url, errors.Join(errA, errB))) //nolint:errorlint // one may be a 404, which must not show
	}
	return url, nil
}

// places are the resources whose documents can hold the rules of a scope.
type places struct {
	tree
	// members are those that listings found, in order. There can be very many.
	members []string
	// special are the protected places, and those that no listing leads to.
	special []string
}

// findPlaces walks a scope. What could not be listed is in the result's failed.
func (m *Manager) findPlaces(ctx context.Context, sys *system, sc scope) places {
	p := places{tree: m.walk(ctx, sc.roots(), sc.mayCoverInside)}
	p.members = p.sorted(func(url string) bool { return sc.covers(url) && !m.isProtected(url) })
	p.special = p.sorted(func(url string) bool { return sc.covers(url) && m.isProtected(url) })
	if len(sc.trees) == 0 {
		return p
	}
	unlisted := []string{m.storage + podurl.ConsentDir, m.profile}
	if sys.acp {
		// A named place may inherit from a container that does not exist yet.
		for _, url := range sc.tops() {
			unlisted = append(unlisted, m.ancestors(url)...)
		}
	}
	list, err := m.readAwaited(ctx)
	if err != nil {
		p.failed[m.storage+podurl.AwaitedPath] = err
	}
	for _, url := range append(unlisted, list.resources...) {
		if sc.inTree(url) && !slices.Contains(p.special, url) {
			p.special = append(p.special, url)
		}
	}
	return p
}

// isOutage reports whether err says that the server as a whole is not answering.
// A 500 is left out, since it is how a server answers for one damaged resource.
func isOutage(err error) bool {
	return podhttp.Temporary(err) && podhttp.Status(err) != http.StatusInternalServerError
}
