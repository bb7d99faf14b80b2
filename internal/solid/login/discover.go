package login

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/go-jose/go-jose/v4/json" // unlike encoding/json, it is case-sensitive and refuses a repeated key

	"github.com/solid-dco/dco/internal/encoding/podurl"
	"github.com/solid-dco/dco/internal/solid/identity"
	"github.com/solid-dco/dco/internal/solid/podhttp"
)

const (
	maxProfile      = 1 << 20
	maxIssuerConfig = 64 << 10
)

// A Fetcher reads documents. A [*podhttp.Client] is one.
type Fetcher interface {
	Fetch(ctx context.Context, url string, how podhttp.Read) (*podhttp.Document, error)
}

// IssuerConfig is the part of an issuer's OpenID configuration that we use.
// Its URLs are as the issuer wrote them, and can be empty.
type IssuerConfig struct {
	Issuer        string `json:"issuer"`
	TokenEndpoint string `json:"token_endpoint"`
	KeysURL       string `json:"jwks_uri"`

	// These serve a login in a browser.
	AuthorizationEndpoint string `json:"authorization_endpoint"`
	RegistrationEndpoint  string `json:"registration_endpoint"`
	RevocationEndpoint    string `json:"revocation_endpoint"`
	NamesItselfInCallback bool   `json:"authorization_response_iss_parameter_supported"`
}

// DiscoverIssuer reads an issuer's OpenID configuration, and checks that it
// names that issuer, with or without a final slash.
func DiscoverIssuer(ctx context.Context, client Fetcher, issuer string) (IssuerConfig, error) {
	url := strings.TrimSuffix(issuer, "/") + "/.well-known/openid-configuration"
	doc, err := client.Fetch(ctx, url, podhttp.Read{Accept: "application/json", Limit: maxIssuerConfig})
	if err != nil {
		return IssuerConfig{}, err
	}
	return parseIssuerConfig(doc.Body, issuer)
}

func parseIssuerConfig(body []byte, issuer string) (IssuerConfig, error) {
	var config IssuerConfig
	if json.Unmarshal(body, &config) != nil {
		return IssuerConfig{}, fmt.Errorf("the OpenID configuration of %q is not valid JSON", issuer)
	}
	if strings.TrimSuffix(config.Issuer, "/") != strings.TrimSuffix(issuer, "/") {
		return IssuerConfig{}, fmt.Errorf("the OpenID configuration of %q is for another issuer", issuer)
	}
	return config, nil
}

// findTokenEndpoint returns the token endpoint of issuer or, if that is empty,
// of the issuer in webID's profile. The client secret is sent to the endpoint,
// so it must be at the issuer's own origin.
func findTokenEndpoint(ctx context.Context, client Fetcher, webID, issuer string) (endpoint string, err error) {
	if issuer == "" {
		listed, err := ReadIssuers(ctx, client, webID)
		if err != nil {
			return "", err
		}
		if issuer, err = chooseIssuer(listed, webID); err != nil {
			return "", err
		}
	}
	config, err := DiscoverIssuer(ctx, client, issuer)
	if err != nil {
		return "", err
	}
	if !podhttp.SameOrigin(config.TokenEndpoint, issuer) {
		return "", fmt.Errorf("the issuer %q has no token endpoint at its own origin", issuer)
	}
	return config.TokenEndpoint, nil
}

// ReadIssuers returns the issuers that webID's profile lists.
func ReadIssuers(ctx context.Context, client Fetcher, webID string) ([]string, error) {
	doc, err := client.Fetch(ctx, podurl.Document(webID), podhttp.Read{Accept: podhttp.AcceptRDF, Limit: maxProfile})
	if err != nil {
		return nil, err
	}
	p, err := identity.ParseDocument(doc, webID)
	if err != nil {
		return nil, err
	}
	return p.Issuers, nil
}

// chooseIssuer picks the one issuer that is sent the client secret. Trying each
// would show one issuer the secret that belongs to another. If there are several,
// it picks the one at the WebID's own origin, since that server could rewrite the
// profile anyway.
func chooseIssuer(issuers []string, webID string) (string, error) {
	if len(issuers) == 0 {
		return "", errors.New("the profile names no solid:oidcIssuer")
	}
	own := slices.IndexFunc(issuers, func(issuer string) bool { return podhttp.SameOrigin(issuer, webID) })
	if own < 0 && len(issuers) > 1 {
		return "", fmt.Errorf("the profile names several issuers, %q, and the secret must reach only its own", issuers)
	}
	return issuers[max(own, 0)], nil
}

// transportFetcher is a Fetcher for a login, which sits beneath the
// podhttp.Client and so has only a transport to send requests through.
type transportFetcher struct{ base http.RoundTripper }

// Fetch gets url. Of how, it uses only Accept and Limit.
func (f transportFetcher) Fetch(ctx context.Context, url string, how podhttp.Read) (*podhttp.Document, error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return nil, err
	}
	req.Header.Set("Accept", how.Accept)
	resp, err := (&http.Client{Transport: f.base}).Do(req)
	if err != nil {
		return nil, err
	}
	defer resp.Body.Close()
	if resp.Request == nil {
		resp.Request = req
	}
	if resp.StatusCode != http.StatusOK {
		return nil, podhttp.NewStatusError(resp, time.Now())
	}
	body, err := podhttp.ReadBody(resp, how.Limit)
	if err != nil {
		return nil, err
	}
	return &podhttp.Document{URL: resp.Request.URL.String(), ContentType: resp.Header.Get("Content-Type"), Header: resp.Header, Body: body}, nil
}
