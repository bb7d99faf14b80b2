package vault

import (
	"encoding/base64"
	"encoding/binary"
	"errors"
	"time"
)

const expirySize = 8

// ErrBadToken means that a token has expired, or was not sealed here for this purpose.
var ErrBadToken = errors.New("the token is not valid, or has expired")

// SealToken returns value as a token that is safe in a cookie, a URL or a form.
// Its holder can neither read nor change it.
func (v *Vault) SealToken(purpose string, value []byte, expires time.Time) string {
	plain := binary.BigEndian.AppendUint64(nil, uint64(expires.UnixMilli()))
	return base64.RawURLEncoding.EncodeToString(v.tokens.seal(purpose, append(plain, value...)))
}

// OpenToken returns the value that was sealed in a token, or [ErrBadToken].
func (v *Vault) OpenToken(purpose, token string, now time.Time) ([]byte, error) {
	sealed, err := base64.RawURLEncoding.Strict().DecodeString(token)
	if err != nil {
		return nil, ErrBadToken
	}
	plain, _, err := v.tokens.open(purpose, sealed)
	if err != nil || len(plain) < expirySize || now.UnixMilli() >= int64(binary.BigEndian.Uint64(plain)) {
		return nil, ErrBadToken
	}
	return plain[expirySize:], nil
}
