// Package agent holds what the subject's side and the application's side have
// in common: a logged-in WebID with a key, the set-up of its Pod, and the
// signing, sending and verifying of messages.
package agent

import (
	"context"
	"crypto"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/solid-dco/dco/internal/async"
	"github.com/solid-dco/dco/internal/encoding/rdf"
	"github.com/solid-dco/dco/internal/solid/accessrules"
	"github.com/solid-dco/dco/internal/solid/identity"
	"github.com/solid-dco/dco/internal/solid/podhttp"
)

// Options are the fields that every public Config shares.
type Options struct {
	WebID      string
	Login      func(webID string, base http.RoundTripper) http.RoundTripper
	Key        crypto.Signer
	AllowHosts []string
	Transport  http.RoundTripper
	Now        func() time.Time
	Logger     *slog.Logger
	// Features are listed in the profile, beside those that the role always has.
	Features identity.Features
}

func (o Options) validate() error {
	var errs []error
	if u, err := url.Parse(o.WebID); err != nil || u.Host == "" {
		errs = append(errs, fmt.Errorf("Config.WebID %q is not an absolute URL", o.WebID))
	}
	if o.Login == nil {
		errs = append(errs, errors.New("Config.Login is missing: use consent.ClientCredentials"))
	}
	if o.Key == nil {
		errs = append(errs, errors.New("Config.Key is missing: use receipt.LoadOrCreateKey"))
	} else if _, err := identity.KeyID(o.WebID, o.Key.Public()); err != nil {
		errs = append(errs, fmt.Errorf("Config.Key: %w", err))
	}
	for _, host := range o.AllowHosts {
		if strings.Contains(host, "/") {
			errs = append(errs, fmt.Errorf(`Config.AllowHosts has %q: give "host" or "host:port", not a URL`, host))
		}
	}
	return errors.Join(errs...)
}

// An Agent acts as one WebID in one role. It is safe for concurrent use.
type Agent struct {
	WebID     string
	Key       crypto.Signer
	Storage   string // the root URL of the agent's storage
	Inbox     string // the URL of its inbox for the role
	HTTP      *podhttp.Client
	Directory *identity.Directory
	Rules     *accessrules.Manager
	Now       func() time.Time
	Log       *slog.Logger

	role         Role
	setAsideRoom setAsideRoom

	publishing    async.Mutex // held while the profile or the key log is changed, and guards the rest
	keyLog        identity.KeyLog
	keyLogSaved   bool              // the Pod has keyLog too
	foundFeatures identity.Features // what the profile listed when it was last repaired
}

// Start logs in and sets the agent's Pod up for the role.
func Start(ctx context.Context, o Options, role Role) (*Agent, error) {
	a, err := Connect(ctx, o, role)
	if err != nil {
		return nil, err
	}
	if err := a.SetUp(ctx, nil); err != nil {
		a.Close()
		return nil, fmt.Errorf("setting up the Pod of %s: %w", o.WebID, err)
	}
	return a, nil
}

// Connect finds the agent's storage. It writes nothing.
func Connect(ctx context.Context, o Options, role Role) (*Agent, error) {
	o.WebID = identity.NormalizeWebID(o.WebID)
	if err := o.validate(); err != nil {
		return nil, err
	}
	role.features |= o.Features
	a := &Agent{WebID: o.WebID, Key: o.Key, Now: o.Now, Log: o.Logger, role: role}
	if a.Now == nil {
		a.Now = time.Now
	}
	if a.Log == nil {
		a.Log = slog.New(slog.DiscardHandler)
	}
	a.HTTP = podhttp.New(podhttp.Options{WebID: o.WebID, Login: o.Login, Transport: o.Transport, AllowHosts: o.AllowHosts, Now: a.Now})
	a.Directory = identity.NewDirectory(a.HTTP, a.Now)
	if role.waitsOutLimits {
		a.HTTP.WaitOutRateLimits(rdf.Resolve(a.WebID, "/")) // until the storage is known
	}
	var err error
	if a.Storage, err = identity.FindStorage(ctx, a.HTTP, a.WebID); err != nil {
		a.Close()
		return nil, fmt.Errorf("setting up the Pod of %s: %w", o.WebID, err)
	}
	if role.waitsOutLimits {
		a.HTTP.WaitOutRateLimits(a.Storage, a.WebID)
	}
	a.Inbox = a.Storage + role.inboxPath
	a.Rules = accessrules.New(a.HTTP, a.Storage, a.WebID)
	return a, nil
}

// Close releases the agent's connections.
func (a *Agent) Close() { a.HTTP.Close() }
