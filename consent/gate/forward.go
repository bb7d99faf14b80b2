package gate

import (
	"bufio"
	"net"
	"net/http"
	"strings"

	"github.com/solid-dco/dco/internal/encoding/podurl"
)

// outgoing returns the request that the server gets.
func (x *exchange) outgoing(url string, p pass) *http.Request {
	out := x.request(x.r, url)
	if p.anonymous {
		for _, name := range []string{"Authorization", "Dpop", "Cookie"} {
			delete(out.Header, name)
		}
	}
	return out
}

// forward has the server answer, through w.
func (x *exchange) forward(w *reply, out *http.Request, p pass) {
	w.ResponseWriter, w.private = x.w, p.lease != nil
	if !isRead(out.Method) && out.Method != http.MethodOptions {
		w.wrote = x.wrote
		defer func() {
			if !w.begun { // no reply, so the write may have happened
				x.wrote()
			}
		}()
	}
	x.next.ServeHTTP(w, out)
}

// wrote drops what the gate knew of the request's URL.
func (x *exchange) wrote() {
	x.records.changed(x.url)
	x.forgetOwner(x.url)
	if podurl.Document(x.entry.Agent) == x.url {
		x.people.Forget(x.entry.Agent)
	}
}

// A reply is the server's answer on its way to the client.
type reply struct {
	http.ResponseWriter
	private bool
	// wrote, if set, is called after a write and before the client hears of it.
	wrote func()
	// permit, if set, is asked before each part is sent.
	permit func() error

	begun bool
}

func (w *reply) WriteHeader(status int) {
	h := w.Header()
	for name := range h {
		if strings.HasPrefix(name, headerPrefix) { // only the gate speaks for the gate
			delete(h, name)
		}
	}
	if status >= http.StatusOK && !w.begun {
		w.begun = true
		if w.private { // a cache would answer after a withdrawal
			h.Set("Cache-Control", "no-store")
		}
		if refused := status/100 == 4; w.wrote != nil && !refused {
			w.wrote()
		}
	}
	w.ResponseWriter.WriteHeader(status)
}

func (w *reply) begin() {
	if !w.begun {
		w.WriteHeader(http.StatusOK)
	}
}

func (w *reply) Write(p []byte) (int, error) {
	w.begin()
	if w.permit != nil {
		if err := w.permit(); err != nil {
			return 0, err
		}
	}
	return w.ResponseWriter.Write(p)
}

func (w *reply) Flush() {
	w.begin()
	_ = http.NewResponseController(w.ResponseWriter).Flush() // the next Write fails too
}

func (w *reply) Unwrap() http.ResponseWriter { return w.ResponseWriter }

func (w *reply) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	conn, buffers, err := http.NewResponseController(w.ResponseWriter).Hijack()
	if err != nil || w.permit == nil {
		return conn, buffers, err
	}
	if err := buffers.Flush(); err != nil {
		_ = conn.Close()
		return nil, nil, err
	}
	conn = &permittedConn{conn, w.permit}
	return conn, bufio.NewReadWriter(buffers.Reader, bufio.NewWriter(conn)), nil
}

// A permittedConn closes itself rather than send what is no longer allowed.
type permittedConn struct {
	net.Conn
	permit func() error
}

func (c *permittedConn) Write(p []byte) (int, error) {
	if err := c.permit(); err != nil {
		_ = c.Close()
		return 0, err
	}
	return c.Conn.Write(p)
}
