package inbox_test

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/solid-dco/dco/internal/encoding/podurl"
	"github.com/solid-dco/dco/internal/protocol/agent"
	"github.com/solid-dco/dco/internal/protocol/inbox"
	"github.com/solid-dco/dco/internal/solid/podhttp"
	"github.com/solid-dco/dco/internal/testkit/fixture"
)

var errStoreDown = errors.New("the store is down")

// A testInbox is an Inbox on a fake server, whose messages are plain text.
type testInbox struct {
	*inbox.Inbox
	*fixture.Env
	agent *agent.Agent

	mu      sync.Mutex
	handled []string // the messages given to the Handler since the latest wantDrainToHandle
}

func newTestInbox(env *fixture.Env, handle func(ctx context.Context, text string) error) *testInbox {
	party := env.Party("app")
	a, err := agent.Start(env.TB.Context(), agent.Options{WebID: party.WebID, Login: party.Login, Key: party.Key, Transport: env.Transport}, agent.Recipient)
	env.Must(err)
	env.TB.Cleanup(a.Close)
	in := &testInbox{Env: env, agent: a}
	in.Inbox = inbox.New(a, func(ctx context.Context, _ string, body []byte) error {
		in.mu.Lock()
		in.handled = append(in.handled, string(body))
		in.mu.Unlock()
		return handle(ctx, string(body))
	})
	return in
}

func (in *testInbox) post(text string) (url string) {
	url, err := in.agent.HTTP.Post(in.TB.Context(), in.agent.Inbox, "", "text/plain", []byte(text))
	in.Must(err)
	return url
}

// wantDrainToHandle drains the inbox, and compares the handled messages in sorted order.
func (in *testInbox) wantDrainToHandle(want ...string) {
	in.TB.Helper()
	in.handled = nil
	if finished, err := in.Drain(in.TB.Context(), time.Minute); !finished || err != nil {
		in.TB.Fatalf("Drain = %v, %v", finished, err)
	}
	slices.Sort(in.handled)
	if diff := cmp.Diff(want, in.handled); diff != "" {
		in.TB.Errorf("handled messages (-want +got):\n%s", diff)
	}
}

// wantStored compares the texts, in sorted order, in a container of the agent's storage.
func (in *testInbox) wantStored(path string, want ...string) {
	in.TB.Helper()
	children, err := in.agent.HTTP.List(in.TB.Context(), in.agent.Storage+path)
	if podhttp.Status(err) != http.StatusNotFound {
		in.Must(err)
	}
	var got []string
	for _, child := range children {
		doc, err := in.agent.HTTP.Get(in.TB.Context(), child.URL, "*/*")
		in.Must(err)
		got = append(got, string(doc.Body))
	}
	slices.Sort(got)
	if diff := cmp.Diff(want, got); diff != "" {
		in.TB.Errorf("%s (-want +got):\n%s", path, diff)
	}
}

func TestHandlersResultDecidesWhatBecomesOfAMessage(t *testing.T) {
	results := map[string]error{
		"accepted":  nil,
		"cancelled": inbox.JunkUnlessOutage(context.Canceled),
		"failed":    errStoreDown,
		"forged":    inbox.JunkUnlessOutage(errors.New("the signature is wrong")),
		"junk":      inbox.Junk("it is not a message"),
		"kept":      inbox.ErrKeep,
		"outage":    inbox.JunkUnlessOutage(&podhttp.StatusError{Code: http.StatusBadGateway}),
	}
	fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
		in := newTestInbox(env, func(_ context.Context, text string) error { return results[text] })
		urls := map[string]string{}
		for text := range results {
			urls[text] = in.post(text)
		}
		in.wantDrainToHandle("accepted", "cancelled", "failed", "forged", "junk", "kept", "outage")
		remaining := []string{"cancelled", "failed", "kept", "outage"}
		in.wantStored(podurl.RecipientInboxPath, remaining...)
		in.wantStored(podurl.SetAsidePath, "forged", "junk")
		for text, url := range urls {
			if got := in.Contains(url); got != slices.Contains(remaining, text) {
				t.Errorf("Contains(%s) = %v", text, got)
			}
		}
		in.wantDrainToHandle("cancelled", "failed", "outage")
	})
}

func TestKeptMessageIsHandledAgainOnlyOnRequestOrChange(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
		in := newTestInbox(env, func(context.Context, string) error { return inbox.ErrKeep })
		url := in.post("first")
		in.wantDrainToHandle("first")
		time.Sleep(30 * 24 * time.Hour)
		in.wantDrainToHandle()

		in.HandleAgain(url)
		in.wantDrainToHandle("first")
		env.Must(in.agent.HTTP.Put(t.Context(), url, "text/plain", []byte("other"), podhttp.Precondition{}))
		in.wantDrainToHandle("other")

		for range 2 { // removing what has gone is no error
			env.Must(in.Remove(t.Context(), url))
		}
		in.wantStored(podurl.RecipientInboxPath)
	})
}

func TestHandleAgainDuringHandlingIsNotLost(t *testing.T) {
	fixture.InFakeTime(t, func(_ *testing.T, env *fixture.Env) {
		in := newTestInbox(env, func(context.Context, string) error {
			time.Sleep(2 * time.Second)
			return inbox.ErrKeep
		})
		url := in.post("early")
		time.AfterFunc(time.Second, func() { in.HandleAgain(url) })
		in.wantDrainToHandle("early")
		in.wantDrainToHandle("early")
		in.wantDrainToHandle()
	})
}

func TestFailingMessageIsRetriedWithBackoffAndSetAsideAfterAWeek(t *testing.T) {
	fixture.InFakeTime(t, func(_ *testing.T, env *fixture.Env) {
		in := newTestInbox(env, func(context.Context, string) error { return errStoreDown })
		in.post("stuck")
		in.wantDrainToHandle("stuck")
		in.wantDrainToHandle("stuck")
		for range 20 {
			in.wantDrainToHandle()
			time.Sleep(5 * time.Minute)
			in.wantDrainToHandle("stuck")
		}
		in.wantStored(podurl.SetAsidePath)

		time.Sleep(7 * 24 * time.Hour)
		in.wantDrainToHandle("stuck")
		in.wantStored(podurl.SetAsidePath, "stuck")
		in.wantStored(podurl.RecipientInboxPath)
	})
}

func TestOldMessageThatHasSeldomFailedIsNotSetAside(t *testing.T) {
	fixture.InFakeTime(t, func(_ *testing.T, env *fixture.Env) {
		in := newTestInbox(env, func(context.Context, string) error { return errStoreDown })
		in.post("old")
		for range 3 {
			in.wantDrainToHandle("old")
			time.Sleep(30 * 24 * time.Hour)
		}
		in.wantStored(podurl.RecipientInboxPath, "old")
	})
}

func TestJunkStaysUntilItsCopyIsStored(t *testing.T) {
	fixture.InFakeTime(t, func(_ *testing.T, env *fixture.Env) {
		in := newTestInbox(env, func(context.Context, string) error { return inbox.Junk("it is not a message") })
		in.post("junk")
		env.Fake.Intercept(func(w http.ResponseWriter, r *http.Request, next http.Handler) {
			if r.Method == http.MethodPut {
				w.WriteHeader(http.StatusForbidden)
				return
			}
			next.ServeHTTP(w, r)
		})
		in.wantDrainToHandle("junk")
		in.wantStored(podurl.RecipientInboxPath, "junk")

		env.Fake.Intercept(nil)
		in.wantDrainToHandle("junk")
		in.wantStored(podurl.SetAsidePath, "junk")
	})
}

func TestContainerAndOversizedMessageNeverReachTheHandler(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
		in := newTestInbox(env, func(context.Context, string) error { return nil })
		env.Must(in.agent.MakeContainer(t.Context(), in.agent.Inbox+"folder/"))
		in.post(strings.Repeat("x", podhttp.MaxBody+1))
		in.post("ordinary")
		in.wantDrainToHandle("ordinary")
		in.wantStored(podurl.RecipientInboxPath)
	})
}

func TestSlowMessagesSpendOnlyTheBudgetAndThenGoLast(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
		in := newTestInbox(env, func(ctx context.Context, text string) error {
			if text == "quick" {
				return nil
			}
			<-ctx.Done()
			return ctx.Err()
		})
		for i := range 8 { // as many as are handled at once
			in.post(fmt.Sprint("slow ", i))
		}
		time.Sleep(time.Second)
		quick := in.post("quick")

		for _, wantQuickLeft := range []bool{true, false} {
			start := time.Now()
			finished, err := in.Drain(t.Context(), 3*time.Second)
			if finished || err != nil || time.Since(start) != 3*time.Second {
				t.Errorf("Drain = %v, %v after %v, want it unfinished after 3s", finished, err, time.Since(start))
			}
			if got := in.Contains(quick); got != wantQuickLeft {
				t.Errorf("the newest message is in the inbox: %v, want %v", got, wantQuickLeft)
			}
		}
	})
}

func TestDrainsDoNotOverlap(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
		var calls atomic.Int64
		in := newTestInbox(env, func(context.Context, string) error {
			calls.Add(1)
			time.Sleep(5 * time.Second)
			return nil
		})
		in.post("once")
		go func() { _, _ = in.Drain(t.Context(), time.Minute) }()
		synctest.Wait()
		if finished, err := in.Drain(t.Context(), time.Second); finished || err != nil {
			t.Errorf("a Drain that spent its budget waiting = %v, %v", finished, err)
		}
		if finished, err := in.Drain(t.Context(), time.Minute); !finished || err != nil || calls.Load() != 1 {
			t.Errorf("a Drain that waited = %v, %v, and the message was handled %d times", finished, err, calls.Load())
		}
	})
}

func TestDrainFailsIfTheInboxCannotBeListed(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
		in := newTestInbox(env, func(context.Context, string) error { return nil })
		env.Fake.SetOffline(true)
		if finished, err := in.Drain(t.Context(), time.Minute); finished || !podhttp.Temporary(err) {
			t.Errorf("Drain = %v, %v, want an outage", finished, err)
		}
	})
}
