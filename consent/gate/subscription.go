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
	notify              = "http://www.w3.org/ns/solid/notifications#"
	notificationContext = "https://www.w3.org/ns/solid/notification/v1"
	jsonLD              = "application/ld+json"

	maxSubscription = 32 << 10
)

// notificationTerms stands in for the notification context, which is never
// fetched. Datatypes do not matter, since values are passed on as text.
const notificationTerms = `{"@context": {
	"id": "@id", "type": "@type", "notify": "` + notify + `", "xsd": "` + rdf.XSD + `",
	"topic": {"@id": "notify:topic", "@type": "@id"}, "sendTo": {"@id": "notify:sendTo", "@type": "@id"},
	"accept": "notify:accept", "state": "notify:state", "rate": "notify:rate", "startAt": "notify:startAt", "endAt": "notify:endAt"
}}`

var subscriptionTypes = []string{jsonLD, "application/json", "text/turtle", "application/n-triples"}

// A subscription asks for a notification channel. The server reads more forms
// than the gate, and could find another topic in the same bytes, so it is sent
// only what the gate understood, written afresh.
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

func parseSubscription(contentType string, body []byte, base string) (*subscription, error) {
	if mediaType, _, _ := mime.ParseMediaType(contentType); !slices.Contains(subscriptionTypes, mediaType) {
		return nil, malformed(http.StatusUnsupportedMediaType, errors.New("a subscription must be JSON-LD, Turtle or N-Triples"))
	}
	g, err := rdf.Options{Base: base, Contexts: map[string]string{notificationContext: notificationTerms}}.Parse(body)
	s := &subscription{Context: [1]string{notificationContext}}
	if err == nil {
		err = s.read(g)
	}
	if err != nil {
		return nil, malformed(http.StatusUnprocessableEntity, fmt.Errorf("the subscription: %w", err))
	}
	return s, nil
}

func (s *subscription) read(g rdf.Graph) error {
	fields := map[string]*string{
		rdf.Type: &s.Type, notify + "topic": &s.Topic, notify + "sendTo": &s.SendTo, notify + "accept": &s.Accept,
		notify + "state": &s.State, notify + "rate": &s.Rate, notify + "startAt": &s.StartAt, notify + "endAt": &s.EndAt,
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
	if s.Topic == "" || !strings.HasPrefix(s.Type, notify) {
		return errors.New("it needs a topic, and a channel type as a full IRI")
	}
	return nil
}

func (s *subscription) encode() []byte {
	body, _ := json.Marshal(s) // it holds only strings
	return body
}
