// Package identity reads what a WebID profile says about an agent, proves
// which storage is the agent's, and publishes links and keys in a profile.
package identity

import (
	"crypto"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/solid-dco/dco/internal/encoding/podurl"
	"github.com/solid-dco/dco/internal/encoding/rdf"
)

// The predicates that Publish is called with.
const (
	StorageLink        = "http://www.w3.org/ns/pim/space#storage"
	SubjectInboxLink   = "http://example.org/dco#subjectInbox"
	RecipientInboxLink = "http://example.org/dco#recipientInbox"
	PortalLink         = "http://example.org/dco#portal"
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

	tooManyKeysAdvice = "remove those that are not needed, as Owner.RemoveKey does, and keep one key file between starts"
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
	// Portal is where the agent says yes in a browser. It is not validated.
	Portal string
	// Features are the later parts of the protocol that the agent's software understands.
	Features Features
	// Keys are those listed with sec:assertionMethod and given in full. One
	// that is revoked, unreadable or of another kind is left out.
	Keys []Key

	externalKeys []Key    // listed here, with their material in other documents
	revokedKeys  []string // listed, with sec:revoked
	keysErr      error    // why none of its keys can be used
	finalURL     string   // where it was read, after redirects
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
	p, err := parseProfile(g, webID)
	if err != nil {
		return nil, err
	}
	if p.keysErr != nil {
		return nil, p.keysErr
	}
	return p, nil
}

// parseProfile is ParseProfile, but leaves an error about the keys in keysErr.
func parseProfile(g rdf.Graph, webID string) (*Profile, error) {
	nodes := g.BySubject()
	me := rdf.IRI(webID)
	about := nodes[me]
	// Without its fragment a WebID names the document, about which there may be statements too.
	isAgent := describedAgent(about) != "" || len(about) > 0 && (strings.Contains(webID, "#") || len(about.Objects(me, secAssertionMethod)) > 0)
	if other := describedAgent(g); !isAgent && other != "" {
		return nil, fmt.Errorf("identity: %w as %q: the document describes the WebID %.300q", ErrNoProfile, webID, other)
	}
	if len(about) == 0 {
		return nil, fmt.Errorf("identity: %w: the document says nothing about %q", ErrNoProfile, webID)
	}
	p := &Profile{
		WebID:          strings.Clone(webID),
		Name:           displayName(about, me),
		Issuers:        linkedIRIs(about, me, oidcIssuer, maxLinks),
		SubjectInbox:   firstValidInbox(linkedIRIs(about, me, SubjectInboxLink, maxLinks)),
		RecipientInbox: firstValidInbox(linkedIRIs(about, me, RecipientInboxLink, maxLinks)),
		Features:       listedFeatures(about, webID),
	}
	if portals := linkedIRIs(about, me, PortalLink, 1); len(portals) > 0 {
		p.Portal = portals[0]
	}
	for _, iri := range linkedIRIs(about, me, StorageLink, maxLinks) {
		if url, err := podurl.Normalize(iri); err == nil && strings.HasSuffix(url, "/") {
			p.Storages = append(p.Storages, url)
		}
	}
	listed := linkedIRIs(about, me, secAssertionMethod, maxKeys+1)
	if len(listed) > maxKeys {
		p.keysErr = fmt.Errorf("identity: the profile of %q lists over %d keys: %s", webID, maxKeys, tooManyKeysAdvice)
		return p, nil
	}
	if slices.ContainsFunc(g, endsUnreadableKey) {
		p.keysErr = fmt.Errorf("identity: the profile of %q revokes or retires a key whose IRI cannot be read", webID)
		return p, nil
	}
	for _, id := range listed {
		key, ok := readKey(nodes[rdf.IRI(id)], id, webID)
		switch {
		case ok && key.Public != nil:
			p.Keys = append(p.Keys, key)
		case ok && podurl.Document(id) != podurl.Document(webID):
			p.externalKeys = append(p.externalKeys, key)
		case len(nodes[rdf.IRI(id)].Objects(rdf.IRI(id), secRevoked)) > 0:
			p.revokedKeys = append(p.revokedKeys, id)
		}
	}
	return p, nil
}

// endsUnreadableKey reports whether t revokes or retires a key, and it is not known which.
func endsUnreadableKey(t rdf.Triple) bool {
	return (t.P.Value == secRevoked || t.P.Value == secExpires || t.P.Value == secExpiration) && rdf.IsDamaged(t.S.Value)
}

// linkedIRIs returns up to limit distinct IRIs that s links to, copied so that they
// do not keep the whole document alive. It leaves out any that was not read in full.
func linkedIRIs(g rdf.Graph, s rdf.Term, predicate string, limit int) []string {
	var found []string
	for _, t := range g {
		if t.S != s || t.P.Value != predicate || t.O.Kind != rdf.KindIRI || len(t.O.Value) > maxIRI ||
			rdf.IsDamaged(t.O.Value) || slices.Contains(found, t.O.Value) {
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

func (p *Profile) hasInboxIn(storage string) bool {
	dir := storage + podurl.ConsentDir
	return strings.HasPrefix(p.SubjectInbox, dir) || strings.HasPrefix(p.RecipientInbox, dir)
}

// claimedStorages returns the storages that p names, most likely first: one that
// holds an inbox of p's, then one that holds the profile, then the rest.
func (p *Profile) claimedStorages() []string {
	rank := func(storage string) int {
		switch {
		case p.hasInboxIn(storage):
			return 0
		case strings.HasPrefix(p.WebID, storage):
			return 1
		}
		return 2
	}
	return slices.SortedStableFunc(slices.Values(p.Storages), func(a, b string) int { return rank(a) - rank(b) })
}
