// Package accessrules writes and removes the rules that let a consent's recipients
// reach its resources, under Web Access Control (WAC) or Access Control
// Policies (ACP).
//
// Every rule is named for a tag, so the Pod itself says what there is to undo.
// Each operation is a pass: it reads the access documents in question, works
// out what they should say, and writes those that differ, conditionally. A
// conflict or a crash is therefore mended by another pass.
package accessrules

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/solid-dco/dco/internal/encoding/podurl"
	"github.com/solid-dco/dco/internal/solid/podhttp"
)

// parallel bounds the requests that one operation has in flight.
const parallel = 8

// A Manager edits the access rules of one storage as its owner. It is safe for
// concurrent use.
type Manager struct {
	client  *podhttp.Client
	storage string
	owner   string
	profile string // the owner's profile document

	// Grants and shares edit different documents, so each kind takes turns
	// only with its own.
	granting, sharing turn

	system atomic.Pointer[system]
}

// New returns a Manager for the storage, whose owner c is logged in as. It
// makes no request: the access system is detected on first use.
func New(c *podhttp.Client, storage, ownerWebID string) *Manager {
	return &Manager{
		client:   c,
		storage:  normalOrSame(strings.TrimSuffix(storage, "/") + "/"),
		owner:    ownerWebID,
		profile:  normalOrSame(podurl.Document(ownerWebID)),
		granting: make(turn, 1),
		sharing:  make(turn, 1),
	}
}

// normalOrSame leaves a malformed URL for the first request to report.
func normalOrSame(url string) string {
	if normal, err := podurl.Normalize(url); err == nil {
		return normal
	}
	return url
}

// A turn is a lock that can be waited for under a context.
type turn chan struct{}

func (t turn) take(ctx context.Context, f func() error) error {
	select {
	case t <- struct{}{}:
		defer func() { <-t }()
		return f()
	case <-ctx.Done():
		return ctx.Err()
	}
}

// system is what a storage's server does about access control.
type system struct {
	acp bool

	// suffix turns a resource's URL into its access document's. It is empty
	// where the server names them otherwise, and each must be asked for.
	suffix string
}

func (m *Manager) detect(ctx context.Context) (*system, error) {
	if s := m.system.Load(); s != nil {
		return s, nil
	}
	url, err := m.discover(ctx, m.storage)
	if err != nil {
		return nil, err
	}
	head, err := m.describe(ctx, url)
	if err != nil {
		return nil, err
	}
	s := &system{acp: slices.Contains(head.Links("type"), acpResourceType)}
	if suffix := strings.TrimPrefix(url, m.storage); suffix == ".acl" || suffix == ".acr" {
		s.suffix = suffix
	}
	m.system.Store(s)
	return s, nil
}

// discover asks the server for the URL of a resource's access document.
func (m *Manager) discover(ctx context.Context, resource string) (string, error) {
	head, err := m.describe(ctx, resource)
	if err != nil {
		return "", err
	}
	links := head.Links("acl")
	if len(links) != 1 {
		return "", fmt.Errorf("the server names %d access documents for %s, where WAC and ACP need one", len(links), resource)
	}
	return links[0], nil
}

// describe returns the headers of url, whether or not anything is there.
func (m *Manager) describe(ctx context.Context, url string) (*podhttp.Document, error) {
	head, err := m.client.Head(ctx, url)
	if status, ok := errors.AsType[*podhttp.StatusError](err); ok && absent(err) {
		return &podhttp.Document{URL: url, Header: status.Header}, nil
	}
	return head, err
}

// protected reports whether url is a place that a grant must not inherit its
// way into.
func (m *Manager) protected(url string) bool {
	return podurl.WriteMayChange(url, m.profile) || podurl.InConsentDir(url)
}

// above returns the containers that hold url, nearest first, up to the storage.
func (m *Manager) above(url string) []string {
	var containers []string
	for url != m.storage {
		parent, ok := podurl.Parent(url)
		if !ok {
			break
		}
		containers = append(containers, parent)
		url = parent
	}
	return containers
}

func absent(err error) bool {
	code := podhttp.Status(err)
	return code == http.StatusNotFound || code == http.StatusGone
}

func isContainer(url string) bool { return strings.HasSuffix(url, "/") }

// each runs f on every item, a few at a time, and joins the errors.
func each[T any](items []T, f func(T) error) error {
	errs := make([]error, len(items))
	var group errgroup.Group
	group.SetLimit(parallel)
	for i, item := range items {
		group.Go(func() error {
			errs[i] = f(item)
			return nil
		})
	}
	_ = group.Wait() // no function returns an error
	return join(errs...)
}

// join is errors.Join without repeats, and cut short: an outage fails every
// request of a walk in the same way.
func join(errs ...error) error {
	const most = 8
	var kept []error
	for _, err := range errs {
		if err == nil || slices.ContainsFunc(kept, func(k error) bool { return errors.Is(k, err) }) {
			continue
		}
		if len(kept) == most {
			return errors.Join(append(kept, errors.New("and more"))...)
		}
		kept = append(kept, err)
	}
	return errors.Join(kept...)
}
