package gate

import (
	"bufio"
	"net"
	"net/http"
	"strings"

	"github.com/solid-dco/dco/internal/encoding/podurl"
)

// outgoingRequest returns the request for url that the server gets.
func (x *exchange) outgoingRequest(url string, p approval) *http.Request {
	out := x.rewriteRequest(x.r, url)
	if p.anonymous {
		for _, name := range []string{"Authorization", "Dpop", "Cookie"} {
			delete(out.Header, name)
		}
	}
	return out
}

// forward sends out to the server, and its reply to the client through w. After a
// write, it invalidates the caches before the client sees the reply.
func (x *exchange) forward(w *replyWriter, out *http.Request, p approval) {
	w.ResponseWriter, w.noStore = x.w, p.consent != nil
	if !isRead(out.Method) && out.Method != http.MethodOptions {
		w.afterWrite = x.invalidateCaches
		defer func() {
			if !w.headerSent { // no reply, so the write may have happened
				x.invalidateCaches()
			}
		}()
	}
	x.next.ServeHTTP(w, out)
}

// invalidateCaches drops the cached records, owners and profile that a write to
// the request's URL may have changed.
func (x *exchange) invalidateCaches() {
	x.records.invalidate(x.url)
	x.forgetOwner(x.url)
	if podurl.Document(x.entry.Agent) == x.url {
		x.directory.Forget(x.entry.Agent)
	}
}

// A replyWriter passes the server's reply to the client, without any Dco- headers.
type replyWriter struct {
	http.ResponseWriter
	// noStore forbids caching the reply, since a cache would serve it after a
	// withdrawal.
	noStore bool
	// afterWrite, if set, is called just before the status is sent, unless that is a
	// 4xx, which means that nothing was written.
	afterWrite func()
	// checkAllowed, if set, is called before each write to the client, and its error
	// stops the write.
	checkAllowed func() error

	headerSent bool
}

func (w *replyWriter) WriteHeader(status int) {
	h := w.Header()
	for name := range h {
		if strings.HasPrefix(name, headerPrefix) { // the client must be able to trust that these come from the gate
			delete(h, name)
		}
	}
	if status >= http.StatusOK && !w.headerSent {
		w.headerSent = true
		if w.noStore {
			h.Set("Cache-Control", "no-store")
		}
		if refused := status/100 == 4; w.afterWrite != nil && !refused {
			w.afterWrite()
		}
	}
	w.ResponseWriter.WriteHeader(status)
}

func (w *replyWriter) ensureHeaderSent() {
	if !w.headerSent {
		w.WriteHeader(http.StatusOK)
	}
}

func (w *replyWriter) Write(p []byte) (int, error) {
	w.ensureHeaderSent()
	if w.checkAllowed != nil {
		if err := w.checkAllowed(); err != nil {
			return 0, err
		}
	}
	return w.ResponseWriter.Write(p)
}

func (w *replyWriter) Flush() {
	w.ensureHeaderSent()
	_ = http.NewResponseController(w.ResponseWriter).Flush() // the next Write fails too
}

func (w *replyWriter) Unwrap() http.ResponseWriter { return w.ResponseWriter }

// Hijack hands over the connection for a WebSocket, with checkAllowed still
// applied to every write.
func (w *replyWriter) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	conn, buffers, err := http.NewResponseController(w.ResponseWriter).Hijack()
	if err != nil || w.checkAllowed == nil {
		return conn, buffers, err
	}
	if err := buffers.Flush(); err != nil {
		_ = conn.Close()
		return nil, nil, err
	}
	conn = &checkedConn{conn, w.checkAllowed}
	return conn, bufio.NewReadWriter(buffers.Reader, bufio.NewWriter(conn)), nil
}

// A checkedConn is a hijacked connection that calls checkAllowed before each
// Write, and closes if that fails.
type checkedConn struct {
	net.Conn
	checkAllowed func() error
}

func (c *checkedConn) Write(p []byte) (int, error) {
	if err := c.checkAllowed(); err != nil {
		_ = c.Close()
		return 0, err
	}
	return c.Conn.Write(p)
}
