package identity

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/solid-dco/dco/internal/async/flight"
	"github.com/solid-dco/dco/internal/encoding/podurl"
	"github.com/solid-dco/dco/internal/solid/podhttp"
)

const (
	// maxDepth bounds the requests that one URL can cause.
	maxDepth = 64
	// Up to fewContainers are checked in turn, and more by several workers.
	fewContainers = 8
	workers       = 8
)

// ErrNotOwner means that nothing proves a resource to be in an agent's storage.
var ErrNotOwner = errors.New("not shown to be the owner")

// Owns reports, by a nil error, that the nearest storage above each URL is
// webID's. The storage's root must carry the pim:Storage type link, and name
// webID by a solid:owner link or, if it has none, in the owner document. What
// the profile claims counts for nothing.
//
// A storage's root stands for everything beneath it, so it passes only if no
// container directly in it is someone else's storage.
//
// The error is ErrNotOwner or, after an outage, podhttp.Temporary; never both.
func (d *Directory) Owns(ctx context.Context, webID string, urls ...string) error {
	var targets []target
	for _, url := range urls {
		t, err := newTarget(url)
		if err != nil {
			return verdict(webID, url, err)
		}
		if n := len(targets); n == 0 || targets[n-1].start != t.start || t.whole {
			targets = append(targets, t)
		}
	}
	if len(targets) > fewContainers {
		return d.ownsMany(ctx, webID, targets)
	}
	for _, t := range targets {
		if _, err := d.prove(ctx, webID, t); err != nil {
			return err
		}
	}
	return nil
}

// ownsMany stops at the first failure, so a stranger's list of URLs causes
// few requests.
func (d *Directory) ownsMany(ctx context.Context, webID string, targets []target) error {
	g, ctx := errgroup.WithContext(ctx)
	for share := range slices.Chunk(targets, (len(targets)+workers-1)/workers) {
		g.Go(func() error {
			for _, t := range share {
				if _, err := d.prove(ctx, webID, t); err != nil {
					return err
				}
			}
			return nil
		})
	}
	return g.Wait()
}

// target is a URL whose owner is in question.
type target struct {
	url   string
	start string // the deepest container that could be its storage
	whole bool   // url is start itself, with all that it holds
}

func newTarget(raw string) (target, error) {
	url, err := podurl.Normalize(raw)
	if err != nil {
		return target{}, err
	}
	start := outsideConsentDir(url)
	start = start[:strings.LastIndexByte(start, '/')+1]
	if strings.Count(start, "/") > maxDepth {
		return target{}, fmt.Errorf("the URL is over %d containers deep", maxDepth)
	}
	return target{url: raw, start: start, whole: start == url}, nil
}

// outsideConsentDir cuts a normal URL before its first consent directory.
func outsideConsentDir(url string) string {
	host := strings.Index(url, "//") + len("//")
	if i := strings.Index(url[host:], "/"+podurl.ConsentDir); i >= 0 {
		return url[:host+i+1]
	}
	return url
}

// prove returns t's storage if it is webID's. A refusal that rests on cached
// facts is checked afresh, since the owner may have run set-up since.
func (d *Directory) prove(ctx context.Context, webID string, t target) (string, error) {
	asked := d.containers.Mark()
	root, err := d.proveSince(ctx, webID, t, 0)
	if _, refused := errors.AsType[refusal](err); refused {
		root, err = d.proveSince(ctx, webID, t, asked)
	}
	if err != nil {
		return "", verdict(webID, t.url, err)
	}
	return root, nil
}

// refusal is a reason to deny ownership that a later read could overturn.
type refusal string

func (r refusal) Error() string { return string(r) }

func verdict(webID, url string, cause error) error {
	if podhttp.TemporaryForPublic(cause) {
		return fmt.Errorf("identity: finding the owner of %q: %w", url, cause)
	}
	if podhttp.Temporary(cause) {
		cause = refusal(cause.Error())
	}
	return fmt.Errorf("identity: %q is %w of %q: %w", webID, ErrNotOwner, url, cause)
}

func (d *Directory) proveSince(ctx context.Context, webID string, t target, since flight.Mark) (string, error) {
	root, err := d.checkNearestStorage(ctx, webID, t.start, since)
	if err != nil || !t.whole || root != t.start {
		return root, err
	}
	members, err := d.members.Get(ctx, root)
	if err != nil {
		return "", err
	}
	for _, member := range members {
		if _, err := d.checkNearestStorage(ctx, webID, member, since); err != nil {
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
		return "", refusal("no container above it shows the public that it is a storage")
	case len(found.owners) == 0:
		return "", refusal(fmt.Sprintf("the storage %s names no owner (its owner must run set-up)", found.root))
	case !slices.Contains(found.owners, webID):
		return "", refusal(fmt.Sprintf("the storage %s names another owner", found.root))
	case found.hiddenChild == "":
		return found.root, nil
	}
	isPrivatePod, err := d.described.Get(ctx, found.hiddenChild)
	if isPrivatePod {
		return "", refusal(fmt.Sprintf("%s is a storage of its own, and its root is not public", found.hiddenChild))
	}
	return found.root, err
}

// Storage returns the root of webID's storage, proven as by Owns. It tries the
// storages that the profile claims or, if there are none, the one that holds
// the profile.
func (d *Directory) Storage(ctx context.Context, webID string) (string, error) {
	p, err := d.Profile(ctx, webID)
	if err != nil {
		return "", err
	}
	candidates := p.claims()
	if len(candidates) == 0 {
		candidates = []string{webID}
	}
	var refusals []error
	for _, url := range candidates {
		t, err := newTarget(url)
		if err != nil {
			refusals = append(refusals, verdict(webID, url, err))
			continue
		}
		t.whole = false
		root, err := d.prove(ctx, webID, t)
		if !errors.Is(err, ErrNotOwner) {
			return root, err
		}
		refusals = append(refusals, err)
	}
	return "", errors.Join(refusals...)
}

// FindStorage returns the storage in which an agent should set itself up: the
// one that its profile claims, or else the nearest above the profile. It
// proves nothing, so use it only for the agent that c is logged in as.
func FindStorage(ctx context.Context, c *podhttp.Client, webID string) (string, error) {
	p, err := readProfile(ctx, c, webID)
	if err != nil {
		return "", err
	}
	if claims := p.claims(); len(claims) > 0 {
		return claims[0], nil
	}
	t, err := newTarget(webID)
	if err != nil {
		return "", fmt.Errorf("identity: finding the storage of %q: %w", webID, err)
	}
	for url, ok := t.start, true; ok; url, ok = podurl.Parent(url) {
		doc, err := c.Fetch(ctx, url, podhttp.Read{Head: true, NoRedirect: true})
		if err == nil && isStorage(doc) {
			return url, nil
		}
		if podhttp.Temporary(err) {
			return "", fmt.Errorf("identity: finding the storage of %q: %w", webID, err)
		}
	}
	return "", fmt.Errorf("identity: %q is in no storage and names none: add a pim:storage link to the profile", webID)
}
