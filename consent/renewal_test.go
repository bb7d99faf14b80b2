package consent_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/owner"
	"github.com/solid-dco/dco/internal/protocol/message"
	"github.com/solid-dco/dco/internal/testkit/fixture"
	"github.com/solid-dco/dco/revoke"
	"github.com/solid-dco/dco/vocab"
)

const (
	fitnessPath = "health/fitness.ttl"
	sleepPath   = "health/sleep.ttl"
)

// A lineTest is a Pair with a second document, a store that outlasts the client, and a
// handler whose calls it keeps.
type lineTest struct {
	*fixture.Pair
	store     consent.Store
	sleep     consent.Use
	failFor   atomic.Pointer[string] // the ID for which the handler fails
	loseMail  atomic.Bool            // the application's inbox drops what is posted to it
	mu        sync.Mutex
	handled   []string
	lastEvent revoke.Event
}

func withLine(t *testing.T, f func(*testing.T, *lineTest)) {
	fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
		l := &lineTest{store: consent.NewMemoryStore()}
		l.Pair = env.Pair(l.configure)
		l.sleep = consent.Use{Resource: l.Alice.Put(sleepPath), Purpose: vocab.ServiceProvision}
		env.Fake.Intercept(func(w http.ResponseWriter, r *http.Request, next http.Handler) {
			if l.loseMail.Load() && r.Method == http.MethodPost && strings.HasSuffix(r.URL.Path, "/notices/") {
				w.Header().Set("Location", "lost")
				w.WriteHeader(http.StatusCreated)
				return
			}
			next.ServeHTTP(w, r)
		})
		f(t, l)
	})
}

func (l *lineTest) configure(cfg *consent.Config) { cfg.Store, cfg.OnRevoke = l.store, l.handle }

func (l *lineTest) handle(_ context.Context, e revoke.Event) error {
	if id := l.failFor.Load(); id != nil && *id == e.ID {
		return errors.New("the copies cannot be erased")
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.handled, l.lastEvent = append(l.handled, e.ID+" "+string(e.Cause)), e
	return nil
}

// wantHandled lets all work finish, and compares the handler's calls since the last time.
func (l *lineTest) wantHandled(cause revoke.Cause, ids ...string) {
	l.TB.Helper()
	time.Sleep(10 * time.Second)
	synctest.Wait()
	l.mu.Lock()
	defer l.mu.Unlock()
	var want []string
	for _, id := range ids {
		want = append(want, id+" "+string(cause))
	}
	if diff := cmp.Diff(slices.Sorted(slices.Values(want)), slices.Sorted(slices.Values(l.handled))); diff != "" {
		l.TB.Errorf("the handler's calls (-want +got):\n%s", diff)
	}
	l.handled = nil
}

func (l *lineTest) restart() {
	l.Must(l.Client.Close())
	l.Client = l.App.Client(l.configure)
}

func (l *lineTest) renew(id string, paths ...string) string {
	l.TB.Helper()
	return l.AskAndGrant(l.Request(paths...).Replaces(id)).ID
}

func (l *lineTest) grant(pending *consent.Pending) owner.Consent {
	l.TB.Helper()
	c, err := l.Owner.Grant(l.TB.Context(), pending.ID, pending.Terms)
	l.Must(err)
	return c
}

func (l *lineTest) asOwnerSees(id string) owner.Consent {
	l.TB.Helper()
	c, err := l.Owner.Consent(l.TB.Context(), id)
	l.Must(err)
	return c
}

// watchForGaps checks and reads p.Use after each request that the returned owner makes.
func (l *lineTest) watchForGaps() *owner.Owner {
	var watching atomic.Bool
	defer watching.Store(true)
	return l.Alice.Owner(func(cfg *owner.Config) {
		cfg.Transport = fixture.RoundTripper(func(r *http.Request) (*http.Response, error) {
			resp, err := l.Transport.RoundTrip(r)
			if watching.Load() && r.Method != http.MethodGet && r.Method != http.MethodHead {
				if err := l.Client.CheckNow(l.TB.Context(), l.Use); err != nil {
					l.TB.Errorf("after %s %s: %v", r.Method, r.URL, err)
				}
				l.App.WantStatus(l.Use.Resource, http.StatusOK)
			}
			return resp, err
		})
	})
}

func TestARenewalLeavesNoGapAndAWithdrawalReachesTheWholeLine(t *testing.T) {
	for _, loseMail := range []bool{false, true} {
		for named := range 3 {
			t.Run(fmt.Sprint("mail lost: ", loseMail, ", withdrawing number ", named), func(t *testing.T) {
				withLine(t, func(t *testing.T, l *lineTest) {
					ids := []string{l.AskAndGrant(l.Request()).ID}
					l.loseMail.Store(loseMail)
					plain := l.Owner
					l.Owner = l.watchForGaps()
					for i := range 2 {
						ids = append(ids, l.renew(ids[i], fitnessPath, sleepPath))
					}
					l.Owner = plain
					l.loseMail.Store(false)
					l.wantHandled("")
					l.restart()
					l.Must(l.Client.Check(t.Context(), l.sleep))
					old, err := l.Client.Consent(t.Context(), ids[1])
					l.Must(err)
					if old.Replaces != ids[0] || old.ReplacedBy != ids[2] || old.Ended.Cause != revoke.Replaced {
						t.Errorf("the middle consent is %+v", old)
					}
					if c := l.asOwnerSees(ids[0]); c.Cause != revoke.Replaced || c.ReplacedBy != ids[1] || c.Record.Status != vocab.Replaced {
						t.Errorf("the owner has the first as %q by %q, with the status %s", c.Cause, c.ReplacedBy, c.Record.Status)
					}

					if got := l.Withdraw(ids[named]); got.ID != ids[2] || got.Cause != revoke.Withdrawn || got.Recipients[0].CanStillReach() {
						t.Errorf("Withdraw gives %+v", got)
					}
					l.WantDenied(l.Client.CheckNow(t.Context(), l.Use), vocab.ReasonWithdrawn)
					l.App.WantStatus(l.Use.Resource, http.StatusForbidden)
					l.AwaitAcknowledged(ids[2])
					l.wantHandled(revoke.Withdrawn, ids...)
				})
			})
		}
	}
}

func TestTheAcknowledgementWaitsForEveryConsentOfTheLine(t *testing.T) {
	withLine(t, func(t *testing.T, l *lineTest) {
		first := l.AskAndGrant(l.Request()).ID
		second := l.renew(first)
		third := l.renew(second)
		l.failFor.Store(&first)
		l.Withdraw(third)
		l.wantHandled(revoke.Withdrawn, second, third)
		l.restart()
		l.wantHandled("")
		if state := l.asOwnerSees(third).Recipients[0].State; state == owner.Acknowledged {
			t.Error("acknowledged while a handler fails")
		}
		l.failFor.Store(nil)
		time.Sleep(time.Minute) // for the backoff
		l.wantHandled(revoke.Withdrawn, first)
		l.AwaitAcknowledged(third)
	})
}

func TestANarrowerRenewalSaysWhatMayStay(t *testing.T) {
	withLine(t, func(t *testing.T, l *lineTest) {
		first := l.AskAndGrant(l.Request(fitnessPath, sleepPath)).ID
		second := l.renew(first, "health/")
		l.wantHandled("")

		pending := l.Ask(l.Request("health/").Replaces(second))
		pending.Terms.Resources = []string{l.Use.Resource} // the person narrows it
		l.grant(pending)
		l.App.WantStatus(l.sleep.Resource, http.StatusForbidden)
		l.WantDenied(l.Client.CheckNow(t.Context(), l.sleep), vocab.ReasonReplaced)
		l.wantHandled(revoke.Replaced, first, second)
		if e := l.lastEvent; !e.StillAllowed.Allows(l.Use, e.At) || e.StillAllowed.Allows(l.sleep, e.At) {
			t.Errorf("still allowed: %+v", e.StillAllowed)
		}
		l.Must(l.Check())

		l.Withdraw(pending.ID)
		l.wantHandled(revoke.Withdrawn, first, second, pending.ID)
		if e := l.lastEvent; e.StillAllowed.Allows(l.Use, e.At) {
			t.Errorf("after the withdrawal, still allowed: %+v", e.StillAllowed)
		}
	})
}

func TestALineEndsForEveryCause(t *testing.T) {
	for cause, end := range map[revoke.Cause]func(*lineTest, string){
		revoke.Expired: func(*lineTest, string) { time.Sleep(3 * time.Hour) },
		revoke.RecordGone: func(l *lineTest, id string) {
			req, _ := http.NewRequestWithContext(l.TB.Context(), http.MethodDelete, l.Alice.ConsentURL("records/"+id), nil)
			resp, err := l.Alice.Login(l.Alice.WebID, l.Transport).RoundTrip(req)
			l.Must(err)
			l.Must(resp.Body.Close())
			time.Sleep(90 * time.Minute)
		},
		revoke.Relinquished: func(l *lineTest, id string) { l.Must(l.Client.Relinquish(l.TB.Context(), id)) },
	} {
		t.Run(string(cause), func(t *testing.T) {
			withLine(t, func(_ *testing.T, l *lineTest) {
				first := l.AskAndGrant(l.Request()).ID
				second := l.AskAndGrant(l.Request().Until(time.Now().Add(2 * time.Hour)).Replaces(first)).ID
				l.wantHandled("")
				end(l, second)
				l.wantHandled(cause, first, second)
			})
		})
	}
}

func TestARenewalThatStartsLaterTakesOverThen(t *testing.T) {
	for name, startAfterEnd := range map[string]time.Duration{"before the end": -30 * time.Minute, "at the end": 0} {
		t.Run(name, func(t *testing.T) {
			withLine(t, func(t *testing.T, l *lineTest) {
				end := time.Now().Add(time.Hour)
				start := end.Add(startAfterEnd)
				first := l.AskAndGrant(l.Request(fitnessPath, sleepPath).Until(end)).ID
				second := l.AskAndGrant(l.Request().From(start).Replaces(first)).ID
				if _, err := l.Client.Ask(t.Context(), l.build(l.Request().Replaces(second))); !strings.Contains(fmt.Sprint(err), "until it starts") {
					t.Errorf("renewing it before it starts: %v", err)
				}
				l.Reconcile()
				if due, _ := l.Owner.NextDue(); !due.Equal(start) {
					t.Errorf("the owner's next work is at %v, want %v", due, start)
				}
				time.Sleep(time.Until(start) - time.Millisecond)
				l.Must(errors.Join(l.Check(), l.Client.Check(t.Context(), l.sleep)))
				time.Sleep(2 * time.Millisecond) // and the owner's side is not running
				l.Must(l.Check())
				l.WantDenied(l.Client.Check(t.Context(), l.sleep), vocab.ReasonReplaced)
				l.wantHandled(revoke.Replaced, first)

				l.Must(l.watchForGaps().Reconcile(t.Context()))
				l.App.WantStatus(l.sleep.Resource, http.StatusForbidden)
				if c := l.AwaitAcknowledged(first); c.Cause != revoke.Replaced {
					t.Errorf("the first consent's cause is %q", c.Cause)
				}
			})
		})
	}
}

func (l *lineTest) build(b *consent.Builder) consent.Request {
	request, err := b.Build()
	l.Must(err)
	return request
}

func TestARenewalThatLeavesAGapDoesNotKeepTheCopies(t *testing.T) {
	withLine(t, func(_ *testing.T, l *lineTest) {
		first := l.AskAndGrant(l.Request().Until(time.Now().Add(time.Minute))).ID
		second := l.AskAndGrant(l.Request().From(time.Now().Add(time.Hour)).Replaces(first)).ID
		time.Sleep(time.Minute)
		l.wantHandled(revoke.Expired, first)
		time.Sleep(time.Hour)
		l.Reconcile()
		l.Must(l.Check())
		l.Withdraw(second)
		l.wantHandled(revoke.Withdrawn, second)
	})
}

func TestWithdrawingEitherEndsBothWhileARenewalHasYetToStart(t *testing.T) {
	for named := range 2 {
		withLine(t, func(t *testing.T, l *lineTest) {
			ids := []string{l.AskAndGrant(l.Request()).ID}
			ids = append(ids, l.AskAndGrant(l.Request().From(time.Now().Add(time.Hour)).Replaces(ids[0])).ID)
			l.Withdraw(ids[named])
			l.App.WantStatus(l.Use.Resource, http.StatusForbidden)
			l.wantHandled(revoke.Withdrawn, ids...)
			time.Sleep(time.Hour)
			l.Reconcile()
			l.WantDenied(l.Client.CheckNow(t.Context(), l.Use), vocab.ReasonWithdrawn)
			l.App.WantStatus(l.Use.Resource, http.StatusForbidden)
		})
	}
}

func TestAClientThatWasDownFindsTheRenewalBeforeItActsOnTheExpiry(t *testing.T) {
	for name, check := range map[string]func(*lineTest) error{
		"Check": (*lineTest).Check,
		"CheckAll": func(l *lineTest) error {
			l.Use.Subject = l.Alice.WebID
			return l.Client.CheckAll(l.TB.Context(), []consent.Use{l.Use})[0].Err()
		},
	} {
		t.Run(name, func(t *testing.T) {
			withLine(t, func(_ *testing.T, l *lineTest) {
				end := time.Now().Add(time.Hour)
				first := l.AskAndGrant(l.Request().Until(end)).ID
				pending := l.Ask(l.Request().From(end.Add(time.Second)).Replaces(first))
				l.Must(l.Client.Close())
				l.loseMail.Store(true)
				l.grant(pending)
				time.Sleep(2 * time.Hour)
				l.restart()
				l.Must(check(l))
				l.wantHandled("")
			})
		})
	}
}

func TestAnOutagePutsOffAnExpiryThatMayHaveBeenRenewedForADay(t *testing.T) {
	withLine(t, func(_ *testing.T, l *lineTest) {
		first := l.AskAndGrant(l.Request().Until(time.Now().Add(time.Minute))).ID
		l.Ask(l.Request().Replaces(first))
		l.Fake.SetOffline(true)
		time.Sleep(5 * time.Minute)
		l.wantHandled("")
		l.WantUnavailable(l.Check())
		l.Advance(24 * time.Hour)
		time.Sleep(time.Minute)
		l.wantHandled(revoke.Expired, first)
	})
}

func TestARefusedRenewalLeavesTheConsentAsItWas(t *testing.T) {
	withLine(t, func(t *testing.T, l *lineTest) {
		first := l.AskAndGrant(l.Request()).ID
		l.Must(l.Owner.Refuse(t.Context(), l.Ask(l.Request().Replaces(first)).ID))
		l.wantHandled("")
		l.Must(l.Client.CheckNow(t.Context(), l.Use))
		l.renew(first)
	})
}

func TestARenewalOfAConsentThatEndedBeforeTheAnswerReplacesNothing(t *testing.T) {
	for cause, end := range map[revoke.Cause]func(*lineTest, string){
		revoke.Withdrawn: func(l *lineTest, id string) { l.Withdraw(id) },
		revoke.Expired:   func(*lineTest, string) { time.Sleep(time.Hour) },
	} {
		withLine(t, func(t *testing.T, l *lineTest) {
			first := l.AskAndGrant(l.Request().Until(time.Now().Add(time.Hour))).ID
			pending := l.Ask(l.Request().Replaces(first))
			end(l, first)
			l.wantHandled(cause, first)
			l.grant(pending)
			second, err := pending.Wait(t.Context())
			if err != nil || second.Replaces != "" {
				t.Errorf("the renewal replaces %q: %v", second.Replaces, err)
			}
			l.Must(l.Check())
			l.Withdraw(second.ID)
			l.wantHandled(revoke.Withdrawn, second.ID)
		})
	}
}

func TestOnlyOneOfTwoRenewalsIsGranted(t *testing.T) {
	withLine(t, func(t *testing.T, l *lineTest) {
		first := l.AskAndGrant(l.Request()).ID
		one, other := l.Ask(l.Request().Replaces(first)), l.Ask(l.Request(sleepPath).Replaces(first))
		l.grant(one)
		_, err := l.Owner.Grant(t.Context(), other.ID, other.Terms)
		wantErrorContaining(t, err, "already been replaced by "+one.ID)
		l.App.WantStatus(l.sleep.Resource, http.StatusForbidden)
	})
}

// interruptedOwner returns an owner that calls f once, after its nth request from now on
// that is a write, or is for a consent's ledger or record.
func (l *lineTest) interruptedOwner(n int64, f func()) (o *owner.Owner, happened func() bool) {
	var left atomic.Int64
	o = l.Alice.Owner(func(cfg *owner.Config) {
		cfg.Transport = fixture.RoundTripper(func(r *http.Request) (*http.Response, error) {
			resp, err := l.Transport.RoundTrip(r)
			counts := r.Method != http.MethodHead && (r.Method != http.MethodGet || strings.Contains(r.URL.Path, "/CR-"))
			if counts && left.Add(-1) == 0 {
				f()
			}
			return resp, err
		})
	})
	left.Store(n)
	return o, func() bool { return left.Load() <= 0 }
}

func TestAWithdrawalAtAnyMomentOfARenewalLeavesNoSuccessor(t *testing.T) {
	for n, more := int64(1), true; more && !t.Failed(); n++ {
		withLine(t, func(t *testing.T, l *lineTest) {
			first := l.AskAndGrant(l.Request()).ID
			pending := l.Ask(l.Request().Replaces(first))
			granting, happened := l.interruptedOwner(n, func() { l.Withdraw(first) })
			granted, _ := granting.Grant(t.Context(), pending.ID, pending.Terms)
			if more = happened(); !more || granted.ID != "" && granted.Replaces == "" {
				return // the person granted a new consent after the withdrawal
			}
			if l.Client.CheckNow(t.Context(), l.Use) == nil {
				t.Errorf("withdrawn after request %d, and a use is allowed", n)
			}
			l.App.WantStatus(l.Use.Resource, http.StatusForbidden)
			l.Reconcile()
			l.wantHandled(revoke.Withdrawn, first, pending.ID)
		})
	}
}

func TestOfTwoRenewalsThatRaceOneGoesOn(t *testing.T) {
	for n, more := int64(1), true; more && !t.Failed(); n++ {
		withLine(t, func(t *testing.T, l *lineTest) {
			first := l.AskAndGrant(l.Request()).ID
			one, other := l.Ask(l.Request().Replaces(first)), l.Ask(l.Request().Replaces(first))
			var otherErr error
			granting, happened := l.interruptedOwner(n, func() { _, otherErr = l.Owner.Grant(t.Context(), other.ID, other.Terms) })
			_, err := granting.Grant(t.Context(), one.ID, one.Terms)
			if more = happened(); more && (err == nil) == (otherErr == nil) {
				t.Errorf("after request %d, the grants give %v and %v", n, err, otherErr)
			}
			synctest.Wait()
			held, err := l.Client.ConsentsOf(t.Context(), l.Alice.WebID)
			if err != nil || len(held) != 1 || held[0].Replaces != first {
				t.Errorf("after request %d, the client holds %d consents: %v", n, len(held), err)
			}
			l.Must(l.Check())
		})
	}
}

func TestReconcileFinishesARenewalOrItsWithdrawalAfterACrashAtAnyRequest(t *testing.T) {
	for n, more := int64(1), true; more && !t.Failed(); n++ {
		withLine(t, func(t *testing.T, l *lineTest) {
			crash := func(f func(context.Context, *owner.Owner)) bool {
				ctx, kill := context.WithCancel(t.Context())
				defer kill()
				o, happened := l.interruptedOwner(n, kill)
				f(ctx, o)
				return happened()
			}
			first := l.AskAndGrant(l.Request(fitnessPath, sleepPath)).ID
			pending := l.Ask(l.Request().Replaces(first))
			more = crash(func(ctx context.Context, o *owner.Owner) { _, _ = o.Grant(ctx, pending.ID, pending.Terms) })
			l.Must(l.Client.CheckNow(t.Context(), l.Use))
			l.Owner = l.watchForGaps()
			l.Reconcile()
			if _, err := l.Owner.Consent(t.Context(), pending.ID); errors.Is(err, owner.ErrNotFound) {
				return // it stopped before it had answered
			}
			l.Reconcile()
			l.App.WantStatus(l.sleep.Resource, http.StatusForbidden)
			l.wantHandled(revoke.Replaced, first)

			crash(func(ctx context.Context, o *owner.Owner) { _, _ = o.Withdraw(ctx, first) })
			l.Owner = l.Alice.Owner()
			l.Reconcile()
			l.App.WantStatus(l.Use.Resource, http.StatusForbidden)
			l.wantHandled(revoke.Withdrawn, first, pending.ID)
		})
	}
}

func TestARenewalThatExpiresBeforeItIsFinishedStillEndsTheEarlierConsent(t *testing.T) {
	withLine(t, func(t *testing.T, l *lineTest) {
		first := l.AskAndGrant(l.Request()).ID
		pending := l.Ask(l.Request().Until(time.Now().Add(time.Minute)).Replaces(first))
		l.Fake.Intercept(func(w http.ResponseWriter, r *http.Request, next http.Handler) {
			if r.Method == http.MethodPut && strings.HasSuffix(r.URL.Path, "/ledgers/"+first) {
				w.WriteHeader(http.StatusInternalServerError)
				return
			}
			next.ServeHTTP(w, r)
		})
		if _, err := l.Owner.Grant(t.Context(), pending.ID, pending.Terms); !errors.Is(err, owner.ErrUnfinished) {
			t.Fatalf("Grant = %v", err)
		}
		time.Sleep(2 * time.Minute)
		l.Fake.Intercept(nil)
		l.Reconcile()
		l.Reconcile()
		l.App.WantStatus(l.Use.Resource, http.StatusForbidden)
		l.wantHandled(revoke.Expired, first, pending.ID)
	})
}

// A dyingStore takes only so many more writes.
type dyingStore struct {
	consent.Store
	left *atomic.Int64
}

func (s dyingStore) Put(ctx context.Context, e consent.Entry) error {
	if s.left.Add(-1) < 0 {
		return errors.New("the process has died")
	}
	return s.Store.Put(ctx, e)
}

func TestALineIsHandledWholeThoughTheClientDiesAtAnyWrite(t *testing.T) {
	for n, more := int64(0), true; more && !t.Failed(); n++ {
		withLine(t, func(_ *testing.T, l *lineTest) {
			more = false
			dieAfterWrites := func(do func()) {
				l.Must(l.Client.Close())
				var left atomic.Int64
				left.Store(1000)
				l.Client = l.App.Client(l.configure, func(cfg *consent.Config) { cfg.Store = dyingStore{l.store, &left} })
				left.Store(n)
				do()
				time.Sleep(time.Second)
				more = more || left.Load() < 0
				l.restart()
			}
			first := l.AskAndGrant(l.Request()).ID
			pending := l.Ask(l.Request().Replaces(first))
			dieAfterWrites(func() { l.grant(pending) })
			l.Must(l.Check())
			l.wantHandled("")

			dieAfterWrites(func() { l.Withdraw(pending.ID) })
			l.AwaitAcknowledged(pending.ID)
			l.mu.Lock()
			l.handled = slices.Compact(slices.Sorted(slices.Values(l.handled))) // a crash may repeat a call
			l.mu.Unlock()
			l.wantHandled(revoke.Withdrawn, first, pending.ID)
		})
	}
}

func TestAGrantThatCrossesTheCancellationOfARenewalEndsTheLine(t *testing.T) {
	withLine(t, func(t *testing.T, l *lineTest) {
		first := l.AskAndGrant(l.Request()).ID
		l.Must(l.Client.Close())
		l.Client = l.App.Client(l.configure, noPushOrPolling)
		pending := l.Ask(l.Request().Replaces(first))
		synctest.Wait()
		l.loseMail.Store(true)
		l.grant(pending)
		l.Must(pending.Cancel(t.Context()))
		l.loseMail.Store(false)
		l.failFor.Store(&first)
		l.Reconcile()
		l.restart()
		l.wantHandled("")
		wantAcknowledged(l.Pair, pending.ID, false)
		l.failFor.Store(nil)
		time.Sleep(time.Minute) // for the backoff
		l.wantHandled(revoke.Withdrawn, first)
		l.AwaitAcknowledged(pending.ID)
	})
}

func TestOnlyOnesOwnConsentFromTheSamePersonCanBeRenewed(t *testing.T) {
	withLine(t, func(t *testing.T, l *lineTest) {
		first, withdrawn := l.AskAndGrant(l.Request()).ID, l.AskAndGrant(l.Request()).ID
		second := l.renew(first)
		l.Withdraw(withdrawn)
		l.AwaitAcknowledged(withdrawn)
		bob := l.Party("bob")
		bob.Owner()
		for want, b := range map[string]*consent.Builder{
			"no consent":           l.Request().Replaces("CR-UNKNOWN"),
			"another person's":     consent.NewRequest(bob.WebID).Read("a").For(vocab.ServiceProvision).Replaces(second),
			"renew " + second:      l.Request().Replaces(first),
			"ask without Replaces": l.Request().Replaces(withdrawn),
		} {
			_, err := l.Client.Ask(t.Context(), l.build(b))
			wantErrorContaining(t, err, want)
		}
		_, err := l.Request().Replaces("").Build()
		wantErrorContaining(t, err, "no ID")
		_, err = l.Request().Replaces(first).Replaces(second).Build()
		wantErrorContaining(t, err, "two IDs")

		rival := l.Party("rival")
		rival.Client()
		terms := l.asOwnerSees(second).Terms
		terms.Controller = rival.WebID
		forged, err := message.Sign(message.Message{Kind: message.Request, Request: "r", Replaces: second, Terms: terms, Time: time.Now()}, rival.Key)
		l.Must(err)
		_, err = rival.HTTP.Post(t.Context(), l.Alice.ConsentURL("inbox/"), "", "application/ld+json", forged)
		l.Must(err)
		requests, err := l.Owner.Requests(t.Context())
		l.Must(err)
		_, err = l.Owner.Grant(t.Context(), requests[0].ID, terms)
		wantErrorContaining(t, err, "another application's")
		l.Must(l.Client.CheckNow(t.Context(), l.Use))
	})
}

func TestARenewalEndsTheConsentForOnwardRecipients(t *testing.T) {
	withLine(t, func(t *testing.T, l *lineTest) {
		lab, labHandled := l.Party("lab"), new(fixture.Events)
		labClient := lab.Client(labHandled.SetAsHandler)
		first := l.AskAndGrant(l.Request().Delegable(1)).ID
		passed := l.delegate(l.Client, first, lab, labClient)
		second := l.AskAndGrant(l.Request().Delegable(1).Replaces(first)).ID
		l.WantDenied(labClient.CheckNow(t.Context(), l.Use), vocab.ReasonReplaced)
		lab.WantStatus(l.Use.Resource, http.StatusForbidden)
		l.AwaitAcknowledged(first)
		l.Must(labHandled.Are(revoke.Replaced, passed))
		l.wantHandled("")
		l.delegate(l.Client, second, lab, labClient)
	})
}

// delegate passes a consent on with one hop fewer, and returns its ID once it can be used.
func (l *lineTest) delegate(from *consent.Client, id string, to *fixture.Party, client *consent.Client) string {
	l.TB.Helper()
	ctx := l.TB.Context()
	c, err := from.Consent(ctx, id)
	l.Must(err)
	c.Terms.Controller = to.WebID
	c.Terms.Delegation.Depth--
	chain, err := from.Delegate(ctx, id, c.Terms)
	l.Must(err)
	l.Reconcile()
	c, err = client.Add(ctx, chain)
	l.Must(errors.Join(err, client.CheckNow(ctx, l.Use)))
	return c.ID
}

func TestADownloadGoesOnUnderARenewalThatAllowsIt(t *testing.T) {
	withLine(t, func(t *testing.T, l *lineTest) {
		first := l.AskAndGrant(l.Request(fitnessPath, sleepPath)).ID
		l.Must(l.Client.Close())
		l.Client = l.App.Client(l.configure, func(cfg *consent.Config) {
			cfg.Transport = fixture.RoundTripper(func(r *http.Request) (*http.Response, error) {
				resp, err := l.Transport.RoundTrip(r)
				if err == nil && strings.Contains(r.URL.Path, "/health/") && r.Method == http.MethodGet {
					resp.Body = endlessBody{resp.Body, r.Context().Err}
				}
				return resp, err
			})
		})
		open := func(url string) func() error {
			req, _ := http.NewRequestWithContext(t.Context(), http.MethodGet, url, nil)
			resp, err := l.Client.HTTP(vocab.ServiceProvision).Do(req)
			l.Must(err)
			t.Cleanup(func() { _ = resp.Body.Close() })
			return func() error {
				_, err := resp.Body.Read(make([]byte, 1))
				return err
			}
		}
		readKept, readDropped := open(l.Use.Resource), open(l.sleep.Resource)
		second := l.renew(first)
		l.Must(readKept())
		l.WantDenied(readDropped(), vocab.ReasonReplaced)
		l.Withdraw(second)
		l.AwaitAcknowledged(second)
		l.WantDenied(readKept(), vocab.ReasonWithdrawn)
	})
}

// An endlessBody can be read until its request is cancelled.
type endlessBody struct {
	io.Closer
	cancelled func() error
}

func (b endlessBody) Read(p []byte) (int, error) { return len(p), b.cancelled() }
