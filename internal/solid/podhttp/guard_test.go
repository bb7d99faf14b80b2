package podhttp

import (
	"context"
	"errors"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"net/url"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
)

func TestOnlyGloballyRoutedAddressesArePublic(t *testing.T) {
	for want, list := range map[bool]string{
		true: "8.8.8.8 100.128.0.1 172.32.0.1 2606:4700::1 ::ffff:8.8.8.8 64:ff9b::808:808",
		false: `0.0.0.0 0.1.2.3 10.0.0.1 100.64.0.1 127.0.0.1 127.9.9.9 169.254.0.7 172.16.0.1 192.0.0.8 192.168.1.1
			198.18.0.1 203.0.113.1 224.0.0.1 240.0.0.1 255.255.255.255 :: ::1 ::a00:1 ::ffff:10.0.0.1 64:ff9b::a00:1
			64:ff9b:1::1 2001::1 2001:db8::1 2002:a00:1:: fc00::1 fd00::1 fe80::1 fec0::1 ff02::1 2606:4700::1%eth0`,
	} {
		for a := range strings.FieldsSeq(list) {
			if got := isPublic(netip.MustParseAddr(a)); got != want {
				t.Errorf("isPublic(%s) = %t", a, got)
			}
		}
	}
}

func TestURLsMustBeHTTPSAndPublicUnlessAllowed(t *testing.T) {
	l := newAllowList([]string{"localhost:3000", "Dev.Example", "[::1]", "web.example:80"})
	for want, list := range map[bool]string{
		true: `https://pod.example/ https://pod.example.:8443/ https://8.8.8.8/ https://1a.example/ http://localhost:3000/
			http://LOCALHOST:3000/ http://dev.example:1/ http://[::1]:9/ http://web.example/`,
		false: `http://pod.example/ http://localhost:3001/ https://localhost/ https://a.localhost./ https://127.0.0.1/
			https://127.1/ https://2130706433/ https://0x7f000001/ https://10.0.0.1./ https://[fd00::1]/ http://a.dev.example/
			http://web.example:81/ https://me@pod.example/ http://me@localhost:3000/ ftp://dev.example/ file:///a /a https:///a https://./`,
	} {
		for raw := range strings.FieldsSeq(list) {
			u, err := url.Parse(raw)
			if err != nil {
				t.Fatal(err)
			}
			if err := l.checkURL(u); (err == nil) != want || err != nil && !errors.Is(err, ErrAddress) {
				t.Errorf("checkURL(%s) = %v", raw, err)
			}
		}
	}
}

// A public-looking name can resolve to a private address, so this goes around
// the check of the URL and leaves the dialer to refuse.
func TestAddressesAreCheckedAtDialTime(t *testing.T) {
	s := httptest.NewUnstartedServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))
	s.EnableHTTP2 = true
	s.StartTLS()
	defer s.Close()
	plain, plainHost := startLoopbackServer(t, func(http.ResponseWriter, *http.Request) {})
	dial := (&net.Dialer{}).DialContext
	for name, tc := range map[string]struct {
		base http.RoundTripper
		url  string
	}{
		"our own":       {nil, plain},
		"a caller's":    {&http.Transport{}, plain},
		"HTTP/2":        {s.Client().Transport, s.URL},
		"with a dialer": {&http.Transport{DialContext: dial}, plain},
		"with Dial":     {&http.Transport{Dial: net.Dial}, plain}, //nolint:staticcheck // callers may still set it
		// This dialer stands for one that has finished a TLS handshake.
		"with a TLS dialer": {&http.Transport{DialTLSContext: dial}, "https://" + plainHost},
	} {
		for _, allowed := range [][]string{nil, {"127.0.0.1", "::1"}} {
			g := newAddressGuard(tc.base, allowed)
			resp, err := (&http.Client{Transport: g.next}).Get(tc.url)
			if err == nil {
				resp.Body.Close()
			}
			if allowed == nil && (!errors.Is(err, ErrAddress) || Temporary(err)) || allowed != nil && err != nil {
				t.Errorf("%s, allowing %v: %v", name, allowed, err)
			}
			g.close()
		}
	}
}

func TestACallersDialerIsGivenOnlyCheckedAddresses(t *testing.T) {
	var dialed []string
	refused := errors.New("refused")
	dial := resolveFirst(
		func(_ context.Context, _, address string) (net.Conn, error) {
			dialed = append(dialed, address)
			return nil, refused
		},
		func(context.Context, string, string) ([]netip.Addr, error) {
			return []netip.Addr{netip.MustParseAddr("10.0.0.1"), netip.MustParseAddr("::ffff:8.8.8.8")}, nil
		})
	if _, err := dial(t.Context(), "tcp", "pod.example:443"); !errors.Is(err, refused) {
		t.Errorf("got %v", err)
	}
	if diff := cmp.Diff([]string{"8.8.8.8:443"}, dialed); diff != "" {
		t.Error(diff)
	}
}

func TestNoProxyHidesAnAddress(t *testing.T) {
	if newAddressGuard(nil, nil).next.(*http.Transport).Proxy != nil {
		t.Error("our own transport takes a proxy from the environment")
	}
	proxy, host := startLoopbackServer(t, func(w http.ResponseWriter, r *http.Request) { w.Header().Set("Proxied", r.Host) })
	via, _ := url.Parse(proxy)
	c := New(Options{Transport: &http.Transport{Proxy: http.ProxyURL(via)}, AllowHosts: []string{host, "dev.example"}})
	defer c.Close()
	if _, err := c.Head(t.Context(), pod); !errors.Is(err, ErrAddress) {
		t.Errorf("through a proxy: %v", err)
	}
	if doc, err := c.Head(t.Context(), "http://dev.example/"); err != nil || doc.Header.Get("Proxied") != "dev.example" {
		t.Errorf("an allowed host through a proxy: %v", err)
	}
}

func TestURLsAreCheckedForALoginThatIgnoresItsBase(t *testing.T) {
	own := inMemoryTransport(func(_ http.ResponseWriter, r *http.Request) { t.Errorf("%s was requested", r.URL) })
	c := New(Options{Login: func(string, http.RoundTripper) http.RoundTripper { return own }})
	resp, err := c.HTTP(nil).Get("http://pod.example/")
	if err == nil {
		resp.Body.Close()
	}
	if !errors.Is(err, ErrAddress) {
		t.Errorf("got %v", err)
	}
}
