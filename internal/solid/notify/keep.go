// Package notify listens for changes to a Solid resource on a
// WebSocketChannel2023.
//
// A notification is only a hint to read again, and silence proves nothing: a
// server can keep a dead channel open. Whoever holds a channel's URL can
// listen on it or end it, so no error from this package quotes one.
package notify

import (
	"context"
	"errors"
	"math/rand/v2"
	"time"

	"github.com/solid-dco/dco/internal/async/flight"
	"github.com/solid-dco/dco/internal/solid/podhttp"
)

const (
	firstRetry = 50 * time.Millisecond
	lastRetry  = time.Minute
	// A socket that stayed up for steady starts the backoff again.
	steady = 5 * time.Second

	cachedStorages = 4096
	discoveryTTL   = time.Hour
)

// ErrUnsupported means that the Pod offers no WebSocket channel.
var ErrUnsupported = errors.New("channel: the Pod offers no WebSocket channel")

// Hooks are called while Keep runs, possibly at the same time. Neither may
// block, and either may be nil.
type Hooks struct {
	// Changed is called for every notification, and after every connection,
	// since a server does not report what was missed.
	Changed func()
	// State is called when a socket comes up, and with the cause each time
	// that one is lost or cannot be had.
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
	k := &keeper{Dialer: d, topic: topic, hooks: h}
	defer k.abandon(ctx)

	for wait := firstRetry; ; wait = min(2*wait, lastRetry) {
		uptime, err := k.listen(ctx)
		if ctx.Err() != nil {
			return
		}
		h.State(false, err)
		if uptime >= steady {
			wait = firstRetry
		}
		pause := wait/2 + rand.N(wait/2)
		if status, ok := errors.AsType[*podhttp.StatusError](err); ok {
			pause += status.RetryAfter
		}
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return
		}
	}
}

// keeper is the state of one call to Keep.
type keeper struct {
	*Dialer
	topic string
	hooks Hooks
	// channel outlives its socket, so that reconnecting takes one request.
	channel *subscription
}

// listen connects, and returns when the socket is lost.
func (k *keeper) listen(ctx context.Context) (uptime time.Duration, err error) {
	if k.channel != nil && k.channel.due(k.client.Now()) {
		k.abandon(ctx)
	}
	reused := k.channel != nil
	if !reused {
		if k.channel, err = k.subscribe(ctx, k.topic); err != nil {
			return 0, err
		}
	}
	s, err := k.dial(ctx, k.channel, k.hooks.Changed)
	if err != nil {
		if errors.Is(err, errRefused) {
			k.abandon(ctx)
		}
		return 0, err
	}
	connected := time.Now()
	k.hooks.State(true, nil)
	for err == nil {
		k.hooks.Changed()
		if err = s.watch(ctx, k.channel, k.client.Now); err == nil {
			s, err = k.renew(ctx, s)
		}
	}
	s.close()
	uptime = time.Since(connected)
	// A server that has forgotten a channel accepts the socket all the same,
	// and then says so in plain text or just hangs up.
	if errors.Is(err, errFrame) || reused && uptime < steady {
		k.abandon(ctx)
	}
	return uptime, err
}

// renew opens a new channel before it gives up the old one, so that there is
// no gap. After an error it returns the old socket.
func (k *keeper) renew(ctx context.Context, old *socket) (*socket, error) {
	next, err := k.subscribe(ctx, k.topic)
	if err != nil {
		return old, err
	}
	s, err := k.dial(ctx, next, k.hooks.Changed)
	if err != nil {
		k.unsubscribe(ctx, next)
		return old, err
	}
	old.close()
	k.abandon(ctx)
	k.channel = next
	return s, nil
}

func (k *keeper) abandon(ctx context.Context) {
	if k.channel != nil {
		k.unsubscribe(ctx, k.channel)
		k.channel = nil
	}
}
