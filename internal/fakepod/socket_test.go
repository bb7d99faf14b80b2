package fakepod

import (
	"encoding/json"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/coder/websocket"
)

func subscriptionTo(topic string) string {
	return `{"@context":["` + notificationContext + `"],"type":"` + socketChannelType + `","topic":"` + topic + `"}`
}

func (env *testEnv) subscribeTo(topic string) subscription {
	env.tb.Helper()
	var sub subscription
	resp := env.expect(200, "POST", env.URL()+socketServicePath, subscriptionTo(topic), "Content-Type", jsonLDType)
	if err := json.Unmarshal([]byte(resp.body), &sub); err != nil {
		env.tb.Fatal(err)
	}
	return sub
}

// A socketReader collects a WebSocket's frames. Use it only in a synctest bubble.
type socketReader struct {
	*websocket.Conn
	frames chan string
	closed chan error
}

func (env *testEnv) openSocket(sub subscription) *socketReader {
	env.tb.Helper()
	opts := &websocket.DialOptions{HTTPClient: &http.Client{Transport: env.Transport()}}
	conn, _, err := websocket.Dial(env.tb.Context(), sub.ReceiveFrom, opts) //nolint:bodyclose // the connection owns it
	if err != nil {
		env.tb.Fatal(err)
	}
	reader := &socketReader{conn, make(chan string, 100), make(chan error, 1)}
	go func() {
		for {
			_, data, err := conn.Read(env.tb.Context())
			if err != nil {
				reader.closed <- err
				_ = conn.CloseNow()
				return
			}
			reader.frames <- string(data)
		}
	}()
	return reader
}

// expect checks how many frames have arrived in all, and whether the socket is open.
func (reader *socketReader) expect(t *testing.T, frames int, open bool) {
	t.Helper()
	synctest.Wait()
	if got, isOpen := len(reader.frames), len(reader.closed) == 0; got != frames || isOpen != open {
		t.Fatalf("%d frames, open %t; want %d, %t", got, isOpen, frames, open)
	}
	if open {
		if err := reader.Ping(t.Context()); err != nil {
			t.Fatalf("ping: %v", err)
		}
	}
}

func inFakeTime(t *testing.T, f func(t *testing.T, env *testEnv, doc string)) {
	synctest.Test(t, func(t *testing.T) {
		env := newTestEnv(t, Options{})
		doc := env.alice.Storage + "doc"
		env.expectPut(201, doc, "first")
		f(t, env, doc)
	})
}

func TestMutedSocketsLoseNotifications(t *testing.T) {
	inFakeTime(t, func(t *testing.T, env *testEnv, doc string) {
		reader := env.openSocket(env.subscribeTo(doc))
		env.expectPut(205, doc, "heard")
		env.MuteSockets(true)
		env.expectPut(205, doc, "lost")
		reader.expect(t, 1, true)
		env.MuteSockets(false)
		env.expectPut(205, doc, "heard")
		reader.expect(t, 2, true)
	})
}

func TestChannelsOutliveTheirSockets(t *testing.T) {
	for name, drop := range map[string]func(*Server){
		"dropped": (*Server).DropSockets,
		"offline": func(s *Server) { s.SetOffline(true); s.SetOffline(false) },
	} {
		t.Run(name, func(t *testing.T) {
			inFakeTime(t, func(t *testing.T, env *testEnv, doc string) {
				sub := env.subscribeTo(doc)
				reader := env.openSocket(sub)
				before := env.Sockets()
				drop(env.Server)
				if after := env.Sockets(); before != 1 || after != 0 {
					t.Errorf("Sockets went from %d to %d, want 1 to 0", before, after)
				}
				reader.expect(t, 0, false)
				reader = env.openSocket(sub)
				env.expectPut(205, doc, "heard")
				reader.expect(t, 1, true)
			})
		})
	}
}

func TestSocketClosedByItsClientIsNotCounted(t *testing.T) {
	inFakeTime(t, func(t *testing.T, env *testEnv, doc string) {
		if err := env.openSocket(env.subscribeTo(doc)).Close(websocket.StatusNormalClosure, ""); err != nil {
			t.Fatal(err)
		}
		synctest.Wait()
		if n := env.Sockets(); n != 0 {
			t.Errorf("Sockets = %d, want 0", n)
		}
	})
}

func TestPushCanBeTurnedOffAndOn(t *testing.T) {
	inFakeTime(t, func(t *testing.T, env *testEnv, doc string) {
		reader := env.openSocket(env.subscribeTo(doc))
		env.SetPush(false)
		reader.expect(t, 0, false)
		if resp := env.expect(200, "GET", env.alice.Storage+storageDescriptionPath, "", "Accept", turtleType); strings.Contains(resp.body, "WebSocket") {
			t.Errorf("the storage still offers a WebSocket channel:\n%s", resp.body)
		}
		env.expect(404, "POST", env.URL()+socketServicePath, subscriptionTo(doc), "Content-Type", jsonLDType)
		env.SetPush(true)
		reader = env.openSocket(env.subscribeTo(doc))
		env.expectPut(205, doc, "heard")
		reader.expect(t, 1, true)
	})
}

func TestExpiredChannelIsSilentUntilItsSocketIsClosed(t *testing.T) {
	inFakeTime(t, func(t *testing.T, env *testEnv, doc string) {
		reader := env.openSocket(env.subscribeTo(doc))
		time.Sleep(maxChannelLifetime + time.Minute)
		env.expectPut(205, doc, "lost")
		reader.expect(t, 0, true)
		time.Sleep(expiryCheckInterval)
		reader.expect(t, 1, false)
		if frame := <-reader.frames; json.Valid([]byte(frame)) {
			t.Errorf("the last frame is JSON: %s", frame)
		}
		if code := websocket.CloseStatus(<-reader.closed); code != websocket.StatusNoStatusRcvd {
			t.Errorf("closed with %v, want 1005", code)
		}
	})
}

func TestCloseDoesNotWaitForAClientThatNeverReads(t *testing.T) {
	inFakeTime(t, func(t *testing.T, env *testEnv, doc string) {
		for _, url := range []string{env.subscribeTo(doc).ReceiveFrom, "wss://pod.example/unknown"} {
			conn, _, err := websocket.Dial(t.Context(), url, &websocket.DialOptions{HTTPClient: env.client}) //nolint:bodyclose // the connection owns it
			if err != nil {
				t.Fatal(err)
			}
			defer func() { _ = conn.CloseNow() }()
		}
		env.expectPut(205, doc, "unread")
		synctest.Wait()
		start := time.Now()
		env.Close()
		if d := time.Since(start); d != 0 {
			t.Errorf("Close waited %v", d)
		}
	})
}
