// Package accessrules writes and removes the rules that let a consent's
// recipients reach its resources, under Web Access Control (WAC) or Access
// Control Policies (ACP). A grant's life has four operations:
//
//  1. [Manager.Inspect] notes the access that the recipient already has (prior.go).
//  2. [Manager.Open] adds rules that are named for the grant's tag (open.go).
//  3. [Manager.Close] removes them. Other tools rename and merge rules, so it also
//     takes the recipient out of any rule that gives it more than it had before,
//     and reports what it can still reach (close.go, removeagent.go, leftover.go).
//  4. [Manager.Search] finds rules that were moved elsewhere with a file (search.go).
//
// Each operation has the same steps:
//
//  1. Find the resources in question, listing containers if need be (walk.go).
//  2. Take them in batches, so that a later call can resume (progress.go).
//  3. Read their access documents, and work out what each should say (edit.go).
//  4. Write those that differ, conditionally, and read them back. Repeat until
//     nothing differs. A document that fails does so alone.
//
// Under WAC a resource's own document hides all those above it. A document that
// DCO creates therefore starts with a copy of the inherited rules (wac.go), and
// a container's grant is copied into every document beneath it. Under ACP rules
// add up, and nothing is copied (acp.go).
package accessrules

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/solid-dco/dco/internal/async"
	"github.com/solid-dco/dco/internal/encoding/podurl"
	"github.com/solid-dco/dco/internal/solid/podhttp"
)

// concurrency bounds the requests that one operation has in flight.
const concurrency = 8

// A Manager edits the access rules of one storage as its owner. It is safe for
// concurrent use.
type Manager struct {
	client  *podhttp.Client
	storage string
	owner   string
	profile string // the owner's profile document

	// Grants and shares edit different documents, so each kind has its own lock.
	granting, sharing async.Mutex

	system atomic.Pointer[system]
	// escapesTwice is set once the server is seen to list names as podurl.AsWritten describes.
	escapesTwice atomic.Bool
}

// New returns a Manager for the storage, whose owner c is logged in as. It
// makes no request: the access system is detected on first use.
func New(c *podhttp.Client, storage, ownerWebID string) *Manager {
	return &Manager{
		client:  c,
		storage: normalOrSame(strings.TrimSuffix(storage, "/") + "/"),
		owner:   ownerWebID,
		profile: normalOrSame(podurl.Document(ownerWebID)),
	}
}

// normalOrSame leaves a malformed URL for the first request to report.
func normalOrSame(url string) string {
	if normal, err := podurl.Normalize(url); err == nil {
		return normal
	}
	return url
}

// withLock runs f with the lock held.
func withLock(ctx context.Context, lock *async.Mutex, f func() error) error {
	if err := lock.Lock(ctx); err != nil {
		return err
	}
	defer lock.Unlock()
	return f()
}

// system is what a storage's server does about access control.
type system struct {
	acp bool

	// suffix turns a resource's URL into its access document's. It is empty
	// where the server names them otherwise, and each must be asked for.
	suffix string
}

// detectSystem finds out, once, whether the server uses WAC or ACP and how it
// names access documents.
func (m *Manager) detectSystem(ctx context.Context) (*system, error) {
	if s := m.system.Load(); s != nil {
		return s, nil
	}
	url, err := m.accessDocumentOf(ctx, m.storage)
	if err != nil {
		return nil, err
	}
	head, err := m.headEvenIfMissing(ctx, url)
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

// accessDocumentOf asks the server for the URL of a resource's access document.
func (m *Manager) accessDocumentOf(ctx context.Context, resource string) (string, error) {
	head, err := m.headEvenIfMissing(ctx, resource)
	if err != nil {
		return "", err
	}
	links := head.Links("acl")
	if len(links) != 1 {
		return "", fmt.Errorf("the server names %d access documents for %s, where WAC and ACP need one", len(links), resource)
	}
	return links[0], nil
}

// headEvenIfMissing returns the headers of url, whether or not anything is there.
func (m *Manager) headEvenIfMissing(ctx context.Context, url string) (*podhttp.Document, error) {
	head, err := m.client.Head(ctx, url)
	if isNotFound(err) {
		return &podhttp.Document{URL: url, Header: headerOf(head, err)}, nil
	}
	return head, err
}

// headerOf returns the headers of a reply, whatever its status, or nil if there was none.
func headerOf(doc *podhttp.Document, err error) http.Header {
	if status, ok := errors.AsType[*podhttp.StatusError](err); ok {
		return status.Header
	} else if err != nil {
		return nil
	}
	return doc.Header
}

// isProtected reports whether url is the profile or in a consent directory, where
// a grant on a container above must not reach in full.
func (m *Manager) isProtected(url string) bool {
	return podurl.WriteMayChange(url, m.profile) || podurl.InConsentDir(url)
}

// ancestors returns the containers that hold url, nearest first, up to the storage.
func (m *Manager) ancestors(url string) []string {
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

func isNotFound(err error) bool {
	code := podhttp.Status(err)
	return code == http.StatusNotFound || code == http.StatusGone
}

func isContainer(url string) bool { return strings.HasSuffix(url, "/") }
