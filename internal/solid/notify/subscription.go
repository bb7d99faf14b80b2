package notify

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"time"

	"github.com/solid-dco/dco/internal/encoding/podurl"
	"github.com/solid-dco/dco/internal/solid/podhttp"
)

const (
	// A channel is renewed after four fifths of its lifetime, within these bounds.
	// latestRenewal also limits how long a dead channel can go unnoticed.
	soonestRenewal = time.Second
	latestRenewal  = 6 * time.Hour
	// fallbackLifetime is assumed when both our clock and the server's say that a new
	// channel has already ended.
	fallbackLifetime = time.Minute

	// unsubscribeTimeout is short because it delays shutting down.
	unsubscribeTimeout = time.Second
)

// subscription is a channel that a server has made for us.
type subscription struct {
	id          string        // the URL to DELETE; "" unless it is at the service's origin
	receiveFrom string        // the WebSocket's URL
	renewIn     time.Duration // counted from created
	// created is by the monotonic clock, which stops while a machine sleeps, so
	// createdByClientClock is checked too.
	created, createdByClientClock time.Time
}

func (s *subscription) untilRenewal() time.Duration { return s.renewIn - time.Since(s.created) }

// renewalDue reports whether renewIn has passed on either clock. now is the
// client's.
func (s *subscription) renewalDue(now time.Time) bool {
	return s.untilRenewal() <= 0 || now.Sub(s.createdByClientClock) >= s.renewIn
}

// subscribe asks the topic's subscription service for a new channel.
func (d *Dialer) subscribe(ctx context.Context, topic string) (*subscription, error) {
	// A server accepts a topic that is not normalised, and then never notifies.
	topic, err := podurl.Normalize(topic)
	if err != nil {
		return nil, fmt.Errorf("channel: %w", err)
	}
	service, forget, err := d.discover(ctx, topic)
	if err != nil {
		return nil, err
	}
	body, err := json.Marshal(struct {
		Context []string `json:"@context"`
		Type    string   `json:"type"`
		Topic   string   `json:"topic"`
	}{[]string{"https://www.w3.org/ns/solid/notification/v1"}, channelType, topic})
	if err != nil {
		return nil, err
	}
	reply, err := d.client.PostToService(ctx, service, "application/ld+json", body, maxReply)
	if err != nil {
		err = markIfUnsupported(err)
		if errors.Is(err, ErrUnsupported) {
			forget()
		}
		return nil, err
	}
	return parseSubscription(reply, d.client.Now())
}

// markIfUnsupported wraps err in ErrUnsupported if its status means that there is
// no such service.
func markIfUnsupported(err error) error {
	switch podhttp.Status(err) {
	case http.StatusNotFound, http.StatusMethodNotAllowed, http.StatusGone,
		http.StatusUnsupportedMediaType, http.StatusUnprocessableEntity, http.StatusNotImplemented:
		return fmt.Errorf("%w: %w", ErrUnsupported, err)
	}
	return err
}

func parseSubscription(reply *podhttp.Document, now time.Time) (*subscription, error) {
	var c struct {
		ID          string `json:"id"`
		ReceiveFrom string `json:"receiveFrom"`
		EndAt       string `json:"endAt"`
	}
	if json.Unmarshal(reply.Body, &c) != nil {
		return nil, errors.New("channel: the reply to a subscription is not the JSON of a channel")
	}
	u, err := url.Parse(c.ReceiveFrom)
	if err != nil || u.Scheme != "wss" && u.Scheme != "ws" || len(c.ReceiveFrom) > maxURL {
		return nil, errors.New("channel: the reply to a subscription names no WebSocket")
	}
	s := &subscription{receiveFrom: c.ReceiveFrom, renewIn: latestRenewal, created: time.Now(), createdByClientClock: now.Round(0)}
	if podhttp.SameOrigin(c.ID, reply.URL) && len(c.ID) <= maxURL {
		s.id = c.ID
	}
	if end, err := time.Parse(time.RFC3339, c.EndAt); err == nil {
		s.renewIn = min(max(lifetime(end, now, reply.Header)/5*4, soonestRenewal), latestRenewal)
	}
	return s, nil
}

// lifetime returns the time until end by our clock or the server's Date header,
// whichever is shorter. It ignores a clock that puts end in the past.
func lifetime(end, now time.Time, h http.Header) time.Duration {
	left := end.Sub(now)
	if date, err := http.ParseTime(h.Get("Date")); err == nil {
		if theirs := end.Sub(date); theirs > 0 && (left <= 0 || theirs < left) {
			left = theirs
		}
	}
	if left <= 0 {
		return fallbackLifetime
	}
	return left
}

// unsubscribe tries to delete the channel, even after ctx has ended, and ignores
// failure. The server chose the URL, so the request carries no credentials.
func (d *Dialer) unsubscribe(ctx context.Context, s *subscription) {
	if s.id == "" {
		return
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), unsubscribeTimeout)
	defer cancel()
	_ = d.client.Anonymous().Delete(ctx, s.id, podhttp.Precondition{})
}
