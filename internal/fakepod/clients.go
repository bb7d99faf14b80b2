package fakepod

import (
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"time"
)

const (
	clientContext = "https://www.w3.org/ns/solid/oidc-context.jsonld"

	maxClientDocument     = 64 << 10
	clientDocumentTimeout = 10 * time.Second
)

// clientDocumentURL matches the client IDs that the real server will fetch.
var clientDocumentURL = regexp.MustCompile(`^https:|^http://localhost(:\d+)?(/|$)`)

// An oidcClient is a program that people log in to. It has registered itself and
// has a secret, or its ID is the URL of its Client ID Document.
type oidcClient struct {
	ID           string   `json:"client_id"`
	Secret       string   `json:"client_secret"`
	Name         string   `json:"client_name,omitempty"`
	RedirectURIs []string `json:"redirect_uris"`
	GrantTypes   []string `json:"grant_types,omitempty"`
	Scope        string   `json:"scope,omitempty"` // what it may ask for; "" means anything
}

// SetClientDocuments replaces [Options.ClientDocuments].
func (s *Server) SetClientDocuments(transport http.RoundTripper) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.logins.documents = transport
}

// handleRegistration is the endpoint for dynamic client registration.
func (s *Server) handleRegistration(x *exchange) reply {
	var c oidcClient
	if x.Method != http.MethodPost || json.Unmarshal(x.body, &c) != nil {
		return oauthError(http.StatusBadRequest, "invalid_request", "expected posted JSON")
	}
	if len(c.RedirectURIs) == 0 || slices.ContainsFunc(c.RedirectURIs, isBadRedirectURI) {
		return oauthError(http.StatusBadRequest, "invalid_redirect_uri", "redirect_uris must hold web URLs with no fragment")
	}
	c.ID, c.Secret = rand.Text(), rand.Text()
	s.mu.Lock()
	defer s.mu.Unlock()
	s.logins.registered[c.ID] = c
	return jsonReply(http.StatusCreated, jsonType, c)
}

func isBadRedirectURI(raw string) bool {
	u, err := url.Parse(raw)
	return err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Host == "" || u.Fragment != ""
}

// findClient returns the registered client with this ID, or else fetches its
// document. As on the real server, that happens for every request that names it.
// The caller must not hold s.mu.
func (s *Server) findClient(x *exchange, id string) (oidcClient, error) {
	s.mu.RLock()
	c, registered := s.logins.registered[id]
	transport := s.logins.documents
	s.mu.RUnlock()
	switch {
	case registered:
		return c, nil
	case !clientDocumentURL.MatchString(id):
		return c, errors.New("the client ID is not registered, and is not a URL that is HTTPS or at localhost")
	case transport == nil:
		return c, errors.New("this fake Pod has not been given a way to fetch Client ID Documents")
	}
	req, err := http.NewRequestWithContext(x.Context(), http.MethodGet, id, nil)
	if err != nil {
		return c, err
	}
	resp, err := (&http.Client{Transport: transport, Timeout: clientDocumentTimeout}).Do(req)
	if err != nil {
		return c, err
	}
	defer resp.Body.Close()
	var document struct {
		Context stringOrList `json:"@context"`
		oidcClient
	}
	err = json.NewDecoder(io.LimitReader(resp.Body, maxClientDocument)).Decode(&document)
	if resp.StatusCode != http.StatusOK || err != nil || document.ID != id ||
		!slices.Contains(document.Context, clientContext) || slices.ContainsFunc(document.RedirectURIs, isBadRedirectURI) {
		return c, fmt.Errorf("%s is not a Client ID Document that names itself", id)
	}
	document.Secret = ""
	return document.oidcClient, nil
}

// stringOrList is a JSON-LD value that is one string or a list of them.
type stringOrList []string

func (l *stringOrList) UnmarshalJSON(data []byte) error {
	if data[0] != '[' {
		data = slices.Concat([]byte("["), data, []byte("]"))
	}
	return json.Unmarshal(data, (*[]string)(l))
}

// authenticateClient returns the client that sent a form to the token or revocation
// endpoint, or an error reply. The caller must not hold s.mu.
func (s *Server) authenticateClient(x *exchange, form url.Values) (oidcClient, reply) {
	id, secret, ok := basicCredentials(x)
	if !ok {
		id, secret = form.Get("client_id"), form.Get("client_secret")
	}
	c, err := s.findClient(x, id)
	if err != nil || c.Secret != secret {
		return c, oauthError(http.StatusUnauthorized, "invalid_client", "client authentication failed")
	}
	return c, reply{}
}

// basicCredentials returns the client ID and secret in the Authorization header.
func basicCredentials(x *exchange) (id, secret string, ok bool) {
	id, secret, ok = x.BasicAuth()
	id, _ = url.QueryUnescape(id) // on an error this is "", which matches no client
	secret, _ = url.QueryUnescape(secret)
	return id, secret, ok
}
