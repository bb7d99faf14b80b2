package podhttp

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"
)

// MaxRetryAfter caps the pause that a server can ask for.
const MaxRetryAfter = 5 * time.Minute

var (
	// ErrAddress means that a URL is not one that the client may contact.
	ErrAddress = errors.New("address not allowed")
	// ErrTooLarge means that a reply was over the size limit.
	ErrTooLarge = errors.New("reply too large")
	// ErrLogin means that a request was not sent because no token could be had. Status
	// gives 0 for it, since the issuer's status says nothing about the resource. It is
	// Temporary unless the issuer's address is not allowed.
	ErrLogin = errors.New("login failed")

	errRedirects = errors.New("too many redirects")
)

// StatusError is a reply with a status outside 2xx.
type StatusError struct {
	Method, URL string // URL has no query
	Code        int
	RetryAfter  time.Duration // zero unless a 429 or 5xx asked for a pause
	Header      http.Header
	Explanation string // the login's account of a 401, if it has one; see [Explain]
}

// NewStatusError describes resp, which arrived at the time now.
func NewStatusError(resp *http.Response, now time.Time) *StatusError {
	e := &StatusError{
		Method: resp.Request.Method,
		URL:    redactURL(resp.Request.URL),
		Code:   resp.StatusCode,
		Header: resp.Header,
	}
	if e.Code == http.StatusTooManyRequests || e.Code >= 500 {
		e.RetryAfter = retryAfter(resp.Header, now)
	}
	if body, ok := resp.Body.(explainedBody); ok {
		e.Explanation = body.explanation
	}
	return e
}

// Explain attaches an explanation to resp, for the [StatusError] that is made from
// it. It travels with the body, since a server could forge a header.
func Explain(resp *http.Response, explanation string) {
	resp.Body = explainedBody{resp.Body, explanation}
}

type explainedBody struct {
	io.ReadCloser
	explanation string
}

func (e *StatusError) Error() string {
	s := strings.TrimSpace(fmt.Sprintf("solid: %s %s: %d %s", e.Method, e.URL, e.Code, http.StatusText(e.Code)))
	if e.RetryAfter > 0 {
		s += fmt.Sprintf(" (retry after %v)", e.RetryAfter.Round(time.Millisecond))
	}
	if e.Explanation != "" {
		s += ": " + e.Explanation
	}
	return s
}

// Links returns the targets of the reply's links with the given relation.
func (e *StatusError) Links(rel string) []string { return links(e.Header, e.URL, rel) }

// Status returns the HTTP status that err reports, or 0.
func Status(err error) int {
	if e, ok := errors.AsType[*StatusError](err); ok {
		return e.Code
	}
	return 0
}

// hiddenStatusError is an error that HideStatus has wrapped. It has no Unwrap.
type hiddenStatusError struct{ cause error }

func (e hiddenStatusError) Error() string { return e.cause.Error() }

// HideStatus returns an error with err's text, for which Status gives 0. A login
// wraps the issuer's replies in it. A Client still sees a rate limit through it.
func HideStatus(err error) error { return hiddenStatusError{err} }

// temporaryError is an error that MarkTemporary has wrapped.
type temporaryError struct{ error }

func (e temporaryError) Unwrap() error { return e.error }

// MarkTemporary marks err as Temporary and leaves its text alone.
func MarkTemporary(err error) error { return temporaryError{err} }

// Temporary reports whether err is an outage, which leaves the question open,
// rather than a definite answer. A 401 counts as one, since servers give it
// when they cannot reach the issuer.
func Temporary(err error) bool {
	if _, ok := errors.AsType[temporaryError](err); ok {
		return true
	}
	if errors.Is(err, ErrAddress) {
		return false
	}
	if code := Status(err); code != 0 {
		return code >= 500 || code == http.StatusTooManyRequests ||
			code == http.StatusUnauthorized || code == http.StatusRequestTimeout
	}
	// A malformed URL has the type of a network error.
	if u, ok := errors.AsType[*url.Error](err); ok && u.Op == "parse" {
		return errors.Is(err, ErrLogin)
	}
	_, network := errors.AsType[net.Error](err)
	return network || errors.Is(err, context.Canceled) || errors.Is(err, ErrLogin)
}

// TemporaryForPublic is [Temporary] for a read that was sent without
// credentials. There a 401 is a definite answer: the resource is not public.
// So is a 501, with which a server says that it cannot give the type asked for.
func TemporaryForPublic(err error) bool {
	code := Status(err)
	return Temporary(err) && code != http.StatusUnauthorized && code != http.StatusNotImplemented
}

// retryAfter reads a Retry-After header. A date is compared with the server's
// own clock where the reply gives it.
func retryAfter(h http.Header, now time.Time) time.Duration {
	value := strings.TrimSpace(h.Get("Retry-After"))
	if seconds, err := strconv.ParseUint(value, 10, 64); err == nil || errors.Is(err, strconv.ErrRange) {
		return time.Duration(min(seconds, uint64(MaxRetryAfter/time.Second))) * time.Second
	}
	until, err := http.ParseTime(value)
	if err != nil {
		return 0
	}
	if date, err := http.ParseTime(h.Get("Date")); err == nil {
		now = date
	}
	return min(max(until.Sub(now), 0), MaxRetryAfter)
}

// redactURL returns u without its user, query and fragment, which can hold a
// secret.
func redactURL(u *url.URL) string {
	return (&url.URL{Scheme: u.Scheme, Host: u.Host, Path: u.Path, RawPath: u.RawPath}).String()
}
