package identity

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/solid-dco/dco/internal/async/flight"
	"github.com/solid-dco/dco/internal/encoding/rdf"
	"github.com/solid-dco/dco/internal/solid/podhttp"
)

// TTL is how long a Directory relies on what it has read, counted from when
// the read began. A key that is removed is trusted for no longer than this.
const TTL = 5 * time.Minute

const (
	cachedProfiles   = 4096
	cachedContainers = 16384
)

// ErrUnknownKey means that an agent's profile does not list a key.
var ErrUnknownKey = errors.New("the key is not listed in the signer's profile")

// Directory looks agents up and remembers the answers for TTL. It reads
// without credentials, so that everyone gets the same answer. It is safe for
// concurrent use, and concurrent callers share each read.
type Directory struct {
	client     *podhttp.Client
	profiles   *flight.Cache[*Profile]
	keys       *flight.Cache[Key] // in documents of their own, by "webID keyID"
	containers *flight.Cache[container]
	described  *flight.Cache[bool]
	members    *flight.Cache[[]string]
}

// NewDirectory returns an empty Directory. A nil now means time.Now.
func NewDirectory(c *podhttp.Client, now func() time.Time) *Directory {
	if now == nil {
		now = time.Now
	}
	d := &Directory{client: c.Anonymous()}
	d.profiles = flight.NewCache(cachedProfiles, TTL, now, func(ctx context.Context, webID string) (*Profile, error) {
		return readProfile(ctx, d.client, webID)
	})
	d.keys = flight.NewCache(cachedProfiles, TTL, now, d.readKeyDocument)
	d.containers = flight.NewCache(cachedContainers, TTL, now, d.readContainer)
	d.described = flight.NewCache(cachedContainers, TTL, now, d.readDescription)
	d.members = flight.NewCache(cachedProfiles, TTL, now, d.readMembers)
	return d
}

// Profile returns an agent's profile.
func (d *Directory) Profile(ctx context.Context, webID string) (*Profile, error) {
	return d.profiles.Get(ctx, webID)
}

// Forget makes the next call about webID read its profile again.
func (d *Directory) Forget(webID string) { d.profiles.Forget(webID) }

// Key returns a key that webID's profile lists, or ErrUnknownKey. A key that
// the cached profile lacks may be new, so the profile is read again. When too
// many unknown keys have used up those reads, the error is also
// podhttp.Temporary, so that junk cannot get a good message thrown away.
func (d *Directory) Key(ctx context.Context, webID, keyID string) (Key, error) {
	asked := d.profiles.Mark()
	p, err := d.profiles.Get(ctx, webID)
	if err != nil {
		return Key{}, err
	}
	key, err := d.listed(ctx, p, keyID)
	if !errors.Is(err, ErrUnknownKey) {
		return key, err
	}
	latest, recent, readErr := d.profiles.GetSince(ctx, webID, asked)
	if readErr != nil {
		return Key{}, readErr
	}
	if latest != p {
		key, err = d.listed(ctx, latest, keyID)
	}
	if !recent && errors.Is(err, ErrUnknownKey) {
		return Key{}, podhttp.MarkTemporary(fmt.Errorf("%w, as of a few seconds ago", err))
	}
	return key, err
}

func (d *Directory) listed(ctx context.Context, p *Profile, keyID string) (Key, error) {
	if key, ok := p.Key(keyID); ok {
		return key, nil
	}
	listing, ok := findKey(p.elsewhere, keyID)
	if !ok {
		return Key{}, unknownKey(p.WebID, keyID)
	}
	key, err := d.keys.Get(ctx, p.WebID+" "+keyID)
	if err != nil {
		return Key{}, err
	}
	key.Retired = earlier(key.Retired, listing.Retired)
	return key, nil
}

func (d *Directory) readKeyDocument(ctx context.Context, pair string) (Key, error) {
	webID, keyID, _ := strings.Cut(pair, " ")
	g, _, err := readPublic(ctx, d.client, keyID)
	if podhttp.Temporary(err) {
		return Key{}, err
	}
	if err != nil {
		return Key{}, fmt.Errorf("%w: %w", unknownKey(webID, keyID), err)
	}
	key, ok := readKey(g.BySubject()[rdf.IRI(keyID)], keyID, webID)
	if !ok || key.Public == nil {
		return Key{}, unknownKey(webID, keyID)
	}
	return key, nil
}

func unknownKey(webID, keyID string) error {
	return fmt.Errorf("identity: %w (key %q, signer %q)", ErrUnknownKey, keyID, webID)
}
