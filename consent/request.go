package consent

import (
	"errors"
	"fmt"
	"maps"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/solid-dco/dco/internal/solid/identity"
	"github.com/solid-dco/dco/vocab"
)

// These let Build review a request before the real storage and controller are known.
const (
	placeholderStorage    = "https://storage.invalid/pod/"
	placeholderController = "https://controller.invalid/#id"
)

// A Request is a checked request that [Client.Ask] can send, any number of times.
type Request struct {
	terms    vocab.Terms // with no resources, patterns, modes or controller
	paths    []string
	modes    map[string]vocab.Mode // by path
	replaces string
}

// A Builder describes a request. Its methods add to it and return it, and leave
// every problem for [Builder.Build] to report.
type Builder struct {
	terms    vocab.Terms
	paths    []string
	modes    map[string]vocab.Mode // by path
	replaces string
	errs     []error
}

// NewRequest starts a request to the person with the given WebID.
func NewRequest(subject string) *Builder {
	return &Builder{terms: vocab.Terms{Subject: identity.NormalizeWebID(subject)}, modes: map[string]vocab.Mode{}}
}

// Read asks to read resources. A path is a URL, or is relative to the root of
// the subject's storage. One that ends in a slash covers all that is beneath
// it. One with * (within a segment) or ** (any segments) is a pattern.
//
// Each path gets only the modes that it is asked for, so Read("health/") and
// Append("results/") make one consent that can neither add to health/ nor read
// results/. Where paths overlap, their modes add up.
func (b *Builder) Read(paths ...string) *Builder { return b.addPaths(vocab.Read, paths) }

// Append asks to add to resources, named as for [Builder.Read].
func (b *Builder) Append(paths ...string) *Builder { return b.addPaths(vocab.Append, paths) }

// Write asks to create, change and delete resources, named as for [Builder.Read].
func (b *Builder) Write(paths ...string) *Builder { return b.addPaths(vocab.Write, paths) }

func (b *Builder) addPaths(mode vocab.Mode, paths []string) *Builder {
	for _, path := range paths {
		if _, ok := b.modes[path]; !ok {
			b.paths = append(b.paths, path)
		}
		b.modes[path] |= mode
	}
	return b
}

// For adds purposes. They match exactly, so list each one that is needed.
func (b *Builder) For(purposes ...vocab.Purpose) *Builder {
	b.terms.Purposes = append(b.terms.Purposes, purposes...)
	return b
}

// From sets the first instant of the consent. The default is when it is granted.
func (b *Builder) From(start time.Time) *Builder {
	b.terms.Start = b.requireNonZero("From", start)
	return b
}

// Until sets the last instant of the consent. The default is no end.
func (b *Builder) Until(end time.Time) *Builder {
	b.terms.End = b.requireNonZero("Until", end)
	return b
}

// requireNonZero returns t, and records an error if it is the zero time, which
// would quietly mean no limit.
func (b *Builder) requireNonZero(method string, t time.Time) time.Time {
	if t.IsZero() {
		b.errs = append(b.errs, fmt.Errorf("%s was given the zero time", method))
	}
	return t
}

// Under adds conditions, such as [vocab.LocalOnly], that every use must meet.
func (b *Builder) Under(conditions ...vocab.Condition) *Builder {
	b.terms.Conditions = append(b.terms.Conditions, conditions...)
	return b
}

// Delegable asks to pass the consent on for up to depth hops: to the named
// recipients, or to anyone if there are none. The default is no delegation.
func (b *Builder) Delegable(depth int, recipients ...string) *Builder {
	b.terms.Delegation = vocab.Delegation{Depth: depth, Recipients: normalizeWebIDs(recipients)}
	return b
}

// Holding says what kinds of personal data the resources hold. The subject must
// confirm special-category data explicitly.
func (b *Builder) Holding(categories ...vocab.Category) *Builder {
	b.terms.Categories = append(b.terms.Categories, categories...)
	return b
}

// Disclose sets what the person is told beside the terms, which is also what an
// ISO/IEC TS 27560 export needs: names, contacts, notice and jurisdiction.
func (b *Builder) Disclose(d vocab.Disclosure) *Builder {
	b.terms.Disclosure = d
	return b
}

// Build checks the request, and reports all of its problems at once.
func (b *Builder) Build() (Request, error) {
	r := Request{terms: b.terms, paths: slices.Clone(b.paths), modes: maps.Clone(b.modes), replaces: b.replaces}
	terms, err := r.resolve(placeholderStorage, placeholderController)
	if err := errors.Join(errors.Join(b.errs...), err); err != nil {
		return Request{}, fmt.Errorf("consent: invalid request:\n%s", strings.ReplaceAll(err.Error(), placeholderStorage, ""))
	}
	r.terms = terms // a copy, which the Builder cannot change
	r.terms.Controller, r.terms.Resources, r.terms.Patterns = "", nil, nil
	r.terms.Modes, r.terms.ResourceModes = 0, nil
	return r, nil
}

func (r Request) hasRelativePath() bool {
	return slices.ContainsFunc(r.paths, func(path string) bool { return !isURL(path) })
}

func isURL(path string) bool { return strings.Contains(path, "://") }

// resolve returns the request's terms, normalised and reviewed.
func (r Request) resolve(storage, controller string) (vocab.Terms, error) {
	t := r.terms
	t.Controller = controller
	if len(r.paths) > 0 { // Normalize gives terms with one set of modes their usual form
		t.ResourceModes = map[string]vocab.Mode{}
	}
	var errs []error
	for _, path := range r.paths {
		target, err := resolvePath(storage, path)
		switch {
		case err != nil:
			errs = append(errs, fmt.Errorf("the path %q %w", path, err))
			target = storage + "invalid" // or Review would also report that there is no resource
			t.Resources = append(t.Resources, target)
		case strings.Contains(path, "*"):
			t.Patterns = append(t.Patterns, target)
		default:
			t.Resources = append(t.Resources, target)
		}
		t.Modes |= r.modes[path]
		t.ResourceModes[target] |= r.modes[path]
	}
	if err := errors.Join(append(errs, t.Review().Err())...); err != nil {
		return vocab.Terms{}, err
	}
	return t.Normalize()
}

// resolvePath returns the URL for a path given to a Builder. Its error reads as the
// rest of a sentence that begins "the path".
func resolvePath(storage, path string) (string, error) {
	switch {
	case path == "":
		return "", errors.New(`is empty: the whole Pod is "/"`)
	case strings.ContainsAny(path, "?#"):
		return "", errors.New("has a query or a fragment: a consent covers whole documents")
	case isURL(path):
		return path, nil
	}
	plain, err := url.PathUnescape(path)
	if err != nil {
		return "", errors.New("has a % that starts no escape: write it as %25")
	}
	if slices.Contains(strings.FieldsFunc(plain, func(r rune) bool { return r == '/' || r == '\\' }), "..") {
		return "", errors.New(`has a ".." segment`)
	}
	return storage + strings.TrimPrefix(path, "/"), nil
}

func normalizeWebIDs(webIDs []string) (normal []string) {
	for _, webID := range webIDs {
		normal = append(normal, identity.NormalizeWebID(webID))
	}
	return normal
}
