package consent_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/internal/testkit/fixture"
	"github.com/solid-dco/dco/revoke"
	"github.com/solid-dco/dco/vocab"
)

func withStore(store consent.Store) func(*consent.Config) {
	return func(c *consent.Config) { c.Store = store }
}

func withoutHandler(c *consent.Config) { c.OnRevoke = nil }

func wantAcknowledged(p *fixture.Pair, id string, want bool) {
	p.TB.Helper()
	c, err := p.Owner.Consent(p.TB.Context(), id)
	p.Must(err)
	if got := !c.Recipients[0].Acknowledged.IsZero(); got != want {
		p.TB.Errorf("acknowledged is %v, want %v", got, want)
	}
}

func TestEndingCancelsAStalledDownloadInOnGrant(t *testing.T) {
	for name, stall := range map[string]fixture.RoundTripper{
		"before the reply": func(r *http.Request) (*http.Response, error) {
			<-r.Context().Done()
			return nil, r.Context().Err()
		},
		"within the body": func(r *http.Request) (*http.Response, error) {
			body, server := io.Pipe()
			context.AfterFunc(r.Context(), func() { server.CloseWithError(r.Context().Err()) })
			return &http.Response{StatusCode: http.StatusOK, Body: body, Request: r}, nil
		},
	} {
		t.Run(name, func(t *testing.T) {
			fixture.InFakeTime(t, func(_ *testing.T, env *fixture.Env) {
				result := make(chan error, 1)
				p := env.Pair(func(c *consent.Config) {
					c.Transport = fixture.RoundTripper(func(r *http.Request) (*http.Response, error) {
						if r.Header.Get("Dco-Purpose") != "" {
							return stall(r)
						}
						return env.Transport.RoundTrip(r)
					})
					c.OnGrant = func(_ context.Context, client *consent.Client, c consent.Consent) error {
						resp, err := client.HTTP(vocab.ServiceProvision).Get(c.Terms.Resources[0]) //nolint:noctx // even such a download must stop
						if err == nil {
							defer resp.Body.Close()
							_, err = io.ReadAll(resp.Body)
						}
						result <- err
						return err
					}
				})
				id := grantAndWait(p, p.Request()).ID
				p.Withdraw(id)
				synctest.Wait()
				env.Must(p.Handled.Are(revoke.Withdrawn, id))
				env.WantDenied(<-result, vocab.ReasonWithdrawn)
			})
		})
	}
}

func TestHandlersDoNotQueueBehindGrantsButWaitForTheirOwn(t *testing.T) {
	fixture.InFakeTime(t, func(_ *testing.T, env *fixture.Env) {
		unstall := make(chan struct{})
		p := env.Pair(func(c *consent.Config) {
			c.OnGrant = func(context.Context, *consent.Client, consent.Consent) error {
				<-unstall // it ignores its context
				return nil
			}
		})
		var ids []string
		for i := range 66 {
			ids = append(ids, grantAndWait(p, p.Request(fmt.Sprint(i))).ID)
		}
		running, queued := ids[0], ids[65]
		p.Withdraw(running)
		p.Withdraw(queued)
		time.Sleep(time.Minute)
		wantAcknowledged(p, running, false)
		wantAcknowledged(p, queued, true)

		close(unstall)
		p.AwaitAcknowledged(running)
		env.Must(p.Handled.Are(revoke.Withdrawn, running, queued))
	})
}

func TestOnGrantFollowsAnEndingWhoseNoticeNeverCame(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
		calls := make(chan string, 3)
		p := env.Pair(noPushOrPolling, func(c *consent.Config) {
			c.OnGrant = func(_ context.Context, _ *consent.Client, c consent.Consent) error {
				calls <- "OnGrant " + c.ID
				return nil
			}
			c.OnRevoke = func(_ context.Context, e revoke.Event) error {
				time.Sleep(time.Minute)
				calls <- "OnRevoke " + e.ID
				return nil
			}
		})
		first := grantAndWait(p, p.Request()).ID
		revokeWithoutNotice(p, first)
		second := grantAndWait(p, p.Request()).ID
		want := []string{"OnGrant " + first, "OnRevoke " + first, "OnGrant " + second}
		if diff := cmp.Diff(want, []string{<-calls, <-calls, <-calls}); diff != "" {
			t.Errorf("(-want +got):\n%s", diff)
		}
	})
}

func TestAcknowledgementWaitsForAnEraserThatIsDown(t *testing.T) {
	fixture.InFakeTime(t, func(_ *testing.T, env *fixture.Env) {
		shared := withStore(consent.NewMemoryStore())
		p := env.Pair(shared, withoutHandler, func(c *consent.Config) {
			c.OnGrant = func(ctx context.Context, _ *consent.Client, _ consent.Consent) error {
				<-ctx.Done() // so this replica holds the claim when the consent ends
				return ctx.Err()
			}
		})
		env.Must(p.App.Client(shared, p.Handled.SetAsHandler).Close())
		var ids []string
		for i := range 8 {
			ids = append(ids, p.Withdraw(grantAndWait(p, p.Request(fmt.Sprint(i))).ID).ID)
			time.Sleep(time.Minute)
			wantAcknowledged(p, ids[i], false)
		}
		p.App.Client(shared, p.Handled.SetAsHandler)
		for _, id := range ids {
			p.AwaitAcknowledged(id)
		}
		env.Must(p.Handled.Are(revoke.Withdrawn, ids...))
	})
}

func TestApplicationThatNeverHadAHandlerAcknowledges(t *testing.T) {
	fixture.InFakeTime(t, func(_ *testing.T, env *fixture.Env) {
		shared := withStore(consent.NewMemoryStore())
		p := env.Pair(shared, withoutHandler)
		id := grantAndWait(p, p.Request()).ID
		env.Must(p.Client.Close())
		p.Withdraw(id)
		p.App.Client(shared)
		p.AwaitAcknowledged(id)
	})
}

func TestScriptLeavesTheCallbacksThatVersion1EntriesAreOwed(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
		store, owed := consent.NewMemoryStore(), 0
		env.Advance(time.Until(fixtureTime))
		for _, e := range fixtureEntries(t, 1) {
			env.Must(store.Put(t.Context(), e))
			owed += bytes.Count(e.Value, []byte(`"duty":"handle"`)) + bytes.Count(e.Value, []byte(`"duty":"announce"`))
		}
		env.Party("alice").Owner()
		script := env.Party("app").Client(withStore(store))
		synctest.Wait()
		if got := script.Stats().Unfinished; got != owed || owed == 0 {
			t.Errorf("%d entries are unfinished, want %d", got, owed)
		}
	})
}

// A warningCounter counts the log's warnings that hold some text.
type warningCounter struct {
	text  string
	count atomic.Int64
}

func (w *warningCounter) Write(line []byte) (int, error) {
	if bytes.Contains(line, []byte("WARN")) && bytes.Contains(line, []byte(w.text)) {
		w.count.Add(1)
	}
	return len(line), nil
}

func (w *warningCounter) setAsLogger(c *consent.Config) {
	c.Logger = slog.New(slog.NewTextHandler(w, nil))
}

func TestReceiptForAnotherStoreIsWarnedOf(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
		p, warnings := env.Pair(noPushOrPolling), &warningCounter{text: "give every process the same durable Config.Store"}
		p.App.Client(warnings.setAsLogger)
		pending := p.Ask(p.Request())
		synctest.Wait()
		_, err := p.Owner.Grant(t.Context(), pending.ID, pending.Terms)
		env.Must(err)
		synctest.Wait()
		if n := warnings.count.Load(); n != 1 {
			t.Errorf("there are %d warnings, want 1", n)
		}
	})
}

// A failedOverStore has announced a write and lost it, so Wait always returns at once.
type failedOverStore struct {
	consent.Store
	scans atomic.Int64
}

func (s *failedOverStore) Wait(ctx context.Context, _ int64) error { return ctx.Err() }

func (s *failedOverStore) Scan(ctx context.Context, after int64, f func(consent.Entry) error) error {
	if s.scans.Add(1) > 1000 {
		return errors.New("too many scans") // so that a busy loop fails the test and does not hang it
	}
	return s.Store.Scan(ctx, after, f)
}

func TestClientIdlesAfterTheStoreLosesAWrite(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
		store := &failedOverStore{Store: consent.NewMemoryStore()}
		env.Party("app").Client(withStore(store))
		time.Sleep(time.Minute)
		if n := store.scans.Load(); n > 30 {
			t.Errorf("the client scanned %d times in a minute", n)
		}
	})
}

func TestWebIDWithACapitalInItsHostIsUnderstood(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
		p := env.Pair()
		typed := strings.Replace(p.Alice.WebID, "pods.example", "Pods.Example:443", 1)
		grantAndWait(p, consent.NewRequest(typed).Read("health/").For(vocab.ServiceProvision))
		p.Use.Subject = typed
		env.Must(p.Check())
		if found, err := p.Client.ConsentsOf(t.Context(), typed); err != nil || len(found) != 1 {
			t.Errorf("ConsentsOf gives %v (%v)", found, err)
		}
	})
}
