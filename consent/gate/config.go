package gate

import (
	"cmp"
	"context"
	"crypto"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/solid-dco/dco/internal/encoding/podurl"
)

// Config configures a [Gate]. BaseURL, WebID, Login, Key and Dir are required.
type Config struct {
	// BaseURL is the server's public URL. A request for any other host is refused.
	BaseURL string
	// WebID is the gate's own. It reads consent records as this agent, so each
	// subject names it in their owner.Config.
	WebID string
	// Login authenticates as WebID. See consent.ClientCredentials.
	Login func(webID string, base http.RoundTripper) http.RoundTripper
	// Key signs the log's checkpoints. See receipt.LoadOrCreateKey.
	Key crypto.Signer
	// Dir holds the log, and what the gate must remember across a restart. Each
	// gate needs its own.
	Dir string

	// Protect lists the storages or containers in which anyone but the owner
	// needs consent, as URLs or as paths from BaseURL. The default is the whole server.
	Protect []string
	// Public lists what needs no consent to read, in the form of Protect, with *
	// and ** as in a consent's patterns. Such a read goes on without credentials,
	// so it gets only what the server gives to everyone.
	Public []string
	// MaxStale is how long a read of a record is relied on, counted from when
	// it began. The default is 30 seconds.
	MaxStale time.Duration
	// Replays is the replay check that several gates share. The default is one
	// in Dir, for this gate alone.
	Replays ReplayCheck

	// AllowHosts and Transport apply to other servers, from which the gate reads
	// profiles and keys. They mean what they do in consent.Config.
	AllowHosts []string
	Transport  http.RoundTripper
	// Now is the clock of decisions and of the log. Nil means time.Now. Tokens
	// and proofs are always held against real time.
	Now func() time.Time
	// Logger is told of outages. Nil means no one is.
	Logger *slog.Logger
}

// A ReplayCheck remembers which DPoP proofs have been used. Package pgstore has
// one that gates can share.
type ReplayCheck interface {
	// Spend records a proof's ID, and reports whether it was new. Of all calls
	// with one ID before until, at most one reports true. An ID is at most 64
	// bytes of ASCII. After an error the request is refused.
	Spend(ctx context.Context, id string, until time.Time) (bool, error)
}

// A scope says which server a gate stands in front of, and which of its URLs need
// consent.
type scope struct {
	base         string // normalised, with a trailing slash
	scheme, host string
	protect      []string // normalised containers, in lower case
	public       []podurl.Pattern
}

// validate fills in the defaults, and returns the scope and every problem with the
// configuration.
func (c *Config) validate() (scope, error) {
	c.MaxStale = cmp.Or(c.MaxStale, 30*time.Second)
	if c.Now == nil {
		c.Now = time.Now
	}
	if c.Logger == nil {
		c.Logger = slog.New(slog.DiscardHandler)
	}
	s, err := c.parseScope()
	errs := []error{err}
	if u, err := url.Parse(c.WebID); err != nil || u.Host == "" {
		errs = append(errs, fmt.Errorf("Config.WebID %q is not an absolute URL", c.WebID))
	}
	if c.Login == nil {
		errs = append(errs, errors.New("Config.Login is missing: use consent.ClientCredentials"))
	}
	if c.Key == nil {
		errs = append(errs, errors.New("Config.Key is missing: use receipt.LoadOrCreateKey"))
	}
	if c.Dir == "" {
		errs = append(errs, errors.New("Config.Dir is missing: name a directory for the log"))
	}
	if c.MaxStale < 0 {
		errs = append(errs, errors.New("Config.MaxStale is negative"))
	}
	return s, errors.Join(errs...)
}

// parseScope parses BaseURL, Protect and Public.
func (c *Config) parseScope() (scope, error) {
	base, err := podurl.Normalize(c.BaseURL)
	if err != nil {
		return scope{}, fmt.Errorf("Config.BaseURL: %w", err)
	}
	s := scope{base: asContainer(base)}
	scheme, rest, _ := strings.Cut(s.base, "://")
	s.scheme, s.host = scheme, rest[:strings.IndexByte(rest, '/')]

	// A mistyped entry would leave data unprotected, so each one is an error.
	var errs []error
	for _, entry := range c.Protect {
		container, err := podurl.Normalize(s.resolve(entry))
		container = asContainer(container)
		if err != nil || !podurl.Covers(s.base, container) ||
			!strings.HasSuffix(entry, "/") || strings.ContainsAny(entry, "*?#") || entry != strings.TrimSpace(entry) {
			errs = append(errs, fmt.Errorf("Config.Protect: %q is not a container under %s, with a final slash and no wildcard", entry, s.base))
		}
		s.protect = append(s.protect, strings.ToLower(container))
	}
	for _, entry := range c.Public {
		pattern, err := podurl.ParsePattern(s.resolve(entry))
		if err == nil && (entry == "" || !podurl.Covers(s.base, pattern.Root())) {
			err = fmt.Errorf("%q is not under %s", entry, s.base)
		}
		if err != nil {
			errs = append(errs, fmt.Errorf("Config.Public: %w", err))
		}
		s.public = append(s.public, pattern)
	}
	return s, errors.Join(errs...)
}

func asContainer(url string) string { return strings.TrimSuffix(url, "/") + "/" }

// resolve makes an absolute URL of an entry of Protect or Public.
func (s *scope) resolve(entry string) string {
	switch {
	case strings.Contains(entry, "://"):
		return entry
	case strings.HasPrefix(entry, "/"):
		return s.origin() + entry
	}
	return s.base + entry
}

func (s *scope) origin() string { return s.scheme + "://" + s.host }

// protects reports whether url is in a protected container. It ignores case and a
// missing final slash, as the server's file system may.
func (s *scope) protects(url string) bool {
	if len(s.protect) == 0 {
		return true
	}
	url = strings.ToLower(url) + "/"
	for _, container := range s.protect {
		if strings.HasPrefix(url, container) {
			return true
		}
	}
	return false
}

// isPublic reports whether url matches Config.Public. Access rules and consent
// directories never do.
func (s *scope) isPublic(url string) bool {
	for _, pattern := range s.public {
		if pattern.Match(url) {
			return !podurl.Reserved(url)
		}
	}
	return false
}
