package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/http/httputil"
	"net/url"
	"time"

	"github.com/solid-dco/dco/internal/bounded"
)

// A proxy passes requests to the server with the Host and X-Forwarded headers
// that the gate has set.
type proxy struct {
	*httputil.ReverseProxy
	transport *http.Transport
	upstream  *url.URL
	base      string
}

func newProxy(o *options, logger *slog.Logger) *proxy {
	p := &proxy{ReverseProxy: httputil.NewSingleHostReverseProxy(o.upstream), upstream: o.upstream, base: o.gate.BaseURL}
	p.transport = &http.Transport{
		DialContext:           (&net.Dialer{Timeout: 5 * time.Second}).DialContext,
		TLSHandshakeTimeout:   10 * time.Second,
		ResponseHeaderTimeout: o.timeout,
		MaxIdleConnsPerHost:   256,
		// Node closes an idle connection after 5 seconds, and a write that meets that is lost.
		IdleConnTimeout:    4 * time.Second,
		DisableCompression: true,
	}
	p.Transport, p.BufferPool = p.transport, new(bounded.Buffers)
	p.ErrorLog = slog.NewLogLogger(logger.Handler(), slog.LevelWarn)
	p.ErrorHandler = func(w http.ResponseWriter, r *http.Request, err error) {
		if r.Context().Err() == nil {
			logger.Warn("the server did not answer", "error", err)
		}
		if e, ok := errors.AsType[net.Error](err); ok && e.Timeout() {
			w.WriteHeader(http.StatusGatewayTimeout)
		} else {
			w.WriteHeader(http.StatusBadGateway)
		}
	}
	return p
}

func (p *proxy) close() { p.transport.CloseIdleConnections() }

// ping fails unless the server is up and agrees about its public URL.
func (p *proxy) ping(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, 5*time.Second)
	defer cancel()
	req, err := http.NewRequestWithContext(ctx, http.MethodHead, p.base, nil)
	if err != nil {
		return err
	}
	// Unlike the front page, a missing document makes the server work out its URL.
	req.URL = req.URL.JoinPath(".well-known", "dco-health")
	req.Header.Set("X-Forwarded-Proto", req.URL.Scheme)
	req.URL.Scheme, req.URL.Host = p.upstream.Scheme, p.upstream.Host
	resp, err := p.transport.RoundTrip(req)
	if err != nil {
		return fmt.Errorf("the server does not answer: %w", err)
	}
	defer resp.Body.Close()
	if resp.StatusCode >= http.StatusInternalServerError {
		return fmt.Errorf("the server answers %s: is its base URL %s?", resp.Status, p.base)
	}
	return nil
}

// paced drops a client that stalls for longer than limit while it sends a body
// or takes one. A body of any length, and a quiet channel, may go on.
func paced(next http.Handler, limit time.Duration) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		control := http.NewResponseController(w)
		if r.ContentLength != 0 {
			r = r.WithContext(r.Context())
			r.Body = &pacedBody{r.Body, control, limit}
			_ = control.SetReadDeadline(time.Now().Add(limit)) // also for a body that is refused unread
		}
		next.ServeHTTP(&pacedWriter{w, control, limit}, r)
	})
}

type pacedBody struct {
	io.ReadCloser
	control *http.ResponseController
	limit   time.Duration
}

func (b *pacedBody) Read(p []byte) (int, error) {
	_ = b.control.SetReadDeadline(time.Now().Add(b.limit))
	n, err := b.ReadCloser.Read(p)
	if errors.Is(err, io.EOF) {
		_ = b.control.SetReadDeadline(time.Time{})
	}
	return n, err
}

type pacedWriter struct {
	http.ResponseWriter
	control *http.ResponseController
	limit   time.Duration
}

func (w *pacedWriter) Write(p []byte) (int, error) {
	defer w.limited()()
	return w.ResponseWriter.Write(p)
}

func (w *pacedWriter) FlushError() error {
	defer w.limited()()
	return w.control.Flush()
}

// limited sets a deadline, and returns the function that lifts it.
func (w *pacedWriter) limited() func() {
	_ = w.control.SetWriteDeadline(time.Now().Add(w.limit))
	return func() { _ = w.control.SetWriteDeadline(time.Time{}) }
}

func (w *pacedWriter) Unwrap() http.ResponseWriter { return w.ResponseWriter }
