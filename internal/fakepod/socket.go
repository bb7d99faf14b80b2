package fakepod

import (
	"context"
	"net/http"
	"strings"
	"time"

	"github.com/coder/websocket"
)

// expiryCheckInterval is how often a socket checks whether its channel has gone.
// Until then it stays open and answers pings, but delivers nothing.
const expiryCheckInterval = time.Hour

// A socket is one WebSocket connection. Server.mu guards its queue.
type socket struct {
	channel    *channel // nil if the socket's URL named no active channel
	queue      [][]byte
	wake       chan struct{}
	disconnect context.CancelFunc
}

func (sock *socket) enqueue(message []byte) {
	sock.queue = append(sock.queue, message)
	select {
	case sock.wake <- struct{}{}:
	default:
	}
}

func isUpgrade(r *http.Request) bool { return strings.EqualFold(r.Header.Get("Upgrade"), "websocket") }

// handleSocket accepts every upgrade, whatever its host, path or credentials.
func (s *Server) handleSocket(w http.ResponseWriter, r *http.Request) {
	ctx, disconnect := context.WithCancel(s.closeCtx)
	defer disconnect()
	// Attach before the handshake, so that once a client has connected it misses no
	// notification and is counted by Sockets.
	sock := &socket{wake: make(chan struct{}, 1), disconnect: disconnect}
	if !s.attachSocket(sock, s.origin+rawPath(r)) {
		panic(http.ErrAbortHandler)
	}
	defer s.running.Done()
	defer func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.hub.detachSocket(sock)
	}()

	conn, err := websocket.Accept(w, r, &websocket.AcceptOptions{InsecureSkipVerify: true})
	if err != nil {
		return // Accept has replied
	}
	s.running.Go(func() { // the library answers pings only while it reads
		defer disconnect()
		for {
			if _, _, err := conn.Read(ctx); err != nil {
				return
			}
		}
	})
	if closingMessage := s.sendNotifications(ctx, sock, conn); closingMessage != "" {
		_ = conn.Write(ctx, websocket.MessageText, []byte(closingMessage)) // the client may have left
		_ = conn.Close(websocket.StatusNoStatusRcvd, "")
	}
	_ = conn.CloseNow()
}

// attachSocket registers a socket with the hub, and with the channel that has the ID
// if there is one. It returns false if the server is unreachable. Otherwise the
// caller must call s.running.Done.
func (s *Server) attachSocket(sock *socket, id string) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.unreachable() {
		return false
	}
	s.running.Add(1)
	s.hub.sockets[sock] = true
	if sock.channel = s.hub.activeChannel(id, s.now()); sock.channel != nil {
		sock.channel.sockets[sock] = true
		s.sendMissedChange(sock.channel)
	}
	return true
}

// sendNotifications writes the socket's queue to conn until the connection ends. If
// it ends because the channel is unknown or has expired, the result is the message
// to send last, which is not JSON.
func (s *Server) sendNotifications(ctx context.Context, sock *socket, conn *websocket.Conn) (closingMessage string) {
	if sock.channel == nil {
		return "Unknown or expired channel"
	}
	expiryCheck := time.NewTicker(expiryCheckInterval)
	defer expiryCheck.Stop()
	for {
		select {
		case <-ctx.Done():
			return ""
		case <-expiryCheck.C:
			s.mu.Lock()
			gone := s.hub.activeChannel(sock.channel.id, s.now()) == nil
			s.mu.Unlock()
			if gone {
				return "The channel has expired"
			}
		case <-sock.wake:
			s.mu.Lock()
			queue := sock.queue
			sock.queue = nil
			s.mu.Unlock()
			for _, message := range queue {
				if conn.Write(ctx, websocket.MessageText, message) != nil {
					return ""
				}
			}
		}
	}
}
