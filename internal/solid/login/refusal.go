package login

import (
	"cmp"
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"time"

	"github.com/solid-dco/dco/internal/solid/podhttp"
)

// Refusal describes an issuer's refusal, which has the given body. code is its OAuth
// error code, or "". The error wraps a [*podhttp.StatusError].
func Refusal(resp *http.Response, body []byte) (code string, err error) {
	code = oauthErrorCode(body)
	return code, withErrorCode(podhttp.NewStatusError(resp, time.Now()), code, skewOf(resp))
}

// oauthErrorCode returns the error code in a refusal if it is a registered one,
// and otherwise "". Free text could echo the secret.
func oauthErrorCode(body []byte) string {
	var reply struct {
		Error string `json:"error"`
	}
	known := []string{
		"invalid_request", "invalid_client", "invalid_grant", "unauthorized_client",
		"unsupported_grant_type", "invalid_scope", "invalid_dpop_proof", CodeUseNonce,
	}
	if json.Unmarshal(body, &reply) != nil || !slices.Contains(known, reply.Error) {
		return ""
	}
	return reply.Error
}

// withErrorCode adds an OAuth error code to status, with advice for common ones.
// skew is how far the issuer's clock is ahead of ours.
func withErrorCode(status error, code string, skew time.Duration) error {
	switch code {
	case "":
		return status
	case "invalid_client":
		return fmt.Errorf("%w: %s (check the client ID and secret)", status, code)
	case "invalid_dpop_proof":
		return fmt.Errorf("%w: %s (%s)", status, code, cmp.Or(describeSkew("the issuer", skew), "check this machine's clock"))
	}
	return fmt.Errorf("%w: %s", status, code)
}
