package notify

import (
	"context"
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/coder/websocket"

	"github.com/solid-dco/dco/internal/solid/podhttp"
)

const (
	origin = "http://pod.example"
	topic  = origin + "/alice/dco-consent/records/CR-1"
	// secret is in every channel's URL, and must be in no error.
	secret = "hunter2"
)

// fakeService is a notification service on in-memory connections, for use in a
// synctest bubble.
type fakeService struct {
	t      *testing.T
	dialer *Dialer
	accept chan net.Conn
	closed chan struct{}

	mu              sync.Mutex
	override        func(w http.ResponseWriter, r *http.Request) bool // true: answered
	channelLifetime time.Duration
	ignorePings     bool // new sockets are never read, and so answer no ping
	created         int  // channels so far
	channels        map[string]bool
	sockets         map[*websocket.Conn]bool
	log             []string
}

func newFakeService(t *testing.T) *fakeService {
	p := &fakeService{
		t: t, accept: make(chan net.Conn), closed: make(chan struct{}), channelLifetime: 14 * 24 * time.Hour,
		channels: map[string]bool{}, sockets: map[*websocket.Conn]bool{},
	}
	server := &http.Server{Handler: p}
	go func() { _ = server.Serve(p) }()
	c := podhttp.New(podhttp.Options{
		AllowHosts: []string{"pod.example"},
		Login:      func(_ string, base http.RoundTripper) http.RoundTripper { return loggedIn{base} },
		Transport: &http.Transport{DialContext: func(context.Context, string, string) (net.Conn, error) {
			ours, theirs := net.Pipe()
			select {
			case p.accept <- theirs:
				return ours, nil
			case <-p.closed:
				return nil, net.ErrClosed
			}
		}},
	})
	p.dialer = NewDialer(c)
	t.Cleanup(func() {
		c.Close()
		p.dropSockets()
		_ = server.Close()
	})
	return p
}

type loggedIn struct{ base http.RoundTripper }

func (l loggedIn) RoundTrip(r *http.Request) (*http.Response, error) {
	r = r.Clone(r.Context())
	r.Header.Set("Authorization", "yes")
	return l.base.RoundTrip(r)
}

func (p *fakeService) Accept() (net.Conn, error) {
	select {
	case c := <-p.accept:
		return c, nil
	case <-p.closed:
		return nil, net.ErrClosed
	}
}
func (p *fakeService) Close() error   { close(p.closed); return nil }
func (p *fakeService) Addr() net.Addr { return &net.TCPAddr{} }

func (p *fakeService) locked(f func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	f()
}

// overrideKind makes f answer the requests of one kind (see kindOf). A nil f
// restores the normal answers.
func (p *fakeService) overrideKind(kind string, f http.HandlerFunc) {
	p.locked(func() {
		p.override = func(w http.ResponseWriter, r *http.Request) bool {
			if f == nil || kindOf(r) != kind {
				return false
			}
			f(w, r)
			return true
		}
	})
}

func kindOf(r *http.Request) string {
	if r.Header.Get("Upgrade") != "" {
		return "socket"
	}
	return map[string]string{"HEAD": "head", "GET": "describe", "POST": "subscribe", "DELETE": "unsubscribe"}[r.Method]
}

func (p *fakeService) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	kind := kindOf(r)
	p.mu.Lock()
	p.log = append(p.log, kind)
	override := p.override
	p.mu.Unlock()
	if anonymous := r.Header.Get("Authorization") == ""; anonymous != (kind == "socket" || kind == "unsubscribe") {
		p.t.Errorf("%s: anonymous is %t", kind, anonymous)
	}
	if override != nil && override(w, r) {
		return
	}
	switch kind {
	case "head":
		w.Header().Set("Link", `</alice/.well-known/solid>; rel="`+storageDescription+`"`)
	case "describe":
		fmt.Fprintf(w, "</hooks/> <%[1]schannelType> <%[1]sWebhookChannel2023>. </sockets/> <%[1]schannelType> <%[2]s>.", notificationsNS, channelType)
	case "subscribe":
		p.subscribe(w, r)
	case "unsubscribe":
		p.locked(func() { delete(p.channels, r.URL.Path) })
	case "socket":
		p.socket(w, r)
	}
}

func (p *fakeService) subscribe(w http.ResponseWriter, r *http.Request) {
	var asked struct{ Type, Topic string }
	if err := json.NewDecoder(r.Body).Decode(&asked); err != nil || asked.Type != channelType || r.URL.Path != "/sockets/" || strings.Contains(asked.Topic, "#") {
		p.t.Errorf("subscribed at %s with %+v (%v)", r.URL, asked, err)
	}
	var path string
	var end time.Time
	p.locked(func() {
		p.created++
		path, end = fmt.Sprint("/sockets/", secret, p.created), time.Now().Add(p.channelLifetime)
		p.channels[path] = true
	})
	fmt.Fprintf(w, `{"id":"%s%s","receiveFrom":"ws://pod.example%[2]s","endAt":%q}`, origin, path, end.Format(time.RFC3339Nano))
}

func (p *fakeService) socket(w http.ResponseWriter, r *http.Request) {
	conn, err := websocket.Accept(w, r, nil)
	if err != nil {
		return
	}
	var known, ignorePings bool
	p.locked(func() { known, ignorePings, p.sockets[conn] = p.channels[r.URL.Path], p.ignorePings, true })
	if ignorePings {
		return
	}
	if known {
		_, _, _ = conn.Read(context.Background())
	} else {
		_ = conn.Write(context.Background(), websocket.MessageText, []byte("unknown channel "+r.URL.Path))
	}
	_ = conn.CloseNow()
	p.locked(func() { delete(p.sockets, conn) })
}

func (p *fakeService) eachSocket(f func(*websocket.Conn)) {
	var conns []*websocket.Conn
	p.locked(func() {
		for conn := range p.sockets {
			conns = append(conns, conn)
		}
	})
	for _, conn := range conns {
		f(conn)
	}
}

func (p *fakeService) send(frame string) {
	p.eachSocket(func(c *websocket.Conn) { _ = c.Write(context.Background(), websocket.MessageText, []byte(frame)) })
}

func (p *fakeService) dropSockets() { p.eachSocket(func(c *websocket.Conn) { _ = c.CloseNow() }) }

// requests returns the requests since it was last called.
func (p *fakeService) requests() (log []string) {
	synctest.Wait()
	p.locked(func() { log, p.log = p.log, nil })
	return log
}

func (p *fakeService) wantRequests(want ...string) {
	p.t.Helper()
	if got := p.requests(); !slices.Equal(got, want) {
		p.t.Errorf("requests %q, want %q", got, want)
	}
}

// listener records what one call to Listen reports.
type listener struct {
	t    *testing.T
	stop func()

	mu     sync.Mutex
	events []string
	err    error // the latest
}

func (p *fakeService) listen(topic string) *listener {
	l := &listener{t: p.t}
	ctx, cancel := context.WithCancel(context.Background())
	var wg sync.WaitGroup
	wg.Go(func() {
		p.dialer.Listen(ctx, topic, Hooks{
			Changed: func() { l.record("changed", nil) },
			State:   func(up bool, err error) { l.record(map[bool]string{true: "up", false: "down"}[up], err) },
		})
	})
	l.stop = func() { cancel(); wg.Wait() }
	p.t.Cleanup(l.stop)
	return l
}

// connectedListener starts a listener, and clears the logs once it is up.
func (p *fakeService) connectedListener() *listener {
	l := p.listen(topic)
	l.wantEvents("up", "changed")
	p.requests()
	return l
}

func (l *listener) record(event string, err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.events = append(l.events, event)
	if (event == "down") != (err != nil) || err != nil && strings.Contains(err.Error(), secret) {
		l.t.Errorf("%s, with the error %v", event, err)
	}
	if err != nil {
		l.err = err
	}
}

// drainEvents returns the events since it was last called, and the latest error.
func (l *listener) drainEvents() ([]string, error) {
	synctest.Wait()
	l.mu.Lock()
	defer l.mu.Unlock()
	events := l.events
	l.events = nil
	return events, l.err
}

func (l *listener) wantEvents(events ...string) {
	l.t.Helper()
	if got, err := l.drainEvents(); !slices.Equal(got, events) {
		l.t.Errorf("events %q, want %q (latest error: %v)", got, events, err)
	}
}
