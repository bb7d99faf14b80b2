package relay

import (
	"context"
	"errors"
	"io"
	"maps"
	"net"
	"net/http"
	"strings"
)

// hopByHop lists the headers that are about one connection (RFC 9110, section 7.6.1).
var hopByHop = []string{
	"Connection", "Keep-Alive", "Proxy-Authenticate", "Proxy-Authorization", "Proxy-Connection",
	"Te", "Trailer", "Transfer-Encoding", "Upgrade",
}

func isPlainRead(r *http.Request) bool {
	return (r.Method == http.MethodGet || r.Method == http.MethodHead) && r.ContentLength == 0 && r.Header["Upgrade"] == nil
}

// read relays a plain read, less any hints before the reply and trailers after it.
func (p *Proxy) read(w http.ResponseWriter, r *http.Request) {
	out := &http.Request{Method: r.Method, URL: r.URL, Host: r.Host, Header: forwardedHeader(r)}
	err := errHungUp
	if c := p.idle.take(); c != nil {
		err = p.exchange(r.Context(), c, out, w)
	}
	// The server may have closed an idle connection just then, and a read is safe to repeat.
	if errors.Is(err, errHungUp) {
		var socket net.Conn
		if socket, err = p.transport.DialContext(r.Context(), "tcp", p.address); err == nil {
			err = p.exchange(r.Context(), newConn(socket), out, w)
		}
	}
	if err != nil {
		p.fail(w, r, err)
	}
}

// exchange takes c over. It returns an error only if it has not begun a reply.
func (p *Proxy) exchange(ctx context.Context, c *conn, out *http.Request, w http.ResponseWriter) error {
	release, reusable := context.AfterFunc(ctx, c.close), false
	defer func() {
		if release() && reusable {
			p.idle.put(c)
		} else {
			c.close()
		}
	}()
	resp, err := c.ask(out, p.transport.ResponseHeaderTimeout) //nolint:bodyclose // that would drain it, and it holds only c
	if err != nil {
		return err
	}
	dropHopByHop(resp.Header)
	maps.Copy(w.Header(), resp.Header)
	w.WriteHeader(resp.StatusCode)
	if err := p.copyBody(ctx, w, resp); err != nil {
		panic(http.ErrAbortHandler) // or the client would take a part for the whole
	}
	reusable = !resp.Close
	return nil
}

// copyBody sends each part of a reply of unknown length at once, as it may be a stream.
func (p *Proxy) copyBody(ctx context.Context, w http.ResponseWriter, resp *http.Response) error {
	buffer := p.buffers.Get()
	defer p.buffers.Put(buffer)
	for {
		if resp.ContentLength < 0 && resp.Body != http.NoBody {
			_ = http.NewResponseController(w).Flush() // it cannot, or the next Write fails too
		}
		n, readErr := resp.Body.Read(buffer)
		if n > 0 {
			if _, err := w.Write(buffer[:n]); err != nil {
				return err
			}
		}
		if errors.Is(readErr, io.EOF) {
			return nil
		} else if readErr != nil {
			if ctx.Err() == nil {
				p.logger.Warn("the server's reply was cut off", "error", readErr)
			}
			return readErr
		}
	}
}

func forwardedHeader(r *http.Request) http.Header {
	h := make(http.Header, len(r.Header)+2)
	maps.Copy(h, r.Header)
	dropHopByHop(h)
	if ip, _, err := net.SplitHostPort(r.RemoteAddr); err == nil {
		if before := h["X-Forwarded-For"]; len(before) > 0 {
			ip = strings.Join(before, ", ") + ", " + ip
		}
		h["X-Forwarded-For"] = []string{ip}
	}
	if h["User-Agent"] == nil {
		h["User-Agent"] = []string{""} // rather than Go's
	}
	return h
}

func dropHopByHop(h http.Header) {
	for _, line := range h["Connection"] {
		for name := range strings.SplitSeq(line, ",") {
			h.Del(strings.TrimSpace(name))
		}
	}
	for _, name := range hopByHop {
		delete(h, name)
	}
}
