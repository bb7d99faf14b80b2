package notify

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"time"

	"github.com/coder/websocket"

	"github.com/solid-dco/dco/internal/solid/podhttp"
)

const (
	maxFrame    = 128 << 10
	pingEvery   = 30 * time.Second
	pongTimeout = 10 * time.Second
)

var (
	errRefused  = errors.New("channel: the server refused the socket")
	errBadFrame = errors.New("channel: the server sent a frame that is not a notification")
	errNoPong   = errors.New("channel: the socket stopped answering pings")
	errClosed   = errors.New("channel: the socket was closed")
)

// socket is a connection and the goroutine that reads it. Pongs arrive only
// while something reads.
type socket struct {
	conn *websocket.Conn
	done chan struct{}
	err  error // set before done is closed
}

// dial opens the channel's socket, without credentials and under the client's
// address rules. It calls changed for each notification until the socket closes.
func (d *Dialer) dial(ctx context.Context, c *subscription, changed func()) (*socket, error) {
	handshake, cancel := context.WithTimeout(ctx, podhttp.Timeout)
	defer cancel()
	client := d.client.Anonymous().HTTP(func(next http.RoundTripper) http.RoundTripper { return noRedirects{next} })
	conn, resp, err := websocket.Dial(handshake, c.receiveFrom, &websocket.DialOptions{HTTPClient: client}) //nolint:bodyclose // Dial owns the body
	if err != nil {
		return nil, d.dialError(resp, err)
	}
	conn.SetReadLimit(maxFrame)
	s := &socket{conn: conn, done: make(chan struct{})}
	go func() {
		defer close(s.done)
		s.err = s.read(ctx, changed)
		_ = conn.CloseNow()
	}()
	return s, nil
}

// noRedirects hides a redirect's target from net/http, which would follow it
// with the channel's URL as the referrer, or quote it in an error.
type noRedirects struct{ next http.RoundTripper }

func (n noRedirects) RoundTrip(req *http.Request) (*http.Response, error) {
	resp, err := n.next.RoundTrip(req)
	if err == nil {
		resp.Header.Del("Location")
	}
	return resp, err
}

// dialError describes a failed handshake without quoting the channel's URL. The
// result is errRefused if the channel should be replaced rather than tried again.
func (d *Dialer) dialError(resp *http.Response, err error) error {
	if resp != nil {
		status := podhttp.NewStatusError(resp, d.client.Now())
		status.URL, status.Header = "(the channel)", nil
		if status.Code == http.StatusTooManyRequests || status.Code >= http.StatusBadGateway {
			return fmt.Errorf("channel: connecting: %w", status)
		}
		return fmt.Errorf("%w: %w", errRefused, status)
	}
	u, ok := errors.AsType[*url.Error](err)
	switch {
	case !ok:
		return errRefused
	case errors.Is(err, podhttp.ErrAddress):
		return fmt.Errorf("%w: %w", errRefused, u.Err)
	}
	return podhttp.MarkTemporary(fmt.Errorf("channel: connecting: %w", u.Err))
}

// read calls changed for each notification, and returns why the socket ended.
func (s *socket) read(ctx context.Context, changed func()) error {
	for {
		_, frame, err := s.conn.Read(ctx)
		switch {
		case errors.Is(err, websocket.ErrMessageTooBig):
			return fmt.Errorf("%w: it is over %d bytes", errBadFrame, maxFrame)
		case websocket.CloseStatus(err) != -1:
			// The reason is left out, as it can name the channel.
			return podhttp.MarkTemporary(fmt.Errorf("%w with status %d", errClosed, websocket.CloseStatus(err)))
		case err != nil:
			return podhttp.MarkTemporary(errClosed)
		case !json.Valid(frame):
			return fmt.Errorf("%w: it is not JSON", errBadFrame)
		}
		changed()
	}
}

// pingUntilRenewal pings the socket every pingEvery. It returns nil when c is due
// for renewal, or an error when the socket fails.
func (s *socket) pingUntilRenewal(ctx context.Context, c *subscription, now func() time.Time) error {
	for {
		select {
		case <-s.done:
			return s.err
		case <-time.After(min(pingEvery, c.untilRenewal())):
		}
		if c.renewalDue(now()) {
			return nil
		}
		if err := s.ping(ctx); err != nil {
			return err
		}
	}
}

func (s *socket) ping(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, pongTimeout)
	defer cancel()
	if s.conn.Ping(ctx) == nil {
		return nil
	}
	if ctx.Err() != nil {
		return podhttp.MarkTemporary(errNoPong)
	}
	s.close()
	return s.err
}

// close drops the connection and waits for its reader. It skips the closing
// handshake, which can take ten seconds.
func (s *socket) close() {
	_ = s.conn.CloseNow()
	<-s.done
}
