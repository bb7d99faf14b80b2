package login

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/solid-dco/dco/internal/encoding/podurl"
	"github.com/solid-dco/dco/internal/solid/identity"
	"github.com/solid-dco/dco/internal/solid/podhttp"
)

const maxDocument = 1 << 20

// discover returns the token endpoint of issuer or, if that is empty, of the
// issuer in webID's profile.
func discover(ctx context.Context, base http.RoundTripper, webID, issuer string) (endpoint string, err error) {
	client := &http.Client{Transport: base}
	if issuer == "" {
		if issuer, err = findIssuer(ctx, client, webID); err != nil {
			return "", err
		}
	}
	doc, err := get(ctx, client, strings.TrimSuffix(issuer, "/")+"/.well-known/openid-configuration", "application/json")
	if err != nil {
		return "", err
	}
	return tokenEndpoint(doc.Body, issuer)
}

func findIssuer(ctx context.Context, client *http.Client, webID string) (string, error) {
	doc, err := get(ctx, client, podurl.Document(webID), podhttp.AcceptRDF)
	if err != nil {
		return "", err
	}
	g, err := doc.Graph()
	if err != nil {
		return "", err
	}
	p, err := identity.ParseProfile(g, webID)
	if err != nil {
		return "", err
	}
	return chooseIssuer(p.Issuers, webID)
}

// chooseIssuer does not try issuers in turn, which would show one of them the
// secret of another. Of several it takes the WebID's own server, which can
// rewrite the profile in any case.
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

func tokenEndpoint(configuration []byte, issuer string) (string, error) {
	var c struct {
		Issuer   string `json:"issuer"`
		Endpoint string `json:"token_endpoint"`
	}
	switch {
	case json.Unmarshal(configuration, &c) != nil:
		return "", fmt.Errorf("the OpenID configuration of %q is not valid JSON", issuer)
	case strings.TrimSuffix(c.Issuer, "/") != strings.TrimSuffix(issuer, "/"):
		return "", fmt.Errorf("the OpenID configuration of %q is for another issuer", issuer)
	case !podhttp.SameOrigin(c.Endpoint, issuer):
		return "", fmt.Errorf("the issuer %q has no token endpoint at its own origin", issuer)
	}
	return c.Endpoint, nil
}

func get(ctx context.Context, client *http.Client, url, accept string) (*podhttp.Document, error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return nil, err
	}
	req.Header.Set("Accept", accept)
	resp, err := client.Do(req)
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
	body, err := podhttp.ReadBody(resp, maxDocument)
	if err != nil {
		return nil, err
	}
	return &podhttp.Document{URL: resp.Request.URL.String(), Body: body}, nil
}
