package portal

import (
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/netip"
	"net/url"
	"time"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/internal/webui"
	"github.com/solid-dco/dco/internal/protocol/handoff"
)

// Config configures a [Portal]. URL, Store and Keys are required.
type Config struct {
	// URL is where a browser finds the portal, such as "https://consent.example/". It
	// must be HTTPS, unless it is on localhost. People's profiles name it, so it should
	// never change. Requests for any other host are refused.
	URL string
	// Store holds all the state, and nothing else may use it. Replicas share one. The
	// caller closes it, after the Portal.
	Store consent.Store
	// Keys encrypt what is stored, and the cookies. Each is 32 random bytes. The first
	// encrypts and any of them decrypts, so a key is rotated by putting a new one first.
	Keys [][]byte

	// Operator names whoever runs the portal, on the pages that say what they can do.
	Operator string
	// Provider is filled in on the first page, such as "https://pods.example/". People
	// can type another.
	Provider string
	// TrustedProxies are the networks of the reverse proxies in front of the portal.
	// Rate limits count a request from one of them against the address that it has
	// added to X-Forwarded-For. Without this, everyone behind a proxy shares one limit.
	TrustedProxies []netip.Prefix

	// Gate is the WebID of the gate in front of people's Pods, if there is one. It is
	// given read access to the consent records of everyone who uses the portal.
	Gate string
	// Location is the time zone in which times are shown and dates are entered. The
	// default is UTC.
	Location *time.Location

	// These mean what they do in [consent.Config]. Any visitor can make the portal send
	// requests to a host in AllowHosts.
	AllowHosts []string
	Transport  http.RoundTripper
	Now        func() time.Time
	Logger     *slog.Logger
}

// check returns the portal's address, or every mistake that needs no store to find.
func (cfg *Config) check() (*url.URL, error) {
	address, err := webui.ParseAddress(cfg.URL)
	if err == nil {
		err = handoff.CheckAddress(cfg.URL)
	}
	if err != nil {
		err = fmt.Errorf("Config.URL: %w", err)
	}
	if cfg.Store == nil {
		err = errors.Join(err, errors.New("Config.Store is missing: use boltstore.Open or pgstore.Open"))
	}
	if len(cfg.Keys) == 0 {
		err = errors.Join(err, errors.New("Config.Keys is missing: supply 32 random bytes, and keep them between starts"))
	}
	return address, err
}

func (cfg *Config) setDefaults() {
	if cfg.Location == nil {
		cfg.Location = time.UTC
	}
	if cfg.Now == nil {
		cfg.Now = time.Now
	}
	if cfg.Logger == nil {
		cfg.Logger = slog.New(slog.DiscardHandler)
	}
}
