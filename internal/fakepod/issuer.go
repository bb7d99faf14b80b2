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
	revocationPath          = tokenPath + "/revocation"
	registrationPath        = ".oidc/reg"
	authorizePath           = ".oidc/auth"
	resumePath              = authorizePath + "/"

	tokenLifetime = 600 * time.Second // for client credentials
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
		Issuer          string                    `json:"issuer"`
		Authorization   string                    `json:"authorization_endpoint"`
		Token           string                    `json:"token_endpoint"`
		Revocation      string                    `json:"revocation_endpoint"`
		Registration    string                    `json:"registration_endpoint"`
		Keys            string                    `json:"jwks_uri"`
		Grants          []string                  `json:"grant_types_supported"`
		Scopes          []string                  `json:"scopes_supported"`
		AuthMethods     []string                  `json:"token_endpoint_auth_methods_supported"`
		PKCEMethods     []string                  `json:"code_challenge_methods_supported"`
		TokenAlgorithms []jose.SignatureAlgorithm `json:"id_token_signing_alg_values_supported"`
		ProofAlgorithms []jose.SignatureAlgorithm `json:"dpop_signing_alg_values_supported"`
		IssInCallback   bool                      `json:"authorization_response_iss_parameter_supported"`
	}{
		Issuer: s.base, Authorization: s.base + authorizePath, Token: s.base + tokenPath,
		Revocation: s.base + revocationPath, Registration: s.base + registrationPath, Keys: s.base + jwksPath,
		Grants:          []string{"authorization_code", "refresh_token", "client_credentials"},
		Scopes:          []string{"openid", "offline_access", "webid"},
		AuthMethods:     []string{"client_secret_basic", "client_secret_post", "none"},
		PKCEMethods:     []string{"S256"},
		TokenAlgorithms: []jose.SignatureAlgorithm{jose.ES256},
		ProofAlgorithms: proofAlgorithms,
		IssInCallback:   true,
	})
}

func (s *Server) handleJWKS() reply {
	key := s.issuer.key()
	return jsonReply(http.StatusOK, "application/jwk-set+json", jose.JSONWebKeySet{Keys: []jose.JSONWebKey{key.Public()}})
}

func oauthError(status int, code, description string) reply {
	return jsonReply(status, jsonType, map[string]string{"error": code, "error_description": description})
}

// handleToken is the token endpoint.
func (s *Server) handleToken(x *exchange) reply {
	x.replyHeader.Set("Cache-Control", "no-store")
	form, err := url.ParseQuery(string(x.body))
	if x.Method != http.MethodPost || err != nil {
		return oauthError(http.StatusBadRequest, "invalid_request", "expected a posted form")
	}
	switch form.Get("grant_type") {
	case "client_credentials":
		return s.handleClientCredentials(x)
	case "authorization_code", "refresh_token":
		return s.handlePersonToken(x, form)
	}
	return oauthError(http.StatusBadRequest, "unsupported_grant_type", "the grant type is not supported")
}

func (s *Server) handleClientCredentials(x *exchange) reply {
	id, secret, ok := basicCredentials(x)
	if !ok {
		return oauthError(http.StatusBadRequest, "invalid_request", "expected Basic authentication")
	}
	s.mu.RLock()
	c, ok := s.accounts.clients[id]
	s.mu.RUnlock()
	if !ok || c.secret != secret {
		return oauthError(http.StatusUnauthorized, "invalid_client", "client authentication failed")
	}
	thumbprint, rep := s.tokenRequestThumbprint(x)
	if rep.failed() {
		return rep
	}
	return jsonReply(http.StatusOK, jsonType, s.issueToken(tokenInfo{agent{c.webID, id, s.base}, thumbprint}, id, tokenLifetime))
}

// tokenRequestThumbprint returns the thumbprint of the key that a token is to be bound
// to, which is "" if the request has no DPoP proof, or an error reply.
func (s *Server) tokenRequestThumbprint(x *exchange) (string, reply) {
	proof := x.Header.Get("DPoP")
	if proof == "" {
		return "", reply{}
	}
	// The real provider knows of X-Forwarded headers but not of Forwarded.
	scheme, host := proxiedOrigin(x.Request)
	htu := scheme + "://" + canonicalHost(scheme, host) + x.target[len(s.origin):]
	thumbprint, err := s.verifyProof(proof, x.Method, htu, "")
	if err != nil {
		return "", oauthError(http.StatusBadRequest, "invalid_dpop_proof", err.Error())
	}
	return thumbprint, reply{}
}

// tokenReply is the token endpoint's reply.
type tokenReply struct {
	AccessToken  string `json:"access_token"`
	ExpiresIn    int    `json:"expires_in"`
	Type         string `json:"token_type"`
	IDToken      string `json:"id_token,omitempty"`
	RefreshToken string `json:"refresh_token,omitempty"`
}

// issueToken signs an access token, and remembers it for lookUpToken.
func (s *Server) issueToken(info tokenInfo, subject string, lifetime time.Duration) tokenReply {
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
	}{info.webID, rand.Text(), subject, info.client, info.issuer, "solid", now.Unix(), now.Add(lifetime).Unix(), nil}
	out := tokenReply{ExpiresIn: int(lifetime / time.Second), Type: "Bearer"}
	if info.thumbprint != "" {
		claims.Confirmation, out.Type = map[string]string{"jkt": info.thumbprint}, "DPoP"
	}
	out.AccessToken = s.issuer.sign("at+jwt", mustJSON(claims))
	s.issuer.tokens.add(out.AccessToken, info, now, lifetime+maxClockSkew)
	return out
}

// sign returns a JWT. With the issuer's own key no step can fail.
func (i *issuer) sign(tokenType jose.ContentType, claims []byte) string {
	key := jose.SigningKey{Algorithm: jose.ES256, Key: i.key()}
	signer := must(jose.NewSigner(key, new(jose.SignerOptions).WithType(tokenType)))
	return must(must(signer.Sign(claims)).CompactSerialize())
}
