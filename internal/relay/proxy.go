// Package relay carries requests between clients and the one server behind a gate.
package relay

import (
	"cmp"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"net/http/httputil"
	"net/url"
	"time"
)

const (
	connectTimeout = 5 * time.Second
	// Node closes an idle connection after 5 seconds, and a write that meets that is lost.
	idleTimeout    = 4 * time.Second
	maxIdle        = 256
	maxReplyHeader = 1 << 20
)

// A Proxy is a reverse proxy that keeps a request's Host and X-Forwarded headers.
// It answers 502 or 504 when the server does not. It is safe for concurrent use.
//
// It makes a plain read on the handler's own goroutine. An http.Transport hands
// each request to one goroutine and takes the reply from another, and on a quiet
// machine waking them costs about as much as the gate's decision. All else goes
// that way nonetheless, since a body and its reply must be able to flow at once.
type Proxy struct {
	upstream *url.URL
	logger   *slog.Logger
	buffers  buffers

	transport *http.Transport
	general   *httputil.ReverseProxy

	address string // empty if general takes everything
	idle    pool
}

// New returns a proxy to the scheme and host of upstream, which has until
// timeout to begin each reply.
func New(upstream *url.URL, timeout time.Duration, logger *slog.Logger) *Proxy {
	p := &Proxy{upstream: upstream, logger: logger}
	p.transport = &http.Transport{
		DialContext:            (&net.Dialer{Timeout: connectTimeout}).DialContext,
		TLSHandshakeTimeout:    2 * connectTimeout,
		ResponseHeaderTimeout:  timeout,
		MaxResponseHeaderBytes: maxReplyHeader,
		MaxIdleConnsPerHost:    maxIdle,
		IdleConnTimeout:        idleTimeout,
		DisableCompression:     true,
	}
	p.general = httputil.NewSingleHostReverseProxy(&url.URL{Scheme: upstream.Scheme, Host: upstream.Host})
	p.general.Transport, p.general.BufferPool = p.transport, &p.buffers
	p.general.ErrorHandler, p.general.ErrorLog = p.fail, slog.NewLogLogger(logger.Handler(), slog.LevelWarn)
	if upstream.Scheme == "http" && canPeek {
		p.address = net.JoinHostPort(upstream.Hostname(), cmp.Or(upstream.Port(), "80"))
	}
	return p
}

func (p *Proxy) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if p.address != "" && isPlainRead(r) {
		p.read(w, r)
	} else {
		p.general.ServeHTTP(w, r)
	}
}

// RoundTrip sends a request of the caller's own to the server, whatever its URL's host.
func (p *Proxy) RoundTrip(req *http.Request) (*http.Response, error) {
	req = req.Clone(req.Context())
	req.URL.Scheme, req.URL.Host = p.upstream.Scheme, p.upstream.Host
	return p.transport.RoundTrip(req)
}

// Close closes the idle connections.
func (p *Proxy) Close() {
	p.transport.CloseIdleConnections()
	p.idle.close()
}

func (p *Proxy) fail(w http.ResponseWriter, r *http.Request, err error) {
	if r.Context().Err() == nil {
		p.logger.Warn("the server did not answer", "error", err)
	}
	if timedOut(err) {
		w.WriteHeader(http.StatusGatewayTimeout)
	} else {
		w.WriteHeader(http.StatusBadGateway)
	}
}

func timedOut(err error) bool {
	e, ok := errors.AsType[net.Error](err)
	return ok && e.Timeout()
}
