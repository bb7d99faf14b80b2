package login

import (
	"context"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/solid-dco/dco/internal/solid/podhttp"
)

const (
	// suspectSkew is the least difference between clocks that is reported.
	// Community Solid Server refuses proofs from two minutes, and others sooner.
	suspectSkew = time.Minute
	// explainTimeout bounds how long a 401 is held back to read the profile.
	explainTimeout = 2 * time.Second
)

// explainRefusal says why a server answered a new token with the 401 in resp.
// Servers give no reason, so it repeats the checks that they make.
func (ts *tokenSource) explainRefusal(ctx context.Context, tok *token, resp *http.Response) string {
	causes := slices.DeleteFunc([]string{
		describeSkew("the server", skewOf(resp)),
		ts.checkProfile(ctx, tok.issuer),
		checkSecure(ts.webID, tok.issuer),
	}, func(cause string) bool { return cause == "" })
	if len(causes) > 0 {
		return strings.Join(causes, "; ")
	}
	if cause := describeSkew("the issuer", tok.issuerSkew); cause != "" {
		return cause
	}
	return fmt.Sprintf("the server refused a new token: check that it can reach the profile of %q and its issuer", ts.webID)
}

// skewOf returns how far the clock of resp's sender is ahead of ours, or 0 if resp
// does not say.
func skewOf(resp *http.Response) time.Duration {
	date, err := http.ParseTime(resp.Header.Get("Date"))
	if err != nil {
		return 0
	}
	return time.Until(date)
}

// describeSkew returns advice about whose clock, or "" if skew is too small to matter.
func describeSkew(whose string, skew time.Duration) string {
	if skew.Abs() < suspectSkew {
		return ""
	}
	direction := "ahead of"
	if skew < 0 {
		direction = "behind"
	}
	return fmt.Sprintf("%s's clock is %v %s this machine's: correct the one that is wrong", whose, skew.Abs().Round(time.Second), direction)
}

// checkProfile returns advice unless the profile is public and lists issuer, spelled
// exactly as in the token. An outage shows neither, and gives "".
func (ts *tokenSource) checkProfile(ctx context.Context, issuer string) string {
	if issuer == "" {
		return ""
	}
	ctx, cancel := context.WithTimeout(ctx, explainTimeout)
	defer cancel()
	listed, err := ReadIssuers(ctx, transportFetcher{ts.base}, ts.webID)
	switch {
	case podhttp.TemporaryForPublic(err), ctx.Err() != nil, slices.Contains(listed, issuer):
		return ""
	case err != nil:
		return fmt.Sprintf("the profile of %q must be readable with no login (%v)", ts.webID, err)
	}
	return fmt.Sprintf("the token's issuer is %.200q, but the profile of %q lists %.200q: make its solid:oidcIssuer exactly the same, with any final slash",
		issuer, ts.webID, listed)
}

// checkSecure returns advice if one of urls is plain HTTP at a host other than
// localhost, such as 127.0.0.1.
func checkSecure(urls ...string) string {
	for _, raw := range urls {
		if u, err := url.Parse(raw); err == nil && u.Scheme == "http" && !strings.HasSuffix("."+u.Hostname(), ".localhost") {
			return fmt.Sprintf("servers refuse a token that names %.200q: give its server a base URL that is HTTPS or at localhost", raw)
		}
	}
	return ""
}
