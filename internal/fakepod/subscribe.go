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
	descriptionPath   = ".well-known/solid"
	notificationsPath = ".notifications/"
	socketService     = notificationsPath + "WebSocketChannel2023/"

	notificationContext = "https://www.w3.org/ns/solid/notification/v1"
	socketChannelType   = notifyNS + "WebSocketChannel2023"

	maxChannelLife = 14 * 24 * time.Hour
	lockTimeout    = 6 * time.Second
)

// describeStorage serves a storage description. It lists the webhook service,
// though that is not served, so that a client has to pick the right one.
func (s *Server) describeStorage(x *exchange) reply {
	root := strings.TrimSuffix(x.target, descriptionPath)
	s.mu.RLock()
	n, off := s.tree.nodes[root], s.hub.off
	isStorage := n != nil && n.storage
	s.mu.RUnlock()
	switch {
	case x.Method != http.MethodGet:
		return failure(http.StatusMethodNotAllowed, "a storage description takes only GET")
	case n == nil:
		return failure(http.StatusNotFound, "")
	case !isStorage:
		return failure(http.StatusNotImplemented, "only a storage has a description")
	case x.Header.Get("Accept") == "":
		return failure(http.StatusInternalServerError, "a storage description needs an Accept header")
	}
	services := []string{"WebSocketChannel2023", "WebhookChannel2023"}
	if off {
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

// notifications serves the subscription service and its channels.
func (s *Server) notifications(x *exchange) reply {
	who := s.authenticate(x)
	s.mu.Lock()
	defer s.mu.Unlock()
	service := s.base + socketService
	switch {
	case x.Method == http.MethodDelete:
		return s.unsubscribe(x.target)
	case s.hub.off || x.target != service:
		return failure(http.StatusNotFound, "")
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
		return failure(http.StatusUnprocessableEntity, err.Error())
	}
	if !strings.HasPrefix(x.Header.Get("Content-Type"), jsonLDType) {
		return failure(http.StatusUnprocessableEntity, "a subscription must be "+jsonLDType)
	}
	c, err := sub.channel(s.now())
	if err != nil {
		return failure(http.StatusUnprocessableEntity, err.Error())
	}
	if !strings.HasPrefix(c.topic, s.base) {
		return failure(http.StatusForbidden, "the topic is not on this server")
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

func (sub *subscription) channel(now time.Time) (*channel, error) {
	if !bytes.Contains(sub.Context, []byte(notificationContext)) || sub.Type != socketChannelType || sub.Topic == "" {
		return nil, errors.New("a subscription needs the notification context, a topic and the type " + socketChannelType)
	}
	c := &channel{topic: sub.Topic, state: sub.State, end: now.Add(maxChannelLife), sockets: map[*socket]bool{}}
	var startErr, endErr, rateErr error
	if sub.StartAt != "" {
		c.start, startErr = time.Parse(time.RFC3339, sub.StartAt)
	}
	if sub.EndAt != "" {
		var end time.Time
		if end, endErr = time.Parse(time.RFC3339, sub.EndAt); end.Before(c.end) {
			c.end = end
		}
	}
	if sub.Rate != "" {
		// The time part of an xsd:duration is also a Go duration.
		c.rate, rateErr = time.ParseDuration(strings.ToLower(strings.TrimPrefix(sub.Rate, "PT")))
	}
	return c, cmp.Or(startErr, endErr, rateErr)
}

// unsubscribe needs no credentials, and leaves the channel's sockets open.
func (s *Server) unsubscribe(id string) reply {
	if s.hub.channels[id] == nil {
		return failure(http.StatusNotFound, "")
	}
	c := s.hub.live(id, s.now())
	if c == nil {
		// The real server waits for a lock that it holds itself.
		rep := failure(http.StatusInternalServerError, "the channel has expired")
		rep.stall = lockTimeout
		return rep
	}
	s.hub.remove(c)
	return reply{status: http.StatusResetContent}
}
