package gate

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/solid-dco/dco/internal/async/flight"
	"github.com/solid-dco/dco/internal/encoding/podurl"
	"github.com/solid-dco/dco/internal/encoding/rdf"
	"github.com/solid-dco/dco/internal/solid/identity"
	"github.com/solid-dco/dco/internal/solid/podhttp"
)

const (
	storageType     = "http://www.w3.org/ns/pim/space#Storage"
	descriptionPath = ".well-known/solid"
	profilePath     = "profile/card"

	cachedContainers = 1 << 16
	maxOwners        = 16
	maxSmallDocument = 64 << 10
)

// A storage is the nearest one above a URL. The zero value stands for none.
type storage struct {
	root   string
	owners []string // proven, as for a receipt
}

// ownedBy reports whether agent may use the storage without consent. Until a
// storage proves an owner, that is the WebID whose profile the server made in
// it. Otherwise nobody could run the set-up that writes the proof.
func (s storage) ownedBy(agent string) bool {
	if len(s.owners) > 0 {
		return slices.Contains(s.owners, agent)
	}
	return s.root != "" && podurl.Document(agent) == s.root+profilePath
}

func (s storage) subject() string {
	if len(s.owners) == 0 {
		return ""
	}
	return s.owners[0]
}

// introduces reports whether url is one that others read to log the owner in,
// or to find the storage and learn whose it is.
func (s storage) introduces(url string) bool {
	switch path, ok := strings.CutPrefix(url, s.root); {
	case !ok || s.root == "":
		return false
	case path == "", path == descriptionPath, path == identity.OwnerPath, path == profilePath:
		return true
	}
	return slices.ContainsFunc(s.owners, func(owner string) bool { return podurl.Document(owner) == url })
}

// carries reports whether a request is part of the consent protocol itself: a
// message for an inbox, or a read of a record.
func (s storage) carries(method, url string) bool {
	path, ok := strings.CutPrefix(url, s.root+podurl.ConsentDir)
	if !ok || s.root == "" {
		return false
	}
	if method == http.MethodPost {
		return path == "inbox/" || path == "notices/"
	}
	id, ok := strings.CutPrefix(path, "records/")
	return ok && isRead(method) && id != "" && !strings.ContainsAny(id, "/.%")
}

// storages finds the storage that a URL is in. It reads anonymously, and leaves
// the proof of each owner to the directory.
type storages struct {
	base       string
	client     *podhttp.Client
	people     *identity.Directory
	containers *flight.Cache[container]
	described  *flight.Cache[bool]
}

// A container is what the server shows the public of one.
type container struct {
	storage, hidden bool
	owners          []string
}

func newStorages(base string, client *podhttp.Client, people *identity.Directory, now func() time.Time) *storages {
	s := &storages{base: base, client: client, people: people}
	s.containers = flight.NewCache(cachedContainers, identity.TTL, now, s.readContainer)
	s.described = flight.NewCache(cachedContainers, identity.TTL, now, s.readDescription)
	return s
}

// of returns url's storage. With anew it reads again, as often as a ration allows.
func (s *storages) of(ctx context.Context, url string, anew bool) (storage, error) {
	var containers, descriptions flight.Mark
	if anew {
		containers, descriptions = s.containers.Mark(), s.described.Mark()
	}
	// No storage lies in a consent directory.
	if i := strings.Index(url[len(s.base)-1:], "/"+podurl.ConsentDir); i >= 0 {
		url = url[:len(s.base)+i]
	}
	var found storage
	hiddenChild := ""
	for at, ok := containerOf(url), true; ok && len(at) >= len(s.base); at, ok = podurl.Parent(at) {
		c, _, err := s.containers.GetSince(ctx, at, containers)
		if err != nil {
			return storage{}, err
		}
		if c.storage {
			found = storage{at, c.owners}
			break
		}
		if at == s.base {
			break
		}
		if hiddenChild = ""; c.hidden {
			hiddenChild = at
		}
	}
	if hiddenChild == "" {
		return found, nil
	}
	// A Pod whose root is private looks like any private container.
	private, _, err := s.described.GetSince(ctx, hiddenChild, descriptions)
	if private {
		found = storage{root: hiddenChild}
	}
	return found, err
}

// forget drops what is known of a root's owner, if a write to url can change it.
func (s *storages) forget(url string) {
	doc := governed(url)
	if root, ok := strings.CutSuffix(doc, "/"+identity.OwnerPath); ok {
		s.containers.Forget(root + "/")
	} else if doc != url && strings.HasSuffix(doc, "/") {
		s.containers.Forget(doc)
	}
}

func containerOf(url string) string { return url[:strings.LastIndexByte(url, '/')+1] }

func (s *storages) readContainer(ctx context.Context, url string) (container, error) {
	doc, err := s.client.Fetch(ctx, url, podhttp.Read{Head: true, NoRedirect: true})
	switch code := podhttp.Status(err); {
	case unanswered(err):
		return container{}, err
	case err != nil:
		return container{hidden: code != http.StatusNotFound && code != http.StatusGone}, nil
	case !slices.Contains(doc.Links("type"), storageType):
		return container{}, nil
	}
	named := doc.Links(identity.OwnerLink)
	if len(named) == 0 {
		g, err := s.readSmall(ctx, url+identity.OwnerPath)
		if err != nil {
			return container{}, err
		}
		for _, owner := range g.Objects(rdf.IRI(url), identity.OwnerLink) {
			named = append(named, owner.Value)
		}
	}
	c := container{storage: true}
	for _, owner := range named[:min(len(named), maxOwners)] {
		if err := s.people.Owns(ctx, owner, url+identity.OwnerPath); err == nil {
			c.owners = append(c.owners, strings.Clone(owner))
		} else if !errors.Is(err, identity.ErrNotOwner) {
			return container{}, err
		}
	}
	return c, nil
}

func (s *storages) readDescription(ctx context.Context, url string) (bool, error) {
	g, err := s.readSmall(ctx, url+descriptionPath)
	return g.Has(rdf.IRI(url), rdf.Type, rdf.IRI(storageType)), err
}

// readSmall takes a document that is absent, private or unreadable as empty.
func (s *storages) readSmall(ctx context.Context, url string) (rdf.Graph, error) {
	doc, err := s.client.Fetch(ctx, url, podhttp.Read{Accept: podhttp.AcceptRDF, Limit: maxSmallDocument, NoRedirect: true})
	if unanswered(err) {
		return nil, err
	} else if err != nil {
		return nil, nil
	}
	g, _ := doc.Graph()
	return g, nil
}

// unanswered reports whether err leaves an anonymous question open.
func unanswered(err error) bool {
	code := podhttp.Status(err)
	return podhttp.Temporary(err) && code != http.StatusUnauthorized && code != http.StatusNotImplemented
}
