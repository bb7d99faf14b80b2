package gate

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"

	"github.com/solid-dco/dco/internal/encoding/podurl"
	"github.com/solid-dco/dco/internal/solid/podhttp"
)

// upstreamTransport carries the gate's own requests. Those for its server go
// straight to the wrapped handler, so they never come back through the gate. The
// rest go to outside.
type upstreamTransport struct {
	*scope
	next    http.Handler
	outside http.RoundTripper
}

func (u *upstreamTransport) RoundTrip(req *http.Request) (*http.Response, error) {
	url, err := podurl.Normalize(req.URL.String())
	if err != nil || !podurl.Covers(u.base, url) {
		return u.outside.RoundTrip(req)
	}
	r := u.rewriteRequest(req, url)
	r.RemoteAddr, r.Body = "127.0.0.1:0", cmp.Or(req.Body, io.ReadCloser(http.NoBody))
	defer r.Body.Close()

	w := newReplyRecorder(podhttp.MaxBody)
	if err := cmp.Or(w.capture(u.next, r), req.Context().Err()); err != nil {
		return nil, err
	}
	return &http.Response{
		Status: fmt.Sprintf("%d %s", w.status, http.StatusText(w.status)), StatusCode: w.status,
		Proto: "HTTP/1.1", ProtoMajor: 1, ProtoMinor: 1, Request: req,
		Header: w.header, Body: io.NopCloser(&w.body), ContentLength: int64(w.body.Len()),
	}, nil
}

// hostPort returns the server's host with its port, the form that AllowHosts
// takes.
func (s *scope) hostPort() string {
	if _, _, err := net.SplitHostPort(s.host); err == nil {
		return s.host
	} else if s.scheme == "http" {
		return s.host + ":80"
	}
	return s.host + ":443"
}

// A replyRecorder collects a handler's reply, with a body of at most limit bytes.
type replyRecorder struct {
	header http.Header
	status int
	body   bytes.Buffer
	limit  int
	err    error
}

func newReplyRecorder(limit int) *replyRecorder {
	return &replyRecorder{header: http.Header{}, limit: limit}
}

// capture runs h, and fails unless it gave a complete reply. A truncated record
// could still parse, and lack a condition.
func (w *replyRecorder) capture(h http.Handler, r *http.Request) (err error) {
	defer func() {
		if cause := recover(); cause != nil { // a handler aborts a reply by panicking
			err = cmp.Or(w.err, fmt.Errorf("the server's reply was cut off: %v", cause))
		}
	}()
	// httputil.ReverseProxy aborts on a truncated reply only if the context has an http.Server.
	h.ServeHTTP(w, r.WithContext(context.WithValue(r.Context(), http.ServerContextKey, new(http.Server))))
	w.WriteHeader(http.StatusOK)
	if length := w.header.Get("Content-Length"); w.err == nil && r.Method != http.MethodHead &&
		length != "" && length != fmt.Sprint(w.body.Len()) {
		return errors.New("the server's reply was cut off")
	}
	return w.err
}

func (w *replyRecorder) Header() http.Header { return w.header }

func (w *replyRecorder) WriteHeader(status int) {
	if w.status == 0 && status >= http.StatusOK {
		w.status = status
	}
}

func (w *replyRecorder) Write(p []byte) (int, error) {
	w.WriteHeader(http.StatusOK)
	if w.err != nil || w.body.Len()+len(p) > w.limit {
		w.err = podhttp.ErrTooLarge
		return 0, w.err
	}
	return w.body.Write(p)
}
