package identity

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/solid-dco/dco/internal/encoding/podurl"
	"github.com/solid-dco/dco/internal/encoding/rdf"
	"github.com/solid-dco/dco/internal/solid/podhttp"
)

// ErrNoProfile means that a WebID's document is missing or private, or does not
// describe that WebID. After a 401 the error is also podhttp.Temporary, since a
// profile that is private for a moment must not get a signed message discarded.
var ErrNoProfile = errors.New("there is no such public profile")

// usualProfile is where servers put the WebID under a Pod's root.
const usualProfile = "profile/card#me"

// NormalizeWebID returns webID as servers spell it: with no space around it, its
// scheme and host in lower case, and no default port. The rest is case-sensitive.
func NormalizeWebID(webID string) string {
	webID = strings.TrimSpace(webID)
	u, err := url.Parse(webID)
	if err != nil || u.Host == "" || u.User != nil {
		return webID
	}
	origin := u.Scheme + "://" + u.Host
	if len(webID) < len(origin) || !strings.EqualFold(webID[:len(origin)], origin) {
		return webID
	}
	defaultPort := map[string]string{"http": ":80", "https": ":443"}[u.Scheme]
	return strings.TrimSuffix(strings.ToLower(origin), defaultPort) + webID[len(origin):]
}

// describedAgent returns the WebID that a profile document is about, or "".
func describedAgent(g rdf.Graph) string {
	for _, t := range g {
		switch t.P.Value {
		case oidcIssuer, SubjectInboxLink, RecipientInboxLink:
			if t.S.Kind == rdf.KindIRI {
				return t.S.Value
			}
		}
	}
	return ""
}

// Diagnose explains why webID, as a person typed it, has no usable profile. cause
// is the error of reading it, or nil if it was read and names no issuer. The result is
// ErrNoProfile, with the WebID that was probably meant if one is found, and is not
// podhttp.Temporary. If nothing shows the WebID to be wrong, it is cause.
func Diagnose(ctx context.Context, c *podhttp.Client, webID string, cause error) error {
	if podhttp.TemporaryForPublic(cause) || errors.Is(cause, podhttp.ErrAddress) {
		return cause
	}
	for _, candidate := range corrections(webID) {
		if p, _, err := readProfile(ctx, c, candidate); err == nil && len(p.Issuers) > 0 {
			return fmt.Errorf("identity: %w as %q, but there is the WebID %q", ErrNoProfile, webID, candidate)
		}
	}
	switch {
	case podhttp.Status(cause) == http.StatusUnauthorized:
		return fmt.Errorf("identity: %w as %q (the server answers 401): check its spelling, and that everyone can read it", ErrNoProfile, webID)
	case podhttp.Temporary(cause): // a 501, which is an answer here
		return podhttp.HideStatus(cause)
	}
	return cause
}

// corrections returns at most three WebIDs, at the same origin, that webID may be a
// slip for.
func corrections(webID string) []string {
	if len(webID) > maxIRI {
		return nil
	}
	doc, fragment, hasFragment := strings.Cut(strings.Replace(webID, "%23", "#", 1), "#")
	doc = strings.TrimSuffix(podurl.Document(doc), "/")
	likely := []string{doc + "/" + usualProfile, doc + "#me"}
	if hasFragment {
		likely[1] = doc + "#" + fragment
	}
	if strings.HasSuffix(strings.ToLower(doc), "/card") {
		likely = likely[1:]
	}
	var found []string
	for _, candidate := range append(likely, strings.ToLower(likely[0])) {
		if candidate != webID && !slices.Contains(found, candidate) {
			found = append(found, candidate)
		}
	}
	return found
}
