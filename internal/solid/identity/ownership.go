package identity

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/solid-dco/dco/internal/async"
	"github.com/solid-dco/dco/internal/async/flight"
	"github.com/solid-dco/dco/internal/encoding/podurl"
	"github.com/solid-dco/dco/internal/solid/podhttp"
)

// Ownership of a URL is proven in three steps:
//
//  1. walkUp reads the containers above the URL until one is a storage.
//  2. checkNearestStorage requires that this storage names the agent as an owner,
//     and that the walk did not pass through someone's private Pod.
//  3. If cached reads say no, proveOwner reads again before it refuses.

const (
	// maxDepth is the most slashes in a URL. It limits the requests that one URL can
	// cause.
	maxDepth = 64
	// Owns checks up to maxSequentialChecks URLs one after another, and a longer list
	// maxParallelChecks at a time.
	maxSequentialChecks = 8
	maxParallelChecks   = 8
)

// ErrNotOwner means that nothing proves a resource to be in an agent's storage.
var ErrNotOwner = errors.New("not shown to be the owner")

// Owns reports, by a nil error, that the nearest storage above each URL is
// webID's. The storage's root must carry the pim:Storage type link, and name
// webID by a solid:owner link or, if it has none, in the owner document. What
// the profile claims counts for nothing.
//
// A storage's root covers everything beneath it, so it is accepted only if no
// container directly in it is someone else's storage.
//
// The error is ErrNotOwner or, after an outage, podhttp.Temporary; never both.
func (d *Directory) Owns(ctx context.Context, webID string, urls ...string) error {
	var queries []ownershipQuery
	for _, url := range urls {
		q, err := newOwnershipQuery(url)
		if err != nil {
			return ownershipError(webID, url, err)
		}
		// Neighbours in one container have the same answer.
		if n := len(queries); n == 0 || queries[n-1].start != q.start || q.includesContents {
			queries = append(queries, q)
		}
	}
	if len(queries) > maxSequentialChecks {
		return d.ownsInParallel(ctx, webID, queries)
	}
	for _, q := range queries {
		if _, err := d.proveOwner(ctx, webID, q); err != nil {
			return err
		}
	}
	return nil
}

// ownsInParallel returns the first failure alone, and cancels the other checks,
// so that a stranger's long list of URLs causes few requests.
func (d *Directory) ownsInParallel(ctx context.Context, webID string, queries []ownershipQuery) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	var failed atomic.Bool
	return async.ForEach(maxParallelChecks, queries, func(_ int, q ownershipQuery) error {
		if failed.Load() {
			return nil
		}
		if _, err := d.proveOwner(ctx, webID, q); err != nil && failed.CompareAndSwap(false, true) {
			cancel()
			return err
		}
		return nil
	})
}

// An ownershipQuery is a URL whose owner is to be checked.
type ownershipQuery struct {
	url              string
	start            string // the deepest container that could be its storage
	includesContents bool   // url is start itself, so what it holds must be checked too
}

func newOwnershipQuery(raw string) (ownershipQuery, error) {
	url, err := podurl.Normalize(raw)
	if err != nil {
		return ownershipQuery{}, err
	}
	start := outsideConsentDir(url)
	start = start[:strings.LastIndexByte(start, '/')+1]
	if strings.Count(start, "/") > maxDepth {
		return ownershipQuery{}, fmt.Errorf("the URL is over %d containers deep", maxDepth)
	}
	return ownershipQuery{url: raw, start: start, includesContents: start == url}, nil
}

// outsideConsentDir cuts a normalised URL before its first consent directory, if
// it has one. No storage lies in a consent directory.
func outsideConsentDir(url string) string {
	host := strings.Index(url, "//") + len("//")
	if i := strings.Index(url[host:], "/"+podurl.ConsentDir); i >= 0 {
		return url[:host+i+1]
	}
	return url
}

// proveOwner returns the root of q's storage if that is webID's. If cached reads
// say that it is not, it reads again, since the owner may have just run set-up.
func (d *Directory) proveOwner(ctx context.Context, webID string, q ownershipQuery) (string, error) {
	callStart := d.containers.Mark()
	root, err := d.proveOwnerSince(ctx, webID, q, 0)
	if _, refused := errors.AsType[notOwnerReason](err); refused {
		root, err = d.proveOwnerSince(ctx, webID, q, callStart)
	}
	if err != nil {
		return "", ownershipError(webID, q.url, err)
	}
	return root, nil
}

// A notOwnerReason says why ownership is not proven. A later read may give another
// result.
type notOwnerReason string

func (r notOwnerReason) Error() string { return string(r) }

// ownershipError wraps cause as Owns promises: an outage stays podhttp.Temporary,
// and anything else becomes ErrNotOwner.
func ownershipError(webID, url string, cause error) error {
	if podhttp.TemporaryForPublic(cause) {
		return fmt.Errorf("identity: finding the owner of %q: %w", url, cause)
	}
	if podhttp.Temporary(cause) { // a 401 or 501, which is an answer here: keep only its text
		cause = notOwnerReason(cause.Error())
	}
	return fmt.Errorf("identity: %q is %w of %q: %w", webID, ErrNotOwner, url, cause)
}

// proveOwnerSince is one attempt of proveOwner. It reads again any container that
// was cached before since; zero accepts all that is cached.
func (d *Directory) proveOwnerSince(ctx context.Context, webID string, q ownershipQuery, since flight.Mark) (string, error) {
	root, err := d.checkNearestStorage(ctx, webID, q.start, since)
	if err != nil || !q.includesContents || root != q.start {
		return root, err
	}
	children, err := d.topContainers.Get(ctx, root)
	if err != nil {
		return "", err
	}
	for _, child := range children {
		if _, err := d.checkNearestStorage(ctx, webID, child, since); err != nil {
			return "", err
		}
	}
	return root, nil
}

// checkNearestStorage returns the root of the first storage at or above the
// container start, and an error unless that storage is webID's.
func (d *Directory) checkNearestStorage(ctx context.Context, webID, start string, since flight.Mark) (string, error) {
	found, err := d.walkUp(ctx, start, "", since)
	switch {
	case err != nil:
		return "", err
	case found.root == "":
		return "", notOwnerReason("no container above it shows the public that it is a storage (the Pod's root must be readable by everyone)")
	case len(found.owners) == 0:
		return "", notOwnerReason(fmt.Sprintf("the storage %s names no owner (its owner must run set-up)", found.root))
	case !slices.Contains(found.owners, webID):
		return "", notOwnerReason(fmt.Sprintf("the storage %s names another owner", found.root))
	case found.hiddenChild == "":
		return found.root, nil
	}
	isPrivatePod, err := d.descriptions.Get(ctx, found.hiddenChild)
	if isPrivatePod {
		return "", notOwnerReason(fmt.Sprintf("%s is a storage of its own, and its root is not public", found.hiddenChild))
	}
	return found.root, err
}

// Storage returns the root of webID's storage, proven as by Owns. It tries the
// storages that the profile claims or, if there are none, the one that holds
// the profile.
func (d *Directory) Storage(ctx context.Context, webID string) (string, error) {
	p, err := d.ProfileOfAnyAge(ctx, webID)
	if err != nil {
		return "", err
	}
	candidates := p.claimedStorages()
	if len(candidates) == 0 {
		candidates = []string{webID}
	}
	var refusals []error
	for _, url := range candidates {
		q, err := newOwnershipQuery(url)
		if err != nil {
			refusals = append(refusals, ownershipError(webID, url, err))
			continue
		}
		q.includesContents = false
		root, err := d.proveOwner(ctx, webID, q)
		if !errors.Is(err, ErrNotOwner) {
			return root, err
		}
		refusals = append(refusals, err)
	}
	return "", errors.Join(refusals...)
}
