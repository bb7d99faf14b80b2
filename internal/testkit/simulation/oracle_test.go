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

// An oracle knows what really happened, because it sees each write as the server
// accepts it. It fails the test when a client's behaviour contradicts that.
type oracle struct {
	t *testing.T

	mu       sync.Mutex
	byURL    map[string]*consentFacts // each consent has a resource of its own
	byID     map[string]*consentFacts
	history  []string // printed with a violation
	began    time.Time
	reported bool // whether a violation has been reported
}

// consentFacts is what the oracle knows about one consent. A zero time means
// that the event has not happened.
type consentFacts struct {
	id, url            string
	end                time.Time
	granted, withdrawn time.Time
	allowedFor         map[string]bool      // by WebID: whether a check has allowed a use
	handledAt          map[string]time.Time // by WebID: when the handler succeeded
	learnedAt          map[string]time.Time // by process name or WebID: when it first knew of the ending
}

func (c *consentFacts) inForce(at time.Time) bool {
	return c.withdrawn.IsZero() && (c.end.IsZero() || !at.After(c.end))
}

func (o *oracle) log(format string, args ...any) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.logLocked(format, args...)
}

func (o *oracle) logLocked(format string, args ...any) {
	o.history = append(o.history, fmt.Sprintf("%10v ", time.Since(o.began).Round(time.Millisecond))+fmt.Sprintf(format, args...))
}

// reportViolation fails the test for a broken guarantee, unless one has already
// been reported. The caller holds o.mu.
func (o *oracle) reportViolation(format string, args ...any) {
	if !o.reported {
		o.reported = true
		o.t.Errorf("%s, at %v\n%s", fmt.Sprintf(format, args...), time.Since(o.began), strings.Join(o.history, "\n"))
	}
}

// onRequest registers a request for url. It is called with an empty id when the
// controller asks, and again with the ID when the owner lists the request.
func (o *oracle) onRequest(id, url string, end time.Time) {
	o.mu.Lock()
	defer o.mu.Unlock()
	c := o.byURL[url]
	if c == nil {
		c = &consentFacts{url: url, end: end, allowedFor: map[string]bool{}, handledAt: map[string]time.Time{}, learnedAt: map[string]time.Time{}}
		o.byURL[url] = c
	}
	c.id = id
	if id != "" {
		o.byID[id] = c
	}
}

// intercept is the server's middleware. It looks at each successful write of a
// record, and each message posted to the subject's inbox.
func (o *oracle) intercept(w http.ResponseWriter, r *http.Request, next http.Handler) {
	isRecordWrite := r.Method == http.MethodPut && strings.Contains(r.URL.Path, "/records/")
	isInboxMessage := r.Method == http.MethodPost && strings.HasSuffix(r.URL.Path, "/inbox/")
	if !isRecordWrite && !isInboxMessage {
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
	case isRecordWrite:
		o.onRecordWritten(path.Base(r.URL.Path), body)
	default:
		o.onInboxMessage(body)
	}
}

// onRecordWritten notes a grant or a withdrawal, and checks that no withdrawal is undone.
func (o *oracle) onRecordWritten(id string, body []byte) {
	c := o.byID[id]
	if c == nil {
		return // an access document
	}
	switch revoked := bytes.Contains(body, []byte("dco:Revoked")); {
	case revoked && c.withdrawn.IsZero():
		c.withdrawn = time.Now()
		o.logLocked("the record of %s says withdrawn", id)
	case !revoked && !c.withdrawn.IsZero():
		o.reportViolation("the record of %s was revived", id)
	case !revoked:
		c.granted = time.Now()
	}
}

// onInboxMessage checks that no acknowledgement comes before the handler has succeeded.
func (o *oracle) onInboxMessage(body []byte) {
	m, err := message.Parse(body)
	if err != nil || m.Kind != message.Acknowledgement {
		return
	}
	c, webID := o.byID[path.Base(m.Record)], m.Terms.Controller
	if c.allowedFor[webID] && c.handledAt[webID].IsZero() {
		o.reportViolation("acknowledged before the handler succeeded: %s by %s", c.id, webID)
	}
}

// onCheckResult compares a check's result with the facts. After a withdrawal, a
// use may still be allowed only for maxStale, only by a client that has not
// learned of it, and never by a CheckNow that began later.
func (o *oracle) onCheckResult(p *process, url string, began time.Time, usedCheckNow bool, denial *vocab.Denial, err error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	c, now, webID := o.byURL[url], time.Now(), p.app.party.WebID
	if denial != nil && denial.Reason == vocab.ReasonWithdrawn {
		if c.withdrawn.IsZero() {
			o.reportViolation("a live consent was called withdrawn: %s", c.id)
		}
		c.markLearned(p.name)
	}
	if err != nil {
		return
	}
	c.allowedFor[webID] = true
	knew := func(key string) bool { return !c.learnedAt[key].IsZero() && began.After(c.learnedAt[key]) }
	switch {
	case c.granted.IsZero():
		o.reportViolation("allowed with no grant: %s", c.id)
	case !c.end.IsZero() && now.After(c.end):
		o.reportViolation("allowed after expiry: %s", c.id)
	case c.withdrawn.IsZero():
	case knew(p.name) || knew(webID):
		o.reportViolation("allowed after the client had seen the withdrawal: %s on %s", c.id, p.name)
	case now.Sub(c.withdrawn) > maxStale, usedCheckNow && began.After(c.withdrawn):
		o.reportViolation("allowed on a stale status: %s on %s, %v after the withdrawal", c.id, p.name, now.Sub(c.withdrawn))
	}
}

func (c *consentFacts) markLearned(key string) {
	if c.learnedAt[key].IsZero() {
		c.learnedAt[key] = time.Now()
	}
}

// onHandlerStart checks that the consent has really ended. The handler calls
// recordSuccess just before it returns nil.
func (o *oracle) onHandlerStart(p *process, e revoke.Event) (recordSuccess func()) {
	o.mu.Lock()
	defer o.mu.Unlock()
	c, webID := o.byURL[e.Terms.Resources[0]], p.app.party.WebID
	o.logLocked("%s handles %s: %s", p.name, c.id, e.Cause)
	if c.inForce(time.Now()) || e.Cause == revoke.Withdrawn && c.withdrawn.IsZero() {
		o.reportViolation("a handler ran for a live consent: %s", c.id)
	}
	c.markLearned(webID)
	return func() {
		o.mu.Lock()
		defer o.mu.Unlock()
		c.handledAt[webID] = time.Now()
	}
}

// A statusWriter remembers the status code of a response.
type statusWriter struct {
	http.ResponseWriter
	code int
}

func (w *statusWriter) WriteHeader(code int) {
	w.code = code
	w.ResponseWriter.WriteHeader(code)
}
