package notify

import (
	"context"
	"fmt"
	"net/url"
	"strings"

	"github.com/solid-dco/dco/internal/encoding/podurl"
	"github.com/solid-dco/dco/internal/encoding/rdf"
	"github.com/solid-dco/dco/internal/solid/podhttp"
)

const (
	storageDescription = "http://www.w3.org/ns/solid/terms#storageDescription"
	notificationsNS    = "http://www.w3.org/ns/solid/notifications#"
	channelType        = notificationsNS + "WebSocketChannel2023"

	maxReply = 256 << 10
	maxURL   = 4096
)

// topicKey is the context key that passes a topic to findDescription. The cache is
// keyed by storage, but the topic is the only resource there that the agent is
// known to be allowed to read.
type topicKey struct{}

// storageOf guesses topic's storage from its URL, for use as a cache key.
func storageOf(topic string) string {
	if root, _, ok := strings.Cut(topic, "/"+podurl.ConsentDir); ok {
		return root
	}
	return topic[:strings.LastIndexByte(topic, '/')+1]
}

// discover returns topic's subscription service, and a function that removes it
// from the cache. The first call for a storage makes two requests, and later calls
// make none.
func (d *Dialer) discover(ctx context.Context, topic string) (service string, forget func(), err error) {
	storage := storageOf(topic)
	description, err := d.descriptions.Get(context.WithValue(ctx, topicKey{}, topic), storage)
	if err != nil {
		return "", nil, err
	}
	if service, err = d.services.Get(ctx, description); err != nil {
		return "", nil, err
	}
	if !onHostOrParent(service, topic) {
		d.services.Forget(description)
		return "", nil, fmt.Errorf("%w on its own host", ErrUnsupported)
	}
	return service, func() { d.services.Forget(description) }, nil
}

// findDescription returns the URL of the storage description that the topic in ctx
// links to.
func (d *Dialer) findDescription(ctx context.Context, _ string) (string, error) {
	topic, _ := ctx.Value(topicKey{}).(string)
	doc, err := d.client.Head(ctx, topic)
	if err != nil {
		return "", err
	}
	found := doc.Links(storageDescription)
	if len(found) == 0 || len(found[0]) > maxURL {
		return "", ErrUnsupported
	}
	return strings.Clone(found[0]), nil
}

// findService returns the WebSocket subscription service that a storage
// description lists.
func (d *Dialer) findService(ctx context.Context, description string) (string, error) {
	doc, err := d.client.Fetch(ctx, description, podhttp.Read{Accept: podhttp.AcceptRDF, Limit: maxReply})
	if err != nil {
		return "", markIfUnsupported(err)
	}
	g, err := doc.Graph()
	if err != nil {
		return "", fmt.Errorf("%w: %w", ErrUnsupported, err)
	}
	for _, s := range g.Subjects(notificationsNS+"channelType", rdf.IRI(channelType)) {
		if s.Kind == rdf.KindIRI && len(s.Value) <= maxURL {
			return strings.Clone(s.Value), nil
		}
	}
	return "", ErrUnsupported
}

// onHostOrParent reports whether service is on topic's host or, as with Pods on
// subdomains, on a parent of it. Without this check, one Pod could make the agent
// post, with its credentials, to a container in another.
func onHostOrParent(service, topic string) bool {
	s, errS := url.Parse(service)
	t, errT := url.Parse(topic)
	return errS == nil && errT == nil && s.Host != "" &&
		strings.HasSuffix("."+strings.ToLower(t.Host), "."+strings.ToLower(s.Host))
}
