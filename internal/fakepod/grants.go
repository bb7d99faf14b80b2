package fakepod

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"net/http"
	"net/url"
	"time"
)

const (
	codeLifetime         = 10 * time.Minute
	personTokenLifetime  = time.Hour // of access and ID tokens
	refreshTokenLifetime = 24 * time.Hour
	rotateAfter          = refreshTokenLifetime * 7 / 10
	grantLifetime        = 14 * 24 * time.Hour
)

// A grant is one person's login to one client. Its code and refresh tokens work only
// while it lasts. Its access tokens work until they expire.
type grant struct {
	webID, client string
	request       url.Values // to the authorization endpoint
	expires       time.Time
	revoked       bool
}

func (g *grant) isUsableBy(c oidcClient, now time.Time) bool {
	return g.client == c.ID && !g.revoked && now.Before(g.expires)
}

type authorizationCode struct {
	*grant
	offline bool // it yields a refresh token
	used    bool
}

type refreshToken struct {
	*grant
	issued     time.Time
	thumbprint string // of the DPoP key that it is bound to, if any
	rotated    bool
}

// handlePersonToken is the token endpoint for the authorization code and refresh
// token grants.
func (s *Server) handlePersonToken(x *exchange, form url.Values) reply {
	client, rep := s.authenticateClient(x, form)
	if rep.failed() {
		return rep
	}
	thumbprint, rep := s.tokenRequestThumbprint(x)
	if rep.failed() {
		return rep
	}
	redeem := s.redeemCode
	if form.Get("grant_type") == "refresh_token" {
		redeem = s.redeemRefreshToken
	}
	s.mu.Lock()
	g, refresh := redeem(client, form, thumbprint)
	s.mu.Unlock()
	if g == nil {
		return oauthError(http.StatusBadRequest, "invalid_grant", "grant request is invalid")
	}
	out := s.issueToken(tokenInfo{agent{g.webID, client.ID, s.base}, thumbprint}, g.webID, personTokenLifetime)
	out.RefreshToken = refresh
	if hasWord(g.request.Get("scope"), "openid") {
		out.IDToken = s.issueIDToken(g)
	}
	return jsonReply(http.StatusOK, jsonType, out)
}

// redeemCode returns the grant of the code in form, or nil, and a refresh token if
// one is due. Using a code twice revokes its grant. The caller holds s.mu.
func (s *Server) redeemCode(c oidcClient, form url.Values, thumbprint string) (*grant, string) {
	code, ok := s.logins.codes.get(form.Get("code"), s.now())
	challenge := sha256.Sum256([]byte(form.Get("code_verifier")))
	if !ok || !code.isUsableBy(c, s.now()) || form.Get("redirect_uri") != code.request.Get("redirect_uri") ||
		base64.RawURLEncoding.EncodeToString(challenge[:]) != code.request.Get("code_challenge") {
		return nil, ""
	}
	if code.used {
		code.revoked = true
		return nil, ""
	}
	code.used = true
	if !code.offline {
		return code.grant, ""
	}
	if c.Secret != "" {
		thumbprint = "" // the secret protects the refresh token, so any key will do
	}
	return code.grant, s.newRefreshToken(code.grant, thumbprint)
}

// redeemRefreshToken returns the grant of the refresh token in form, or nil, and the
// refresh token to use next. That is the same one until it is rotateAfter old, unless
// neither a secret nor a key protects it. Using a token that was rotated revokes its
// grant. The caller holds s.mu.
func (s *Server) redeemRefreshToken(c oidcClient, form url.Values, thumbprint string) (*grant, string) {
	now, value := s.now(), form.Get("refresh_token")
	t, ok := s.logins.refreshTokens.get(value, now)
	switch {
	case !ok || !t.isUsableBy(c, now) || t.thumbprint != "" && t.thumbprint != thumbprint:
		return nil, ""
	case t.rotated:
		t.revoked = true
		return nil, ""
	case now.Sub(t.issued) < rotateAfter && (c.Secret != "" || t.thumbprint != ""):
		return t.grant, value
	}
	t.rotated = true
	return t.grant, s.newRefreshToken(t.grant, t.thumbprint)
}

func (s *Server) newRefreshToken(g *grant, thumbprint string) string {
	now, value := s.now(), rand.Text()
	s.logins.refreshTokens.add(value, &refreshToken{grant: g, issued: now, thumbprint: thumbprint}, now, refreshTokenLifetime)
	return value
}

func (s *Server) issueIDToken(g *grant) string {
	now := s.now()
	claims := struct {
		Subject  string `json:"sub"`
		WebID    string `json:"webid,omitempty"`
		Party    string `json:"azp"`
		Audience string `json:"aud"`
		Nonce    string `json:"nonce,omitempty"`
		Issuer   string `json:"iss"`
		Issued   int64  `json:"iat"`
		Expires  int64  `json:"exp"`
	}{g.webID, "", g.client, g.client, g.request.Get("nonce"), s.base, now.Unix(), now.Add(personTokenLifetime).Unix()}
	if hasWord(g.request.Get("scope"), "webid") {
		claims.WebID = g.webID
	}
	return s.issuer.sign("JWT", mustJSON(claims))
}

// handleRevocation revokes the grant of a refresh token. An unknown token is no error.
func (s *Server) handleRevocation(x *exchange) reply {
	form, err := url.ParseQuery(string(x.body))
	if x.Method != http.MethodPost || err != nil || !form.Has("token") {
		return oauthError(http.StatusBadRequest, "invalid_request", "expected a posted form with a token")
	}
	client, rep := s.authenticateClient(x, form)
	if rep.failed() {
		return rep
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if t, ok := s.logins.refreshTokens.get(form.Get("token"), s.now()); ok {
		if t.client != client.ID {
			return oauthError(http.StatusBadRequest, "invalid_request", "the token is another client's")
		}
		t.revoked = true
	}
	return reply{status: http.StatusOK}
}
