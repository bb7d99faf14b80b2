package consent

import (
	"cmp"
	"errors"
	"io"
	"net/http"
	"slices"
	"strings"

	"github.com/solid-dco/dco/internal/protocol/gateheaders"
	"github.com/solid-dco/dco/internal/protocol/recordstatus"
	"github.com/solid-dco/dco/internal/protocol/watch"
	"github.com/solid-dco/dco/vocab"
)

// maxUngatedHeaderSize is the largest receipt header that is sent to a server not
// known to have a gate. Such a server refuses a request whose headers are large.
const maxUngatedHeaderSize = 6 << 10

// These are reasons of package gate, which an application need not link.
const (
	reasonReceipt vocab.Reason = "receipt"
	reasonChannel vocab.Reason = "channel"
)

// HTTP returns a client that is logged in as the application, and that checks
// each request, and each redirect, as a use for the purpose. GET, HEAD and
// OPTIONS read, POST appends, and other methods write. It presents the receipt
// to a gate, if the Pod has one, and tries its other consents if that is refused.
//
// A request that is not allowed, whether here or at the gate, fails with
// [ErrDenied] or [ErrUnavailable]. So does a request or a download that is under
// way when its consent ends, unless a renewal allows it. The client has no timeout of its own.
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
	files   *FS // if it is set, only its consent counts
}

// RoundTrip sends the request under the first consent that allows it. If a gate
// refuses that consent, it tries the others, as long as the body can be sent again.
func (t *checkedTransport) RoundTrip(req *http.Request) (*http.Response, error) {
	var tried []string
	var refusal error
	for {
		watched, err := t.chooseConsent(req, tried)
		if err != nil {
			closeBody(req)
			return nil, cmp.Or(refusal, err)
		}
		resp, problem, err := t.send(req, watched)
		if problem == nil {
			return resp, err
		}
		// A failed login says nothing about the consent.
		if problem.Status == http.StatusUnauthorized || problem.Status >= http.StatusInternalServerError {
			return nil, unavailable(watched.ID, errors.New(problem.Detail))
		}
		refusal = cmp.Or(refusal, denied(&vocab.Denial{Reason: problem.Reason, Detail: problem.Detail}, watched.ID))
		if !t.client.noteRefusal(watched, problem) {
			return nil, refusal
		}
		tried = append(tried, watched.ID)
		if req = rewind(req); req == nil {
			return nil, refusal
		}
	}
}

func (t *checkedTransport) useOf(req *http.Request) *Use {
	return &Use{Resource: req.URL.String(), Purpose: t.purpose, Mode: gateheaders.ModeOf(req.Method), Meets: t.meets}
}

// chooseConsent returns a consent that allows the request, and whose ID is not in
// tried. It prefers one whose receipt no gate has rejected.
func (t *checkedTransport) chooseConsent(req *http.Request, tried []string) (*watch.Consent, error) {
	c, ctx := t.client, req.Context()
	if t.files != nil && len(tried) > 0 {
		return nil, ErrDenied // RoundTrip reports the gate's refusal
	} else if t.files != nil {
		return t.files.consent, t.files.check(req.URL.String())
	}
	use := *t.useOf(req)
	watched, err := c.check(ctx, &use)
	if err == nil && slices.Contains(tried, watched.ID) {
		watched, err = c.checkUncached(ctx, &use, false, tried)
	}
	if err != nil {
		return nil, err
	}
	if c.headers.isRejected(watched.ID) {
		if other, err := c.checkUncached(ctx, &use, false, append(c.headers.rejectedIDs(), tried...)); err == nil {
			watched = other
		}
	}
	if slug := req.Header.Get("Slug"); slug != "" && req.Method == http.MethodPost {
		// The resource that the POST would create must be allowed too.
		use.Resource = strings.TrimSuffix(req.URL.Scheme+"://"+req.URL.Host+req.URL.EscapedPath(), "/") + "/" + slug
		_, err = c.check(ctx, &use)
	}
	return watched, err
}

// noteRefusal acts on a gate's refusal of a request under a consent, and reports
// whether another consent could fare better.
func (c *Client) noteRefusal(watched *watch.Consent, problem *gateheaders.Problem) bool {
	switch problem.Reason {
	case vocab.ReasonReserved, vocab.ReasonInvalidUse, vocab.ReasonNoConsent, reasonChannel:
		return false
	case reasonReceipt:
		c.headers.setRejected(watched.ID, true)
	case vocab.ReasonWithdrawn:
		// A gate remembers a withdrawal even if the record is edited back, so reading
		// the record again would not do.
		c.watcher.End(watched, watch.Ending{Cause: recordstatus.Withdrawn, At: c.agent.Now().UTC()})
	default: // the gate may have read a newer record
		c.watcher.ForgetStatus(watched)
	}
	return true
}

// send makes the request under one consent, and cuts it off if that ends. It returns
// the response, a gate's refusal or an error.
func (t *checkedTransport) send(req *http.Request, watched *watch.Consent) (*http.Response, *gateheaders.Problem, error) {
	c, origin := t.client, req.URL.Scheme+"://"+req.URL.Host
	var use *Use // which a renewal can take over, unless only one consent counts
	if t.files == nil {
		use = t.useOf(req)
	}
	ctx, release := c.watcher.UntilUseEnds(req.Context(), watched, use)
	req = req.Clone(ctx)
	receipt, err := c.receiptHeader(ctx, watched.ID)
	if err == nil && len(receipt) > maxUngatedHeaderSize && !c.headers.isGated(origin) {
		receipt, err = t.receiptIfGated(req, origin, watched.ID, receipt)
	}
	var resp *http.Response
	if err == nil {
		gateheaders.SetUse(req.Header, t.purpose, t.meets)
		req.Header.Del(gateheaders.Receipt)
		if receipt != "" {
			req.Header.Set(gateheaders.Receipt, receipt)
		}
		resp, err = t.next.RoundTrip(req)
	} else {
		closeBody(req)
	}
	if err != nil {
		release()
		return nil, nil, denialIfEnded(watched.HolderOf(use), err)
	}
	if resp.StatusCode == http.StatusRequestHeaderFieldsTooLarge {
		c.headers.setGated(origin, false) // the gate may have been taken away
	}
	if problem, refused := gateheaders.ReadProblem(resp); refused {
		_ = resp.Body.Close()
		release()
		return nil, &problem, nil
	}
	c.headers.setRejected(watched.ID, false)
	if resp.StatusCode == http.StatusSwitchingProtocols { // the connection is the caller's, and must stay writable
		release()
	} else {
		resp.Body = &consentedBody{resp.Body, watched, use, release}
	}
	return resp, nil, nil
}

// A consentedBody is a response's body, which is cut off when its consent ends.
type consentedBody struct {
	io.ReadCloser
	consent *watch.Consent
	use     *Use
	release func()
}

func (b *consentedBody) Read(p []byte) (int, error) {
	n, err := b.ReadCloser.Read(p)
	if err == nil {
		return n, nil
	}
	b.release()
	if errors.Is(err, io.EOF) {
		return n, err
	}
	return n, denialIfEnded(b.consent.HolderOf(b.use), err)
}

func (b *consentedBody) Close() error {
	defer b.release()
	return b.ReadCloser.Close()
}

// denialIfEnded returns ErrDenied if the consent has ended, and otherwise err.
func denialIfEnded(watched *watch.Consent, err error) error {
	if end := watched.Ending(); end != nil {
		return denied(recordstatus.DenialFor(end.Cause), watched.ID)
	}
	return err
}

// rewind returns a request that sends req's body again, or nil if that cannot be done.
func rewind(req *http.Request) *http.Request {
	if req.Body == nil || req.Body == http.NoBody {
		return req
	}
	if req.GetBody == nil {
		return nil
	}
	body, err := req.GetBody()
	if err != nil {
		return nil
	}
	req = req.Clone(req.Context())
	req.Body = body
	return req
}

func closeBody(req *http.Request) {
	if req.Body != nil {
		_ = req.Body.Close()
	}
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
