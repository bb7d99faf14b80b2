package consent

import (
	"errors"
	"fmt"
	"html"
	"net/http"

	"github.com/solid-dco/dco/internal/solid/podhttp"
)

// An invalidLink is why a step of [Client.Connect] does not belong to the browser's flow.
type invalidLink struct{ error }

func (e invalidLink) Unwrap() error { return e.error }

// fail logs why a step failed, and tells the person what they can do about it.
func (h *connectHandler) fail(w http.ResponseWriter, err error) {
	h.client.agent.Log.Warn("connecting a person failed", "error", err)
	switch {
	case errors.Is(err, ErrUnavailable), podhttp.Temporary(err):
		h.showProblem(w, http.StatusServiceUnavailable, "Your Pod could not be reached. Try again in a moment.")
	case errors.As(err, new(invalidLink)):
		h.showProblem(w, http.StatusForbidden, "This link has been used or has expired, or it was made for another browser.")
	default:
		h.showProblem(w, http.StatusInternalServerError, "This application could not ask for your consent. The cause is in its log.")
	}
}

const problemPage = `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Your Pod is not connected</title>
<main>
<h1>Your Pod is not connected</h1>
<p>%s</p>
<p><a href="%s">Start again</a></p>
</main>
`

func (h *connectHandler) showProblem(w http.ResponseWriter, status int, text string) {
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	w.Header().Set("Content-Security-Policy", "default-src 'none'; frame-ancestors 'none'")
	w.WriteHeader(status)
	fmt.Fprintf(w, problemPage, html.EscapeString(text), html.EscapeString(h.cfg.URL))
}
