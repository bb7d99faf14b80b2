package proof

import (
	"encoding/base64"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/solid-dco/dco/internal/encoding/jsonscan"
)

// jwsHeader is {"alg":"RS256","b64":false,"crit":["b64"]}: RFC 7797's unencoded payload.
const jwsHeader = "eyJhbGciOiJSUzI1NiIsImI2NCI6ZmFsc2UsImNyaXQiOlsiYjY0Il19"

var base64URL = base64.RawURLEncoding.Strict()

// decodeJWS splits a detached JWS into the start of its signing input and its signature.
func decodeJWS(jws string) (prefix string, signature []byte, err error) {
	header, encoded, ok := strings.Cut(jws, "..")
	// The decoder skips line breaks even when strict, and they would be unsigned.
	if !ok || strings.Contains(jws, "\n") || strings.Contains(jws, "\r") {
		return "", nil, fmt.Errorf("%w: not a detached JWS", ErrMalformedSignature)
	}
	if header != jwsHeader {
		if err := checkJWSHeader(header); err != nil {
			return "", nil, err
		}
	}
	if signature, err = base64URL.DecodeString(encoded); err != nil || len(signature) == 0 {
		return "", nil, fmt.Errorf("%w: the JWS does not end in a base64url signature", ErrMalformedSignature)
	}
	return jws[:len(header)+1], signature, nil
}

// checkJWSHeader checks that a base64url header has the same members as jwsHeader,
// in any order or spacing.
func checkJWSHeader(header string) error {
	text, err := base64URL.DecodeString(header)
	if err != nil {
		return fmt.Errorf("%w: JWS header: %w", ErrMalformedSignature, err)
	}
	var (
		s    = jsonscan.New(text)
		alg  string
		b64  = true
		crit []string
	)
	err = s.Members([]string{"alg", "b64", "crit"}, func(name string) (err error) {
		switch name {
		case "alg":
			alg, err = s.Text()
		case "b64":
			b64, err = s.Bool()
		case "crit":
			crit, err = s.Strings()
		}
		return err
	})
	if err == nil {
		err = s.End()
	}
	// Report a wrong algorithm before any syntax error, unless the error came before
	// alg was read.
	if alg != "RS256" && (alg != "" || err == nil) {
		return fmt.Errorf("%w: JWS algorithm %.80q, not RS256", ErrAlgorithm, alg)
	}
	if err == nil && (b64 || !slices.Equal(crit, []string{"b64"})) {
		err = errors.New(`it needs "b64":false and "crit":["b64"]`)
	}
	if err != nil {
		return fmt.Errorf("%w: JWS header: %w", ErrMalformedSignature, err)
	}
	return nil
}
