package gate

import (
	"encoding/json"
	"errors"
	"fmt"
	"mime"
	"net/http"
	"slices"
	"strings"

	"github.com/solid-dco/dco/internal/encoding/rdf"
)

const (
	notifyNamespace     = "http://www.w3.org/ns/solid/notifications#"
	notificationContext = "https://www.w3.org/ns/solid/notification/v1"
	jsonLD              = "application/ld+json"

	maxSubscription = 32 << 10 // bytes
)

// notificationTerms is a local copy of the terms in notificationContext, which is
// never fetched. It omits datatypes, since values are passed on as text.
const notificationTerms = `{"@context": {
	"id": "@id", "type": "@type", "notify": "` + notifyNamespace + `", "xsd": "` + rdf.XSD + `",
	"topic": {"@id": "notify:topic", "@type": "@id"}, "sendTo": {"@id": "notify:sendTo", "@type": "@id"},
	"accept": "notify:accept", "state": "notify:state", "rate": "notify:rate", "startAt": "notify:startAt", "endAt": "notify:endAt"
}}`

var subscriptionTypes = []string{jsonLD, "application/json", "text/turtle", "application/n-triples"}

// A subscription asks for a notification channel. The server parses more formats
// than the gate, and could find another topic in the same bytes. So it gets this
// struct, encoded again, and never the original body.
type subscription struct {
	Context [1]string `json:"@context"`
	Type    string    `json:"type"`
	Topic   string    `json:"topic"`
	SendTo  string    `json:"sendTo,omitempty"`
	Accept  string    `json:"accept,omitempty"`
	State   string    `json:"state,omitempty"`
	Rate    string    `json:"rate,omitempty"`
	StartAt string    `json:"startAt,omitempty"`
	EndAt   string    `json:"endAt,omitempty"`
}

// parseSubscription parses a request body. Its errors are refusals.
func parseSubscription(contentType string, body []byte, base string) (*subscription, error) {
	if mediaType, _, _ := mime.ParseMediaType(contentType); !slices.Contains(subscriptionTypes, mediaType) {
		return nil, malformed(http.StatusUnsupportedMediaType, errors.New("a subscription must be JSON-LD, Turtle or N-Triples"))
	}
	g, err := rdf.Options{Base: base, Contexts: map[string]string{notificationContext: notificationTerms}}.Parse(body)
	s := &subscription{Context: [1]string{notificationContext}}
	if err == nil {
		err = s.setFromGraph(g)
	}
	if err != nil {
		return nil, malformed(http.StatusUnprocessableEntity, fmt.Errorf("the subscription: %w", err))
	}
	return s, nil
}

// setFromGraph fills s in from g, which must describe one thing with only known
// properties.
func (s *subscription) setFromGraph(g rdf.Graph) error {
	fields := map[string]*string{
		rdf.Type: &s.Type, notifyNamespace + "topic": &s.Topic, notifyNamespace + "sendTo": &s.SendTo, notifyNamespace + "accept": &s.Accept,
		notifyNamespace + "state": &s.State, notifyNamespace + "rate": &s.Rate, notifyNamespace + "startAt": &s.StartAt, notifyNamespace + "endAt": &s.EndAt,
	}
	for _, t := range g {
		switch field := fields[t.P.Value]; {
		case t.S != g[0].S:
			return errors.New("it describes more than one thing")
		case field == nil:
			return fmt.Errorf("the property %.100q is not known", t.P.Value)
		case *field != "" && *field != t.O.Value:
			return fmt.Errorf("it has two values for %s", t.P.Value)
		default:
			*field = t.O.Value
		}
	}
	if s.Topic == "" || !strings.HasPrefix(s.Type, notifyNamespace) {
		return errors.New("it needs a topic, and a channel type as a full IRI")
	}
	return nil
}

func (s *subscription) encode() []byte {
	body, _ := json.Marshal(s) // it holds only strings
	return body
}
