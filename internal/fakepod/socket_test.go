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

func (w *world) subscribeTo(topic string) subscription {
	w.tb.Helper()
	var sub subscription
	a := w.must(200, "POST", w.URL()+socketService, subscriptionTo(topic), "Content-Type", jsonLDType)
	if err := json.Unmarshal([]byte(a.body), &sub); err != nil {
		w.tb.Fatal(err)
	}
	return sub
}

// listener reads a socket inside a bubble.
type listener struct {
	*websocket.Conn
	frames chan string
	closed chan error
}

func (w *world) listen(sub subscription) *listener {
	w.tb.Helper()
	opts := &websocket.DialOptions{HTTPClient: &http.Client{Transport: w.Transport()}}
	conn, _, err := websocket.Dial(w.tb.Context(), sub.ReceiveFrom, opts) //nolint:bodyclose // the connection owns it
	if err != nil {
		w.tb.Fatal(err)
	}
	l := &listener{conn, make(chan string, 100), make(chan error, 1)}
	go func() {
		for {
			_, data, err := conn.Read(w.tb.Context())
			if err != nil {
				l.closed <- err
				_ = conn.CloseNow()
				return
			}
			l.frames <- string(data)
		}
	}()
	return l
}

// expect checks how many frames have arrived in all, and whether the socket is open.
func (l *listener) expect(t *testing.T, frames int, open bool) {
	t.Helper()
	synctest.Wait()
	if got, isOpen := len(l.frames), len(l.closed) == 0; got != frames || isOpen != open {
		t.Fatalf("%d frames, open %t; want %d, %t", got, isOpen, frames, open)
	}
	if open {
		if err := l.Ping(t.Context()); err != nil {
			t.Fatalf("ping: %v", err)
		}
	}
}

func inBubble(t *testing.T, f func(t *testing.T, w *world, doc string)) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, Options{})
		doc := w.alice.Storage + "doc"
		w.put(201, doc, "first")
		f(t, w, doc)
	})
}

func TestMutedSocketsLoseNotifications(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world, doc string) {
		l := w.listen(w.subscribeTo(doc))
		w.put(205, doc, "heard")
		w.MuteSockets(true)
		w.put(205, doc, "lost")
		l.expect(t, 1, true)
		w.MuteSockets(false)
		w.put(205, doc, "heard")
		l.expect(t, 2, true)
	})
}

func TestChannelsOutliveTheirSockets(t *testing.T) {
	for name, drop := range map[string]func(*Server){
		"dropped": (*Server).DropSockets,
		"offline": func(s *Server) { s.SetOffline(true); s.SetOffline(false) },
	} {
		t.Run(name, func(t *testing.T) {
			inBubble(t, func(t *testing.T, w *world, doc string) {
				sub := w.subscribeTo(doc)
				l := w.listen(sub)
				before := w.Sockets()
				drop(w.Server)
				if after := w.Sockets(); before != 1 || after != 0 {
					t.Errorf("Sockets went from %d to %d, want 1 to 0", before, after)
				}
				l.expect(t, 0, false)
				l = w.listen(sub)
				w.put(205, doc, "heard")
				l.expect(t, 1, true)
			})
		})
	}
}

func TestSocketClosedByItsClientIsNotCounted(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world, doc string) {
		if err := w.listen(w.subscribeTo(doc)).Close(websocket.StatusNormalClosure, ""); err != nil {
			t.Fatal(err)
		}
		synctest.Wait()
		if n := w.Sockets(); n != 0 {
			t.Errorf("Sockets = %d, want 0", n)
		}
	})
}

func TestPushCanBeTurnedOffAndOn(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world, doc string) {
		l := w.listen(w.subscribeTo(doc))
		w.SetPush(false)
		l.expect(t, 0, false)
		if a := w.must(200, "GET", w.alice.Storage+descriptionPath, "", "Accept", turtleType); strings.Contains(a.body, "WebSocket") {
			t.Errorf("the storage still offers a WebSocket channel:\n%s", a.body)
		}
		w.must(404, "POST", w.URL()+socketService, subscriptionTo(doc), "Content-Type", jsonLDType)
		w.SetPush(true)
		l = w.listen(w.subscribeTo(doc))
		w.put(205, doc, "heard")
		l.expect(t, 1, true)
	})
}

func TestExpiredChannelIsSilentUntilTheSweep(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world, doc string) {
		l := w.listen(w.subscribeTo(doc))
		time.Sleep(maxChannelLife + time.Minute)
		w.put(205, doc, "lost")
		l.expect(t, 0, true)
		time.Sleep(sweepPeriod)
		l.expect(t, 1, false)
		if frame := <-l.frames; json.Valid([]byte(frame)) {
			t.Errorf("the last frame is JSON: %s", frame)
		}
		if code := websocket.CloseStatus(<-l.closed); code != websocket.StatusNoStatusRcvd {
			t.Errorf("closed with %v, want 1005", code)
		}
	})
}

func TestCloseDoesNotWaitForAClientThatNeverReads(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world, doc string) {
		for _, url := range []string{w.subscribeTo(doc).ReceiveFrom, "wss://pod.example/unknown"} {
			conn, _, err := websocket.Dial(t.Context(), url, &websocket.DialOptions{HTTPClient: w.hc}) //nolint:bodyclose // the connection owns it
			if err != nil {
				t.Fatal(err)
			}
			defer func() { _ = conn.CloseNow() }()
		}
		w.put(205, doc, "unread")
		synctest.Wait()
		start := time.Now()
		w.Close()
		if d := time.Since(start); d != 0 {
			t.Errorf("Close waited %v", d)
		}
	})
}
