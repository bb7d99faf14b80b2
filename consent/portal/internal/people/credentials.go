package people

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"sync/atomic"

	"github.com/solid-dco/dco/consent/portal/internal/vault"
	"github.com/solid-dco/dco/internal/encoding/podurl"
	"github.com/solid-dco/dco/internal/solid/login"
	"github.com/solid-dco/dco/internal/solid/podhttp"
)

// maxCredential is the most bytes that a client ID or a secret can have.
const maxCredential = 1024

// ErrBadCredentials means that client credentials do not log in as the person.
var ErrBadCredentials = errors.New("the client ID and secret do not log in as this person")

type credentials struct {
	ID     string `json:"id"`
	Secret string `json:"secret"`
	// Issuer is the only one that is sent the secret, wherever the person logs in later.
	Issuer string `json:"issuer"`
}

func (c credentials) isSet() bool { return c.ID != "" }

// UseCredentials has the portal log in with client credentials from now on, which do
// not end as a browser login does. It keeps them only once they have opened the
// person's private consent folder. Otherwise it fails with [ErrBadCredentials], or
// with the reason why they could not be tried.
func (v *Visit) UseCredentials(ctx context.Context, id, secret string) error {
	if !v.Status().IsSetUp {
		return ErrNotSetUp
	}
	if id == "" || secret == "" || len(id) > maxCredential || len(secret) > maxCredential {
		return ErrBadCredentials
	}
	trial := &record{WebID: v.WebID, Credentials: credentials{ID: id, Secret: secret, Issuer: v.rec.Issuer}}
	var answered atomic.Bool // with a refusal, or with a token that may be for someone else
	conn := v.r.connect(v.WebID, newCredentialsLogin(trial, func(_ context.Context, status int) {
		answered.Store(status == http.StatusUnauthorized || status == http.StatusOK)
	}).login)
	defer conn.client.Close()
	_, err := conn.client.Head(ctx, v.rec.Storage+podurl.LedgersPath)
	if answered.Load() && errors.Is(err, podhttp.ErrLogin) || podhttp.Status(err) == http.StatusForbidden {
		return ErrBadCredentials
	} else if err != nil {
		return fmt.Errorf("trying the client credentials: %w", err)
	}
	return v.setCredentials(ctx, trial.Credentials)
}

// ForgetCredentials erases the client credentials, and goes back to the browser login.
func (v *Visit) ForgetCredentials(ctx context.Context) error {
	if !v.Status().IsSetUp {
		return ErrNotSetUp
	}
	return v.setCredentials(ctx, credentials{})
}

func (v *Visit) setCredentials(ctx context.Context, c credentials) error {
	return v.update(ctx, func(rec *record) error {
		rec.Credentials, rec.CredentialsRefused, rec.Work.Requested = c, false, v.r.cfg.Now()
		return nil
	})
}

// A credentialsLogin logs in with client credentials. Its token outlasts any one
// connection, since getting another takes three requests.
type credentialsLogin struct {
	version   version
	transport http.RoundTripper // sends through the base in each request's context
}

type baseKey struct{}

// newCredentialsLogin returns a login that calls onReply with the status of each request
// for a token. That is 401 if the provider does not know the credentials (RFC 6749, 5.2).
func newCredentialsLogin(rec *record, onReply func(ctx context.Context, status int)) *credentialsLogin {
	base := roundTripper(func(req *http.Request) (*http.Response, error) {
		resp, err := req.Context().Value(baseKey{}).(http.RoundTripper).RoundTrip(req)
		_, _, hasSecret := req.BasicAuth()
		if err == nil && hasSecret {
			onReply(req.Context(), resp.StatusCode)
		}
		return resp, err
	})
	transport := login.ClientCredentialsAt(rec.Credentials.Issuer, rec.Credentials.ID, rec.Credentials.Secret)(rec.WebID, base)
	return &credentialsLogin{version: rec.version(), transport: transport}
}

// login is a consent.Login.
func (l *credentialsLogin) login(_ string, base http.RoundTripper) http.RoundTripper {
	return roundTripper(func(req *http.Request) (*http.Response, error) {
		return l.transport.RoundTrip(req.WithContext(context.WithValue(req.Context(), baseKey{}, base)))
	})
}

// sharedCredentialsLogin returns the one login that this replica keeps for a person's
// credentials. If the provider refuses them, it erases them.
func (r *Registry) sharedCredentialsLogin(rec *record) *credentialsLogin {
	key := r.keyOf(rec.WebID)
	r.mu.Lock()
	defer r.mu.Unlock()
	if l := r.tokens[key]; l != nil && l.version == rec.version() {
		return l
	}
	used := &record{WebID: rec.WebID, Seed: rec.Seed, Credentials: rec.Credentials}
	r.tokens[key] = newCredentialsLogin(rec, func(ctx context.Context, status int) {
		if status != http.StatusUnauthorized {
			return
		}
		_, err := r.update(ctx, used, func(rec *record) error {
			if rec.Credentials != used.Credentials {
				return vault.ErrUnchanged
			}
			rec.Credentials, rec.CredentialsRefused = credentials{}, true
			return nil
		})
		if err != nil {
			r.cfg.Logger.Warn("refused client credentials could not be erased", "person", key, "error", err)
		}
	})
	return r.tokens[key]
}
