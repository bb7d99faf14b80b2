package main

import (
	"errors"
	"io"
	"net/http"
	"time"
)

// dropStalledClients drops a client that makes no progress for longer than
// timeout while it sends a request's body or reads a reply. The deadline is set
// for each read and write, so a body of any length, and a notification channel
// that is quiet for hours, can go on.
func dropStalledClients(next http.Handler, timeout time.Duration) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		control := http.NewResponseController(w)
		if r.ContentLength != 0 {
			r = r.WithContext(r.Context()) // a copy, since a handler must not change its request
			r.Body = &deadlineBody{r.Body, control, timeout}
			// If next refuses without reading the body, net/http reads it instead.
			_ = control.SetReadDeadline(time.Now().Add(timeout))
		}
		next.ServeHTTP(&deadlineWriter{w, control, timeout}, r)
		// net/http sends what it has buffered after we return, and then clears this deadline.
		_ = control.SetWriteDeadline(time.Now().Add(timeout))
	})
}

// A deadlineBody is a request body whose every Read has a timeout.
type deadlineBody struct {
	io.ReadCloser
	control *http.ResponseController
	timeout time.Duration
}

func (b *deadlineBody) Read(p []byte) (int, error) {
	_ = b.control.SetReadDeadline(time.Now().Add(b.timeout))
	n, err := b.ReadCloser.Read(p)
	if errors.Is(err, io.EOF) {
		_ = b.control.SetReadDeadline(time.Time{})
	}
	return n, err
}

// A deadlineWriter is a ResponseWriter whose every Write and Flush has a timeout.
type deadlineWriter struct {
	http.ResponseWriter
	control *http.ResponseController
	timeout time.Duration
}

func (w *deadlineWriter) Write(p []byte) (int, error) {
	w.setDeadline()
	defer w.clearDeadline()
	return w.ResponseWriter.Write(p)
}

func (w *deadlineWriter) FlushError() error {
	w.setDeadline()
	defer w.clearDeadline()
	return w.control.Flush()
}

func (w *deadlineWriter) setDeadline() { _ = w.control.SetWriteDeadline(time.Now().Add(w.timeout)) }

func (w *deadlineWriter) clearDeadline() { _ = w.control.SetWriteDeadline(time.Time{}) }

// Unwrap lets an http.ResponseController hijack the connection for a WebSocket.
func (w *deadlineWriter) Unwrap() http.ResponseWriter { return w.ResponseWriter }
