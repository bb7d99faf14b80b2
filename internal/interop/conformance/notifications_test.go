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
func (env *testEnv) subscribe(a agent, topic string, more ...string) *reply {
	env.Helper()
	request := map[string]string{"type": channelType, "topic": topic}
	for i := 0; i < len(more); i += 2 {
		request[more[i]] = more[i+1]
	}
	body := `{"@context":["https://www.w3.org/ns/solid/notification/v1"],` + string(must(json.Marshal(request))[1:])
	return a.send("POST", env.server+".notifications/WebSocketChannel2023/", jsonLD, body)
}

// A socket is an open WebSocket, with the frames that it has received.
type socket struct {
	*testEnv
	conn   *websocket.Conn
	frames chan []byte // closed with the connection
	err    error       // why it closed
}

func (env *testEnv) dial(url string) *socket {
	env.Helper()
	conn, _, err := websocket.Dial(env.Context(), url, nil) //nolint:bodyclose // the connection owns it
	if err != nil {
		env.Fatal(err)
	}
	env.Cleanup(func() { _ = conn.CloseNow() })
	ws := &socket{testEnv: env, conn: conn, frames: make(chan []byte, 100)}
	go func() {
		defer close(ws.frames)
		for {
			var frame []byte
			if _, frame, ws.err = conn.Read(env.Context()); ws.err != nil {
				return
			}
			ws.frames <- frame
		}
	}()
	return ws
}

// listen connects to a channel. The real server attaches a socket only some time
// after the handshake, so listen waits for that.
func (env *testEnv) listen(channel *reply) *socket {
	env.Helper()
	ws := env.dial(channel.wantStatus(200).jsonFields()["receiveFrom"])
	env.waitForServer()
	return ws
}

// waitForServer makes three requests, which gives the server time to finish the
// work that it does in the background.
func (env *testEnv) waitForServer() {
	env.Helper()
	for range 3 {
		env.owner.get(env.dir).wantStatus(200)
	}
}

// nextFrame waits for a frame. It returns nil once the socket has closed.
func (ws *socket) nextFrame() []byte {
	ws.Helper()
	select {
	case frame := <-ws.frames:
		return frame
	case <-time.After(20 * time.Second):
		ws.Fatal("no frame arrived")
		return nil
	}
}

// wantNotification checks the type and the object of the next frame, and returns its fields.
func (ws *socket) wantNotification(activity, object string) map[string]string {
	ws.Helper()
	message := flattenJSON(ws.T, ws.nextFrame())
	wantEqual(ws, "notification", message["type"]+" "+message["object"], activity+" "+object)
	return message
}

// wantNoNotification checks that the socket answers a ping and has no unread frame.
func (ws *socket) wantNoNotification() {
	ws.Helper()
	ws.waitForServer()
	ctx, cancel := context.WithTimeout(ws.Context(), 20*time.Second)
	defer cancel()
	if err := ws.conn.Ping(ctx); err != nil {
		ws.Errorf("ping: %v", err)
	}
	if len(ws.frames) > 0 {
		ws.Errorf("unexpected frame: %s", <-ws.frames)
	}
}

func sortedKeys(m map[string]string) string { return strings.Join(slices.Sorted(maps.Keys(m)), " ") }

func TestSubscribing(t *testing.T) {
	onAllServers(t, func(env *testEnv) {
		env.subscribe(env.anonymous, env.dir).wantStatus(401)
		env.subscribe(env.app, env.dir).wantStatus(403)
		env.subscribe(env.owner, env.dir, "type", "WebSocketChannel2023").wantStatus(422)
		env.allow(env.dir, env.app.WebID, "acl:Read", true)
		env.subscribe(env.app, env.rulesURL(env.dir)).wantStatus(403)

		got := env.subscribe(env.app, env.dir).wantStatus(200).wantHeader("Content-Type", jsonLD).jsonFields()
		wantEqual(env, "fields", sortedKeys(got), "@context endAt id receiveFrom topic type")
		wantEqual(env, "type", got["type"], channelType)
		wantEqual(env, "receiveFrom", got["receiveFrom"], "ws"+strings.TrimPrefix(got["id"], "http"))
		const day = 24 * time.Hour
		life := func(r *reply) time.Duration {
			return time.Until(must(time.Parse(time.RFC3339, r.jsonFields()["endAt"]))).Round(time.Hour)
		}
		wantEqual(env, "default life", life(env.subscribe(env.app, env.dir)), 14*day)
		for asked, want := range map[time.Duration]time.Duration{day: day, 30 * day: 14 * day} {
			wantEqual(env, "life", life(env.subscribe(env.app, env.dir, "endAt", time.Now().Add(asked).Format(time.RFC3339))), want)
		}
	})
}

func TestDocumentChannel(t *testing.T) {
	onAllServers(t, func(env *testEnv) {
		o, doc := env.owner, env.dir+"doc"
		channel := env.subscribe(o, doc)
		ws, twin, fragment := env.listen(channel), env.listen(channel), env.listen(env.subscribe(o, doc+"#it"))
		o.put(doc, "").wantStatus(201)
		message := ws.wantNotification("Create", doc)
		wantEqual(env, "fields", sortedKeys(message), "@context id object published state type")
		wantEqual(env, "state", message["state"], o.get(doc).etag())
		twin.wantNotification("Create", doc)
		o.put(doc, "").wantStatus(205)
		ws.wantNotification("Update", doc)
		o.patch(doc, "solid:inserts { <a> <b> <c> }").wantStatus(205)
		ws.wantNotification("Update", doc)
		o.delete(doc).wantStatus(205)
		wantEqual(env, "fields", sortedKeys(ws.wantNotification("Delete", doc)), "@context id object published type")
		o.put(doc, "").wantStatus(201)
		ws.wantNotification("Create", doc)
		fragment.wantNoNotification()
	})
}

func TestContainerChannel(t *testing.T) {
	onAllServers(t, func(env *testEnv) {
		o, doc := env.owner, env.dir+"doc"
		ws := env.listen(env.subscribe(o, env.dir))
		o.post(env.dir, "", "Slug", "doc").wantStatus(201)
		message := ws.wantNotification("Add", doc)
		wantEqual(env, "target", message["target"], env.dir)
		wantEqual(env, "state", message["state"], o.get(env.dir).etag())
		o.put(doc, "").wantStatus(205)
		env.allow(doc, env.app.WebID, "acl:Read", false)
		ws.wantNotification("Add", env.rulesURL(doc))
		o.delete(doc).wantStatus(205)
		ws.wantNotification("Remove", doc)
		o.put(env.dir+"a/b/c", "").wantStatus(201)
		ws.wantNotification("Add", env.dir+"a/")
		ws.wantNoNotification()
	})
}

func TestStateIsReportedOnce(t *testing.T) {
	onAllServers(t, func(env *testEnv) {
		o, doc := env.owner, env.dir+"doc"
		o.put(doc, "").wantStatus(201)
		tag := o.get(doc).etag()
		env.listen(env.subscribe(o, doc, "state", tag)).wantNoNotification()
		waitForNewETag()
		o.put(doc, "").wantStatus(205)
		stale := env.subscribe(o, doc, "state", tag)
		env.listen(stale).wantNotification("Update", doc)
		env.waitForServer()
		env.listen(stale).wantNoNotification()
		env.listen(env.subscribe(o, env.dir+"missing", "state", tag)).wantNotification("Delete", env.dir+"missing")
	})
}

func TestRateDropsNotifications(t *testing.T) {
	onAllServers(t, func(env *testEnv) {
		doc := env.dir + "doc"
		ws := env.listen(env.subscribe(env.owner, doc, "rate", "PT1H"))
		env.owner.put(doc, "").wantStatus(201)
		ws.wantNotification("Create", doc)
		env.waitForServer()
		env.owner.put(doc, "").wantStatus(205)
		ws.wantNoNotification()
	})
}

func TestChannelOutlivesAccess(t *testing.T) {
	onAllServers(t, func(env *testEnv) {
		doc := env.dir + "doc"
		env.owner.put(doc, "").wantStatus(201)
		env.allow(doc, env.app.WebID, "acl:Read", false)
		channel := env.subscribe(env.app, doc)
		ws := env.listen(channel)
		env.owner.delete(env.rulesURL(doc)).wantStatus(205)
		ws.wantNoNotification()
		env.subscribe(env.app, doc).wantStatus(403)
		again := env.listen(channel)
		env.owner.put(doc, "").wantStatus(205)
		ws.wantNotification("Update", doc)
		again.wantNotification("Update", doc)
	})
}

func TestUnsubscribedSocketStaysOpenAndSilent(t *testing.T) {
	onAllServers(t, func(env *testEnv) {
		doc := env.dir + "doc"
		channel := env.subscribe(env.owner, doc)
		ws, control := env.listen(channel), env.listen(env.subscribe(env.owner, doc))
		env.anonymous.delete(channel.jsonFields()["id"]).wantStatus(205)
		env.anonymous.delete(channel.jsonFields()["id"]).wantStatus(404)
		env.owner.put(doc, "").wantStatus(201)
		control.wantNotification("Create", doc)
		ws.wantNoNotification()

		unknown := env.dial(channel.jsonFields()["receiveFrom"])
		if frame := unknown.nextFrame(); len(frame) == 0 || json.Valid(frame) {
			env.Errorf("an unknown channel said %q, want plain text", frame)
		}
		if frame := unknown.nextFrame(); frame != nil {
			env.Fatalf("an unknown channel went on with %q", frame)
		}
		wantEqual(env, "close code", websocket.CloseStatus(unknown.err), websocket.StatusNoStatusRcvd)
	})
}

func TestUnsubscribingAnExpiredChannelStalls(t *testing.T) {
	onServersWith(t, rig.WAC, func(env *testEnv) {
		id := env.subscribe(env.owner, env.dir+"doc", "endAt", time.Now().Add(-time.Minute).Format(time.RFC3339)).wantStatus(200).jsonFields()["id"]
		start := time.Now()
		env.anonymous.delete(id).wantStatus(500)
		wantEqual(env, "stalled for five seconds or more", time.Since(start) >= 5*time.Second, true)
	})
}
