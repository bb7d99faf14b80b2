package gate

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/url"
	"strings"
	"sync"

	"github.com/solid-dco/dco/consent/gate/internal/audit"
	"github.com/solid-dco/dco/internal/encoding/podurl"
)

const (
	notificationsPath = ".notifications/"
	socketService     = "WebSocketChannel2023"
	webhookService    = "WebhookChannel2023"
	streamService     = "StreamingHTTPChannel2023"

	// aliasPrefix starts the name that the gate gives a channel under a consent.
	aliasPrefix     = "dco-"
	subscribeMethod = "SUBSCRIBE"
	socketMemory    = 32 << 20 // bytes
)

// A socket is a WebSocket channel under a consent. Whoever knows a channel's URL
// can listen to it, and the server goes on delivering after access is closed. So
// the subscriber gets an alias, which works only through the gate that made it.
type socket struct {
	url   string // the server's
	lease *lease
	entry audit.Entry
}

// isNotifications reports whether the server takes a path from its base URL for
// its notification services. It matches the dot of their name as any character.
func isNotifications(path string) bool {
	return path != "" && strings.HasPrefix(path[1:], notificationsPath[1:])
}

func (x *exchange) serveNotifications(path string) error {
	// What follows the service can be a channel's secret, so it is not logged.
	x.entry.Resource = x.base + path[:len(notificationsPath)]
	service, name, ok := strings.Cut(strings.TrimPrefix(path, notificationsPath), "/")
	subscribable := service == socketService || service == webhookService
	method := x.r.Method
	upgrade := method == http.MethodGet && strings.EqualFold(x.r.Header.Get("Upgrade"), "websocket")
	switch {
	case !ok || strings.Contains(name, "/"):
	case service == streamService && method == http.MethodGet:
		return x.stream(name)
	case subscribable && name == "" && method == http.MethodPost:
		return x.subscribe(service)
	case subscribable && isRead(method) && (name == "" || service == webhookService && name == "webId"):
		p := pass{anonymous: true}
		x.forward(&reply{}, x.outgoing(x.url, p), p)
		return nil
	case subscribable && name != "" && method == http.MethodDelete, service == socketService && upgrade:
		return x.useChannel(name, upgrade)
	}
	return &refusal{http.StatusNotFound, ReasonChannel, "the gate knows no such notification service"}
}

// decideTopic decides a channel as a read of its topic.
func (x *exchange) decideTopic(raw string) (topic string, p pass, err error) {
	x.entry.Method = subscribeMethod
	topic, err = podurl.Normalize(raw)
	if err == nil && (!podurl.Covers(x.base, topic) || strings.Count(topic, "/") > maxDepth) {
		err = errors.New("is not a resource of this server")
	}
	if err != nil {
		return "", p, malformed(http.StatusUnprocessableEntity, fmt.Errorf("the topic: %w", err))
	}
	p, err = x.decide(http.MethodGet, topic)
	return topic, p, err
}

func (x *exchange) stream(name string) error {
	raw, _ := url.PathUnescape(name) // it is normal
	topic, p, err := x.decideTopic(raw)
	if err == nil && topic != raw {
		err = malformed(http.StatusUnprocessableEntity, errors.New("the topic is not in the server's spelling"))
	}
	if err == nil {
		err = x.admit(p)
	}
	if err == nil {
		x.hold(x.outgoing(x.url, p), p)
	}
	return err
}

func (x *exchange) subscribe(service string) error {
	body, err := io.ReadAll(http.MaxBytesReader(x.w, x.r.Body, maxSubscription))
	if err != nil {
		return malformed(http.StatusRequestEntityTooLarge, fmt.Errorf("a subscription must arrive whole, in at most %d bytes", maxSubscription))
	}
	sub, err := parseSubscription(x.r.Header.Get("Content-Type"), body, x.url)
	if err != nil {
		return err
	}
	var p pass
	if sub.Topic, p, err = x.decideTopic(sub.Topic); err != nil {
		return err
	}
	if p.lease != nil && (service != socketService || sub.Type != notify+socketService) {
		return deny(ReasonChannel, "the server calls a webhook directly, so the gate could not end it with the consent: use a WebSocket")
	}
	if err := x.admit(p); err != nil {
		return err
	}
	out := x.outgoing(x.url, p)
	body = sub.encode()
	out.Body, out.GetBody, out.ContentLength, out.TransferEncoding = io.NopCloser(bytes.NewReader(body)), nil, int64(len(body)), nil
	out.Header.Del("Content-Length")
	out.Header.Del("Content-Encoding")
	out.Header.Set("Content-Type", jsonLD)
	if p.lease == nil {
		x.forward(&reply{}, out, p)
	} else {
		x.alias(out, p.lease)
	}
	return nil
}

// alias makes a channel, and tells the subscriber another name for it.
func (x *exchange) alias(out *http.Request, l *lease) {
	out.Header.Set("Accept", jsonLD)
	out.Header.Del("Accept-Encoding")
	out.Header.Del("Range")
	made := newRecorder(maxSubscription)
	err := made.serve(x.next, out)
	body := made.body.Bytes()
	if err == nil && made.status < http.StatusBadRequest {
		var channel struct {
			ID string `json:"id"`
		}
		err = json.Unmarshal(body, &channel)
		secret, ok := strings.CutPrefix(channel.ID, x.url)
		if err != nil || !ok || secret == "" || strings.Trim(secret, "0123456789abcdef-") != "" {
			err = errors.New("its reply does not name a channel by a UUID")
		} else {
			alias := aliasPrefix + rand.Text()
			body = bytes.ReplaceAll(body, []byte(secret), []byte(alias))
			x.sockets.Put(x.url+alias, &socket{channel.ID, l, x.entry}, l.grant.weight)
		}
	}
	if err != nil {
		x.logger.Warn("gate: the server did not make a channel", "error", err)
		writeProblem(x.w, x.r, problemOf(err))
		return
	}
	w := &reply{ResponseWriter: x.w, private: true}
	maps.Copy(w.Header(), made.header)
	w.Header().Del("Content-Length")
	w.WriteHeader(made.status)
	_, _ = w.Write(body) // the client may have gone
}

// useChannel connects to a channel, or deletes it.
func (x *exchange) useChannel(name string, connect bool) error {
	target, p := x.url, pass{anonymous: true}
	if strings.HasPrefix(name, aliasPrefix) {
		s, ok := x.sockets.Get(x.url)
		if !ok {
			return &refusal{http.StatusNotFound, ReasonChannel, "this gate does not know the channel: subscribe again"}
		}
		if target = s.url; connect {
			x.entry, p.lease = s.entry, s.lease
			if err := x.recheck(x.r.Context(), s.lease); err != nil {
				return err
			}
		}
	}
	if err := x.admit(p); err != nil {
		return err
	}
	out := x.outgoing(target, p)
	if connect {
		out.Header.Set("Connection", "Upgrade")
		out.Header.Set("Upgrade", "websocket")
	}
	x.hold(out, p)
	return nil
}

// hold forwards a request whose reply goes on. Under a consent, each part of the
// reply is decided again, and the first refusal is logged and ends it.
func (x *exchange) hold(out *http.Request, p pass) {
	if p.lease == nil {
		x.forward(&reply{}, out, p)
		return
	}
	ctx, cancel := context.WithCancel(out.Context())
	defer cancel()
	var once sync.Once
	permit := func() error {
		// A handler can go on using a hijacked connection after its request has ended.
		err := x.recheck(x.tasks.ctx, p.lease)
		if err != nil {
			once.Do(func() { x.refuse(err) })
			cancel()
		}
		return err
	}
	x.forward(&reply{permit: permit}, out.WithContext(ctx), p)
}

func (g *Gate) recheck(ctx context.Context, l *lease) error {
	if err := cmp.Or(g.log.Err(), g.logging.err()); err != nil {
		return err
	}
	if err := g.receipts.standing(ctx, l.grant); err != nil {
		return err
	}
	return g.check(ctx, l)
}
