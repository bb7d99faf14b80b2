package watch

import (
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/solid-dco/dco/internal/encoding/podurl"
	"github.com/solid-dco/dco/internal/fakepod"
	"github.com/solid-dco/dco/internal/protocol/agent"
	"github.com/solid-dco/dco/internal/protocol/inbox"
	"github.com/solid-dco/dco/internal/protocol/message"
	"github.com/solid-dco/dco/internal/solid/accessrules"
	"github.com/solid-dco/dco/internal/solid/podhttp"
	"github.com/solid-dco/dco/vocab"
)

// The defaults of Options.
const (
	maxStale     = 30 * time.Second
	pollInterval = 30 * time.Second
	goneAfter    = time.Hour
)

// An env is an application's Watcher and a subject, Alice, on a fake server.
// The Watcher reads only when a test tells it to, until the test calls Start.
type env struct {
	*Watcher
	t          *testing.T
	server     *fakepod.Server
	alice, app *agent.Agent

	clockOffset atomic.Int64 // added to the agents' clock
	granted     int

	endedMu sync.Mutex
	ended   []string // "ID cause", for each call of OnEnded
}

// inFakeTime runs test with a new env in a synctest bubble, which also fails it
// if a goroutine outlives Close.
func inFakeTime(t *testing.T, o Options, test func(*testing.T, *env)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		e := &env{t: t, server: fakepod.New(fakepod.Options{BaseURL: "https://pods.example/"})}
		t.Cleanup(e.server.Close)
		e.alice, e.app = e.startAgent("alice", agent.Subject), e.startAgent("app", agent.Recipient)
		options := o
		options.OnEnded = func(c *Consent) {
			e.endedMu.Lock()
			defer e.endedMu.Unlock()
			e.ended = append(e.ended, c.ID+" "+c.Ending().Cause)
		}
		if options.OnMessage == nil {
			options.OnMessage = func(context.Context, string, []byte) error { return inbox.ErrKeep }
		}
		e.Watcher = New(e.app, options)
		t.Cleanup(e.Close)
		test(t, e)
	})
}

func (e *env) must(err error) {
	e.t.Helper()
	if err != nil {
		e.t.Fatal(err)
	}
}

func (e *env) now() time.Time { return time.Now().Add(time.Duration(e.clockOffset.Load())) }

func (e *env) startAgent(name string, role agent.Role) *agent.Agent {
	account, err := e.server.NewAccount(name)
	e.must(err)
	_, key, err := ed25519.GenerateKey(nil)
	e.must(err)
	a, err := agent.Start(e.t.Context(), agent.Options{
		WebID: account.WebID, Login: e.server.BearerLogin(), Key: key, Transport: e.server.Transport(), Now: e.now,
	}, role)
	e.must(err)
	e.t.Cleanup(a.Close)
	return a
}

// newReceipt returns the content of a receipt from Alice to the application. The
// first is CR-1, the second CR-2, and so on.
func (e *env) newReceipt() *message.Signed {
	e.granted++
	id := fmt.Sprint("CR-", e.granted)
	terms, err := vocab.Terms{
		Subject: e.alice.WebID, Controller: e.app.WebID, Resources: []string{e.alice.Storage + "health/"},
		Purposes: []vocab.Purpose{vocab.Marketing, vocab.ServiceProvision},
	}.Normalize()
	e.must(err)
	return &message.Signed{Message: message.Message{Kind: message.Receipt, ID: id, Terms: terms, Record: e.alice.Storage + podurl.RecordsPath + id}}
}

// grant watches a new consent, which has an active record.
func (e *env) grant() *Consent { return e.grantReceipt(e.newReceipt()) }

func (e *env) grantReceipt(receipt *message.Signed) *Consent {
	c := NewConsent(message.Chain{receipt})
	e.writeRecord(c, func(*vocab.Record) {})
	e.must(e.alice.Rules.Share(e.t.Context(), accessrules.Share{Tag: c.ID, URL: c.Record, Agents: []string{e.app.WebID}, Modes: vocab.Read}))
	e.Add(c)
	return c
}

// writeRecord stores what change makes of an active record with the receipt's terms.
func (e *env) writeRecord(c *Consent, change func(*vocab.Record)) {
	e.t.Helper()
	record := vocab.Record{ID: c.ID, Terms: c.Terms, Status: vocab.Active}
	change(&record)
	body, err := record.Turtle()
	e.must(err)
	e.must(e.alice.HTTP.Put(e.t.Context(), c.Record, "text/turtle", body, podhttp.Precondition{}))
}

// withdraw marks the record as revoked, and sends no notice.
func (e *env) withdraw(c *Consent) {
	e.writeRecord(c, func(r *vocab.Record) { r.Status = vocab.Revoked })
}

func (e *env) read(c *Consent) error { return e.ReadRecord(e.t.Context(), c, false) }

// startRead calls ReadRecord in a goroutine, and returns once that is blocked.
func (e *env) startRead(ctx context.Context, c *Consent, forceNew bool) <-chan error {
	result := make(chan error, 1)
	go func() { result <- e.ReadRecord(ctx, c, forceNew) }()
	synctest.Wait()
	return result
}

// A recordHandler answers a read of a record. The fake server is next.
type recordHandler func(w http.ResponseWriter, r *http.Request, next http.Handler)

// interceptReads passes every GET of a record to handle, and counts them.
func (e *env) interceptReads(handle recordHandler) *atomic.Int64 {
	var reads atomic.Int64
	e.server.Intercept(func(w http.ResponseWriter, r *http.Request, next http.Handler) {
		if r.Method == http.MethodGet && strings.Contains(r.URL.Path, podurl.RecordsPath) {
			reads.Add(1)
			handle(w, r, next)
			return
		}
		next.ServeHTTP(w, r)
	})
	return &reads
}

func replyNormally(w http.ResponseWriter, r *http.Request, next http.Handler) { next.ServeHTTP(w, r) }

func replyWithStatus(code int) recordHandler {
	return func(w http.ResponseWriter, _ *http.Request, _ http.Handler) { w.WriteHeader(code) }
}

// replyLate has the server answer at once, and delivers that answer after delay.
func replyLate(delay time.Duration) recordHandler {
	return func(w http.ResponseWriter, r *http.Request, next http.Handler) {
		answer := httptest.NewRecorder()
		next.ServeHTTP(answer, r)
		select {
		case <-time.After(delay):
		case <-r.Context().Done():
		}
		w.Header().Set("Content-Type", answer.Header().Get("Content-Type"))
		w.WriteHeader(answer.Code)
		_, _ = answer.Body.WriteTo(w)
	}
}

func (e *env) wantFresh(c *Consent, want bool) {
	e.t.Helper()
	if got := e.IsFresh(c, e.now()); got != want {
		e.t.Errorf("IsFresh(%s) = %v, want %v", c.ID, got, want)
	}
}

// wantEnded compares the calls of OnEnded so far, each as "ID cause", once the
// Watcher has nothing more to do at this instant.
func (e *env) wantEnded(want ...string) {
	e.t.Helper()
	synctest.Wait()
	e.endedMu.Lock()
	defer e.endedMu.Unlock()
	if diff := cmp.Diff(want, e.ended); diff != "" {
		e.t.Errorf("calls of OnEnded (-want +got):\n%s", diff)
	}
}

func (e *env) wantDenial(err error, want vocab.Reason) {
	e.t.Helper()
	if denial, ok := errors.AsType[*vocab.Denial](err); !ok || denial.Reason != want {
		e.t.Errorf("got %v, want a denial for the reason %q", err, want)
	}
}

// wantUnknown fails the test unless err is an error that is not a denial.
func (e *env) wantUnknown(err error) {
	e.t.Helper()
	if _, denied := errors.AsType[*vocab.Denial](err); err == nil || denied {
		e.t.Errorf("got %v, want an error that leaves the status unknown", err)
	}
}
