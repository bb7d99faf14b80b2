package podhttp

import (
	"context"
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

// guard is the transport beneath every request, a login's own included. It
// checks the URL and, where it can reach the dialer, the address that the name
// resolves to.
type guard struct {
	allowList
	next  http.RoundTripper
	close func()
}

func newGuard(base http.RoundTripper, allowHosts []string) *guard {
	g := &guard{allowList: newAllowList(allowHosts), next: base, close: func() {}}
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
		t = g.guarded(t)
		g.next, g.close = t, t.CloseIdleConnections
	}
	return g
}

func (g *guard) RoundTrip(req *http.Request) (*http.Response, error) { return g.send(g.next, req) }

// send passes req to next if its URL is allowed.
func (g *guard) send(next http.RoundTripper, req *http.Request) (*http.Response, error) {
	if err := g.check(req.URL); err != nil {
		if req.Body != nil {
			req.Body.Close()
		}
		return nil, err
	}
	return roundTrip(next, req)
}

// guarded returns a copy of t that connects only to allowed addresses.
func (g *guard) guarded(t *http.Transport) *http.Transport {
	t = t.Clone()
	// Setting a dialer turns HTTP/2 off, yet the copy may still offer it.
	if t.TLSClientConfig != nil && slices.Contains(t.TLSClientConfig.NextProtos, "h2") {
		t.ForceAttemptHTTP2 = true
	}
	dial := withContext(t.DialContext, t.Dial) //nolint:staticcheck // a caller may still set it
	if dial == nil {
		t.DialContext = g.choose(
			(&net.Dialer{Timeout: connectTimeout}).DialContext,
			(&net.Dialer{Timeout: connectTimeout, Control: refusePrivate}).DialContext)
	} else {
		t.DialContext = g.choose(dial, resolveFirst(dial, net.DefaultResolver.LookupNetIP))
	}
	if dial := withContext(t.DialTLSContext, t.DialTLS); dial != nil { //nolint:staticcheck // a caller may still set it
		t.DialTLSContext = g.choose(dial, checkPeer(dial))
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

func withContext(dial dialFunc, legacy func(network, address string) (net.Conn, error)) dialFunc {
	if dial != nil || legacy == nil {
		return dial
	}
	return func(_ context.Context, network, address string) (net.Conn, error) { return legacy(network, address) }
}

// choose dials allowed hosts with free, and all others with checked.
func (g *guard) choose(free, checked dialFunc) dialFunc {
	return func(ctx context.Context, network, address string) (net.Conn, error) {
		if g.has(address) {
			return free(ctx, network, address)
		}
		return checked(ctx, network, address)
	}
}

// refusePrivate runs between resolving and connecting, so a name cannot
// change its address after the check.
func refusePrivate(_, address string, _ syscall.RawConn) error {
	if a, err := netip.ParseAddrPort(address); err != nil || !isPublic(a.Addr()) {
		return notPublic(address)
	}
	return nil
}

// resolveFirst guards a caller's dialer by giving it checked addresses
// instead of names.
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
		err = notPublic(host)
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

// checkPeer guards a TLS dialer, which needs the name, by looking at where it
// connected before any request is written.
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
