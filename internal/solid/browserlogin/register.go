package browserlogin

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"

	"github.com/solid-dco/dco/internal/solid/login"
)

const scope = "openid webid offline_access"

// metadata describes the program, in its Client ID Document or a registration.
type metadata struct {
	Context       []string `json:"@context,omitempty"`
	ID            string   `json:"client_id,omitempty"`
	Name          string   `json:"client_name,omitempty"`
	RedirectURIs  []string `json:"redirect_uris"`
	GrantTypes    []string `json:"grant_types"`
	ResponseTypes []string `json:"response_types"`
	Scope         string   `json:"scope"`
	AuthMethod    string   `json:"token_endpoint_auth_method"`
}

func (c *Client) metadata(authMethod string) metadata {
	return metadata{
		Name: c.name, RedirectURIs: []string{c.redirectURL}, Scope: scope, AuthMethod: authMethod,
		GrantTypes: []string{"authorization_code", "refresh_token"}, ResponseTypes: []string{"code"},
	}
}

// ServeDocument serves the Client ID Document. A provider fetches it for each login
// and refresh, so it must be public and stay up.
func (c *Client) ServeDocument(w http.ResponseWriter, r *http.Request) {
	if c.documentURL == "" {
		http.NotFound(w, r)
		return
	}
	document := c.metadata("none")
	document.Context, document.ID = []string{"https://www.w3.org/ns/solid/oidc-context.jsonld"}, c.documentURL
	w.Header().Set("Content-Type", "application/ld+json")
	_ = json.NewEncoder(w).Encode(document) // a provider that has left needs no answer
}

// credentialsAt returns the ID and secret by which an issuer knows the program. It
// registers the program unless that has a Client ID Document, which has no secret.
func (c *Client) credentialsAt(ctx context.Context, issuer login.IssuerConfig) (id, secret string, err error) {
	if c.documentURL != "" {
		return c.documentURL, "", nil
	}
	if issuer.RegistrationEndpoint == "" {
		return "", "", errors.New("the provider does not let programs register themselves")
	}
	body, err := json.Marshal(c.metadata("client_secret_basic"))
	if err != nil {
		return "", "", err
	}
	reply, err := c.web.PostToService(ctx, issuer.RegistrationEndpoint, "application/json", body, maxReply)
	if err != nil {
		return "", "", fmt.Errorf("registering: %w", err)
	}
	var registered struct {
		ID     string `json:"client_id"`
		Secret string `json:"client_secret"`
	}
	if json.Unmarshal(reply.Body, &registered) != nil || registered.ID == "" {
		return "", "", errors.New("registering: the provider's reply holds no client ID")
	}
	return registered.ID, registered.Secret, nil
}
