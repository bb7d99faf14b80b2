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

// A notification channel tells its subscriber about changes to a resource, its
// topic, so the gate treats it as a read of the topic that goes on:
//
//  1. serveSubscription and serveStream decide the topic like a GET.
//  2. Under a consent, createAliasedChannel hides a WebSocket channel's real URL
//     from the subscriber, who can then connect only through this gate.
//  3. forwardChannel checks the consent again before each message, and closes the
//     connection at the first refusal.
//
// The server calls a webhook directly, so under a consent webhooks are refused.

const (
	notificationsPath = ".notifications/"
	socketService     = "WebSocketChannel2023"
	webhookService    = "WebhookChannel2023"
	streamService     = "StreamingHTTPChannel2023"

	// aliasPrefix starts the name that the gate gives a channel under a consent.
	aliasPrefix      = "dco-"
	subscribeMethod  = "SUBSCRIBE"
	socketCacheBytes = 32 << 20
)

// An aliasedSocket is a WebSocket channel made under a consent. Anyone who knows a
// channel's URL can listen to it, and the server keeps sending after access is
// closed. So the subscriber gets an alias, which works only at the gate that made
// it.
type aliasedSocket struct {
	serverURL string // the channel's real URL
	consent   *consentUse
	entry     audit.Entry // of the subscription, for logging later decisions
}

// isNotificationsPath reports whether the server routes path, which is relative to
// its base URL, to its notification services. The server matches the dot of
// ".notifications/" as any character, so the first byte is ignored here too.
func isNotificationsPath(path string) bool {
	return path != "" && strings.HasPrefix(path[1:], notificationsPath[1:])
}

// serveNotifications routes a request to the notification services, and refuses
// any that it does not recognise.
func (x *exchange) serveNotifications(path string) error {
	// What follows the service can be a channel's secret, so it is not logged.
	x.entry.Resource = x.base + path[:len(notificationsPath)]
	service, name, ok := strings.Cut(strings.TrimPrefix(path, notificationsPath), "/")
	subscribable := service == socketService || service == webhookService
	method := x.r.Method
	upgrade := method == http.MethodGet && strings.EqualFold(x.r.Header.Get("Upgrade"), "websocket")
	switch {
	case !ok || strings.Contains(name, "/"): // refused below
	case service == streamService && method == http.MethodGet:
		return x.serveStream(name)
	case subscribable && name == "" && method == http.MethodPost:
		return x.serveSubscription(service)
	case subscribable && isRead(method) && (name == "" || service == webhookService && name == "webId"):
		// These only describe the service.
		p := approval{anonymous: true}
		x.forward(&replyWriter{}, x.outgoingRequest(x.url, p), p)
		return nil
	case subscribable && name != "" && method == http.MethodDelete, service == socketService && upgrade:
		return x.serveChannel(name, upgrade)
	}
	return &refusal{http.StatusNotFound, ReasonChannel, "the gate knows no such notification service"}
}

// decideTopic normalises a channel's topic, and decides it like a GET of that URL.
func (x *exchange) decideTopic(raw string) (topic string, p approval, err error) {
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

// serveStream serves a streaming HTTP channel, whose name is its escaped topic.
func (x *exchange) serveStream(name string) error {
	raw, _ := url.PathUnescape(name) // the URL was normalised, so its escapes are valid
	topic, p, err := x.decideTopic(raw)
	if err == nil && topic != raw {
		err = malformed(http.StatusUnprocessableEntity, errors.New("the topic is not in the server's spelling"))
	}
	if err == nil {
		err = x.logAllowed(p)
	}
	if err == nil {
		x.forwardChannel(x.outgoingRequest(x.url, p), p)
	}
	return err
}

// serveSubscription decides a request for a new channel. If it is allowed, the
// server gets the subscription re-encoded from what the gate parsed.
func (x *exchange) serveSubscription(service string) error {
	body, err := io.ReadAll(http.MaxBytesReader(x.w, x.r.Body, maxSubscription))
	if err != nil {
		return malformed(http.StatusRequestEntityTooLarge, fmt.Errorf("a subscription must arrive whole, in at most %d bytes", maxSubscription))
	}
	sub, err := parseSubscription(x.r.Header.Get("Content-Type"), body, x.url)
	if err != nil {
		return err
	}
	var p approval
	if sub.Topic, p, err = x.decideTopic(sub.Topic); err != nil {
		return err
	}
	if p.consent != nil && (service != socketService || sub.Type != notifyNamespace+socketService) {
		return deny(ReasonChannel, "the server calls a webhook directly, so the gate could not end it with the consent: use a WebSocket")
	}
	if err := x.logAllowed(p); err != nil {
		return err
	}
	out := x.outgoingRequest(x.url, p)
	body = sub.encode()
	out.Body, out.GetBody, out.ContentLength, out.TransferEncoding = io.NopCloser(bytes.NewReader(body)), nil, int64(len(body)), nil
	out.Header.Del("Content-Length")
	out.Header.Del("Content-Encoding")
	out.Header.Set("Content-Type", jsonLD)
	if p.consent == nil {
		x.forward(&replyWriter{}, out, p)
	} else {
		x.createAliasedChannel(out, p.consent)
	}
	return nil
}

// createAliasedChannel sends a subscription to the server, and replaces the secret
// name of the new channel with an alias in the reply.
func (x *exchange) createAliasedChannel(out *http.Request, use *consentUse) {
	out.Header.Set("Accept", jsonLD)
	out.Header.Del("Accept-Encoding")
	out.Header.Del("Range")
	serverReply := newReplyRecorder(maxSubscription)
	err := serverReply.capture(x.next, out)
	body := serverReply.body.Bytes()
	if err == nil && serverReply.status < http.StatusBadRequest {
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
			x.socketAliases.Put(x.url+alias, &aliasedSocket{channel.ID, use, x.entry}, use.receipt.size)
		}
	}
	if err != nil {
		x.logger.Warn("gate: the server did not make a channel", "error", err)
		writeProblem(x.w, x.r, problemOf(err))
		return
	}
	w := &replyWriter{ResponseWriter: x.w, noStore: true}
	maps.Copy(w.Header(), serverReply.header)
	w.Header().Del("Content-Length")
	w.WriteHeader(serverReply.status)
	_, _ = w.Write(body) // the client may have gone
}

// serveChannel connects to an existing channel or, if connect is false, deletes
// it. An alias is replaced with the real URL.
func (x *exchange) serveChannel(name string, connect bool) error {
	target, p := x.url, approval{anonymous: true}
	if strings.HasPrefix(name, aliasPrefix) {
		s, ok := x.socketAliases.Get(x.url)
		if !ok {
			return &refusal{http.StatusNotFound, ReasonChannel, "this gate does not know the channel: subscribe again"}
		}
		target = s.serverURL
		if connect {
			x.entry, p.consent = s.entry, s.consent
			if err := x.recheckChannel(x.r.Context(), s.consent); err != nil {
				return err
			}
		}
	}
	if err := x.logAllowed(p); err != nil {
		return err
	}
	out := x.outgoingRequest(target, p)
	if connect {
		out.Header.Set("Connection", "Upgrade")
		out.Header.Set("Upgrade", "websocket")
	}
	x.forwardChannel(out, p)
	return nil
}

// forwardChannel forwards a request whose reply is a stream or a WebSocket. Under
// a consent, it checks the consent again before each write to the client. The
// first refusal is logged and ends the connection.
func (x *exchange) forwardChannel(out *http.Request, p approval) {
	if p.consent == nil {
		x.forward(&replyWriter{}, out, p)
		return
	}
	ctx, cancel := context.WithCancel(out.Context())
	defer cancel()
	var once sync.Once
	checkAllowed := func() error {
		// Not ctx: a handler can keep using a hijacked connection after its request has ended.
		err := x.recheckChannel(x.tasks.Context(), p.consent)
		if err != nil {
			once.Do(func() { x.logRefusal(err) })
			cancel()
		}
		return err
	}
	x.forward(&replyWriter{checkAllowed: checkAllowed}, out.WithContext(ctx), p)
}

// recheckChannel reports whether a channel may carry another message. The log must
// be writable, the receipt's keys still valid, and the use still allowed.
func (g *Gate) recheckChannel(ctx context.Context, use *consentUse) error {
	if err := cmp.Or(g.log.Err(), g.logFailure.err()); err != nil {
		return err
	}
	if err := g.receipts.checkStillValid(ctx, use.receipt); err != nil {
		return err
	}
	return g.checkUse(ctx, use)
}
