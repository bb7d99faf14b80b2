package relay

import (
	"errors"
	"io"
	"net/http"
	"time"
)

// Pace drops a client that stalls for longer than limit while it sends a body
// or takes one. A body of any length, and a quiet channel, may go on.
func Pace(next http.Handler, limit time.Duration) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		control := http.NewResponseController(w)
		if r.ContentLength != 0 {
			r = r.WithContext(r.Context())
			r.Body = &pacedBody{r.Body, control, limit}
			_ = control.SetReadDeadline(time.Now().Add(limit)) // also for a body that is refused unread
		}
		next.ServeHTTP(&pacedWriter{w, control, limit}, r)
		_ = control.SetWriteDeadline(time.Now().Add(limit)) // for the last flush, after which the server lifts it
	})
}

type pacedBody struct {
	io.ReadCloser
	control *http.ResponseController
	limit   time.Duration
}

func (b *pacedBody) Read(p []byte) (int, error) {
	_ = b.control.SetReadDeadline(time.Now().Add(b.limit))
	n, err := b.ReadCloser.Read(p)
	if errors.Is(err, io.EOF) {
		_ = b.control.SetReadDeadline(time.Time{})
	}
	return n, err
}

type pacedWriter struct {
	http.ResponseWriter
	control *http.ResponseController
	limit   time.Duration
}

func (w *pacedWriter) Write(p []byte) (int, error) {
	defer w.limited()()
	return w.ResponseWriter.Write(p)
}

func (w *pacedWriter) FlushError() error {
	defer w.limited()()
	return w.control.Flush()
}

// limited sets a deadline, and returns the function that lifts it.
func (w *pacedWriter) limited() func() {
	_ = w.control.SetWriteDeadline(time.Now().Add(w.limit))
	return func() { _ = w.control.SetWriteDeadline(time.Time{}) }
}

func (w *pacedWriter) Unwrap() http.ResponseWriter { return w.ResponseWriter }
