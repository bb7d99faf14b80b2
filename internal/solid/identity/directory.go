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
// the read began, less the time that the reply had spent in an HTTP cache. A key
// that is removed is trusted for no longer than this.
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
	client        *podhttp.Client
	profiles      *cache[*Profile]
	keys          *cache[Key] // keys kept outside the profile, by "webID keyID"
	containers    *cache[containerInfo]
	descriptions  *flight.Cache[bool] // whether a hidden container is a storage
	topContainers *cache[[]string]    // the containers directly in a storage's root
}

// NewDirectory returns an empty Directory. A nil now means time.Now.
func NewDirectory(c *podhttp.Client, now func() time.Time) *Directory {
	if now == nil {
		now = time.Now
	}
	d := &Directory{client: c.Anonymous()}
	d.profiles = newCache(cachedProfiles, now, func(ctx context.Context, webID string) (*Profile, time.Duration, error) {
		return readProfile(ctx, d.client, webID)
	})
	d.keys = newCache(cachedProfiles, now, d.readKeyDocument)
	d.containers = newCache(cachedContainers, now, d.readContainer)
	d.descriptions = flight.NewCache(cachedContainers, TTL, now, d.readDescription)
	d.topContainers = newCache(cachedProfiles, now, d.readTopContainers)
	return d
}

// Profile returns an agent's profile.
func (d *Directory) Profile(ctx context.Context, webID string) (*Profile, error) {
	return d.profiles.Get(ctx, webID)
}

// ProfileOfAnyAge is Profile, but accepts a copy that an HTTP cache has held for
// longer than TTL. Use it to find or name an agent, never to trust one.
func (d *Directory) ProfileOfAnyAge(ctx context.Context, webID string) (*Profile, error) {
	return d.profiles.GetOfAnyAge(ctx, webID)
}

// Forget makes the next call about webID read its profile again.
func (d *Directory) Forget(webID string) { d.profiles.Forget(webID) }

// ClearCaches drops all that the Directory has read, about anyone.
func (d *Directory) ClearCaches() {
	d.profiles.entries.Clear()
	d.keys.entries.Clear()
	d.containers.entries.Clear()
	d.descriptions.Clear()
	d.topContainers.entries.Clear()
}

// Key returns a key that webID's profile lists, or ErrUnknownKey. A key that the
// cached profile lacks may be new, so the profile is read again, at most 8 times
// in 10 seconds. Beyond that limit the error is also podhttp.Temporary, so that a
// flood of forged key IDs cannot get a valid message discarded.
func (d *Directory) Key(ctx context.Context, webID, keyID string) (Key, error) {
	callStart := d.profiles.Mark()
	p, err := d.profiles.Get(ctx, webID)
	if err != nil {
		return Key{}, err
	}
	key, err := d.listedKey(ctx, p, keyID)
	if !errors.Is(err, ErrUnknownKey) {
		return key, err
	}
	latest, reread, readErr := d.profiles.GetSince(ctx, webID, callStart)
	if readErr != nil {
		return Key{}, readErr
	}
	if latest != p {
		key, err = d.listedKey(ctx, latest, keyID)
	}
	if !reread && errors.Is(err, ErrUnknownKey) {
		return Key{}, podhttp.MarkTemporary(fmt.Errorf("%w, as of a few seconds ago", err))
	}
	return key, err
}

// listedKey returns a key that p lists, from p itself or from the key's own
// document.
func (d *Directory) listedKey(ctx context.Context, p *Profile, keyID string) (Key, error) {
	if p.keysErr != nil {
		return Key{}, p.keysErr
	}
	if key, ok := p.Key(keyID); ok {
		return key, nil
	}
	listing, ok := findKey(p.externalKeys, keyID)
	if !ok {
		return Key{}, unknownKeyError(p.WebID, keyID)
	}
	key, err := d.keys.Get(ctx, p.WebID+" "+keyID)
	if err != nil {
		return Key{}, err
	}
	key.Retired = earlierTime(key.Retired, listing.Retired)
	return key, nil
}

// readKeyDocument reads a key that is kept outside the profile. It loads d.keys,
// so pair is "webID keyID".
func (d *Directory) readKeyDocument(ctx context.Context, pair string) (Key, time.Duration, error) {
	webID, keyID, _ := strings.Cut(pair, " ")
	g, doc, err := readPublic(ctx, d.client, keyID)
	if podhttp.Temporary(err) {
		return Key{}, 0, err
	}
	if err != nil {
		return Key{}, 0, fmt.Errorf("%w: %w", unknownKeyError(webID, keyID), err)
	}
	key, ok := readKey(g.BySubject()[rdf.IRI(keyID)], keyID, webID)
	if !ok || key.Public == nil {
		return Key{}, 0, unknownKeyError(webID, keyID)
	}
	return key, doc.Age, nil
}

func unknownKeyError(webID, keyID string) error {
	return fmt.Errorf("identity: %w (key %q, signer %q)", ErrUnknownKey, keyID, webID)
}
