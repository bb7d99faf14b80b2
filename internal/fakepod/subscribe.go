package fakepod

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"
)

const (
	storageDescriptionPath = ".well-known/solid"
	notificationsPath      = ".notifications/"
	socketServicePath      = notificationsPath + "WebSocketChannel2023/"

	notificationContext = "https://www.w3.org/ns/solid/notification/v1"
	socketChannelType   = notifyNS + "WebSocketChannel2023"

	maxChannelLifetime = 14 * 24 * time.Hour
	lockTimeout        = 6 * time.Second // the real server's: see unsubscribe
)

// handleStorageDescription serves a storage description. It lists the webhook service,
// though that is not served, so that a client has to pick the right one.
func (s *Server) handleStorageDescription(x *exchange) reply {
	root := strings.TrimSuffix(x.target, storageDescriptionPath)
	s.mu.RLock()
	n, pushDisabled := s.tree.node(root), s.hub.pushDisabled
	isStorage := n != nil && n.isStorage
	s.mu.RUnlock()
	switch {
	case x.Method != http.MethodGet:
		return errorReply(http.StatusMethodNotAllowed, "a storage description takes only GET")
	case n == nil:
		return errorReply(http.StatusNotFound, "")
	case !isStorage:
		return errorReply(http.StatusNotImplemented, "only a storage has a description")
	case x.Header.Get("Accept") == "":
		return errorReply(http.StatusInternalServerError, "a storage description needs an Accept header")
	}
	services := []string{"WebSocketChannel2023", "WebhookChannel2023"}
	if pushDisabled {
		services = services[1:]
	}
	up := strings.Repeat("../", strings.Count(x.target[len(s.base):], "/"))
	body := []byte("@prefix notify: <" + notifyNS + ">.\n\n<../> a <" + storageType + ">.\n")
	for _, name := range services {
		body = fmt.Appendf(body, "<../> notify:subscription <%[1]s>.\n<%[1]s> notify:channelType notify:%[2]s;\n"+
			"    notify:feature notify:accept, notify:endAt, notify:rate, notify:startAt, notify:state.\n",
			up+notificationsPath+name+"/", name)
	}
	rep, _ := content{mediaType: turtleType, body: body}.negotiate(x.target, x.Header.Get("Accept"), true)
	return rep
}

// handleNotifications serves the subscription service and its channels.
func (s *Server) handleNotifications(x *exchange) reply {
	who := s.authenticate(x)
	s.mu.Lock()
	defer s.mu.Unlock()
	service := s.base + socketServicePath
	switch {
	case x.Method == http.MethodDelete:
		return s.unsubscribe(x.target)
	case s.hub.pushDisabled || x.target != service:
		return errorReply(http.StatusNotFound, "")
	case x.Method == http.MethodPost:
		return s.subscribe(x, who)
	}
	return jsonReply(http.StatusOK, jsonLDType, struct {
		Context  []string `json:"@context"`
		ID       string   `json:"id"`
		Type     string   `json:"channelType"`
		Features []string `json:"feature"`
	}{[]string{notificationContext}, service, socketChannelType, []string{"accept", "endAt", "rate", "startAt", "state"}})
}

// subscription is a request for a channel, and the reply to it.
type subscription struct {
	Context     json.RawMessage `json:"@context"`
	ID          string          `json:"id"`
	Type        string          `json:"type"`
	Topic       string          `json:"topic"`
	ReceiveFrom string          `json:"receiveFrom"`
	State       string          `json:"state,omitempty"`
	Rate        string          `json:"rate,omitempty"`
	StartAt     string          `json:"startAt,omitempty"`
	EndAt       string          `json:"endAt"`
}

func (s *Server) subscribe(x *exchange, who agent) reply {
	var sub subscription
	if err := json.Unmarshal(x.body, &sub); err != nil {
		return errorReply(http.StatusUnprocessableEntity, err.Error())
	}
	if !strings.HasPrefix(x.Header.Get("Content-Type"), jsonLDType) {
		return errorReply(http.StatusUnprocessableEntity, "a subscription must be "+jsonLDType)
	}
	c, err := sub.newChannel(s.now())
	if err != nil {
		return errorReply(http.StatusUnprocessableEntity, err.Error())
	}
	if !strings.HasPrefix(c.topic, s.base) {
		return errorReply(http.StatusForbidden, "the topic is not on this server")
	}
	if rep := s.authorize(who, c.topic, modeRead); rep.failed() {
		return rep
	}
	c.id = x.target + newUUID()
	s.hub.add(c)
	sub.Context = mustJSON([]string{notificationContext})
	sub.ID, sub.ReceiveFrom = c.id, "ws"+strings.TrimPrefix(c.id, "http")
	sub.EndAt = c.end.UTC().Format(isoTime)
	return jsonReply(http.StatusOK, jsonLDType, sub)
}

// newChannel validates the subscription, and returns its channel without an ID.
func (sub *subscription) newChannel(now time.Time) (*channel, error) {
	if !bytes.Contains(sub.Context, []byte(notificationContext)) || sub.Type != socketChannelType || sub.Topic == "" {
		return nil, errors.New("a subscription needs the notification context, a topic and the type " + socketChannelType)
	}
	c := &channel{topic: sub.Topic, state: sub.State, end: now.Add(maxChannelLifetime), sockets: map[*socket]bool{}}
	var startErr, endErr, rateErr error
	if sub.StartAt != "" {
		c.start, startErr = time.Parse(time.RFC3339, sub.StartAt)
	}
	if sub.EndAt != "" {
		var end time.Time
		end, endErr = time.Parse(time.RFC3339, sub.EndAt)
		if end.Before(c.end) {
			c.end = end
		}
	}
	if sub.Rate != "" {
		// The time part of an xsd:duration is also a Go duration.
		c.rate, rateErr = time.ParseDuration(strings.ToLower(strings.TrimPrefix(sub.Rate, "PT")))
	}
	return c, cmp.Or(startErr, endErr, rateErr)
}

// unsubscribe deletes a channel. As on the real server, it needs no credentials and
// leaves the channel's sockets open.
func (s *Server) unsubscribe(id string) reply {
	if s.hub.channels[id] == nil {
		return errorReply(http.StatusNotFound, "")
	}
	c := s.hub.activeChannel(id, s.now())
	if c == nil {
		// The real server deadlocks here until its lock times out.
		rep := errorReply(http.StatusInternalServerError, "the channel has expired")
		rep.delay = lockTimeout
		return rep
	}
	s.hub.remove(c)
	return reply{status: http.StatusResetContent}
}
