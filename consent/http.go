package consent

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"strings"
	"sync"

	"github.com/solid-dco/dco/internal/protocol/gateheaders"
	"github.com/solid-dco/dco/vocab"
)

const (
	// maxUngatedHeaderSize is the largest receipt header that is sent to a server not
	// known to have a gate. Such a server refuses a request whose headers are large.
	maxUngatedHeaderSize = 6 << 10
	maxCachedHeaders     = 1024
)

// HTTP returns a client that is logged in as the application, and that checks
// each request, and each redirect, as a use for the purpose. GET, HEAD and
// OPTIONS read, POST appends, and other methods write. It presents the receipt
// to a gate, if the Pod has one.
//
// A request that is not allowed, whether here or at the gate, fails with
// [ErrDenied] or [ErrUnavailable]. The client has no timeout of its own.
func (c *Client) HTTP(purpose vocab.Purpose, meets ...vocab.Condition) *http.Client {
	meets = slices.Clone(meets)
	return c.agent.HTTP.HTTP(func(next http.RoundTripper) http.RoundTripper {
		return &checkedTransport{client: c, next: next, purpose: purpose, meets: meets}
	})
}

// A checkedTransport checks each request as a use, adds the headers that a gate
// needs, and turns a gate's refusal into an error.
type checkedTransport struct {
	client  *Client
	next    http.RoundTripper
	purpose vocab.Purpose
	meets   []vocab.Condition
}

func (t *checkedTransport) RoundTrip(req *http.Request) (*http.Response, error) {
	ctx := req.Context()
	use := Use{Resource: req.URL.String(), Purpose: t.purpose, Mode: gateheaders.ModeOf(req.Method), Meets: t.meets}
	var receipt string
	watched, err := t.client.check(ctx, &use)
	if slug := req.Header.Get("Slug"); err == nil && slug != "" && req.Method == http.MethodPost {
		// The resource that the POST would create must be allowed too.
		use.Resource = strings.TrimSuffix(req.URL.Scheme+"://"+req.URL.Host+req.URL.EscapedPath(), "/") + "/" + slug
		_, err = t.client.check(ctx, &use)
	}
	if err == nil {
		receipt, err = t.client.receiptHeader(ctx, watched.ID)
	}
	origin := req.URL.Scheme + "://" + req.URL.Host
	if err == nil && len(receipt) > maxUngatedHeaderSize && !t.client.headers.isGated(origin) {
		receipt, err = t.receiptIfGated(req, origin, watched.ID, receipt)
	}
	if err != nil {
		if req.Body != nil {
			_ = req.Body.Close()
		}
		return nil, err
	}

	req = req.Clone(ctx)
	gateheaders.SetUse(req.Header, t.purpose, t.meets)
	req.Header.Del(gateheaders.Receipt)
	if receipt != "" {
		req.Header.Set(gateheaders.Receipt, receipt)
	}
	resp, err := t.next.RoundTrip(req)
	if err != nil {
		return nil, err
	}
	if resp.StatusCode == http.StatusRequestHeaderFieldsTooLarge {
		t.client.headers.setGated(origin, false) // the gate may have been taken away
	}
	problem, refused := gateheaders.ReadProblem(resp)
	if !refused {
		return resp, nil
	}
	_ = resp.Body.Close()
	// A failed login says nothing about the consent.
	if problem.Status == http.StatusUnauthorized || problem.Status >= http.StatusInternalServerError {
		return nil, unavailable(watched.ID, errors.New(problem.Detail))
	}
	return nil, denied(&vocab.Denial{Reason: problem.Reason, Detail: problem.Detail}, watched.ID)
}

// receiptIfGated returns receipt if the resource is behind a gate, and otherwise "".
// It finds out with a HEAD request that has no receipt, which a gate refuses.
func (t *checkedTransport) receiptIfGated(req *http.Request, origin, id, receipt string) (string, error) {
	probe := req.Clone(req.Context())
	probe.Method, probe.Header = http.MethodHead, http.Header{}
	probe.Body, probe.GetBody, probe.ContentLength = nil, nil, 0
	resp, err := t.next.RoundTrip(probe)
	if err != nil {
		return "", unavailable(id, err)
	}
	defer resp.Body.Close()
	if _, gated := gateheaders.ReadProblem(resp); !gated {
		return "", nil
	}
	t.client.headers.setGated(origin, true)
	return receipt, nil
}

// A headerCache caches encoded receipt headers, to save a store read for each
// request. It also remembers which origins have a gate, and so accept large
// headers. Each map is emptied when it reaches maxCachedHeaders.
type headerCache struct {
	mu    sync.Mutex
	byID  map[string]string
	gated map[string]bool // by origin
}

func (h *headerCache) isGated(origin string) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.gated[origin]
}

func (h *headerCache) setGated(origin string, gated bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.gated == nil || len(h.gated) >= maxCachedHeaders {
		h.gated = map[string]bool{}
	}
	h.gated[origin] = gated
}

// receiptHeader returns a consent's receipt, encoded for the gateheaders.Receipt header.
func (c *Client) receiptHeader(ctx context.Context, id string) (string, error) {
	h := &c.headers
	h.mu.Lock()
	value, ok := h.byID[id]
	h.mu.Unlock()
	if ok {
		return value, nil
	}
	s, err := c.load(ctx, id)
	if err != nil {
		return "", unavailable(id, err)
	}
	value = gateheaders.EncodeReceipt(s.Receipt)
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.byID == nil || len(h.byID) >= maxCachedHeaders {
		h.byID = map[string]string{}
	}
	h.byID[id] = value
	return value, nil
}
