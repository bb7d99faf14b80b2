package portal

import (
	"net/http"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/solid-dco/dco/consent/portal/internal/people"
	"github.com/solid-dco/dco/internal/async/lru"
)

// The limit on requests that make the portal fetch an address of the visitor's choosing.
// A first visit from an application makes four that count against the browser's address.
const (
	limitBurst    = 40
	limitInterval = 2 * time.Second
	// maxLimited is how many addresses and people are tracked. The least recent is forgotten.
	maxLimited = 20_000
)

// A limiter keeps a token bucket for each key. It is safe for concurrent use.
type limiter struct {
	mu      sync.Mutex
	buckets *lru.Map[string, *rate.Limiter]
}

func newLimiter() *limiter { return &limiter{buckets: lru.New[string, *rate.Limiter](maxLimited)} }

func (l *limiter) allow(key string, now time.Time) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	bucket, ok := l.buckets.Get(key)
	if !ok {
		bucket = rate.NewLimiter(rate.Every(limitInterval), limitBurst)
		l.buckets.Put(key, bucket, 1)
	}
	return bucket.AllowN(now, 1)
}

func (p *Portal) limitByAddress(next http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if p.allow(w, clientNetwork(r, p.cfg.TrustedProxies).String()) {
			next(w, r)
		}
	}
}

func (p *Portal) limitByPerson(next visitHandler) visitHandler {
	return func(w http.ResponseWriter, r *http.Request, v *people.Visit) {
		if p.allow(w, v.WebID) {
			next(w, r, v)
		}
	}
}

// allow counts a request against a key. Over the limit, it answers 429 and returns false.
func (p *Portal) allow(w http.ResponseWriter, key string) bool {
	if p.limiter.allow(key, p.cfg.Now()) {
		return true
	}
	w.Header().Set("Retry-After", strconv.Itoa(int(limitInterval/time.Second)))
	p.showMessage(w, nil, http.StatusTooManyRequests, message{
		Heading: "Too many attempts", Text: "Nothing was done. Wait a minute, and then reload this page.",
	})
	return false
}

// clientNetwork returns where a request came from: an IPv4 address, or the /48 of an
// IPv6 one, since one subscriber can have all of that. It reads X-Forwarded-For from the
// right, and only past trusted proxies, because the client can write the rest.
func clientNetwork(r *http.Request, proxies []netip.Prefix) netip.Prefix {
	client := parseIP(r.RemoteAddr)
	hops := strings.Split(strings.Join(r.Header.Values("X-Forwarded-For"), ","), ",")
	for _, hop := range slices.Backward(hops) {
		isProxy := slices.ContainsFunc(proxies, func(proxy netip.Prefix) bool { return proxy.Contains(client) })
		sender := parseIP(hop)
		if !isProxy || !sender.IsValid() {
			break
		}
		client = sender
	}
	network, _ := client.Prefix(min(client.BitLen(), 48)) // an unknown address gives the zero prefix
	return network
}

// parseIP reads an address with or without a port, or returns the zero address.
func parseIP(s string) netip.Addr {
	s = strings.TrimSpace(s)
	ip, _ := netip.ParseAddr(s)
	if withPort, err := netip.ParseAddrPort(s); err == nil {
		ip = withPort.Addr()
	}
	return ip.Unmap().WithZone("")
}
