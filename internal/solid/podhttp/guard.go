package podhttp

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"syscall"
	"time"
)

const connectTimeout = 10 * time.Second

type dialFunc = func(ctx context.Context, network, address string) (net.Conn, error)

// addressGuard is the lowest transport, which every request passes through,
// including those for logging in. It checks the URL. If it wraps an
// *http.Transport, it also checks the address that the host resolves to.
type addressGuard struct {
	allowList
	next  http.RoundTripper
	close func()
}

func newAddressGuard(base http.RoundTripper, allowHosts []string) *addressGuard {
	g := &addressGuard{allowList: newAllowList(allowHosts), next: base, close: func() {}}
	if base == nil {
		base = &http.Transport{
			ForceAttemptHTTP2:      true,
			HTTP2:                  &http.HTTP2Config{SendPingTimeout: 15 * time.Second},
			MaxIdleConns:           256,
			MaxIdleConnsPerHost:    64,
			IdleConnTimeout:        90 * time.Second,
			TLSHandshakeTimeout:    connectTimeout,
			MaxResponseHeaderBytes: 256 << 10,
		}
	}
	if t, ok := base.(*http.Transport); ok {
		t = g.withDialChecks(t)
		g.next, g.close = t, t.CloseIdleConnections
	}
	return g
}

func (g *addressGuard) RoundTrip(req *http.Request) (*http.Response, error) {
	return g.sendIfAllowed(g.next, req)
}

// sendIfAllowed passes req to next if its URL is allowed.
func (g *addressGuard) sendIfAllowed(next http.RoundTripper, req *http.Request) (*http.Response, error) {
	if err := g.checkURL(req.URL); err != nil {
		if req.Body != nil {
			req.Body.Close()
		}
		return nil, err
	}
	return roundTrip(next, req)
}

// withDialChecks returns a copy of t that connects only to allowed addresses.
func (g *addressGuard) withDialChecks(t *http.Transport) *http.Transport {
	t = t.Clone()
	// Setting a dialer turns HTTP/2 off, yet the copy may still offer it.
	if t.TLSClientConfig != nil && slices.Contains(t.TLSClientConfig.NextProtos, "h2") {
		t.ForceAttemptHTTP2 = true
	}
	dial := dialOrLegacy(t.DialContext, t.Dial) //nolint:staticcheck // a caller may still set it
	if dial == nil {
		t.DialContext = g.dialByAllowList(
			(&net.Dialer{Timeout: connectTimeout}).DialContext,
			(&net.Dialer{Timeout: connectTimeout, Control: refusePrivate}).DialContext)
	} else {
		t.DialContext = g.dialByAllowList(dial, resolveFirst(dial, net.DefaultResolver.LookupNetIP))
	}
	if dial := dialOrLegacy(t.DialTLSContext, t.DialTLS); dial != nil { //nolint:staticcheck // a caller may still set it
		t.DialTLSContext = g.dialByAllowList(dial, checkPeer(dial))
	}
	if proxy := t.Proxy; proxy != nil {
		t.Proxy = func(req *http.Request) (*url.URL, error) {
			via, err := proxy(req)
			if via != nil && !g.has(hostPort(req.URL)) {
				return nil, fmt.Errorf("%w: a proxy would hide the address of %q (if the proxy does the checking, wrap the transport in a RoundTripper of your own)", ErrAddress, req.URL.Host)
			}
			return via, err
		}
	}
	return t
}

// dialOrLegacy returns dial or, if that is nil, legacy adapted to take a context.
// It returns nil if both are nil.
func dialOrLegacy(dial dialFunc, legacy func(network, address string) (net.Conn, error)) dialFunc {
	if dial != nil || legacy == nil {
		return dial
	}
	return func(_ context.Context, network, address string) (net.Conn, error) { return legacy(network, address) }
}

// dialByAllowList returns a dialer that uses unchecked for the hosts on the allow
// list, and checked for all others.
func (g *addressGuard) dialByAllowList(unchecked, checked dialFunc) dialFunc {
	return func(ctx context.Context, network, address string) (net.Conn, error) {
		if g.has(address) {
			return unchecked(ctx, network, address)
		}
		conn, err := checked(ctx, network, address)
		if errors.Is(err, ErrAddress) {
			// A stranger may read the error, and must not learn what a private name resolves to.
			return nil, notPublicError(address)
		}
		return conn, err
	}
}

// refusePrivate is a net.Dialer Control function that fails for an address that is
// not public. It runs between resolving and connecting, so DNS rebinding cannot
// change the address after the check.
func refusePrivate(_, address string, _ syscall.RawConn) error {
	if a, err := netip.ParseAddrPort(address); err != nil || !isPublic(a.Addr()) {
		return notPublicError(address)
	}
	return nil
}

// resolveFirst wraps a caller's dialer. It resolves the host itself, and passes
// dial only the public addresses.
func resolveFirst(dial dialFunc, lookup func(ctx context.Context, network, host string) ([]netip.Addr, error)) dialFunc {
	return func(ctx context.Context, network, address string) (net.Conn, error) {
		host, port, err := net.SplitHostPort(address)
		if err != nil {
			return nil, err
		}
		addrs, err := lookup(ctx, "ip", host)
		if err != nil {
			return nil, err
		}
		err = notPublicError(host)
		for _, a := range addrs {
			if !isPublic(a) {
				continue
			}
			var conn net.Conn
			if conn, err = dial(ctx, network, net.JoinHostPort(a.Unmap().String(), port)); err == nil {
				return conn, nil
			}
		}
		return nil, err
	}
}

// checkPeer wraps a caller's TLS dialer, which must be given the host's name. It
// closes a connection to an address that is not public, before any request is
// written.
func checkPeer(dial dialFunc) dialFunc {
	return func(ctx context.Context, network, address string) (net.Conn, error) {
		conn, err := dial(ctx, network, address)
		if err != nil {
			return nil, err
		}
		if err := refusePrivate(network, conn.RemoteAddr().String(), nil); err != nil {
			_ = conn.Close()
			return nil, err
		}
		return conn, nil
	}
}
