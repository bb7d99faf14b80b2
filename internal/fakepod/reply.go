package fakepod

import (
	"encoding/json"
	"net/http"
	"strconv"
	"strings"
	"time"
)

// A reply is a response that is built while Server.mu is held, and sent after it is
// released. Checks return the zero reply to mean that they passed.
type reply struct {
	status      int
	contentType string
	body        []byte        // shared with the tree, so never modified
	delay       time.Duration // how long to wait before sending
}

func (rep reply) failed() bool { return rep.status >= http.StatusBadRequest }

func (rep reply) send(w http.ResponseWriter, r *http.Request) {
	h := w.Header()
	if rep.contentType != "" {
		h["Content-Type"] = []string{rep.contentType}
		h["Content-Length"] = []string{strconv.Itoa(len(rep.body))}
	}
	if rep.status == http.StatusUnauthorized {
		h["Www-Authenticate"] = append(h["Www-Authenticate"], `Bearer scope="openid webid"`)
	}
	w.WriteHeader(rep.status)
	if len(rep.body) > 0 && r.Method != http.MethodHead {
		_, _ = w.Write(rep.body) // a client that has left needs no answer
	}
}

// errorReply returns an error in the real server's JSON format.
func errorReply(status int, message string) reply {
	return jsonReply(status, "application/json", struct {
		Name       string `json:"name"`
		Message    string `json:"message"`
		StatusCode int    `json:"statusCode"`
	}{strings.ReplaceAll(http.StatusText(status), " ", "") + "HttpError", message, status})
}

func jsonReply[T any](status int, contentType string, v T) reply {
	return reply{status: status, contentType: contentType, body: mustJSON(v)}
}

// mustJSON is for this package's own types, which always marshal.
func mustJSON[T any](v T) []byte { return must(json.Marshal(v)) }

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}
