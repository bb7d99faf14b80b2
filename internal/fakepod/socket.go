package fakepod

import (
	"context"
	"net/http"
	"strings"
	"time"

	"github.com/coder/websocket"
)

// sweepPeriod is how long a socket can outlive its channel. Meanwhile it answers
// pings and delivers nothing.
const sweepPeriod = time.Hour

// A socket is one WebSocket connection. The server's lock guards its queue.
type socket struct {
	channel *channel // nil if it named none
	queue   [][]byte
	wake    chan struct{}
	drop    context.CancelFunc
}

func (k *socket) enqueue(message []byte) {
	k.queue = append(k.queue, message)
	select {
	case k.wake <- struct{}{}:
	default:
	}
}

func isUpgrade(r *http.Request) bool { return strings.EqualFold(r.Header.Get("Upgrade"), "websocket") }

// serveSocket accepts every upgrade, whatever its host, path or credentials.
func (s *Server) serveSocket(w http.ResponseWriter, r *http.Request) {
	ctx, drop := context.WithCancel(s.life)
	defer drop()
	// Attaching before the handshake means that whoever has connected misses
	// nothing and is counted.
	k := &socket{wake: make(chan struct{}, 1), drop: drop}
	if !s.attach(k, s.origin+rawPath(r)) {
		panic(http.ErrAbortHandler)
	}
	defer s.running.Done()
	defer func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.hub.detach(k)
	}()

	conn, err := websocket.Accept(w, r, &websocket.AcceptOptions{InsecureSkipVerify: true})
	if err != nil {
		return // Accept has replied
	}
	s.running.Go(func() { // reading is what answers pings
		defer drop()
		for {
			if _, _, err := conn.Read(ctx); err != nil {
				return
			}
		}
	})
	if farewell := s.pump(ctx, k, conn); farewell != "" {
		_ = conn.Write(ctx, websocket.MessageText, []byte(farewell)) // the client may have left
		_ = conn.Close(websocket.StatusNoStatusRcvd, "")
	}
	_ = conn.CloseNow()
}

func (s *Server) attach(k *socket, id string) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.unreachable() {
		return false
	}
	s.running.Add(1)
	s.hub.sockets[k] = true
	if k.channel = s.hub.live(id, s.now()); k.channel != nil {
		k.channel.sockets[k] = true
		s.catchUp(k.channel)
	}
	return true
}

// pump sends k's notifications. If the server ends the connection, it returns
// the last words, which are not JSON.
func (s *Server) pump(ctx context.Context, k *socket, conn *websocket.Conn) (farewell string) {
	if k.channel == nil {
		return "Unknown or expired channel"
	}
	sweep := time.NewTicker(sweepPeriod)
	defer sweep.Stop()
	for {
		select {
		case <-ctx.Done():
			return ""
		case <-sweep.C:
			s.mu.Lock()
			gone := s.hub.live(k.channel.id, s.now()) == nil
			s.mu.Unlock()
			if gone {
				return "The channel has expired"
			}
		case <-k.wake:
			s.mu.Lock()
			queue := k.queue
			k.queue = nil
			s.mu.Unlock()
			for _, message := range queue {
				if conn.Write(ctx, websocket.MessageText, message) != nil {
					return ""
				}
			}
		}
	}
}
