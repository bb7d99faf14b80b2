package simulation

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"path"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/solid-dco/dco/internal/protocol/message"
	"github.com/solid-dco/dco/revoke"
	"github.com/solid-dco/dco/vocab"
)

// The oracle knows what really happened, from the server's side of the wire,
// and fails the test when a client acts against it.
type oracle struct {
	t *testing.T

	mu       sync.Mutex
	byURL    map[string]*truth // each consent has a resource of its own
	byID     map[string]*truth
	history  []string
	began    time.Time
	reported bool
}

type truth struct {
	id, url            string
	end                time.Time
	granted, withdrawn time.Time
	held               map[string]bool      // by WebID: a check was allowed
	handled            map[string]time.Time // by WebID: the handler succeeded
	seen               map[string]time.Time // by process or WebID: it knew of the ending
}

func (c *truth) live(at time.Time) bool {
	return c.withdrawn.IsZero() && (c.end.IsZero() || !at.After(c.end))
}

func (o *oracle) note(format string, args ...any) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.noteLocked(format, args...)
}

func (o *oracle) noteLocked(format string, args ...any) {
	o.history = append(o.history, fmt.Sprintf("%10v ", time.Since(o.began).Round(time.Millisecond))+fmt.Sprintf(format, args...))
}

// violated reports the first broken guarantee. The caller holds o.mu.
func (o *oracle) violated(format string, args ...any) {
	if !o.reported {
		o.reported = true
		o.t.Errorf("%s, at %v\n%s", fmt.Sprintf(format, args...), time.Since(o.began), strings.Join(o.history, "\n"))
	}
}

func (o *oracle) asked(id, url string, end time.Time) {
	o.mu.Lock()
	defer o.mu.Unlock()
	c := o.byURL[url]
	if c == nil {
		c = &truth{url: url, end: end, held: map[string]bool{}, handled: map[string]time.Time{}, seen: map[string]time.Time{}}
		o.byURL[url] = c
	}
	if c.id = id; id != "" {
		o.byID[id] = c
	}
}

// watch sees each request that reaches the server.
func (o *oracle) watch(w http.ResponseWriter, r *http.Request, next http.Handler) {
	record := r.Method == http.MethodPut && strings.Contains(r.URL.Path, "/records/")
	mail := r.Method == http.MethodPost && strings.HasSuffix(r.URL.Path, "/inbox/")
	if !record && !mail {
		next.ServeHTTP(w, r)
		return
	}
	body, _ := io.ReadAll(r.Body)
	r.Body = io.NopCloser(bytes.NewReader(body))
	// The lock is held over the write, which takes no time, so that nobody can
	// learn of it before the oracle does.
	o.mu.Lock()
	defer o.mu.Unlock()
	status := &statusWriter{ResponseWriter: w}
	next.ServeHTTP(status, r)
	switch {
	case status.code >= http.StatusMultipleChoices:
	case record:
		o.recorded(path.Base(r.URL.Path), body)
	default:
		o.posted(body)
	}
}

func (o *oracle) recorded(id string, body []byte) {
	c := o.byID[id]
	if c == nil {
		return // an access document
	}
	switch revoked := bytes.Contains(body, []byte("dco:Revoked")); {
	case revoked && c.withdrawn.IsZero():
		c.withdrawn = time.Now()
		o.noteLocked("the record of %s says withdrawn", id)
	case !revoked && !c.withdrawn.IsZero():
		o.violated("the record of %s was revived", id)
	case !revoked:
		c.granted = time.Now()
	}
}

func (o *oracle) posted(body []byte) {
	m, err := message.Parse(body)
	if err != nil || m.Kind != message.Acknowledgement {
		return
	}
	c, who := o.byID[path.Base(m.Record)], m.Terms.Controller
	if c.held[who] && c.handled[who].IsZero() {
		o.violated("acknowledged before the handler succeeded: %s by %s", c.id, who)
	}
}

// checked judges a check that began at the given time and has just returned.
func (o *oracle) checked(p *process, url string, began time.Time, anew bool, denial *vocab.Denial, err error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	c, now, who := o.byURL[url], time.Now(), p.app.party.WebID
	if denial != nil && denial.Reason == vocab.ReasonWithdrawn {
		if c.withdrawn.IsZero() {
			o.violated("a live consent was called withdrawn: %s", c.id)
		}
		c.see(p.name)
	}
	if err != nil {
		return
	}
	c.held[who] = true
	knew := func(key string) bool { return !c.seen[key].IsZero() && began.After(c.seen[key]) }
	switch {
	case c.granted.IsZero():
		o.violated("allowed with no grant: %s", c.id)
	case !c.end.IsZero() && now.After(c.end):
		o.violated("allowed after expiry: %s", c.id)
	case c.withdrawn.IsZero():
	case knew(p.name) || knew(who):
		o.violated("allowed after the client had seen the withdrawal: %s on %s", c.id, p.name)
	case now.Sub(c.withdrawn) > maxStale, anew && began.After(c.withdrawn):
		o.violated("allowed on a stale status: %s on %s, %v after the withdrawal", c.id, p.name, now.Sub(c.withdrawn))
	}
}

func (c *truth) see(key string) {
	if c.seen[key].IsZero() {
		c.seen[key] = time.Now()
	}
}

// handling judges the start of a handler, and returns the call for its success.
func (o *oracle) handling(p *process, e revoke.Event) (succeeded func()) {
	o.mu.Lock()
	defer o.mu.Unlock()
	c, who := o.byURL[e.Terms.Resources[0]], p.app.party.WebID
	o.noteLocked("%s handles %s: %s", p.name, c.id, e.Cause)
	if c.live(time.Now()) || e.Cause == revoke.Withdrawn && c.withdrawn.IsZero() {
		o.violated("a handler ran for a live consent: %s", c.id)
	}
	c.see(who)
	return func() {
		o.mu.Lock()
		defer o.mu.Unlock()
		c.handled[who] = time.Now()
	}
}

type statusWriter struct {
	http.ResponseWriter
	code int
}

func (w *statusWriter) WriteHeader(code int) {
	w.code = code
	w.ResponseWriter.WriteHeader(code)
}
