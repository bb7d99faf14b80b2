package fakepod

import (
	"strconv"
	"strings"
	"time"
)

// A channel is a WebSocketChannel2023 subscription to one resource, its topic.
// Access is checked only when it is created.
type channel struct {
	id, topic  string
	state      string // the ETag that the subscriber last saw, until a socket connects
	start, end time.Time
	rate       time.Duration // the least time between notifications
	lastSent   time.Time
	sockets    map[*socket]bool
}

// A hub holds the notification channels and their sockets. Server.mu guards it.
type hub struct {
	channels            map[string]*channel
	topics              map[string]map[*channel]bool
	sockets             map[*socket]bool
	pushDisabled, muted bool
}

func (h *hub) init() {
	*h = hub{channels: map[string]*channel{}, topics: map[string]map[*channel]bool{}, sockets: map[*socket]bool{}}
}

func (h *hub) add(c *channel) {
	h.channels[c.id] = c
	if h.topics[c.topic] == nil {
		h.topics[c.topic] = map[*channel]bool{}
	}
	h.topics[c.topic][c] = true
}

func (h *hub) remove(c *channel) {
	delete(h.channels, c.id)
	delete(h.topics[c.topic], c)
	if len(h.topics[c.topic]) == 0 {
		delete(h.topics, c.topic)
	}
}

// activeChannel returns the channel with an ID, or nil if it is unknown or has
// expired. It removes an expired one.
func (h *hub) activeChannel(id string, now time.Time) *channel {
	c := h.channels[id]
	if c != nil && now.After(c.end) {
		h.remove(c)
		return nil
	}
	return c
}

func (h *hub) deliver(c *channel, message []byte) {
	if h.muted {
		return
	}
	for sock := range c.sockets {
		sock.enqueue(message)
	}
}

func (h *hub) detachSocket(sock *socket) {
	delete(h.sockets, sock)
	if sock.channel != nil {
		delete(sock.channel.sockets, sock)
	}
	sock.disconnect()
}

func (h *hub) dropSockets() {
	for sock := range h.sockets {
		h.detachSocket(sock)
	}
}

// publish notifies the channels on topic of a change. For the activities Add and
// Remove, member is the resource that joined or left the container.
func (s *Server) publish(activity, topic, member string) {
	var message []byte
	for c := range s.hub.topics[topic] {
		now := s.now()
		if s.hub.activeChannel(c.id, now) == nil || now.Before(c.start) || c.rate > 0 && now.Sub(c.lastSent) < c.rate {
			continue // the notification is dropped, not delayed
		}
		if message == nil {
			message = s.notification(activity, topic, member)
		}
		c.lastSent = now
		s.hub.deliver(c, message)
	}
}

// sendMissedChange notifies c if its topic has changed since the ETag that the
// subscriber gave as "state". Only the first socket to connect gets this.
func (s *Server) sendMissedChange(c *channel) {
	seen, _, _ := strings.Cut(c.state, "-")
	current, _, _ := strings.Cut(s.currentETag(c.topic), "-")
	switch {
	case c.state == "":
	case current == "":
		s.hub.deliver(c, s.notification("Delete", c.topic, ""))
	case current != seen:
		s.hub.deliver(c, s.notification("Update", c.topic, ""))
	}
	c.state = ""
}

// currentETag returns a resource's ETag, or "" if it does not exist.
func (s *Server) currentETag(url string) string {
	switch n := s.tree.node(url); {
	case n == nil:
		return ""
	case isContainer(url):
		return s.tree.etag(n, turtleType)
	default:
		return s.tree.etag(n, n.mediaType)
	}
}

func (s *Server) notification(activity, topic, member string) []byte {
	now, object, target := s.now(), topic, ""
	if member != "" {
		object, target = member, topic
	}
	return mustJSON(struct {
		Context   []string `json:"@context"`
		ID        string   `json:"id"`
		Type      string   `json:"type"`
		Object    string   `json:"object"`
		Target    string   `json:"target,omitempty"`
		State     string   `json:"state,omitempty"`
		Published string   `json:"published"`
	}{
		[]string{"https://www.w3.org/ns/activitystreams", notificationContext},
		"urn:" + strconv.FormatInt(now.UnixMilli(), 10) + ":" + topic,
		activity, object, target, s.currentETag(topic), now.UTC().Format(isoTime),
	})
}
