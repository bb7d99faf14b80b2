package oidc

import (
	"errors"
	"slices"
	"time"

	"github.com/solid-dco/dco/internal/encoding/jsonscan"
)

// proofClaims is the payload of a proof.
type proofClaims struct {
	id, method, url string
	issued          time.Time
	tokenHash       string // Solid clients in wide use leave it out
}

// maxSeconds keeps a claimed time within what a time.Time can hold.
const maxSeconds = 1 << 40

var proofClaimNames = []string{"jti", "htm", "htu", "iat", "ath"}

// parseProofClaims takes null for an absent claim, and passes over unknown ones.
// A repeated claim is an error, since the server might read the other one.
func parseProofClaims(payload []byte) (proofClaims, error) {
	var c proofClaims
	var found uint
	s := jsonscan.New(payload)
	err := s.Object(func(key []byte) (err error) {
		i := slices.Index(proofClaimNames, string(key))
		if i < 0 {
			return s.Skip()
		}
		if found&(1<<i) != 0 {
			return s.Errorf("%s is repeated", key)
		}
		if found |= 1 << i; s.Peek() == 'n' {
			return s.Skip()
		}
		switch string(key) {
		case "jti":
			c.id, err = s.Text()
		case "htm":
			c.method, err = s.Text()
		case "htu":
			c.url, err = s.Text()
		case "ath":
			c.tokenHash, err = s.Text()
		case "iat":
			var seconds float64
			seconds, err = s.Number()
			c.issued = time.Unix(int64(min(max(seconds, 0), maxSeconds)), 0)
		}
		return err
	})
	if err == nil && (c.id == "" || c.issued.IsZero()) {
		err = errors.New("jti or iat is missing")
	}
	if err == nil {
		err = s.End()
	}
	return c, err
}
