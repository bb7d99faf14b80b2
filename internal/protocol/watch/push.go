package watch

import (
	"context"
	"time"

	"github.com/solid-dco/dco/internal/solid/notify"
)

// channelIdle is how long after its latest use a consent keeps its channel.
const channelIdle = 10 * time.Minute

// State is documented on revoke.State, which it converts to.
type State struct {
	Push    bool
	Since   time.Time
	Err     error
	Sockets int
}

type pushState struct {
	inbox   socket
	sockets map[*Consent]*socket
	up      bool
	since   time.Time
	err     error
}

// A socket that is neither up nor failed is connecting for the first time.
type socket struct {
	up, failed bool
	stop       context.CancelFunc
}

// State reports whether push works.
func (w *Watcher) State() State {
	w.mu.Lock()
	defer w.mu.Unlock()
	s := State{Push: w.push.up && !w.closed, Since: w.push.since, Err: w.push.err}
	if w.closed {
		return s
	}
	if w.push.inbox.up {
		s.Sockets++
	}
	for _, sock := range w.push.sockets {
		if sock.up {
			s.Sockets++
		}
	}
	return s
}

func (w *Watcher) listenToInbox(ctx context.Context) {
	w.dialer.Listen(ctx, w.agent.Inbox, notify.Hooks{Changed: func() { signal(w.mail) }, State: w.tracker(ctx, &w.push.inbox)})
}

func (w *Watcher) tracker(ctx context.Context, s *socket) func(bool, error) {
	return func(up bool, err error) {
		if ctx.Err() != nil {
			return
		}
		w.mu.Lock()
		defer w.mu.Unlock()
		s.up, s.failed = up, !up
		if err != nil {
			w.push.err = err
		}
		w.summarize()
	}
}

// summarize works out whether every socket that is wanted works. The caller holds w.mu.
func (w *Watcher) summarize() {
	up := w.push.inbox.up
	for _, s := range w.push.sockets {
		up = up && !s.failed
	}
	if up != w.push.up {
		w.push.up, w.push.since = up, w.agent.Now()
	}
	if up {
		w.push.err = nil
	}
}

// pushed reports whether a withdrawal would arrive by push. The caller holds w.mu.
func (w *Watcher) pushed(c *Consent) bool {
	if s := w.push.sockets[c]; s != nil {
		return s.up
	}
	return w.push.inbox.up
}

func (w *Watcher) wantsChannel(c *Consent, now time.Duration) bool {
	return c.Ending() == nil && (w.Eager || now-c.lastUse <= channelIdle)
}

// offerChannel opens a channel on the record if one is free. The caller holds w.mu.
func (w *Watcher) offerChannel(c *Consent, now time.Duration) {
	if w.NoPush || len(w.push.sockets) >= w.MaxChannels || !w.wantsChannel(c, now) || w.push.sockets[c] != nil {
		return
	}
	ctx, stop := context.WithCancel(w.ctx)
	s := &socket{stop: stop}
	w.push.sockets[c] = s
	changed := func() {
		w.mu.Lock()
		defer w.mu.Unlock()
		w.hint(c)
	}
	w.wg.Go(func() {
		w.dialer.Listen(ctx, c.Record, notify.Hooks{Changed: changed, State: w.tracker(ctx, s)})
		// The place is freed only now, so that the cap counts closing sockets too.
		w.mu.Lock()
		defer w.mu.Unlock()
		delete(w.push.sockets, c)
		w.summarize()
	})
}

// dropChannels closes the channels that are no longer wanted. The caller holds w.mu.
func (w *Watcher) dropChannels(now time.Duration) {
	for c, s := range w.push.sockets {
		if !w.wantsChannel(c, now) {
			s.stop()
		}
	}
}
