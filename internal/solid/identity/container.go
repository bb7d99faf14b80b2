package identity

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/solid-dco/dco/internal/encoding/podurl"
	"github.com/solid-dco/dco/internal/encoding/rdf"
	"github.com/solid-dco/dco/internal/solid/podhttp"
)

const (
	// OwnerLink relates a storage to its owner, in a Link header or in the
	// owner document.
	OwnerLink = "http://www.w3.org/ns/solid/terms#owner"
	// OwnerPath is where the owner document lies under a storage's root.
	OwnerPath = podurl.OwnerPath
	// DescriptionPath is where a storage's public description lies under its root.
	DescriptionPath = ".well-known/solid"

	pimStorage         = "http://www.w3.org/ns/pim/space#Storage"
	storageDescription = "http://www.w3.org/ns/solid/terms#storageDescription"

	maxSmallDocument = 64 << 10
	maxTopContainers = 1024
)

// container is what a server shows of a container.
type container struct {
	storage bool
	hidden  bool     // the server would not say what it is
	owners  []string // of a storage
}

// head asks about exactly url: a redirect's target speaks for itself alone. It
// returns a nil document with a nil error if there is no such container, and
// one with no headers if the server will not say.
func head(ctx context.Context, c *podhttp.Client, url string) (*podhttp.Document, error) {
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

func (d *Directory) readContainer(ctx context.Context, url string) (container, error) {
	root, err := head(ctx, d.client, url)
	if err != nil || !isStorage(root) {
		return container{hidden: root != nil && root.Header == nil}, err
	}
	// The server's word outranks a document that anyone with write access
	// could have made.
	owners := root.Links(OwnerLink)
	if len(owners) == 0 {
		owners, err = d.readOwnerDocument(ctx, root)
	}
	return container{storage: true, owners: owners}, err
}

func (d *Directory) readOwnerDocument(ctx context.Context, root *podhttp.Document) ([]string, error) {
	g, doc, err := d.readSmall(ctx, root.URL+OwnerPath)
	if doc == nil {
		return nil, err
	}
	// Someone who registers a Pod named like the consent directory owns that
	// Pod, and not the storage around it.
	ours, theirs := root.Links(storageDescription), doc.Links(storageDescription)
	if len(ours) > 0 && len(theirs) > 0 && !slices.Equal(ours, theirs) {
		return nil, nil
	}
	return iris(g, rdf.IRI(root.URL), OwnerLink, maxLinks), nil
}

// readDescription reports whether a hidden container is a storage. Community
// Solid Server describes every storage in public, even a private one.
func (d *Directory) readDescription(ctx context.Context, url string) (bool, error) {
	g, _, err := d.readSmall(ctx, url+DescriptionPath)
	return g.Has(rdf.IRI(url), rdf.Type, rdf.IRI(pimStorage)), err
}

// readSmall reads exactly url. Only an outage is an error: a document that is
// absent, private, moved or unreadable is nil.
func (d *Directory) readSmall(ctx context.Context, url string) (rdf.Graph, *podhttp.Document, error) {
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

// readMembers returns the containers directly in a storage's root.
func (d *Directory) readMembers(ctx context.Context, root string) ([]string, error) {
	children, err := d.client.List(ctx, root)
	if err != nil {
		return nil, err
	}
	var urls []string
	for _, child := range children {
		if strings.HasSuffix(child.URL, "/") && !podurl.InConsentDir(child.URL) {
			urls = append(urls, strings.Clone(child.URL))
		}
	}
	if len(urls) > maxTopContainers {
		return nil, fmt.Errorf("%s holds over %d containers", root, maxTopContainers)
	}
	return urls, nil
}
