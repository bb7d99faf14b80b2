package consent

import (
	"context"
	"errors"
	"net/http"

	"github.com/solid-dco/dco/internal/solid/identity"
	"github.com/solid-dco/dco/vocab"
)

// retryAfterOutage is the Retry-After of a guard's 503, in seconds.
const retryAfterOutage = "30"

// GuardConfig configures [Client.Guard]. Use is required.
type GuardConfig struct {
	// Use returns the use that serving a request would make. Take its Subject from the
	// request's login, and leave that empty if there is none. Never take the Subject from
	// a URL, a form or a header that the sender can set.
	//
	// An error refuses the request: with 403 if it is [ErrDenied], 503 if it is
	// [ErrUnavailable], and otherwise 500.
	Use func(r *http.Request) (Use, error)
	// Refuse writes the response to a request that is refused, with the given status.
	// The error is from Use or from the check, which says nothing of anyone's consents
	// but the subject's. The default writes one fixed line of text for each status.
	Refuse func(w http.ResponseWriter, r *http.Request, status int, err error)
}

// Guard returns a handler that checks each request as a use, and passes it to next only
// if the subject's own consent allows it. Otherwise the status is:
//
//   - 401 if the use has no Subject, where [Client.Check] would accept anyone's consent.
//   - 403 for a denial. Someone else's data looks the same as data under no consent.
//   - 503, with Retry-After, if the client could not find out.
//
// next learns what was allowed from [GuardedUse]. Every response starts with
// "Cache-Control: no-store", since a cache is a copy that a withdrawal cannot erase.
//
// Guard panics if next or cfg.Use is nil.
func (c *Client) Guard(next http.Handler, cfg GuardConfig) http.Handler {
	if next == nil || cfg.Use == nil {
		panic("consent: Guard needs a handler and GuardConfig.Use")
	}
	if cfg.Refuse == nil {
		cfg.Refuse = c.refuseInPlainText
	}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "no-store")
		use, err := cfg.Use(r)
		use.Subject = identity.NormalizeWebID(use.Subject) // white space alone is no subject
		if err == nil && use.Subject == "" {
			cfg.Refuse(w, r, http.StatusUnauthorized, noSubject())
			return
		}
		var id string
		if err == nil {
			id, err = c.checkSubjectsOwn(r.Context(), use)
		}
		switch {
		case err == nil:
			next.ServeHTTP(w, r.WithContext(context.WithValue(r.Context(), guardedKey{}, guarded{use, id})))
		case errors.Is(err, ErrDenied):
			cfg.Refuse(w, r, http.StatusForbidden, err)
		case errors.Is(err, ErrUnavailable):
			w.Header().Set("Retry-After", retryAfterOutage)
			cfg.Refuse(w, r, http.StatusServiceUnavailable, err)
		default:
			cfg.Refuse(w, r, http.StatusInternalServerError, err)
		}
	})
}

// checkSubjectsOwn checks a use that has a Subject, and returns the ID of the consent
// that allows it. Its error is the same whether or not other people's consents cover
// the resource.
func (c *Client) checkSubjectsOwn(ctx context.Context, use Use) (id string, err error) {
	watched, err := c.check(ctx, &use)
	if err == nil {
		return watched.ID, nil
	}
	url, invalid := c.beginCheck(&use)
	if invalid != nil {
		return "", invalid
	}
	d, isDenial := errors.AsType[*vocab.Denial](err)
	if !isDenial {
		return "", err
	}
	for _, candidate := range c.candidates(url) {
		if candidate.ID == d.Consent && candidate.Terms.Subject == use.Subject {
			return "", err
		}
	}
	return "", noConsent(url)
}

var refusalTexts = map[int]string{
	http.StatusUnauthorized:        "Log in first.",
	http.StatusForbidden:           "No consent of yours allows this.",
	http.StatusServiceUnavailable:  "Your consent cannot be confirmed just now. Try again later.",
	http.StatusInternalServerError: "Something went wrong on our side.",
}

func (c *Client) refuseInPlainText(w http.ResponseWriter, _ *http.Request, status int, err error) {
	if status == http.StatusInternalServerError {
		c.agent.Log.Error("GuardConfig.Use failed", "error", err)
	}
	http.Error(w, refusalTexts[status], status)
}

type guardedKey struct{}

type guarded struct {
	use       Use
	consentID string
}

// GuardedUse returns the use that [Client.Guard] allowed for the request whose context
// is ctx, and the ID of the consent that allowed it. Serve use.Resource rather than
// work it out again, and tag any copy with the ID. Outside a guard, both are zero.
func GuardedUse(ctx context.Context) (use Use, consentID string) {
	g, _ := ctx.Value(guardedKey{}).(guarded)
	return g.use, g.consentID
}
