package main

import (
	"errors"
	"log/slog"
	"net"
	"net/http"
	"net/http/httputil"
	"net/url"
	"time"
)

// newTransport returns the transport to the Solid server, which has until
// timeout to begin each reply.
func newTransport(timeout time.Duration) *http.Transport {
	return &http.Transport{
		DialContext:            (&net.Dialer{Timeout: 5 * time.Second}).DialContext,
		TLSHandshakeTimeout:    10 * time.Second,
		ResponseHeaderTimeout:  timeout,
		MaxResponseHeaderBytes: 1 << 20,
		MaxIdleConnsPerHost:    256,
		// Node closes an idle connection after 5 seconds, and a request sent just then is lost.
		IdleConnTimeout:    4 * time.Second,
		DisableCompression: true,
	}
}

// newProxy returns a reverse proxy to the scheme and host of upstream. It keeps
// the Host and X-Forwarded headers, as gate.New requires. It answers 504 if the
// server times out, and 502 if it fails in another way.
func newProxy(upstream *url.URL, transport http.RoundTripper, logger *slog.Logger) *httputil.ReverseProxy {
	proxy := httputil.NewSingleHostReverseProxy(&url.URL{Scheme: upstream.Scheme, Host: upstream.Host})
	proxy.Transport = transport
	proxy.ErrorLog = slog.NewLogLogger(logger.Handler(), slog.LevelWarn)
	proxy.ErrorHandler = func(w http.ResponseWriter, r *http.Request, err error) {
		if r.Context().Err() == nil {
			logger.Warn("the server did not answer", "error", err)
		}
		if netErr, ok := errors.AsType[net.Error](err); ok && netErr.Timeout() {
			w.WriteHeader(http.StatusGatewayTimeout)
		} else {
			w.WriteHeader(http.StatusBadGateway)
		}
	}
	return proxy
}
