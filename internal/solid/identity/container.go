package identity

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/solid-dco/dco/internal/encoding/podurl"
	"github.com/solid-dco/dco/internal/encoding/rdf"
	"github.com/solid-dco/dco/internal/solid/podhttp"
)

const (
	// OwnerLink relates a storage to its owner, in a Link header or in the
	// owner document.
	OwnerLink = "http://www.w3.org/ns/solid/terms#owner"
	// DescriptionPath is where a storage's public description lies under its root.
	DescriptionPath = ".well-known/solid"

	pimStorage         = "http://www.w3.org/ns/pim/space#Storage"
	storageDescription = "http://www.w3.org/ns/solid/terms#storageDescription"

	maxSmallDocument = 64 << 10 // bytes
	maxTopContainers = 1024
)

// containerInfo is what a server tells the public about a container.
type containerInfo struct {
	isStorage bool
	hidden    bool     // the server would not say whether it is a storage
	owners    []string // of a storage
}

// headContainer sends a HEAD for url. It follows no redirect, since the target's
// links would describe another container. The document is nil if there is no such
// container, and has no Header if the server refuses to describe it. An error
// reply that carries the storage type link, such as a private root's 401, keeps
// its headers. Only a failure to get an answer is an error.
func headContainer(ctx context.Context, c *podhttp.Client, url string) (*podhttp.Document, error) {
	doc, err := c.Fetch(ctx, url, podhttp.Read{Head: true, NoRedirect: true})
	status, answered := errors.AsType[*podhttp.StatusError](err)
	switch {
	case !answered || podhttp.TemporaryForPublic(err):
		return doc, err
	case status.Code == http.StatusNotFound || status.Code == http.StatusGone:
		return nil, nil
	case status.Code >= http.StatusBadRequest && slices.Contains(status.Links("type"), pimStorage):
		return &podhttp.Document{URL: url, Header: status.Header}, nil
	}
	return &podhttp.Document{URL: url}, nil
}

func isStorage(doc *podhttp.Document) bool {
	return doc != nil && slices.Contains(doc.Links("type"), pimStorage)
}

// readContainer finds out whether url is a storage and, if so, which owners it
// names.
func (d *Directory) readContainer(ctx context.Context, url string) (containerInfo, time.Duration, error) {
	root, err := headContainer(ctx, d.client, url)
	if err != nil || !isStorage(root) {
		return containerInfo{hidden: root != nil && root.Header == nil}, 0, err
	}
	// An owner link comes from the server, so it takes precedence over the owner
	// document, which anyone with write access could have made.
	owners, age := root.Links(OwnerLink), root.Age
	if len(owners) == 0 {
		owners, age, err = d.readOwnerDocument(ctx, root)
	}
	return containerInfo{isStorage: true, owners: owners}, age, err
}

// readOwnerDocument returns the owners that a storage's owner document names.
func (d *Directory) readOwnerDocument(ctx context.Context, root *podhttp.Document) ([]string, time.Duration, error) {
	g, doc, err := d.readSmallDocument(ctx, root.URL+podurl.OwnerPath)
	if doc == nil {
		return nil, 0, err
	}
	// The document must be in this storage. Someone could register a Pod named
	// "dco-consent" beneath it, and write an owner document there.
	rootStorage, docStorage := root.Links(storageDescription), doc.Links(storageDescription)
	if len(rootStorage) > 0 && len(docStorage) > 0 && !slices.Equal(rootStorage, docStorage) {
		return nil, 0, nil
	}
	return linkedIRIs(g, rdf.IRI(root.URL), OwnerLink, maxLinks), doc.Age, nil
}

// readDescription reports whether a hidden container is a storage. Community
// Solid Server describes every storage in public, even a private one.
func (d *Directory) readDescription(ctx context.Context, url string) (bool, error) {
	g, _, err := d.readSmallDocument(ctx, url+DescriptionPath)
	return g.Has(rdf.IRI(url), rdf.Type, rdf.IRI(pimStorage)), err
}

// readSmallDocument reads an RDF document of at most 64 KiB, without following
// redirects. Only an outage is an error: a document that is absent, private, moved
// or unreadable is nil.
func (d *Directory) readSmallDocument(ctx context.Context, url string) (rdf.Graph, *podhttp.Document, error) {
	doc, err := d.client.Fetch(ctx, url, podhttp.Read{Accept: podhttp.AcceptRDF, Limit: maxSmallDocument, NoRedirect: true})
	if podhttp.TemporaryForPublic(err) {
		return nil, nil, err
	}
	if err == nil {
		if g, err := doc.Graph(); err == nil {
			return g, doc, nil
		}
	}
	return nil, nil, nil
}

// readTopContainers returns the containers directly in a storage's root.
func (d *Directory) readTopContainers(ctx context.Context, root string) ([]string, time.Duration, error) {
	listing, err := d.client.Listing(ctx, root)
	if err != nil {
		return nil, 0, err
	}
	var urls []string
	for _, child := range listing.Children {
		if strings.HasSuffix(child.URL, "/") && !podurl.InConsentDir(child.URL) {
			urls = append(urls, strings.Clone(child.URL))
		}
	}
	if len(urls) > maxTopContainers {
		return nil, 0, fmt.Errorf("%s holds over %d containers", root, maxTopContainers)
	}
	return urls, listing.Age, nil
}
