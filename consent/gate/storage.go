package gate

import (
	"context"
	"net/http"
	"slices"
	"strings"

	"github.com/solid-dco/dco/internal/encoding/podurl"
	"github.com/solid-dco/dco/internal/solid/identity"
)

// profilePath is where Community Solid Server puts the profile in a new Pod.
const profilePath = "profile/card"

// A storage is the nearest one above a URL. The zero value means that there is
// none.
type storage struct {
	root   string
	owners []string // as identity.Directory.Owns would accept them
}

// ownedBy reports whether agent may use the storage without consent. Until a
// storage proves an owner, that is the WebID in its profile/card. Otherwise nobody
// could run the set-up that writes the proof.
func (s storage) ownedBy(agent string) bool {
	if len(s.owners) > 0 {
		return slices.Contains(s.owners, agent)
	}
	return s.root != "" && podurl.Document(agent) == s.root+profilePath
}

// subject returns the owner to name in the log, if there is one.
func (s storage) subject() string {
	if len(s.owners) == 0 {
		return ""
	}
	return s.owners[0]
}

// isDiscoveryDocument reports whether url is a document that others read to check
// the owner's login, or to find the storage and its owner.
func (s storage) isDiscoveryDocument(url string) bool {
	switch path, ok := strings.CutPrefix(url, s.root); {
	case !ok || s.root == "":
		return false
	case path == "", path == identity.DescriptionPath, path == podurl.OwnerPath, path == profilePath:
		return true
	}
	return slices.ContainsFunc(s.owners, func(owner string) bool { return podurl.Document(owner) == url })
}

// isProtocolRequest reports whether a request is part of the consent protocol
// itself: a POST to an inbox, or a read of a record. The server's own access rules
// decide those.
func (s storage) isProtocolRequest(method, url string) bool {
	path, ok := strings.CutPrefix(url, s.root)
	if !ok || s.root == "" {
		return false
	}
	if method == http.MethodPost {
		return path == podurl.SubjectInboxPath || path == podurl.RecipientInboxPath
	}
	id, ok := strings.CutPrefix(path, podurl.RecordsPath)
	return ok && isRead(method) && id != "" && !strings.ContainsAny(id, "/.%")
}

// nearestStorage returns the storage on this server that holds url. If refresh
// is set it bypasses the cache, at most 8 times in 10 seconds.
func (g *Gate) nearestStorage(ctx context.Context, url string, refresh bool) (storage, error) {
	root, owners, err := g.directory.NearestStorage(ctx, url, g.base, refresh)
	return storage{root, owners}, err
}

// forgetOwner drops the cached owners of a storage if a write to url can change
// them. That is so for its owner document, and for the access rules and the
// description of that document or of the root.
func (g *Gate) forgetOwner(url string) {
	resource := primaryResource(url)
	if root, ok := strings.CutSuffix(resource, "/"+podurl.OwnerPath); ok {
		g.directory.ForgetContainer(root + "/")
	} else if resource != url && strings.HasSuffix(resource, "/") {
		g.directory.ForgetContainer(resource)
	}
}

func containerOf(url string) string { return url[:strings.LastIndexByte(url, '/')+1] }
