package fakepod

import (
	"strconv"
	"strings"
	"time"
)

// A channel is a subscription. Access is checked only when it is made.
type channel struct {
	id, topic  string
	state      string // the ETag that the subscriber last saw, until a socket connects
	start, end time.Time
	rate       time.Duration
	lastSent   time.Time
	sockets    map[*socket]bool
}

// hub holds the channels and their sockets. The server's lock guards it.
type hub struct {
	channels   map[string]*channel
	topics     map[string]map[*channel]bool
	sockets    map[*socket]bool
	off, muted bool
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

// live returns the channel, or nil if it is unknown or has expired.
func (h *hub) live(id string, now time.Time) *channel {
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
	for k := range c.sockets {
		k.enqueue(message)
	}
}

func (h *hub) detach(k *socket) {
	delete(h.sockets, k)
	if k.channel != nil {
		delete(k.channel.sockets, k)
	}
	k.drop()
}

func (h *hub) dropSockets() {
	for k := range h.sockets {
		h.detach(k)
	}
}

// publish tells the channels on topic of a change. A member is given with Add
// and Remove.
func (s *Server) publish(activity, topic, member string) {
	var message []byte
	for c := range s.hub.topics[topic] {
		now := s.now()
		if s.hub.live(c.id, now) == nil || now.Before(c.start) || c.rate > 0 && now.Sub(c.lastSent) < c.rate {
			continue // for good: nothing is sent later
		}
		if message == nil {
			message = s.notification(activity, topic, member)
		}
		c.lastSent = now
		s.hub.deliver(c, message)
	}
}

// catchUp reports a change since the state that the subscriber gave. It does so
// for the first socket only.
func (s *Server) catchUp(c *channel) {
	seen, _, _ := strings.Cut(c.state, "-")
	current, _, _ := strings.Cut(s.state(c.topic), "-")
	switch {
	case c.state == "":
	case current == "":
		s.hub.deliver(c, s.notification("Delete", c.topic, ""))
	case current != seen:
		s.hub.deliver(c, s.notification("Update", c.topic, ""))
	}
	c.state = ""
}

// state returns "" for a missing resource.
func (s *Server) state(url string) string {
	switch n := s.tree.nodes[url]; {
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
		activity, object, target, s.state(topic), now.UTC().Format(isoTime),
	})
}
