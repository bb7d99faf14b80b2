package gate

import (
	"errors"
	"net/http"

	"github.com/solid-dco/dco/consent/gate/internal/oidc"
	"github.com/solid-dco/dco/internal/protocol/gateheaders"
	"github.com/solid-dco/dco/vocab"
)

// The reasons for a refusal that only a gate gives, beside those in package
// vocab. The values never change.
const (
	ReasonUnauthenticated vocab.Reason = "unauthenticated" // the token or the proof is missing or invalid
	ReasonReplay          vocab.Reason = "replay"          // the proof was used before
	ReasonReceipt         vocab.Reason = "receipt"         // the receipt or chain does not verify
	ReasonRecipient       vocab.Reason = "recipient"       // the receipt was issued to another agent
	ReasonChannel         vocab.Reason = "channel"         // the gate could not end such a notification channel, or does not know it
	ReasonUnavailable     vocab.Reason = "unavailable"     // the gate could not find out
	ReasonUnlogged        vocab.Reason = "unlogged"        // the decision could not be logged
)

func deny(reason vocab.Reason, detail string) error {
	return &vocab.Denial{Reason: reason, Detail: detail}
}

// A refusal is an error that gives its own HTTP status. A *vocab.Denial is always
// 403.
type refusal struct {
	status int
	reason vocab.Reason
	detail string
}

func (r *refusal) Error() string { return r.detail }

// malformed returns a refusal for a request that the gate cannot make sense of.
func malformed(status int, err error) error {
	return &refusal{status, vocab.ReasonInvalidUse, err.Error()}
}

// problemOf returns what to tell the requester about err. An error of no known
// kind is an outage, and its text is left out, since only the operator should see
// it.
func problemOf(err error) gateheaders.Problem {
	if d, ok := errors.AsType[*vocab.Denial](err); ok {
		return gateheaders.Problem{Status: http.StatusForbidden, Reason: d.Reason, Detail: d.Detail}
	}
	if r, ok := errors.AsType[*refusal](err); ok {
		return gateheaders.Problem{Status: r.status, Reason: r.reason, Detail: r.detail}
	}
	switch {
	case errors.Is(err, oidc.ErrReplay):
		return gateheaders.Problem{Status: http.StatusUnauthorized, Reason: ReasonReplay, Detail: err.Error()}
	case errors.Is(err, oidc.ErrInvalid):
		return gateheaders.Problem{Status: http.StatusUnauthorized, Reason: ReasonUnauthenticated, Detail: err.Error()}
	}
	return gateheaders.Problem{Status: http.StatusServiceUnavailable, Reason: ReasonUnavailable, Detail: "the gate could not find out whether the request is allowed"}
}

func writeProblem(w http.ResponseWriter, r *http.Request, p gateheaders.Problem) {
	if p.Status == http.StatusUnauthorized {
		w.Header().Set("WWW-Authenticate", `DPoP scope="openid webid"`)
	}
	allowOrigin(w, r)
	p.Write(w)
}

// allowOrigin lets a script from any origin read a reply that the gate itself
// made. That is safe because the gate ignores cookies, so the script sees only
// what its own token allows.
func allowOrigin(w http.ResponseWriter, r *http.Request) {
	w.Header().Add("Vary", "Origin")
	if origin := r.Header.Get("Origin"); origin != "" {
		w.Header().Set("Access-Control-Allow-Origin", origin)
		w.Header().Set("Access-Control-Allow-Credentials", "true")
		w.Header().Set("Access-Control-Expose-Headers", "Dco-Gate, Dco-Reason, WWW-Authenticate")
	}
}
