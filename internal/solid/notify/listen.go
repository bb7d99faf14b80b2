// Package notify listens for changes to a Solid resource, the topic, on a
// WebSocketChannel2023. [Dialer.Listen] does this:
//
//  1. It finds the subscription service of the topic's storage (discover.go).
//  2. It subscribes, which creates a channel on the server (subscription.go).
//  3. It opens the channel's WebSocket, and reads and pings it (socket.go).
//  4. It replaces the channel before it expires, and reconnects with backoff
//     after any failure.
//
// A notification is only a hint to read again, and silence proves nothing: a
// server can keep a dead channel open. Whoever holds a channel's URL can listen on
// it or end it, so no error from this package quotes one.
package notify

import (
	"context"
	"errors"
	"time"

	"github.com/solid-dco/dco/internal/async"
	"github.com/solid-dco/dco/internal/async/flight"
	"github.com/solid-dco/dco/internal/solid/podhttp"
)

const (
	firstRetry   = 50 * time.Millisecond
	longestRetry = time.Minute
	// After a socket has stayed up for stableUptime, the backoff starts again from
	// firstRetry.
	stableUptime = 5 * time.Second

	cachedStorages = 4096
	discoveryTTL   = time.Hour
)

// ErrUnsupported means that the Pod offers no WebSocket channel.
var ErrUnsupported = errors.New("channel: the Pod offers no WebSocket channel")

// Hooks are called while Listen runs, possibly at the same time. Neither may
// block, and either may be nil.
type Hooks struct {
	// Changed is called for every notification, and after every connection,
	// since a server does not report what was missed.
	Changed func()
	// State is called when a socket comes up, and with the cause each time
	// that one is lost or cannot be opened.
	State func(up bool, err error)
}

// Dialer opens channels as one agent. It is safe for concurrent use.
type Dialer struct {
	client       *podhttp.Client
	descriptions *flight.Cache[string] // by storageOf(topic)
	services     *flight.Cache[string] // by description
}

// NewDialer returns a Dialer that subscribes as c's agent.
func NewDialer(c *podhttp.Client) *Dialer {
	d := &Dialer{client: c}
	d.descriptions = flight.NewCache(cachedStorages, discoveryTTL, c.Now, d.findDescription)
	d.services = flight.NewCache(cachedStorages, discoveryTTL, c.Now, d.findService)
	return d
}

// ClearCaches drops what the Dialer has discovered about any storage.
func (d *Dialer) ClearCaches() {
	d.descriptions.Clear()
	d.services.Clear()
}

// Listen holds a channel open on topic until ctx ends. It replaces a socket that
// fails and a channel that nears its end, and keeps trying, at least once a
// minute, whatever goes wrong. It unsubscribes before it returns.
func (d *Dialer) Listen(ctx context.Context, topic string, h Hooks) {
	if h.Changed == nil {
		h.Changed = func() {}
	}
	if h.State == nil {
		h.State = func(bool, error) {}
	}
	l := &topicListener{Dialer: d, topic: topic, hooks: h}
	defer l.dropChannel(ctx)

	for failures := 1; ; failures++ {
		uptime, err := l.connectAndWatch(ctx)
		if ctx.Err() != nil {
			return
		}
		h.State(false, err)
		if uptime >= stableUptime {
			failures = 1
		}
		pause := async.Backoff(firstRetry, longestRetry, failures)
		if status, ok := errors.AsType[*podhttp.StatusError](err); ok {
			pause += status.RetryAfter
		}
		if async.Sleep(ctx, pause) != nil {
			return
		}
	}
}

// topicListener is the state of one call to Listen.
type topicListener struct {
	*Dialer
	topic string
	hooks Hooks
	// channel outlives its socket, so that reconnecting takes one request.
	channel *subscription
}

// connectAndWatch opens a socket, subscribing first if there is no current
// channel. It renews the channel when due, and returns when the socket is lost.
func (l *topicListener) connectAndWatch(ctx context.Context) (uptime time.Duration, err error) {
	if l.channel != nil && l.channel.renewalDue(l.client.Now()) {
		l.dropChannel(ctx)
	}
	reused := l.channel != nil
	if !reused {
		if l.channel, err = l.subscribe(ctx, l.topic); err != nil {
			return 0, err
		}
	}
	s, err := l.dial(ctx, l.channel, l.hooks.Changed)
	if err != nil {
		if errors.Is(err, errRefused) {
			l.dropChannel(ctx)
		}
		return 0, err
	}
	connected := time.Now()
	l.hooks.State(true, nil)
	for err == nil {
		l.hooks.Changed()
		err = s.pingUntilRenewal(ctx, l.channel, l.client.Now)
		if err == nil {
			s, err = l.renew(ctx, s)
		}
	}
	s.close()
	uptime = time.Since(connected)
	// A server that has forgotten a channel accepts the socket all the same,
	// and then says so in plain text or just hangs up.
	if errors.Is(err, errBadFrame) || reused && uptime < stableUptime {
		l.dropChannel(ctx)
	}
	return uptime, err
}

// renew replaces the channel and returns its new socket. It opens that before it
// closes the old one, so that no notification is missed. After an error it returns
// the old socket.
func (l *topicListener) renew(ctx context.Context, old *socket) (*socket, error) {
	next, err := l.subscribe(ctx, l.topic)
	if err != nil {
		return old, err
	}
	s, err := l.dial(ctx, next, l.hooks.Changed)
	if err != nil {
		l.unsubscribe(ctx, next)
		return old, err
	}
	old.close()
	l.dropChannel(ctx)
	l.channel = next
	return s, nil
}

// dropChannel unsubscribes from the current channel, if there is one.
func (l *topicListener) dropChannel(ctx context.Context) {
	if l.channel != nil {
		l.unsubscribe(ctx, l.channel)
		l.channel = nil
	}
}
