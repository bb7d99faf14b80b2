package fakepod

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"net/http"
	"net/url"
	"sync"
	"sync/atomic"
	"time"

	"github.com/go-jose/go-jose/v4"
)

const (
	openIDConfigurationPath = ".well-known/openid-configuration"
	jwksPath                = ".oidc/jwks"
	tokenPath               = ".oidc/token"

	tokenLifetime = 600 * time.Second
	maxClockSkew  = 120 * time.Second
)

// issuer is the server's OpenID provider, and what it remembers of logins.
type issuer struct {
	key          func() jose.JSONWebKey // made on first use, so that a server is cheap
	bearerPrefix string                 // a BearerLogin token is this followed by the WebID

	// tokens holds the access tokens that were issued. Looking a token up rejects the
	// same forgeries as checking its signature would, and is much faster.
	tokens        expiringMap[tokenInfo]
	usedProofIDs  expiringMap[struct{}] // IDs of DPoP proofs
	checkedWebIDs expiringMap[struct{}] // WebIDs that were seen to list this issuer
	peers         atomic.Pointer[[]*Server]
}

// A tokenInfo is the agent that an access token authenticates.
type tokenInfo struct {
	agent
	thumbprint string // of the DPoP key that the token is bound to, if any
}

func (i *issuer) init() {
	i.bearerPrefix = rand.Text() + "."
	i.key = sync.OnceValue(func() jose.JSONWebKey {
		key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
		if err != nil {
			panic(err) // the system's randomness does not fail
		}
		return jose.JSONWebKey{Key: key, KeyID: rand.Text(), Algorithm: string(jose.ES256), Use: "sig"}
	})
}

func (s *Server) handleOpenIDConfiguration() reply {
	return jsonReply(http.StatusOK, jsonType, struct {
		Issuer      string                    `json:"issuer"`
		Token       string                    `json:"token_endpoint"`
		Keys        string                    `json:"jwks_uri"`
		Grants      []string                  `json:"grant_types_supported"`
		Scopes      []string                  `json:"scopes_supported"`
		AuthMethods []string                  `json:"token_endpoint_auth_methods_supported"`
		Algorithms  []jose.SignatureAlgorithm `json:"dpop_signing_alg_values_supported"`
	}{
		s.base, s.base + tokenPath, s.base + jwksPath,
		[]string{"client_credentials"}, []string{"openid", "webid"}, []string{"client_secret_basic"}, proofAlgorithms,
	})
}

func (s *Server) handleJWKS() reply {
	key := s.issuer.key()
	return jsonReply(http.StatusOK, "application/jwk-set+json", jose.JSONWebKeySet{Keys: []jose.JSONWebKey{key.Public()}})
}

func oauthError(status int, code, description string) reply {
	return jsonReply(status, jsonType, map[string]string{"error": code, "error_description": description})
}

// handleToken is the token endpoint, for the client credentials grant. With a DPoP
// proof it binds the token to the proof's key.
func (s *Server) handleToken(x *exchange) reply {
	x.replyHeader.Set("Cache-Control", "no-store")
	form, err := url.ParseQuery(string(x.body))
	rawID, rawSecret, ok := x.BasicAuth()
	if x.Method != http.MethodPost || err != nil || !ok {
		return oauthError(http.StatusBadRequest, "invalid_request", "expected a posted form and Basic authentication")
	}
	id, _ := url.QueryUnescape(rawID) // on an error this is "", which matches no client
	secret, _ := url.QueryUnescape(rawSecret)
	s.mu.RLock()
	c, ok := s.accounts.clients[id]
	s.mu.RUnlock()
	if !ok || c.secret != secret {
		return oauthError(http.StatusUnauthorized, "invalid_client", "client authentication failed")
	}
	if form.Get("grant_type") != "client_credentials" {
		return oauthError(http.StatusBadRequest, "unsupported_grant_type", "only client_credentials is supported")
	}
	info, tokenType := tokenInfo{agent: agent{c.webID, id, s.base}}, "Bearer"
	if proof := x.Header.Get("DPoP"); proof != "" {
		// The real provider knows of X-Forwarded headers but not of Forwarded.
		scheme, host := proxiedOrigin(x.Request)
		htu := scheme + "://" + canonicalHost(scheme, host) + x.target[len(s.origin):]
		if info.thumbprint, err = s.verifyProof(proof, x.Method, htu, ""); err != nil {
			return oauthError(http.StatusBadRequest, "invalid_dpop_proof", err.Error())
		}
		tokenType = "DPoP"
	}
	token, err := s.issueToken(info)
	if err != nil {
		return errorReply(http.StatusInternalServerError, err.Error())
	}
	return jsonReply(http.StatusOK, jsonType, struct {
		Token     string `json:"access_token"`
		ExpiresIn int    `json:"expires_in"`
		Type      string `json:"token_type"`
	}{token, int(tokenLifetime / time.Second), tokenType})
}

// issueToken signs an access token, and remembers it for lookUpToken.
func (s *Server) issueToken(info tokenInfo) (string, error) {
	now := s.now()
	claims := struct {
		WebID        string            `json:"webid"`
		ID           string            `json:"jti"`
		Subject      string            `json:"sub"`
		Client       string            `json:"client_id"`
		Issuer       string            `json:"iss"`
		Audience     string            `json:"aud"`
		Issued       int64             `json:"iat"`
		Expires      int64             `json:"exp"`
		Confirmation map[string]string `json:"cnf,omitempty"`
	}{info.webID, rand.Text(), info.client, info.client, info.issuer, "solid", now.Unix(), now.Add(tokenLifetime).Unix(), nil}
	if info.thumbprint != "" {
		claims.Confirmation = map[string]string{"jkt": info.thumbprint}
	}
	key := jose.SigningKey{Algorithm: jose.ES256, Key: s.issuer.key()}
	signer, err := jose.NewSigner(key, new(jose.SignerOptions).WithType("at+jwt"))
	if err != nil {
		return "", err
	}
	signed, err := signer.Sign(mustJSON(claims))
	if err != nil {
		return "", err
	}
	token, err := signed.CompactSerialize()
	if err != nil {
		return "", err
	}
	s.issuer.tokens.add(token, info, now, tokenLifetime+maxClockSkew)
	return token, nil
}
