package podhttp

import (
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"slices"
	"strings"
)

var (
	// globalIPv6 is the only block from which public addresses are assigned.
	globalIPv6 = netip.MustParsePrefix("2000::/3")
	// nat64 carries an IPv4 address in its last four bytes.
	nat64 = netip.MustParsePrefix("64:ff9b::/96")
	// specialPurposeBlocks lists the special-purpose blocks that netip counts as global.
	specialPurposeBlocks = []netip.Prefix{
		netip.MustParsePrefix("0.0.0.0/8"),       // this network
		netip.MustParsePrefix("100.64.0.0/10"),   // carrier-grade NAT
		netip.MustParsePrefix("192.0.0.0/24"),    // protocol assignments
		netip.MustParsePrefix("192.0.2.0/24"),    // documentation
		netip.MustParsePrefix("192.88.99.0/24"),  // 6to4 relays
		netip.MustParsePrefix("198.18.0.0/15"),   // benchmarking
		netip.MustParsePrefix("198.51.100.0/24"), // documentation
		netip.MustParsePrefix("203.0.113.0/24"),  // documentation
		netip.MustParsePrefix("240.0.0.0/4"),     // reserved
		netip.MustParsePrefix("2001::/23"),       // protocol assignments, Teredo
		netip.MustParsePrefix("2001:db8::/32"),   // documentation
		netip.MustParsePrefix("2002::/16"),       // 6to4
		netip.MustParsePrefix("3fff::/20"),       // documentation
	}
)

// isPublic reports whether a is routed on the public internet.
func isPublic(a netip.Addr) bool {
	if a.Zone() != "" {
		return false
	}
	a = a.Unmap()
	if nat64.Contains(a) {
		b := a.As16()
		a = netip.AddrFrom4([4]byte(b[12:]))
	}
	if !a.IsGlobalUnicast() || a.IsPrivate() || a.Is6() && !globalIPv6.Contains(a) {
		return false
	}
	return !slices.ContainsFunc(specialPurposeBlocks, func(p netip.Prefix) bool { return p.Contains(a) })
}

// mayBePublic reports whether a URL's host could be public, without resolving it.
// It is false for a private IP address and for localhost.
func mayBePublic(host string) bool {
	if a, err := netip.ParseAddr(host); err == nil {
		return isPublic(a)
	}
	host = strings.TrimRight(strings.ToLower(host), ".")
	lastLabel := host[strings.LastIndexByte(host, '.')+1:]
	// Some resolvers read "127.1" and "0x7f000001" as addresses, and no
	// top-level domain starts with a digit.
	return lastLabel != "" && lastLabel != "localhost" && (lastLabel[0] < '0' || lastLabel[0] > '9')
}

// allowList holds the "host" and "host:port" entries that are exempt from the
// address rules.
type allowList map[string]bool

func newAllowList(entries []string) allowList {
	l := allowList{}
	for _, e := range entries {
		e = strings.ToLower(strings.TrimSpace(e))
		if strings.HasSuffix(e, "]") {
			e = strings.Trim(e, "[]")
		}
		l[e] = true
	}
	return l
}

// has reports whether the list names hostPort, or its host with no port.
func (l allowList) has(hostPort string) bool {
	hostPort = strings.ToLower(hostPort)
	host, _, err := net.SplitHostPort(hostPort)
	return err == nil && (l[hostPort] || l[host])
}

// checkURL returns an ErrAddress unless u is an HTTP URL with no user name, and is
// either on the list or HTTPS with a host that may be public.
func (l allowList) checkURL(u *url.URL) error {
	switch {
	case u.Scheme != "https" && u.Scheme != "http" || u.Hostname() == "":
		return fmt.Errorf("%w: not an absolute HTTP URL", ErrAddress)
	case u.User != nil:
		return fmt.Errorf("%w: the URL holds a user name or password", ErrAddress)
	case l.has(hostPort(u)):
		return nil
	case u.Scheme != "https":
		return fmt.Errorf("%w: %q is not HTTPS (list it in AllowHosts if you trust it)", ErrAddress, u.Host)
	case !mayBePublic(u.Hostname()):
		return notPublicError(u.Host)
	}
	return nil
}

func notPublicError(host string) error {
	return fmt.Errorf("%w: %q is not public (list it in AllowHosts if you trust it)", ErrAddress, host)
}

// hostPort returns u's host in lower case, with its port spelled out.
func hostPort(u *url.URL) string {
	port := u.Port()
	if port == "" {
		port = "443"
		if u.Scheme == "http" {
			port = "80"
		}
	}
	return net.JoinHostPort(strings.ToLower(u.Hostname()), port)
}

func sameOrigin(a, b *url.URL) bool { return a.Scheme == b.Scheme && hostPort(a) == hostPort(b) }

// SameOrigin reports whether two URLs have one scheme, host and port.
func SameOrigin(a, b string) bool {
	ua, errA := url.Parse(a)
	ub, errB := url.Parse(b)
	return errA == nil && errB == nil && ua.Host != "" && sameOrigin(ua, ub)
}
