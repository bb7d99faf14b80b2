package login

import (
	"strings"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/solid-dco/dco/internal/encoding/podurl"
)

var tokenAlgorithms = []jose.SignatureAlgorithm{
	jose.ES256, jose.ES384, jose.ES512, jose.PS256, jose.PS384, jose.PS512, jose.RS256, jose.RS384, jose.RS512, jose.EdDSA,
}

// tokenClaims is what our own access token says. It is not verified, and serves
// only to find mistakes.
type tokenClaims struct {
	WebID    string           `json:"webid"`
	Issuer   string           `json:"iss"`
	IssuedAt *jwt.NumericDate `json:"iat"`

	Confirmation struct {
		Thumbprint string `json:"jkt"`
	} `json:"cnf"`
}

// readClaims returns no claims for a token that is not a JWT, which is allowed.
func readClaims(token string) tokenClaims {
	var claims tokenClaims
	parsed, err := jwt.ParseSigned(token, tokenAlgorithms)
	if err != nil || parsed.UnsafeClaimsWithoutVerification(&claims) != nil {
		return tokenClaims{}
	}
	return claims
}

// SameWebID reports whether a and b differ at most in how their document's URL is
// spelled.
func SameWebID(a, b string) bool {
	normal := func(webID string) string {
		document, fragment, _ := strings.Cut(webID, "#")
		if url, err := podurl.Normalize(document); err == nil {
			return url + "#" + fragment
		}
		return webID
	}
	return normal(a) == normal(b)
}
