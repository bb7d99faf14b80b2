package browserlogin

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"unicode"

	"github.com/solid-dco/dco/internal/solid/login"
	"github.com/solid-dco/dco/internal/solid/podhttp"
)

const maxTyped = 2048

// Provider is where a person logs in.
type Provider struct {
	Issuer string
	WebID  string // if it is known, the only one that they may log in as
}

// Find returns the provider for what a person typed: a provider's host name or URL,
// their WebID, or their Pod's URL. The scheme and a final slash may be left out.
// Unless the cause is an outage, an error matches [ErrNoProvider].
func (c *Client) Find(ctx context.Context, typed string) (Provider, error) {
	address, err := parseTyped(typed)
	if err != nil {
		return Provider{}, fmt.Errorf("browserlogin: %w: %w", ErrNoProvider, err)
	}
	p, err := c.find(ctx, address)
	switch {
	case err == nil:
		return p, nil
	case podhttp.TemporaryForPublic(err):
		return Provider{}, fmt.Errorf("browserlogin: looking up %q: %w", address, err)
	case errors.Is(err, podhttp.ErrAddress):
		return Provider{}, fmt.Errorf("browserlogin: %w at %q: %w", ErrNoProvider, address, err)
	}
	return Provider{}, fmt.Errorf("browserlogin: %w at %q: %s", ErrNoProvider, address, err.Error()) // a 401 is no outage here
}

// find tries address as an issuer, and then as each WebID that it could stand for.
// The error is the first that may be an outage, or else the first of all.
func (c *Client) find(ctx context.Context, address string) (Provider, error) {
	if strings.Contains(address, "#") {
		return c.findByWebID(ctx, address)
	}
	config, first := c.discover(ctx, address)
	if first == nil {
		return Provider{Issuer: config.Issuer}, nil
	}
	if errors.Is(first, podhttp.ErrAddress) || podhttp.TemporaryForPublic(first) && podhttp.Status(first) == 0 {
		return Provider{}, first // the host cannot be reached at all
	}
	for _, webID := range []string{address + "#me", address, strings.TrimSuffix(address, "/") + "/profile/card#me"} {
		p, err := c.findByWebID(ctx, webID)
		if err == nil {
			return p, nil
		}
		if podhttp.TemporaryForPublic(err) && !podhttp.TemporaryForPublic(first) {
			first = err
		}
	}
	return Provider{}, first
}

// findByWebID returns the issuer at the WebID's own origin, or else the first that its
// profile lists. To use another, the person types that provider instead.
func (c *Client) findByWebID(ctx context.Context, webID string) (Provider, error) {
	issuers, err := login.ReadIssuers(ctx, c.web, webID)
	if err != nil {
		return Provider{}, err
	}
	if len(issuers) == 0 {
		return Provider{}, errors.New("the profile names no solid:oidcIssuer")
	}
	own := slices.IndexFunc(issuers, func(issuer string) bool { return podhttp.SameOrigin(issuer, webID) })
	return Provider{Issuer: issuers[max(own, 0)], WebID: webID}, nil
}

// parseTyped returns what a person typed as an HTTP URL. With no scheme it is HTTPS,
// unless the host is this machine. Errors quote nothing, since it may be a password
// in the wrong field.
func parseTyped(typed string) (string, error) {
	typed = strings.TrimFunc(typed, func(r rune) bool { return unicode.In(r, unicode.White_Space, unicode.Cf) })
	switch {
	case typed == "":
		return "", errors.New("the address is empty")
	case len(typed) > maxTyped:
		return "", errors.New("the address is too long")
	}
	hasScheme := strings.Contains(typed, "://")
	if !hasScheme {
		typed = "https://" + typed
	}
	u, err := url.Parse(typed)
	switch {
	case err != nil || u.Hostname() == "" || u.Scheme != "https" && u.Scheme != "http" || strings.ContainsFunc(typed, unicode.IsSpace):
		return "", errors.New("it is not a web address")
	case u.User != nil:
		return "", errors.New("it looks like an email address, not a web address")
	}
	u.Host = strings.ToLower(u.Host)
	if !hasScheme && isLoopback(u.Hostname()) {
		u.Scheme = "http"
	}
	if u.Fragment == "" {
		u.RawQuery, u.ForceQuery = "", false // left over from a page's address
	}
	return u.String(), nil
}

func isLoopback(host string) bool {
	address, err := netip.ParseAddr(host)
	return err == nil && address.IsLoopback() || strings.HasSuffix("."+host, ".localhost")
}
