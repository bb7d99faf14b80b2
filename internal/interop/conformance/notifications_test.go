package conformance

import (
	"context"
	"encoding/json"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/coder/websocket"

	"github.com/solid-dco/dco/internal/interop/rig"
)

const channelType = notifyNS + "WebSocketChannel2023"

// subscribe asks for a channel, with further fields given as names and values in turn.
func (s *scene) subscribe(a agent, topic string, more ...string) *reply {
	s.Helper()
	request := map[string]string{"type": channelType, "topic": topic}
	for i := 0; i < len(more); i += 2 {
		request[more[i]] = more[i+1]
	}
	body := `{"@context":["https://www.w3.org/ns/solid/notification/v1"],` + string(must(json.Marshal(request))[1:])
	return a.send("POST", s.server+".notifications/WebSocketChannel2023/", jsonLD, body)
}

type socket struct {
	*scene
	conn   *websocket.Conn
	frames chan []byte // closed with the connection
	err    error       // why it closed
}

func (s *scene) dial(url string) *socket {
	s.Helper()
	conn, _, err := websocket.Dial(s.Context(), url, nil) //nolint:bodyclose // the connection owns it
	if err != nil {
		s.Fatal(err)
	}
	s.Cleanup(func() { _ = conn.CloseNow() })
	k := &socket{scene: s, conn: conn, frames: make(chan []byte, 100)}
	go func() {
		defer close(k.frames)
		for {
			var frame []byte
			if _, frame, k.err = conn.Read(s.Context()); k.err != nil {
				return
			}
			k.frames <- frame
		}
	}()
	return k
}

// listen connects to a channel. The real server attaches a socket some time after
// the handshake, so this lets a slower request go by.
func (s *scene) listen(channel *reply) *socket {
	s.Helper()
	k := s.dial(channel.is(200).fields()["receiveFrom"])
	s.settle()
	return k
}

func (s *scene) settle() {
	s.Helper()
	for range 3 {
		s.owner.get(s.dir).is(200)
	}
}

func (k *socket) next() []byte {
	k.Helper()
	select {
	case frame := <-k.frames:
		return frame
	case <-time.After(20 * time.Second):
		k.Fatal("no frame arrived")
		return nil
	}
}

func (k *socket) hears(activity, object string) map[string]string {
	k.Helper()
	message := fields(k.T, k.next())
	equal(k, "notification", message["type"]+" "+message["object"], activity+" "+object)
	return message
}

// isQuiet checks that the socket answers a ping and has nothing more to say.
func (k *socket) isQuiet() {
	k.Helper()
	k.settle()
	ctx, cancel := context.WithTimeout(k.Context(), 20*time.Second)
	defer cancel()
	if err := k.conn.Ping(ctx); err != nil {
		k.Errorf("ping: %v", err)
	}
	if len(k.frames) > 0 {
		k.Errorf("unexpected frame: %s", <-k.frames)
	}
}

func keys(m map[string]string) string { return strings.Join(slices.Sorted(maps.Keys(m)), " ") }

func TestSubscribing(t *testing.T) {
	each(t, func(s *scene) {
		s.subscribe(s.anonymous, s.dir).is(401)
		s.subscribe(s.app, s.dir).is(403)
		s.subscribe(s.owner, s.dir, "type", "WebSocketChannel2023").is(422)
		s.allow(s.dir, s.app.WebID, "acl:Read", true)
		s.subscribe(s.app, s.rulesOf(s.dir)).is(403)

		got := s.subscribe(s.app, s.dir).is(200).has("Content-Type", jsonLD).fields()
		equal(s, "fields", keys(got), "@context endAt id receiveFrom topic type")
		equal(s, "type", got["type"], channelType)
		equal(s, "receiveFrom", got["receiveFrom"], "ws"+strings.TrimPrefix(got["id"], "http"))
		const day = 24 * time.Hour
		life := func(r *reply) time.Duration {
			return time.Until(must(time.Parse(time.RFC3339, r.fields()["endAt"]))).Round(time.Hour)
		}
		equal(s, "default life", life(s.subscribe(s.app, s.dir)), 14*day)
		for asked, want := range map[time.Duration]time.Duration{day: day, 30 * day: 14 * day} {
			equal(s, "life", life(s.subscribe(s.app, s.dir, "endAt", time.Now().Add(asked).Format(time.RFC3339))), want)
		}
	})
}

func TestDocumentChannel(t *testing.T) {
	each(t, func(s *scene) {
		o, doc := s.owner, s.dir+"doc"
		channel := s.subscribe(o, doc)
		k, twin, fragment := s.listen(channel), s.listen(channel), s.listen(s.subscribe(o, doc+"#it"))
		o.put(doc, "").is(201)
		message := k.hears("Create", doc)
		equal(s, "fields", keys(message), "@context id object published state type")
		equal(s, "state", message["state"], o.get(doc).etag())
		twin.hears("Create", doc)
		o.put(doc, "").is(205)
		k.hears("Update", doc)
		o.patch(doc, "solid:inserts { <a> <b> <c> }").is(205)
		k.hears("Update", doc)
		o.delete(doc).is(205)
		equal(s, "fields", keys(k.hears("Delete", doc)), "@context id object published type")
		o.put(doc, "").is(201)
		k.hears("Create", doc)
		fragment.isQuiet()
	})
}

func TestContainerChannel(t *testing.T) {
	each(t, func(s *scene) {
		o, doc := s.owner, s.dir+"doc"
		k := s.listen(s.subscribe(o, s.dir))
		o.post(s.dir, "", "Slug", "doc").is(201)
		message := k.hears("Add", doc)
		equal(s, "target", message["target"], s.dir)
		equal(s, "state", message["state"], o.get(s.dir).etag())
		o.put(doc, "").is(205)
		s.allow(doc, s.app.WebID, "acl:Read", false)
		k.hears("Add", s.rulesOf(doc))
		o.delete(doc).is(205)
		k.hears("Remove", doc)
		o.put(s.dir+"a/b/c", "").is(201)
		k.hears("Add", s.dir+"a/")
		k.isQuiet()
	})
}

func TestStateIsReportedOnce(t *testing.T) {
	each(t, func(s *scene) {
		o, doc := s.owner, s.dir+"doc"
		o.put(doc, "").is(201)
		tag := o.get(doc).etag()
		s.listen(s.subscribe(o, doc, "state", tag)).isQuiet()
		tick()
		o.put(doc, "").is(205)
		stale := s.subscribe(o, doc, "state", tag)
		s.listen(stale).hears("Update", doc)
		s.settle()
		s.listen(stale).isQuiet()
		s.listen(s.subscribe(o, s.dir+"missing", "state", tag)).hears("Delete", s.dir+"missing")
	})
}

func TestRateDropsNotifications(t *testing.T) {
	each(t, func(s *scene) {
		doc := s.dir + "doc"
		k := s.listen(s.subscribe(s.owner, doc, "rate", "PT1H"))
		s.owner.put(doc, "").is(201)
		k.hears("Create", doc)
		s.settle()
		s.owner.put(doc, "").is(205)
		k.isQuiet()
	})
}

func TestChannelOutlivesAccess(t *testing.T) {
	each(t, func(s *scene) {
		doc := s.dir + "doc"
		s.owner.put(doc, "").is(201)
		s.allow(doc, s.app.WebID, "acl:Read", false)
		channel := s.subscribe(s.app, doc)
		k := s.listen(channel)
		s.owner.delete(s.rulesOf(doc)).is(205)
		k.isQuiet()
		s.subscribe(s.app, doc).is(403)
		again := s.listen(channel)
		s.owner.put(doc, "").is(205)
		k.hears("Update", doc)
		again.hears("Update", doc)
	})
}

func TestUnsubscribedSocketStaysOpenAndSilent(t *testing.T) {
	each(t, func(s *scene) {
		doc := s.dir + "doc"
		channel := s.subscribe(s.owner, doc)
		k, control := s.listen(channel), s.listen(s.subscribe(s.owner, doc))
		s.anonymous.delete(channel.fields()["id"]).is(205)
		s.anonymous.delete(channel.fields()["id"]).is(404)
		s.owner.put(doc, "").is(201)
		control.hears("Create", doc)
		k.isQuiet()

		unknown := s.dial(channel.fields()["receiveFrom"])
		if frame := unknown.next(); len(frame) == 0 || json.Valid(frame) {
			s.Errorf("an unknown channel said %q, want plain text", frame)
		}
		if frame := unknown.next(); frame != nil {
			s.Fatalf("an unknown channel went on with %q", frame)
		}
		equal(s, "close code", websocket.CloseStatus(unknown.err), websocket.StatusNoStatusRcvd)
	})
}

func TestUnsubscribingAnExpiredChannelStalls(t *testing.T) {
	under(t, rig.WAC, func(s *scene) {
		id := s.subscribe(s.owner, s.dir+"doc", "endAt", time.Now().Add(-time.Minute).Format(time.RFC3339)).is(200).fields()["id"]
		start := time.Now()
		s.anonymous.delete(id).is(500)
		equal(s, "stalled for five seconds or more", time.Since(start) >= 5*time.Second, true)
	})
}
