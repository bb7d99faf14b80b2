package podhttp

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"time"

	"github.com/solid-dco/dco/internal/async"
)

// A refusal is a 429, or a 503 with Retry-After. It fails a request at once, unless
// the client was told its home by WaitOutRateLimits. Then:
//
//  1. A request to the home waits and is sent again, within the limits below.
//  2. A request to a neighbour, which is anything else on a home's host, waits no
//     more than neighbourWait in all. If the home is being refused too, the limit
//     is the host's and not the neighbour's, so it waits as long as the home would.
//  3. A request to any other host never waits.
const (
	longestPause  = time.Minute      // that is waited out
	maxRefusals   = 12               // of one request
	refusalsLimit = 30 * time.Second // of nothing but refusals from the home
	neighbourWait = 2 * time.Second

	// After a 429 with no Retry-After, the wait doubles between these.
	firstBackoff   = 250 * time.Millisecond
	longestBackoff = 8 * time.Second
	// Pauses end at a multiple of stagger, and the requests that were refused most
	// often then go first, so that none is starved.
	stagger = 50 * time.Millisecond
)

// WaitOutRateLimits makes c and its anonymous client wait when a server refuses a
// request for a while, and then send it again. That holds for the agent's own
// URLs, which are those that start with one of the prefixes, and for logging in to
// reach them. A pause at any other URL does not apply to them. A later call
// replaces the prefixes.
func (c *Client) WaitOutRateLimits(prefixes ...string) {
	var urls []*url.URL
	for _, prefix := range prefixes {
		if u, err := url.Parse(prefix); err == nil {
			urls = append(urls, u)
		}
	}
	c.home.mu.Lock()
	defer c.home.mu.Unlock()
	c.home.prefixes = urls
}

// home is the agent's own URLs, and how their server has been answering.
type home struct {
	mu           sync.Mutex
	prefixes     []*url.URL
	refusedSince time.Time // the first of an unbroken run of refusals, or zero
	refusedUntil time.Time // the end of the latest pause
}

// A relation is what a URL is to the agent's home.
type relation int

const (
	stranger relation = iota
	neighbour
	own
)

func (h *home) relationOf(u *url.URL) relation {
	h.mu.Lock()
	defer h.mu.Unlock()
	found := stranger
	for _, prefix := range h.prefixes {
		if !sameOrigin(prefix, u) {
			continue
		}
		if strings.HasPrefix(u.Path, prefix.Path) {
			return own
		}
		found = neighbour
	}
	return found
}

// noteOutcome records the result of a request to the home.
func (h *home) noteOutcome(err error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if pause, refused := refusalIn(err); refused {
		now := time.Now()
		if h.refusedSince.IsZero() || now.Sub(h.refusedUntil) > refusalsLimit {
			h.refusedSince = now
		}
		h.refusedUntil = now.Add(pause)
	} else if err == nil || Status(err) != 0 {
		h.refusedSince = time.Time{}
	}
}

// state reports whether the home was refused lately, and whether it has had
// nothing but refusals for too long.
func (h *home) state() (limited, hopeless bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	limited = time.Since(h.refusedUntil) <= refusalsLimit
	return limited, limited && !h.refusedSince.IsZero() && time.Since(h.refusedSince) > refusalsLimit
}

// A waiter decides whether one request waits, and for how long.
type waiter struct {
	home     *home
	relation relation
	refusals int           // of the request so far
	waited   time.Duration // in all
}

// waitOut sleeps for the pause that err asks for, and reports true. It reports false
// if err is no refusal, or the request should fail with it.
func (w *waiter) waitOut(ctx context.Context, err error) bool {
	pause, refused := refusalIn(err)
	if !refused || w.relation == stranger {
		return false
	}
	if pause == 0 {
		pause = async.Backoff(firstBackoff, longestBackoff, w.refusals)
	}
	limited, hopeless := w.home.state()
	if hopeless || pause > longestPause || w.refusals >= maxRefusals {
		return false
	}
	if w.relation == neighbour && !limited && w.waited+pause > neighbourWait {
		return false
	}
	w.waited += pause
	wake := time.Now().Add(pause + stagger).Truncate(stagger).Add(stagger / time.Duration(2+w.refusals))
	if deadline, ok := ctx.Deadline(); ok && !wake.Before(deadline) {
		return false
	}
	return async.Sleep(ctx, time.Until(wake)) == nil
}

// refusalIn reports whether err is a refusal, by the server or by the issuer, and
// returns its Retry-After.
func refusalIn(err error) (pause time.Duration, refused bool) {
	status, ok := errors.AsType[*StatusError](err)
	if hidden, isHidden := errors.AsType[hiddenStatusError](err); isHidden {
		status, ok = errors.AsType[*StatusError](hidden.cause)
	}
	if !ok {
		return 0, false
	}
	hasRetryAfter := status.RetryAfter > 0 || status.Header.Get("Retry-After") != ""
	return status.RetryAfter, status.Code == http.StatusTooManyRequests || status.Code == http.StatusServiceUnavailable && hasRetryAfter
}
