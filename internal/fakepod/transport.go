package fakepod

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"io"
	"maps"
	"net"
	"net/http"
	"strconv"
)

// The errors of the in-memory transport. They have the types of real network errors.
var (
	errRefused = &net.OpError{Op: "dial", Net: "tcp", Err: errors.New("connection refused: the fake Pod is offline")}
	errAborted = &net.OpError{Op: "read", Net: "tcp", Err: io.ErrUnexpectedEOF}
)

// Transport returns a transport that hands every request to s in memory, whatever
// its host. It carries WebSockets, and works inside a testing/synctest bubble.
func (s *Server) Transport() http.RoundTripper { return transport{s} }

type transport struct{ s *Server }

func (t transport) RoundTrip(req *http.Request) (*http.Response, error) {
	r, err := serverRequest(req)
	switch {
	case err != nil:
		return nil, err
	case req.Context().Err() != nil:
		return nil, req.Context().Err()
	case t.s.unreachable():
		return nil, errRefused
	}
	w := &recorder{req: req, header: make(http.Header, 10)}
	if t.s.intercept.Load() == nil && !isUpgrade(r) {
		// Our own handler honours the context, so it needs no goroutine.
		w.callHandler(t.s, r)
		return w.response()
	}

	ctx, cancel := context.WithCancel(req.Context())
	defer cancel()
	done := make(chan struct{})
	w.hijacked, w.abandoned = make(chan *http.Response), ctx.Done()
	go func() {
		defer close(done)
		w.callHandler(t.s, r.WithContext(ctx))
	}()
	select {
	case <-done:
		return w.response()
	case resp := <-w.hijacked:
		return resp, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	case <-t.s.closeCtx.Done():
		return nil, errAborted
	}
}

// serverRequest returns req as a server would receive it, and closes its body.
func serverRequest(req *http.Request) (*http.Request, error) {
	r := *req
	r.Body, r.GetBody, r.ContentLength = http.NoBody, nil, 0
	if req.Body != nil && req.Body != http.NoBody {
		defer req.Body.Close()
		body, err := io.ReadAll(req.Body)
		if err != nil {
			return nil, err
		}
		r.Body, r.ContentLength = io.NopCloser(bytes.NewReader(body)), int64(len(body))
	}
	u := *req.URL
	u.Scheme, u.Host, u.User, u.Fragment, u.RawFragment = "", "", nil, "", ""
	r.URL, r.RequestURI = &u, req.URL.RequestURI()
	r.Method, r.Host = cmp.Or(req.Method, http.MethodGet), cmp.Or(req.Host, req.URL.Host)
	r.Proto, r.ProtoMajor, r.ProtoMinor = "HTTP/1.1", 1, 1
	r.Header, r.RemoteAddr, r.TLS = copyHeader(req.Header), "127.0.0.1:0", nil
	if req.URL.Scheme == "https" {
		r.TLS = &tls.ConnectionState{HandshakeComplete: true}
	}
	return &r, nil
}

// copyHeader returns a shallow copy of h, which is never nil.
func copyHeader(h http.Header) http.Header {
	out := make(http.Header, len(h)+1)
	maps.Copy(out, h)
	return out
}

// A recorder is the http.ResponseWriter of the in-memory transport.
type recorder struct {
	req     *http.Request
	header  http.Header
	status  int
	body    bytes.Buffer
	aborted bool

	hijacked  chan *http.Response
	abandoned <-chan struct{} // closed when the client has stopped waiting
}

// callHandler runs h. As in net/http, a panic with http.ErrAbortHandler aborts the
// response. Any other panic is passed on.
func (w *recorder) callHandler(h http.Handler, r *http.Request) {
	defer func() {
		p := recover()
		if err, _ := p.(error); p != nil && !errors.Is(err, http.ErrAbortHandler) {
			panic(p)
		}
		w.aborted = w.aborted || p != nil
	}()
	h.ServeHTTP(w, r)
}

func (w *recorder) Header() http.Header { return w.header }

func (w *recorder) WriteHeader(status int) { w.status = cmp.Or(w.status, status) }

func (w *recorder) Write(p []byte) (int, error) {
	w.WriteHeader(http.StatusOK)
	return w.body.Write(p)
}

// Hijack completes the round trip with a pipe as the response's body, which is
// how net/http hands over an upgraded connection. With no upgrade, the client
// sees the connection break.
func (w *recorder) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	server, client := net.Pipe()
	rw := bufio.NewReadWriter(bufio.NewReader(server), bufio.NewWriter(server))
	if w.status != http.StatusSwitchingProtocols || w.hijacked == nil {
		w.aborted = true
		return server, rw, client.Close()
	}
	resp := w.responseWithoutBody()                   //nolint:bodyclose // the client closes it
	resp.Body, resp.Header = client, w.header.Clone() // the handler goes on using its own
	select {
	case w.hijacked <- resp:
		return server, rw, nil
	case <-w.abandoned:
		return server, rw, client.Close()
	}
}

func (w *recorder) responseWithoutBody() *http.Response {
	status := cmp.Or(w.status, http.StatusOK)
	return &http.Response{
		Status: strconv.Itoa(status) + " " + http.StatusText(status), StatusCode: status,
		Proto: "HTTP/1.1", ProtoMajor: 1, ProtoMinor: 1,
		Header: w.header, Body: http.NoBody, Request: w.req,
	}
}

func (w *recorder) response() (*http.Response, error) {
	if err := w.req.Context().Err(); err != nil {
		return nil, err
	}
	if w.aborted {
		return nil, errAborted
	}
	resp := w.responseWithoutBody()
	if w.req.Method == http.MethodHead {
		resp.ContentLength, _ = strconv.ParseInt(cmp.Or(w.header.Get("Content-Length"), "-1"), 10, 64)
	} else if w.body.Len() > 0 {
		resp.Body, resp.ContentLength = io.NopCloser(&w.body), int64(w.body.Len())
	}
	return resp, nil
}
