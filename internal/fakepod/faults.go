package fakepod

import "net/http"

type interceptor func(w http.ResponseWriter, r *http.Request, next http.Handler)

// Intercept passes every request to f, which may count it, delay it, answer it
// or hand it to next. To lose a request or its reply, f panics with
// [http.ErrAbortHandler]. A nil f removes the interceptor.
func (s *Server) Intercept(f func(w http.ResponseWriter, r *http.Request, next http.Handler)) {
	if f == nil {
		s.intercept.Store(nil)
		return
	}
	s.intercept.Store((*interceptor)(&f))
}

// SetOffline makes every request fail with no reply, and drops the sockets.
// Documents, tokens and channels survive, as they survive a restart.
func (s *Server) SetOffline(offline bool) {
	s.offline.Store(offline)
	if offline {
		s.DropSockets()
	}
}

// DropSockets cuts every WebSocket with no closing handshake. The channels
// remain, so clients can connect again.
func (s *Server) DropSockets() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.hub.dropSockets()
}

// SetPush says whether the server offers WebSocket channels. Turning it off ends
// the channels, drops their sockets and takes the service out of the storage
// description.
func (s *Server) SetPush(on bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.hub.pushDisabled = !on
	if !on {
		s.hub.dropSockets()
		clear(s.hub.channels)
		clear(s.hub.topics)
	}
}

// MuteSockets makes sockets lose their notifications, while they stay open and
// answer pings.
func (s *Server) MuteSockets(mute bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.hub.muted = mute
}

// Sockets returns the number of open WebSockets.
func (s *Server) Sockets() int {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return len(s.hub.sockets)
}

// SetCoarseETags gives modification times, and so ETags, whole seconds only, as
// servers before 7.1.8 do. Two versions of a document can then share a tag.
func (s *Server) SetCoarseETags(on bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.tree.coarseETags = on
}
