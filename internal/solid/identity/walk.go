package identity

import (
	"context"
	"fmt"

	"github.com/solid-dco/dco/internal/async/flight"
	"github.com/solid-dco/dco/internal/encoding/podurl"
)

// A walkResult is what walkUp found above a container.
type walkResult struct {
	root   string   // of the first storage; empty if there is none
	owners []string // that the storage names
	// hiddenChild is the container directly beneath the one where the walk ended,
	// if the server would not say what it is. Servers put Pods directly in their
	// own root, and a private Pod looks like any private container, so the caller
	// must check the child's storage description before it relies on root.
	hiddenChild string
}

// walkUp reads the container start and then each of its parents, until one is a
// storage. It goes no higher than the container top or, if top is empty, the
// host's root. It prefers cached reads that began after since.
func (d *Directory) walkUp(ctx context.Context, start, top string, since flight.Mark) (walkResult, error) {
	var found walkResult
	for url := start; ; {
		c, _, err := d.containers.GetSince(ctx, url, since)
		if err != nil {
			return walkResult{}, err
		}
		if c.isStorage {
			found.root, found.owners = url, c.owners
			return found, nil
		}
		parent, hasParent := podurl.Parent(url)
		if !hasParent || url == top {
			return found, nil
		}
		found.hiddenChild = ""
		if c.hidden {
			found.hiddenChild = url
		}
		url = parent
	}
}

// NearestStorage returns the root of the storage that holds url, and the owners
// for whom Owns would accept url. It looks no higher than top, a normalised
// container. The root is empty if there is no storage, and there are no owners
// if the storage proves none. The caller must not change the slice.
//
// If refresh is set it bypasses the cache, at most 8 times in 10 seconds for
// each container.
func (d *Directory) NearestStorage(ctx context.Context, url, top string, refresh bool) (root string, owners []string, err error) {
	q, err := newOwnershipQuery(url)
	if err != nil {
		return "", nil, fmt.Errorf("identity: finding the storage of %q: %w", url, err)
	}
	if !podurl.Covers(top, q.start) {
		return "", nil, nil
	}
	var containersSince, descriptionsSince flight.Mark
	if refresh {
		containersSince, descriptionsSince = d.containers.Mark(), d.descriptions.Mark()
	}
	found, err := d.walkUp(ctx, q.start, top, containersSince)
	if err != nil || found.hiddenChild == "" {
		return found.root, found.owners, err
	}
	isPrivatePod, _, err := d.descriptions.GetSince(ctx, found.hiddenChild, descriptionsSince)
	switch {
	case err != nil:
		return "", nil, err
	case isPrivatePod:
		return found.hiddenChild, nil, nil
	}
	return found.root, found.owners, nil
}

// ForgetContainer makes the next call that needs the container at url read
// again whether it is a storage, and whose.
func (d *Directory) ForgetContainer(url string) { d.containers.Forget(url) }
