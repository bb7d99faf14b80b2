package protocol

import (
	"context"
	"net/http"
	"sync"
	"testing"
	"time"

	"github.com/solid-dco/dco/internal/encoding/podurl"
	"github.com/solid-dco/dco/internal/interop/rig"
	"github.com/solid-dco/dco/internal/solid/notify"
)

// listener receives what one call to Listen reports.
type listener struct {
	changes chan struct{}
	states  chan error // nil for up
	stop    func()
}

func listen(t *testing.T, d *notify.Dialer, topic string) *listener {
	l := &listener{changes: make(chan struct{}, 100), states: make(chan error, 100)}
	ctx, cancel := context.WithCancel(t.Context())
	var wg sync.WaitGroup
	wg.Go(func() {
		d.Listen(ctx, topic, notify.Hooks{
			Changed: func() { l.changes <- struct{}{} },
			State:   func(_ bool, err error) { l.states <- err },
		})
	})
	l.stop = func() { cancel(); wg.Wait() }
	t.Cleanup(l.stop)
	return l
}

func (l *listener) awaitConnection(t *testing.T) {
	t.Helper()
	must(t, receive(t, l.states))
	receive(t, l.changes)
}

// receive returns the next value from c, or fails the test after a minute.
func receive[T any](t *testing.T, c <-chan T) T {
	t.Helper()
	select {
	case v := <-c:
		return v
	case <-time.After(time.Minute):
		t.Fatal("nothing was reported")
		panic("unreachable")
	}
}

func TestChannel(t *testing.T) {
	rig.Each(t, func(t *testing.T, server string) {
		alice, ctx := newAgent(t, server, "alice"), t.Context()
		inbox, record := alice.Storage+podurl.SubjectInboxPath, alice.Storage+podurl.RecordsPath+"CR-1"
		write := func(t *testing.T) { must(t, alice.client.Put(ctx, record, "text/plain", []byte("x"), unconditional)) }
		write(t)
		must(t, alice.client.Put(ctx, inbox, "text/turtle", nil, unconditional))
		d := notify.NewDialer(alice.client)

		t.Run("a write is pushed, also after the socket was cut", func(t *testing.T) {
			alice.requests()
			l := listen(t, d, record+"#record")
			l.awaitConnection(t)
			alice.wantRequests(t, "HEAD", "GET", "POST", "GET")
			write(t)
			receive(t, l.changes)

			alice.cutSocket()
			if receive(t, l.states) == nil {
				t.Fatal("the cut was not reported")
			}
			l.awaitConnection(t)
			write(t)
			receive(t, l.changes)
			l.stop()
			alice.wantRequests(t, "PUT", "GET", "PUT", "DELETE")
		})

		t.Run("new mail is pushed, and the channel is ended on the way out", func(t *testing.T) {
			alice.requests()
			l := listen(t, d, inbox)
			l.awaitConnection(t)
			alice.wantRequests(t, "POST", "GET")
			_, err := alice.client.Post(ctx, inbox, "", "application/json", []byte("{}"))
			must(t, err)
			receive(t, l.changes)

			status := 0
			alice.interceptNext(func(r *http.Request, next http.RoundTripper) (*http.Response, error) {
				// A loaded server may take longer than Listen waits.
				resp, err := next.RoundTrip(r.WithContext(ctx))
				if err == nil {
					status = resp.StatusCode
				}
				return resp, err
			})
			l.stop()
			if status != http.StatusResetContent {
				t.Errorf("unsubscribing gave status %d", status)
			}
		})

		t.Run("a topic that is missing at first is tried again", func(t *testing.T) {
			l := listen(t, notify.NewDialer(alice.client), inbox+"later")
			wantStatus(t, receive(t, l.states), http.StatusNotFound)
			must(t, alice.client.Put(ctx, inbox+"later", "text/plain", nil, unconditional))
			receive(t, l.changes)
		})

		t.Run("a stranger is refused", func(t *testing.T) {
			l := listen(t, notify.NewDialer(alice.client.Anonymous()), record)
			wantStatus(t, receive(t, l.states), http.StatusUnauthorized)
		})
	})
}
