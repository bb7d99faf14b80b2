package consent_test

import (
	"context"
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

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/internal/protocol/message"
	"github.com/solid-dco/dco/internal/solid/podhttp"
	"github.com/solid-dco/dco/internal/testkit/fixture"
	"github.com/solid-dco/dco/revoke"
	"github.com/solid-dco/dco/vocab"
)

const maxStale = 30 * time.Second // the default

func noPush(c *consent.Config) { c.NoPush = true }

// noPushOrPolling leaves a client no way to learn of a change but a check.
func noPushOrPolling(c *consent.Config) { c.NoPush, c.PollInterval = true, 1000*time.Hour }

// grantAndWait asks and grants, then waits until the client's background work is done.
func grantAndWait(p *fixture.Pair, b *consent.Builder) consent.Consent {
	c := p.AskAndGrant(b)
	synctest.Wait()
	return c
}

// sleepUntilIdle waits until a consent no longer counts as in use, and its status is stale.
func sleepUntilIdle() { time.Sleep(10 * maxStale) }

// revokeWithoutNotice marks the record as revoked, and sends no notice.
func revokeWithoutNotice(p *fixture.Pair, id string) {
	p.Alice.Edit(p.Alice.ConsentURL("records/"+id), "dco:Active", "dco:Revoked")
}

// interceptRecordReads passes the application's reads of records to f, and counts them.
func interceptRecordReads(p *fixture.Pair, f func(w http.ResponseWriter, r *http.Request, next http.Handler)) *atomic.Int64 {
	var reads atomic.Int64
	p.Fake.Intercept(func(w http.ResponseWriter, r *http.Request, next http.Handler) {
		if r.Method == http.MethodGet && strings.Contains(r.URL.Path, "/records/CR-") && !strings.Contains(r.Header.Get("Authorization"), p.Alice.WebID) {
			reads.Add(1)
			f(w, r, next)
			return
		}
		next.ServeHTTP(w, r)
	})
	return &reads
}

// delayReply has the server answer at once, and delivers that answer after d.
func delayReply(d time.Duration) func(http.ResponseWriter, *http.Request, http.Handler) {
	return func(w http.ResponseWriter, r *http.Request, next http.Handler) {
		early := httptest.NewRecorder()
		next.ServeHTTP(early, r)
		time.Sleep(d)
		w.Header().Set("Content-Type", early.Header().Get("Content-Type"))
		w.WriteHeader(early.Code)
		_, _ = early.Body.WriteTo(w)
	}
}

func TestWithdrawalUnderTheSameETagIsSeenWithinMaxStale(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
		env.Fake.SetCoarseETags(true)
		p := env.Pair(noPushOrPolling)
		id := grantAndWait(p, p.Request()).ID
		etag := func() string {
			doc, err := p.Alice.HTTP.Get(t.Context(), p.Alice.ConsentURL("records/"+id), podhttp.AcceptRDF)
			env.Must(err)
			return doc.ETag
		}
		env.Must(p.Check())
		before := etag()
		revokeWithoutNotice(p, id)
		if etag() != before {
			t.Fatal("the ETag changed")
		}
		time.Sleep(maxStale + time.Nanosecond)
		env.WantDenied(p.Check(), vocab.ReasonWithdrawn)
	})
}

func TestManyChecksShareOneRead(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
		p := env.Pair(noPushOrPolling)
		grantAndWait(p, p.Request())
		sleepUntilIdle()
		reads := interceptRecordReads(p, delayReply(time.Second/2))

		first, cancel := context.WithCancel(t.Context())
		var wg sync.WaitGroup
		wg.Go(func() {
			if err := p.Client.Check(first, p.Use); !errors.Is(err, context.Canceled) || !errors.Is(err, consent.ErrUnavailable) {
				t.Errorf("the cancelled check gives %v", err)
			}
		})
		synctest.Wait()
		for range 199 {
			wg.Go(func() {
				if err := p.Check(); err != nil {
					t.Error(err)
				}
			})
		}
		cancel()
		wg.Wait()
		if reads.Load() != 1 {
			t.Errorf("200 checks made %d reads", reads.Load())
		}
	})
}

func TestSlowActiveReplyDoesNotUndoAWithdrawal(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
		p := env.Pair()
		id := grantAndWait(p, p.Request()).ID
		interceptRecordReads(p, delayReply(5*time.Second))
		waiting := make(chan error)
		go func() { waiting <- p.Client.CheckNow(t.Context(), p.Use) }()
		synctest.Wait()

		p.Withdraw(id)
		env.WantDenied(<-waiting, vocab.ReasonWithdrawn)
		env.WantDenied(p.Check(), vocab.ReasonWithdrawn)
		time.Sleep(time.Minute)
	})
}

func TestStalenessCountsFromTheStartOfTheRead(t *testing.T) {
	fixture.InFakeTime(t, func(_ *testing.T, env *fixture.Env) {
		p := env.Pair(noPushOrPolling, func(c *consent.Config) { c.MaxStale = 5 * time.Second })
		grantAndWait(p, p.Request())
		sleepUntilIdle()
		interceptRecordReads(p, delayReply(6*time.Second))
		env.WantUnavailable(p.Check())
		env.Must(p.Client.Close())
		time.Sleep(time.Minute)
	})
}

func TestCheckNowDoesNotJoinAnEarlierRead(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
		p := env.Pair(noPushOrPolling)
		id := grantAndWait(p, p.Request()).ID
		interceptRecordReads(p, delayReply(time.Second))
		go func() { _ = p.Client.CheckNow(t.Context(), p.Use) }()
		synctest.Wait()
		revokeWithoutNotice(p, id)
		env.Must(p.Check())
		env.WantDenied(p.Client.CheckNow(t.Context(), p.Use), vocab.ReasonWithdrawn)
	})
}

func TestSettingTheClockBackDoesNotExtendAStatus(t *testing.T) {
	fixture.InFakeTime(t, func(_ *testing.T, env *fixture.Env) {
		p := env.Pair(noPushOrPolling)
		grantAndWait(p, p.Request())
		env.Must(p.Check())
		env.Fake.SetOffline(true)
		env.Advance(-time.Hour)
		time.Sleep(maxStale + time.Second)
		env.WantUnavailable(p.Check())
	})
}

func TestOutageDeniesStaleConsentAndRecovers(t *testing.T) {
	for _, code := range []int{http.StatusInternalServerError, http.StatusTooManyRequests, http.StatusUnauthorized} {
		fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
			p := env.Pair()
			grantAndWait(p, p.Request())
			reads := interceptRecordReads(p, func(w http.ResponseWriter, _ *http.Request, _ http.Handler) {
				w.Header().Set("Retry-After", "120")
				w.WriteHeader(code)
			})
			env.Must(p.Check())
			time.Sleep(maxStale + time.Nanosecond)
			for range 90 {
				env.WantUnavailable(p.Check())
				time.Sleep(time.Second)
			}
			if code != http.StatusUnauthorized && reads.Load() != 1 {
				t.Errorf("after a %d with Retry-After, the record was read %d times", code, reads.Load())
			}
			time.Sleep(3 * time.Hour)
			env.Must(p.Handled.None())

			env.Fake.Intercept(nil)
			time.Sleep(121 * time.Second)
			env.Must(p.Check())
		})
	}
}

func TestRecordThatTurnsUnreadableDeniesAtOnce(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
		p := env.Pair(noPushOrPolling)
		grantAndWait(p, p.Request())
		interceptRecordReads(p, func(w http.ResponseWriter, _ *http.Request, _ http.Handler) { fmt.Fprint(w, "<html>") })
		env.WantUnavailable(p.Client.CheckNow(t.Context(), p.Use))
		env.WantUnavailable(p.Check())
		env.Must(p.Handled.None())
	})
}

func TestRecordThatTurnsForbiddenStopsUseAndLaterEnds(t *testing.T) {
	for _, code := range []int{http.StatusForbidden, http.StatusNotFound, http.StatusGone} {
		fixture.InFakeTime(t, func(_ *testing.T, env *fixture.Env) {
			p := env.Pair()
			id := grantAndWait(p, p.Request()).ID
			refuse := func(w http.ResponseWriter, _ *http.Request, _ http.Handler) { w.WriteHeader(code) }
			interceptRecordReads(p, refuse)
			time.Sleep(maxStale + time.Nanosecond)
			env.WantDenied(p.Check(), vocab.ReasonRecordGone)

			// If it comes back within the hour, nothing has ended.
			time.Sleep(50 * time.Minute)
			env.Fake.Intercept(nil)
			env.Must(p.Check())
			interceptRecordReads(p, refuse)
			time.Sleep(50 * time.Minute)

			// Nor does an outage count towards the hour.
			env.Fake.SetOffline(true)
			time.Sleep(time.Hour)
			env.Fake.SetOffline(false)
			time.Sleep(50 * time.Minute)
			env.Must(p.Handled.None())
			time.Sleep(20 * time.Minute)
			env.Must(p.Handled.Are(revoke.RecordGone, id))
			env.Fake.Intercept(nil)
			env.WantDenied(p.Check(), vocab.ReasonRecordGone)
		})
	}
}

func TestWithdrawalWhileTheSocketIsDownIsFoundOnReconnecting(t *testing.T) {
	fixture.InFakeTime(t, func(_ *testing.T, env *fixture.Env) {
		p := env.Pair(func(c *consent.Config) { c.PollInterval, c.MaxStale = 1000*time.Hour, 1000*time.Hour })
		id := grantAndWait(p, p.Request()).ID
		env.Fake.SetPush(false)
		time.Sleep(time.Second)
		revokeWithoutNotice(p, id)
		time.Sleep(time.Minute)
		env.Must(p.Handled.None())
		env.Fake.SetPush(true)
		time.Sleep(5 * time.Minute)
		env.Must(p.Handled.Are(revoke.Withdrawn, id))
	})
}

func TestPollingFindsWhatASilentSocketDoesNotDeliver(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
		p := env.Pair()
		noticed, quiet := grantAndWait(p, p.Request()).ID, grantAndWait(p, p.Request("notes.ttl")).ID
		sleepUntilIdle()
		env.Fake.MuteSockets(true)
		p.Withdraw(noticed)
		time.Sleep(31 * time.Second)
		env.Must(p.Handled.Are(revoke.Withdrawn, noticed))

		revokeWithoutNotice(p, quiet)
		time.Sleep(301 * time.Second)
		env.Must(p.Handled.Are(revoke.Withdrawn, noticed, quiet))
		if !p.Client.Stats().Push.Push {
			t.Error("the sockets were not open")
		}
	})
}

func TestBadHandlerHoldsUpNoOtherAndAcknowledgesNothing(t *testing.T) {
	for name, misbehave := range map[string]func(context.Context, <-chan struct{}) error{
		"slow":    func(_ context.Context, fixed <-chan struct{}) error { <-fixed; return nil },
		"failing": func(context.Context, <-chan struct{}) error { return errors.New("the database is down") },
		"panics":  func(context.Context, <-chan struct{}) error { panic("oops") },
	} {
		t.Run(name, func(t *testing.T) {
			fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
				fixed := make(chan struct{})
				p := env.Pair(func(c *consent.Config) {
					c.OnRevoke = func(ctx context.Context, e revoke.Event) error {
						select {
						case <-fixed:
						default:
							if strings.HasSuffix(e.Terms.Resources[0], "bad.ttl") {
								return misbehave(ctx, fixed)
							}
						}
						return nil
					}
				})
				bad, good := grantAndWait(p, p.Request("bad.ttl")).ID, grantAndWait(p, p.Request()).ID
				p.Withdraw(bad)
				p.Withdraw(good)
				p.AwaitAcknowledged(good)
				time.Sleep(time.Hour)
				p.Reconcile()
				c, err := p.Owner.Consent(t.Context(), bad)
				env.Must(err)
				if !c.Recipients[0].Acknowledged.IsZero() || p.Client.Stats().Unfinished != 1 {
					t.Errorf("the recipient is %s, with %d unfinished", c.Recipients[0].State, p.Client.Stats().Unfinished)
				}
				close(fixed)
				time.Sleep(5 * time.Minute)
				p.AwaitAcknowledged(bad)
				synctest.Wait()
				if p.Client.Stats().Unfinished != 0 {
					t.Error("work is left")
				}
			})
		})
	}
}

func TestHangingAcknowledgementsDelayNoHandler(t *testing.T) {
	fixture.InFakeTime(t, func(_ *testing.T, env *fixture.Env) {
		p, end := env.Pair(), env.Now().Add(time.Minute)
		var ids []string
		for i := range 80 {
			ids = append(ids, p.AskAndGrant(p.Request(fmt.Sprint(i)).Until(end)).ID)
		}
		env.Fake.Intercept(func(w http.ResponseWriter, r *http.Request, next http.Handler) {
			if r.Method == http.MethodPost && strings.HasSuffix(r.URL.Path, "/inbox/") {
				<-r.Context().Done()
				return
			}
			next.ServeHTTP(w, r)
		})
		time.Sleep(62 * time.Second)
		env.Must(p.Handled.Are(revoke.Expired, ids...))
	})
}

func TestAskCheckWithdrawAndCloseTogether(t *testing.T) {
	for round := range 10 {
		fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
			p := env.Pair()
			request, err := p.Request().Build()
			env.Must(err)
			var wg sync.WaitGroup
			for range 4 {
				id := p.AskAndGrant(p.Request()).ID
				wg.Go(func() { _, _ = p.Owner.Withdraw(t.Context(), id) })
				wg.Go(func() { _ = p.Client.CheckNow(t.Context(), p.Use) })
			}
			wg.Go(func() {
				if pending, err := p.Client.Ask(t.Context(), request); err == nil {
					if _, err := pending.Wait(t.Context()); !errors.Is(err, consent.ErrClosed) {
						t.Errorf("waiting gives %v, want ErrClosed", err)
					}
				}
			})
			for range 1 + round%2 {
				wg.Go(func() { _ = p.Client.Close() })
			}
			wg.Wait()
			if err := p.Check(); !errors.Is(err, consent.ErrClosed) || !errors.Is(err, consent.ErrUnavailable) {
				t.Errorf("a check after Close gives %v", err)
			}
		})
	}
}

func TestNoticeForADelegationWithABorrowedIDEndsNothing(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
		victim, delegator := env.Pair(), env.Party("delegator")
		own := grantAndWait(victim, victim.Request())
		p := *victim
		p.App, p.Client = delegator, delegator.Client()
		parent := grantAndWait(&p, p.Request().Delegable(1))

		root, err := message.Parse(parent.Receipt)
		env.Must(err)
		link, err := message.Sign(message.Message{
			Kind: message.Receipt, ID: own.ID, Terms: own.Terms, Time: env.Now(),
			Record: root.Record, Parent: root.Digest(), DelegatedBy: delegator.WebID,
		}, delegator.Key)
		env.Must(err)
		chain, err := message.AppendChain(parent.Receipt, link)
		env.Must(err)
		_, err = delegator.HTTP.Post(t.Context(), p.Alice.ConsentURL("inbox/"), "", "application/ld+json", chain)
		env.Must(err)
		p.Reconcile()

		if n := len(p.Withdraw(parent.ID).Recipients); n != 2 {
			t.Fatalf("the withdrawal went to %d recipients", n)
		}
		synctest.Wait()
		env.Must(victim.Check())
		env.Must(victim.Handled.None())
	})
}

func TestRetriedWritesMakeOneRequestAndOneRecord(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
		p := env.Pair()
		var writes atomic.Int64
		env.Fake.Intercept(func(w http.ResponseWriter, r *http.Request, next http.Handler) {
			if (r.Method == http.MethodPut || r.Method == http.MethodPost) && strings.Contains(r.URL.Path, "/alice/") && writes.Add(1)%2 == 1 {
				next.ServeHTTP(httptest.NewRecorder(), r)
				panic(http.ErrAbortHandler)
			}
			next.ServeHTTP(w, r)
		})
		pending := p.Ask(p.Request())
		if requests, err := p.Owner.Requests(t.Context()); err != nil || len(requests) != 1 || p.Alice.CountDocuments("inbox/") != 2 {
			t.Errorf("a request that was posted twice shows as %v (%v)", requests, err)
		}
		_, err := p.Owner.Grant(t.Context(), pending.ID, pending.Terms)
		env.Must(err)
		_, err = pending.Wait(t.Context())
		env.Must(err)
		if records, messages := p.Alice.CountDocuments("records/"), p.Alice.CountDocuments("inbox/"); records != 1 || messages != 0 {
			t.Errorf("there are %d records and %d messages", records, messages)
		}
	})
}
