package podtest

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/solid-dco/dco/consent"
)

// A real server cannot be told to fail, so its faults happen on the clients' side:
//
//  1. Every client's requests go through a faultTransport, which refuses them
//     while the Pod is offline, and refuses WebSockets while push is off.
//  2. The faultTransport records each WebSocket that opens, for DropSockets to close.
//  3. A client that was given another transport would not notice any of this. Its
//     login detects that, and the next fault fails the test.

// clientFaults is the state that the faultTransports of one server share.
type clientFaults struct {
	mu         sync.Mutex
	offline    bool
	pushOff    bool
	sockets    map[*trackedSocket]bool
	bypassedBy string // the WebID of a client that does not use a faultTransport
}

func (f *clientFaults) SetOffline(offline bool) {
	f.mu.Lock()
	f.offline = offline
	f.mu.Unlock()
	if offline {
		f.DropSockets()
	}
}

func (f *clientFaults) SetPush(on bool) {
	f.mu.Lock()
	f.pushOff = !on
	f.mu.Unlock()
	if !on {
		f.DropSockets()
	}
}

func (f *clientFaults) DropSockets() {
	f.mu.Lock()
	sockets := f.sockets
	f.sockets = nil
	f.mu.Unlock()
	for socket := range sockets {
		_ = socket.Close()
	}
}

// refusal returns the error that req must fail with now, in the form that a
// network gives, or nil if req may go ahead.
func (f *clientFaults) refusal(req *http.Request) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	switch {
	case f.offline:
		return &net.OpError{Op: "dial", Net: "tcp", Err: errors.New("connection refused: podtest has taken the Pod offline")}
	case f.pushOff && strings.EqualFold(req.Header.Get("Upgrade"), "websocket"):
		return &net.OpError{Op: "dial", Net: "tcp", Err: errors.New("connection refused: podtest has turned push off")}
	}
	return nil
}

// A trackedSocket is an open WebSocket's connection. It is in clientFaults.sockets
// until it is closed.
type trackedSocket struct {
	io.ReadWriteCloser
	faults *clientFaults
}

func (f *clientFaults) track(conn io.ReadWriteCloser) *trackedSocket {
	socket := &trackedSocket{ReadWriteCloser: conn, faults: f}
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.sockets == nil {
		f.sockets = map[*trackedSocket]bool{}
	}
	f.sockets[socket] = true
	return socket
}

func (s *trackedSocket) Close() error {
	s.faults.mu.Lock()
	delete(s.faults.sockets, s)
	s.faults.mu.Unlock()
	return s.ReadWriteCloser.Close()
}

// A faultTransport passes requests to next, unless a fault stops them.
type faultTransport struct {
	faults *clientFaults
	next   http.RoundTripper
}

func (t *faultTransport) RoundTrip(req *http.Request) (*http.Response, error) {
	if reached, ok := req.Context().Value(reachedKey{}).(*atomic.Bool); ok {
		reached.Store(true)
	}
	if err := t.faults.refusal(req); err != nil {
		if req.Body != nil {
			_ = req.Body.Close()
		}
		return nil, err
	}
	resp, err := t.next.RoundTrip(req)
	if err != nil || resp.StatusCode != http.StatusSwitchingProtocols {
		return resp, err
	}
	if conn, ok := resp.Body.(io.ReadWriteCloser); ok {
		resp.Body = t.faults.track(conn)
	}
	// A fault that began during the handshake was too early to close this socket.
	if err := t.faults.refusal(req); err != nil {
		_ = resp.Body.Close()
		return nil, err
	}
	return resp, nil
}

// reachedKey is the context key of an *atomic.Bool, which a faultTransport sets
// to show that the request reached it.
type reachedKey struct{}

// detectBypass returns a login that works as login does, and records in f when
// it is used over a transport that does not lead to a faultTransport.
func (f *clientFaults) detectBypass(login consent.Login) consent.Login {
	return func(webID string, base http.RoundTripper) http.RoundTripper {
		if base == nil {
			base = http.DefaultTransport
		}
		return login(webID, &bypassDetector{faults: f, webID: webID, next: base})
	}
}

func (f *clientFaults) bypassError() error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.bypassedBy == "" {
		return nil
	}
	return fmt.Errorf("on a real server, faults happen in the Transport from Pod.Config, and %s has logged in without it: use or wrap that Transport", f.bypassedBy)
}

// A bypassDetector lies beneath one login. It reports a bypass if a request
// succeeds before any has reached a faultTransport.
type bypassDetector struct {
	faults  *clientFaults
	webID   string
	next    http.RoundTripper
	reached atomic.Bool
}

func (d *bypassDetector) RoundTrip(req *http.Request) (*http.Response, error) {
	resp, err := d.next.RoundTrip(req.WithContext(context.WithValue(req.Context(), reachedKey{}, &d.reached)))
	if err == nil && resp.StatusCode == http.StatusOK && !d.reached.Load() {
		d.faults.mu.Lock()
		defer d.faults.mu.Unlock()
		d.faults.bypassedBy = d.webID
	}
	return resp, err
}
