package watch

import (
	"context"
	"time"

	"github.com/solid-dco/dco/internal/solid/notify"
)

// channelIdleTimeout is how long after its latest use a consent keeps its channel.
const channelIdleTimeout = 10 * time.Minute

// State is documented on revoke.State, which it converts to.
type State struct {
	Push    bool
	Since   time.Time
	Err     error
	Sockets int
}

// pushState holds the sockets, and what State reports about them.
type pushState struct {
	inbox   socket
	records map[*Consent]*socket
	up      bool      // the inbox's socket is up, and no record's has failed
	since   time.Time // when up last changed
	err     error     // the latest failure, while up is false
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
	for _, sock := range w.push.records {
		if sock.up {
			s.Sockets++
		}
	}
	return s
}

// listenToInbox wakes inboxLoop on each notification about the inbox, until ctx ends.
func (w *Watcher) listenToInbox(ctx context.Context) {
	w.dialer.Listen(ctx, w.agent.Inbox, notify.Hooks{Changed: func() { wake(w.wakeInbox) }, State: w.socketStateHook(ctx, &w.push.inbox)})
}

// socketStateHook returns the notify.Hooks.State function that keeps s up to date.
func (w *Watcher) socketStateHook(ctx context.Context, s *socket) func(bool, error) {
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
		w.updatePushState()
	}
}

// updatePushState recomputes w.push.up after a socket has changed. The caller holds w.mu.
func (w *Watcher) updatePushState() {
	up := w.push.inbox.up
	for _, s := range w.push.records {
		up = up && !s.failed
	}
	if up != w.push.up {
		w.push.up, w.push.since = up, w.agent.Now()
	}
	if up {
		w.push.err = nil
	}
}

// hasPush reports whether a withdrawal would arrive by push: on the record's own
// channel if it has one, and otherwise as a notice in the inbox. The caller holds w.mu.
func (w *Watcher) hasPush(c *Consent) bool {
	if s := w.push.records[c]; s != nil {
		return s.up
	}
	return w.push.inbox.up
}

// wantsChannel reports whether a consent is to have a channel. A delegate would be refused
// one until it is admitted, which would count as a failure of push. The caller holds w.mu.
func (w *Watcher) wantsChannel(c *Consent, now time.Duration) bool {
	return c.Ending() == nil && (w.AlwaysOpenChannels || now-c.lastUse <= channelIdleTimeout && !c.awaitsAdmission())
}

// openChannelIfWanted opens a channel on the consent's record, if it wants one and
// fewer than MaxChannels are open. The caller holds w.mu.
func (w *Watcher) openChannelIfWanted(c *Consent, now time.Duration) {
	if w.NoPush || len(w.push.records) >= w.MaxChannels || !w.wantsChannel(c, now) || w.push.records[c] != nil {
		return
	}
	ctx, stop := context.WithCancel(w.tasks.Context())
	s := &socket{stop: stop}
	w.push.records[c] = s
	changed := func() {
		w.mu.Lock()
		defer w.mu.Unlock()
		w.queueUrgentRead(c)
	}
	w.Go(func(context.Context) {
		w.dialer.Listen(ctx, c.Record, notify.Hooks{Changed: changed, State: w.socketStateHook(ctx, s)})
		// The entry is deleted only now, so that MaxChannels counts closing sockets too.
		w.mu.Lock()
		defer w.mu.Unlock()
		delete(w.push.records, c)
		w.updatePushState()
	})
}

// closeUnwantedChannels closes the channels of consents that have ended or are
// idle. The caller holds w.mu.
func (w *Watcher) closeUnwantedChannels(now time.Duration) {
	for c, s := range w.push.records {
		if !w.wantsChannel(c, now) {
			s.stop()
		}
	}
}
