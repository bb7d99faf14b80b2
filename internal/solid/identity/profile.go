// Package identity reads what a WebID profile says about an agent, proves
// which storage is the agent's, and publishes links and keys in a profile.
package identity

import (
	"context"
	"crypto"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/solid-dco/dco/internal/encoding/podurl"
	"github.com/solid-dco/dco/internal/encoding/rdf"
	"github.com/solid-dco/dco/internal/solid/podhttp"
)

// The predicates that Publish is called with.
const (
	StorageLink        = "http://www.w3.org/ns/pim/space#storage"
	SubjectInboxLink   = "http://example.org/dco#subjectInbox"
	RecipientInboxLink = "http://example.org/dco#recipientInbox"
)

const (
	oidcIssuer = "http://www.w3.org/ns/solid/terms#oidcIssuer"
	foafName   = "http://xmlns.com/foaf/0.1/name"
	vcardName  = "http://www.w3.org/2006/vcard/ns#fn"

	// Profiles are cached, so each part has a limit far above real use.
	maxProfile = 1 << 20 // bytes
	maxKeys    = 256
	maxLinks   = 16
	maxName    = 256  // bytes
	maxIRI     = 2048 // bytes
)

// Key is a public key that an agent signs with.
type Key struct {
	ID      string
	Public  crypto.PublicKey // ed25519.PublicKey or *rsa.PublicKey
	Retired time.Time        // zero while the key is in use
}

// Profile is what a WebID's own document says about it. One from a Directory
// is shared, and must not be changed.
type Profile struct {
	WebID, Name       string
	Issuers, Storages []string // a storage is only a claim; see Directory.Storage
	// The inboxes are empty unless they lie where the protocol puts them.
	// Otherwise a profile could aim a sender's credentials at any container.
	SubjectInbox, RecipientInbox string
	// Keys are those listed with sec:assertionMethod and given in full. One
	// that is revoked, unreadable or of another kind is left out.
	Keys []Key

	externalKeys []Key  // listed here, with their material in other documents
	finalURL     string // where it was read, after redirects
}

// Documents returns the URLs of the documents that say how the agent logs in and signs.
func (p *Profile) Documents() []string {
	urls := []string{podurl.Document(p.WebID), p.finalURL}
	for _, key := range p.externalKeys {
		urls = append(urls, podurl.Document(key.ID))
	}
	return urls
}

// Key returns the key with the given ID from p.Keys.
func (p *Profile) Key(id string) (Key, bool) { return findKey(p.Keys, id) }

func findKey(keys []Key, id string) (Key, bool) {
	for _, k := range keys {
		if k.ID == id {
			return k, true
		}
	}
	return Key{}, false
}

// ParseProfile reads the statements about webID from its profile document.
func ParseProfile(g rdf.Graph, webID string) (*Profile, error) {
	nodes := g.BySubject()
	me := rdf.IRI(webID)
	about := nodes[me]
	if len(about) == 0 {
		return nil, fmt.Errorf("identity: the profile says nothing about %q", webID)
	}
	p := &Profile{
		WebID:          strings.Clone(webID),
		Name:           displayName(about, me),
		Issuers:        linkedIRIs(about, me, oidcIssuer, maxLinks),
		SubjectInbox:   firstValidInbox(linkedIRIs(about, me, SubjectInboxLink, maxLinks)),
		RecipientInbox: firstValidInbox(linkedIRIs(about, me, RecipientInboxLink, maxLinks)),
	}
	for _, iri := range linkedIRIs(about, me, StorageLink, maxLinks) {
		if url, err := podurl.Normalize(iri); err == nil && strings.HasSuffix(url, "/") {
			p.Storages = append(p.Storages, url)
		}
	}
	listed := linkedIRIs(about, me, secAssertionMethod, maxKeys+1)
	if len(listed) > maxKeys {
		return nil, fmt.Errorf("identity: the profile of %q lists over %d keys", webID, maxKeys)
	}
	for _, id := range listed {
		key, ok := readKey(nodes[rdf.IRI(id)], id, webID)
		switch {
		case ok && key.Public != nil:
			p.Keys = append(p.Keys, key)
		case ok && podurl.Document(id) != podurl.Document(webID):
			p.externalKeys = append(p.externalKeys, key)
		}
	}
	return p, nil
}

// linkedIRIs returns up to limit distinct IRIs that s links to, copied so that they
// do not keep the whole document alive.
func linkedIRIs(g rdf.Graph, s rdf.Term, predicate string, limit int) []string {
	var found []string
	for _, t := range g {
		if t.S != s || t.P.Value != predicate || t.O.Kind != rdf.KindIRI || len(t.O.Value) > maxIRI || slices.Contains(found, t.O.Value) {
			continue
		}
		found = append(found, strings.Clone(t.O.Value))
		if len(found) == limit {
			break
		}
	}
	return found
}

// displayName returns the agent's foaf:name or else its vcard:fn, cut to maxName
// bytes.
func displayName(g rdf.Graph, me rdf.Term) string {
	for _, predicate := range []string{foafName, vcardName} {
		for _, o := range g.Objects(me, predicate) {
			if o.Kind == rdf.KindLiteral && o.Value != "" {
				return strings.Clone(strings.ToValidUTF8(o.Value[:min(len(o.Value), maxName)], ""))
			}
		}
	}
	return ""
}

var inboxPaths = []string{podurl.SubjectInboxPath, podurl.RecipientInboxPath}

// firstValidInbox returns the first candidate that is at one of the protocol's
// inbox paths, or "".
func firstValidInbox(candidates []string) string {
	for _, iri := range candidates {
		url, err := podurl.Normalize(iri)
		if err != nil {
			continue
		}
		// outsideConsentDir skips the host, so https://dco-consent/inbox/ does not match.
		if slices.Contains(inboxPaths, url[len(outsideConsentDir(url)):]) {
			return url
		}
	}
	return ""
}

// claimedStorages returns the storages that p names, most likely first: one that
// holds an inbox of p's, then one that holds the profile, then the rest.
func (p *Profile) claimedStorages() []string {
	rank := func(storage string) int {
		switch {
		case strings.HasPrefix(p.SubjectInbox, storage+podurl.ConsentDir),
			strings.HasPrefix(p.RecipientInbox, storage+podurl.ConsentDir):
			return 0
		case strings.HasPrefix(p.WebID, storage):
			return 1
		}
		return 2
	}
	return slices.SortedStableFunc(slices.Values(p.Storages), func(a, b string) int { return rank(a) - rank(b) })
}

// readPublic reads a profile or key document as a verifier would: with no
// credentials.
//
// It follows redirects, to other origins too, as a Solid server does when it
// looks for the issuer. Whoever controls the final document can therefore log
// in as the agent already, and gains nothing by listing a key. That document
// must still name the WebID itself: its own "#me" is someone else.
func readPublic(ctx context.Context, c *podhttp.Client, iri string) (rdf.Graph, *podhttp.Document, error) {
	if len(iri) > maxIRI {
		return nil, nil, errors.New("identity: the URL of a profile or key is too long")
	}
	doc, err := c.Anonymous().Fetch(ctx, podurl.Document(iri), podhttp.Read{Accept: podhttp.AcceptRDF, Limit: maxProfile})
	if err != nil {
		return nil, nil, fmt.Errorf("identity: looking up %q: %w", iri, err)
	}
	g, err := doc.Graph()
	if err != nil {
		return nil, nil, fmt.Errorf("identity: looking up %q: %w", iri, err)
	}
	return g, doc, nil
}

// readProfile returns webID's profile, and its age as in podhttp.Document.
func readProfile(ctx context.Context, c *podhttp.Client, webID string) (*Profile, time.Duration, error) {
	g, doc, err := readPublic(ctx, c, webID)
	if err != nil {
		return nil, 0, err
	}
	p, err := ParseProfile(g, webID)
	if err == nil {
		p.finalURL = doc.URL
	}
	return p, doc.Age, err
}
