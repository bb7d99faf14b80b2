package consent_test

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/internal/protocol/message"
	"github.com/solid-dco/dco/internal/solid/podhttp"
	"github.com/solid-dco/dco/internal/testkit/fixture"
	"github.com/solid-dco/dco/receipt"
	"github.com/solid-dco/dco/revoke"
	"github.com/solid-dco/dco/vocab"
)

var studyDisclosure = vocab.Disclosure{
	ControllerName: "The Study", ControllerContact: "study@example.org", Description: "We count steps.",
	NoticeURL: "https://study.example/privacy", Language: "en", Jurisdiction: "IE",
}

// A labTest is a Pair whose application holds a consent that it may pass on to a lab.
// Alice's side admits nobody until the test has it read its inbox.
type labTest struct {
	*fixture.Pair
	appStore, labStore consent.Store
	parent             consent.Consent
	terms              vocab.Terms // to pass on

	labParty   *fixture.Party
	labHandled fixture.Events

	mu      sync.Mutex
	granted []consent.Consent // the arguments of the lab's OnGrant
}

func withLab(t *testing.T, f func(*testing.T, *labTest)) {
	fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
		l := &labTest{appStore: consent.NewMemoryStore(), labStore: consent.NewMemoryStore(), labParty: env.Party("lab")}
		l.Pair = env.Pair(withStore(l.appStore))
		l.parent = l.AskAndGrant(l.Request().Delegable(2).Disclose(studyDisclosure).Until(env.Now().AddDate(0, 6, 0)))
		l.terms = l.parent.Terms
		l.terms.Controller, l.terms.Delegation = l.labParty.WebID, vocab.Delegation{}
		f(t, l)
	})
}

// startLab starts a client of the lab's, which accepts what the application passes on.
func (l *labTest) startLab(changes ...func(*consent.Config)) *consent.Client {
	return l.labParty.Client(append([]func(*consent.Config){withStore(l.labStore), l.labHandled.SetAsHandler, func(c *consent.Config) {
		c.AcceptDelegation = func(from string, _ vocab.Terms) bool { return from == l.App.WebID }
		c.OnGrant = func(_ context.Context, _ *consent.Client, c consent.Consent) error {
			l.mu.Lock()
			defer l.mu.Unlock()
			l.granted = append(l.granted, c)
			return nil
		}
	}}, changes...)...)
}

func notOptedIn(c *consent.Config) { c.AcceptDelegation = nil }

func asLabScript(c *consent.Config) { c.AcceptDelegation, c.OnGrant, c.OnRevoke = nil, nil, nil }

// passOn passes the consent on, and returns the ID that the lab knows it by.
func (l *labTest) passOn() string {
	l.TB.Helper()
	chain, err := l.Client.PassOn(l.TB.Context(), l.parent.ID, l.terms)
	l.Must(err)
	passed, err := receipt.ParseUnverified(chain)
	l.Must(err)
	synctest.Wait()
	return passed.ID
}

// wantGranted checks, once everything is idle, which consents the lab's OnGrant has run for.
func (l *labTest) wantGranted(want ...string) {
	l.TB.Helper()
	synctest.Wait()
	l.mu.Lock()
	defer l.mu.Unlock()
	var got []string
	for _, c := range l.granted {
		got = append(got, c.ID)
		if c.AwaitsAdmission || c.DelegatedBy != l.App.WebID {
			l.TB.Errorf("OnGrant was given %+v", c)
		}
	}
	if !slices.Equal(got, want) {
		l.TB.Errorf("the lab's OnGrant ran for %q, want %q", got, want)
	}
}

func (l *labTest) wantHeld(lab *consent.Client, want int) {
	l.TB.Helper()
	synctest.Wait()
	held, err := lab.Consents(l.TB.Context())
	l.Must(err)
	if len(held) != want {
		l.TB.Errorf("the lab holds %d consents, want %d", len(held), want)
	}
}

// failPostsToLab has the lab's Pod answer each POST with 503, until Intercept(nil).
func (l *labTest) failPostsToLab() {
	l.Fake.Intercept(func(w http.ResponseWriter, r *http.Request, next http.Handler) {
		if r.Method == http.MethodPost && strings.HasPrefix(r.URL.Path, "/lab/") {
			w.WriteHeader(http.StatusServiceUnavailable)
			return
		}
		next.ServeHTTP(w, r)
	})
}

func (l *labTest) postToLab(body []byte) {
	_, err := l.App.HTTP.Post(l.TB.Context(), l.labParty.ConsentURL("notices/"), "", "application/ld+json", body)
	l.Must(err)
	synctest.Wait()
}

// signAsReleased returns the chain that the first release would sign for terms.
func (l *labTest) signAsReleased(id string, terms vocab.Terms, signer *fixture.Party) []byte {
	parent, err := message.ParseChain(l.parent.Receipt)
	l.Must(err)
	link, err := message.Sign(parent.NextLink(id, terms, l.Now()), signer.Key)
	l.Must(err)
	chain, err := message.AppendChain(l.parent.Receipt, link)
	l.Must(err)
	return chain
}

func TestAPassedOnConsentAwaitsAdmissionAndThenIsGranted(t *testing.T) {
	withLab(t, func(t *testing.T, l *labTest) {
		ctx, lab := t.Context(), l.startLab()
		id := l.passOn()
		wantAwaiting := func(want int) {
			t.Helper()
			held, err := lab.ConsentsOf(ctx, l.Alice.WebID)
			l.Must(err)
			if len(held) != 1 || held[0].ID != id || held[0].AwaitsAdmission != (want == 1) {
				t.Errorf("the lab holds %+v", held)
			}
			if s := lab.Stats(); s.Consents != 1 || s.AwaitingAdmission != want || s.Unfinished != 0 || s.FailedReads != 0 || !s.Push.Push {
				t.Errorf("the lab's statistics are %+v", s)
			}
		}
		l.WantDenied(lab.Check(ctx, l.Use), vocab.ReasonNotAdmitted)
		req, err := http.NewRequestWithContext(ctx, http.MethodGet, l.Use.Resource, nil)
		l.Must(err)
		resp, err := lab.HTTP(l.Use.Purpose).Do(req)
		if err == nil {
			_ = resp.Body.Close()
		}
		l.WantDenied(err, vocab.ReasonNotAdmitted)
		time.Sleep(time.Minute)
		wantAwaiting(1)
		l.wantGranted()

		l.Reconcile()
		l.wantGranted(id)
		wantAwaiting(0)
		l.Must(lab.Check(ctx, l.Use))

		l.Must(l.Alice.HTTP.Delete(ctx, l.Alice.ConsentURL("records/"+l.parent.ID), podhttp.Precondition{}))
		l.WantDenied(lab.CheckNow(ctx, l.Use), vocab.ReasonRecordGone)
		l.Must(lab.Close())
		l.WantDenied(l.startLab().CheckNow(ctx, l.Use), vocab.ReasonRecordGone)
		l.wantGranted(id)
	})
}

func TestOnGrantRunsAtOnceWhenTheOwnerComesBackAfterDays(t *testing.T) {
	withLab(t, func(t *testing.T, l *labTest) {
		l.Must(l.Client.Close())
		l.Client = l.App.Client(withStore(l.appStore), noPushOrPolling)
		first := l.startLab()
		id := l.passOn()
		l.Must(first.Close())
		l.Advance(9 * 24 * time.Hour)
		replicas := []*consent.Client{l.startLab(), l.startLab()}
		time.Sleep(time.Hour)
		if reads := replicas[0].Stats().Reads + replicas[1].Stats().Reads; reads > 18 {
			t.Errorf("an hour of waiting cost %d reads", reads)
		}
		l.wantGranted()
		l.Reconcile()
		l.wantGranted(id)
	})
}

// The first release's owner admits a recipient, and tells it nothing.
func TestAnAdmissionIsFoundByPolling(t *testing.T) {
	for _, c := range []struct{ after, within time.Duration }{{2 * time.Second, 5 * time.Second}, {time.Minute, 70 * time.Second}, {time.Hour, 301 * time.Second}} {
		withLab(t, func(_ *testing.T, l *labTest) {
			l.startLab()
			id := l.passOn()
			time.Sleep(c.after)
			l.failPostsToLab()
			l.Reconcile()
			time.Sleep(c.within)
			l.wantGranted(id)
		})
	}
}

func TestOnGrantIsOwedAcrossARestartAtEachStep(t *testing.T) {
	withLab(t, func(_ *testing.T, l *labTest) {
		l.Must(l.startLab().Close())
		id := l.passOn()
		lab := l.startLab()
		l.wantHeld(lab, 1)
		l.Must(lab.Close())
		l.failPostsToLab()
		l.Reconcile()

		failed := make(chan struct{})
		lab = l.startLab(func(c *consent.Config) {
			c.OnGrant = func(ctx context.Context, _ *consent.Client, _ consent.Consent) error {
				close(failed)
				<-ctx.Done()
				return ctx.Err()
			}
		})
		<-failed
		l.Must(lab.Close())
		l.startLab()
		l.wantGranted(id)
	})
}

func TestOnGrantNeverRunsIfTheConsentEndsFirst(t *testing.T) {
	for name, c := range map[string]struct {
		cause revoke.Cause
		end   func(*labTest)
	}{
		"withdrawn before the admission": {revoke.Withdrawn, func(l *labTest) { l.Withdraw(l.parent.ID); l.Reconcile() }},
		"withdrawn after it":             {revoke.Withdrawn, func(l *labTest) { l.Reconcile(); l.Withdraw(l.parent.ID) }},
		"withdrawn with no notice":       {revoke.Withdrawn, func(l *labTest) { l.Reconcile(); revokeWithoutNotice(l.Pair, l.parent.ID) }},
		"expired":                        {revoke.Expired, func(l *labTest) { l.Reconcile(); l.Advance(365 * 24 * time.Hour) }},
	} {
		for _, hasTakenIt := range []bool{false, true} {
			t.Run(fmt.Sprint(name, ", chain taken: ", hasTakenIt), func(t *testing.T) {
				withLab(t, func(_ *testing.T, l *labTest) {
					lab := l.startLab()
					if !hasTakenIt {
						l.Must(lab.Close())
					}
					id := l.passOn()
					l.Must(lab.Close())
					c.end(l)
					l.startLab()
					time.Sleep(time.Minute)
					l.wantGranted()
					l.Must(l.labHandled.Are(c.cause, id))
				})
			})
		}
	}
}

func TestOnGrantWaitsWhileTheRecordRulesTheDelegationOut(t *testing.T) {
	withLab(t, func(t *testing.T, l *labTest) {
		l.Must(l.startLab().Close())
		id, record := l.passOn(), l.Alice.ConsentURL("records/"+l.parent.ID)
		l.Reconcile()
		const rule, narrower = "dco:maxDepth", "dco:permittedRecipient <https://other.example/#id> ; dco:maxDepth"
		l.Alice.Edit(record, rule, narrower)
		lab := l.startLab()
		time.Sleep(time.Minute)
		l.WantDenied(lab.Check(t.Context(), l.Use), vocab.ReasonDelegation)
		l.wantGranted()
		l.Alice.Edit(record, "https://other.example/#id", l.labParty.WebID)
		time.Sleep(5 * time.Minute)
		l.wantGranted(id)
	})
}

func TestARecipientThatHasNotOptedInGetsNothingThatItDidNotAdd(t *testing.T) {
	withLab(t, func(t *testing.T, l *labTest) {
		ctx, lab := t.Context(), l.startLab(notOptedIn)
		_, err := l.Client.PassOn(ctx, l.parent.ID, l.terms)
		if !errors.Is(err, errors.ErrUnsupported) || !strings.Contains(err.Error(), "call Delegate") {
			t.Fatalf("PassOn = %v", err)
		}
		if n := l.Alice.CountDocuments("inbox/"); n != 0 {
			t.Errorf("the subject was sent %d messages", n)
		}

		chain, err := l.Client.Delegate(ctx, l.parent.ID, l.terms)
		l.Must(err)
		l.Reconcile()
		l.postToLab(chain)
		l.wantHeld(lab, 0)
		if n := l.labParty.CountDocuments("notices/"); n != 0 {
			t.Errorf("%d messages stay in the inbox", n)
		}
		_, err = lab.Add(ctx, chain)
		l.Must(err)
		l.Must(lab.Check(ctx, l.Use))
		l.wantGranted()
	})
}

func TestOnGrantRunsForAnAddedChainAfterOptingIn(t *testing.T) {
	withLab(t, func(t *testing.T, l *labTest) {
		lab := l.startLab(func(c *consent.Config) { c.AcceptDelegation = func(string, vocab.Terms) bool { return false } })
		chain, err := l.Client.Delegate(t.Context(), l.parent.ID, l.terms)
		l.Must(err)
		l.Reconcile()
		l.wantHeld(lab, 0)
		added, err := lab.Add(t.Context(), chain)
		l.Must(err)
		l.wantGranted(added.ID)
	})
}

func TestAScriptLeavesChainsForTheServiceWhichCanOptOut(t *testing.T) {
	withLab(t, func(t *testing.T, l *labTest) {
		l.Must(l.startLab().Close())
		script := l.startLab(asLabScript)
		id := l.passOn()
		l.Reconcile()
		time.Sleep(time.Minute)
		l.wantHeld(script, 0)
		service := l.startLab()
		time.Sleep(time.Minute)
		l.wantGranted(id)

		l.Must(service.Close())
		l.startLab(notOptedIn)
		if _, err := l.Client.PassOn(t.Context(), l.parent.ID, l.terms); !errors.Is(err, errors.ErrUnsupported) {
			t.Errorf("after the lab has opted out, PassOn = %v", err)
		}
	})
}

func TestUnwantedAndForgedChainsAreNotTakenAndFetchNothingOfTheirs(t *testing.T) {
	withLab(t, func(t *testing.T, l *labTest) {
		stranger := l.Party("stranger")
		lab := l.startLab(func(c *consent.Config) {
			c.AcceptDelegation = func(from string, terms vocab.Terms) bool {
				if terms.Disclosure.ControllerName == "panic" {
					panic("a bug")
				}
				return from == l.App.WebID && terms.Disclosure.ControllerName != "unwanted"
			}
		})
		named := func(name string) vocab.Terms {
			terms := l.terms
			terms.Disclosure.ControllerName = name
			return terms
		}
		forOther := l.terms
		forOther.Controller = stranger.WebID
		l.Must(l.Client.Close())
		requests := interceptAlice(l.Pair, http.NotFound)
		for _, body := range [][]byte{
			l.signAsReleased("declined", named("unwanted"), l.App),
			l.signAsReleased("forged", l.terms, stranger),
			l.signAsReleased("for-another", forOther, l.App),
			fmt.Appendf(nil, "[%s]", l.parent.Receipt),
			[]byte("[]"),
			l.signAsReleased("panics", named("panic"), l.App),
		} {
			l.postToLab(body)
		}
		time.Sleep(time.Minute)
		l.wantHeld(lab, 0)
		if aside, left := l.labParty.CountDocuments("set-aside/"), l.labParty.CountDocuments("notices/"); aside != 5 || left != 1 || requests.Load() != 0 {
			t.Errorf("%d were set aside and %d left, with %d requests to the subject's Pod", aside, left, requests.Load())
		}
	})
}

func TestAChainOutlastsDamageToTheSubjectsProfile(t *testing.T) {
	withLab(t, func(_ *testing.T, l *labTest) {
		l.Must(l.startLab().Close())
		id := l.passOn()
		l.Reconcile()
		profile, _, _ := strings.Cut(l.Alice.WebID, "#")
		l.Alice.Edit(profile, "assertionMethod", "somethingElse")
		lab := l.startLab()
		time.Sleep(time.Minute)
		l.wantHeld(lab, 0)
		l.Alice.Edit(profile, "somethingElse", "assertionMethod")
		time.Sleep(10 * time.Minute)
		l.wantGranted(id)
	})
}

func TestAChainCannotTakeAnotherEntrysID(t *testing.T) {
	withLab(t, func(t *testing.T, l *labTest) {
		lab, asking := l.startLab(), *l.Pair
		asking.Client = lab
		pending := asking.Ask(l.Request())
		l.postToLab(l.signAsReleased(pending.ID, l.terms, l.App))
		l.wantHeld(lab, 0)
		l.Must(pending.Cancel(t.Context()))
	})
}

func TestPassingOnAgainSendsTheSameReceipt(t *testing.T) {
	withLab(t, func(t *testing.T, l *labTest) {
		ctx, lab := t.Context(), l.startLab()
		l.failPostsToLab()
		_, err := l.Client.PassOn(ctx, l.parent.ID, l.terms)
		l.WantUnavailable(err)
		l.Reconcile()
		l.Fake.Intercept(nil)

		l.Must(l.Client.Close())
		time.Sleep(time.Minute)
		l.App.Key, err = receipt.GenerateKey()
		l.Must(err)
		l.Client = l.App.Client(withStore(l.appStore), l.Handled.SetAsHandler)
		id := l.passOn()
		if again := l.passOn(); again != id {
			t.Errorf("the second call gave %s, and the first %s", again, id)
		}
		seen, err := l.Owner.Consent(ctx, l.parent.ID)
		l.Must(err)
		if junk := l.Alice.CountDocuments("set-aside/") + l.labParty.CountDocuments("set-aside/"); len(seen.Recipients) != 2 || junk != 0 {
			t.Errorf("the subject sees %d recipients, and %d messages were set aside", len(seen.Recipients), junk)
		}
		l.wantGranted(id)

		l.terms.End = l.terms.End.Add(-time.Hour)
		if other := l.passOn(); other == id {
			t.Error("other terms gave the same ID")
		}
		l.wantHeld(lab, 2)
		l.Withdraw(l.parent.ID)
		l.AwaitAcknowledged(l.parent.ID)
		_, err = l.Client.PassOn(ctx, l.parent.ID, l.terms)
		l.WantDenied(err, vocab.ReasonWithdrawn)
	})
}

func TestDelegatedTermsDoNotDescribeTheFirstController(t *testing.T) {
	withLab(t, func(t *testing.T, l *labTest) {
		ctx, lab := t.Context(), l.startLab()
		own := l.terms
		own.Disclosure.ControllerName, own.Disclosure.NoticeURL = "The Lab", "https://lab.example/privacy"
		for name, send := range map[string]func(context.Context, string, vocab.Terms) ([]byte, error){"Delegate": l.Client.Delegate, "PassOn": l.Client.PassOn} {
			for terms, want := range map[*vocab.Terms]vocab.Disclosure{
				&l.terms: {Jurisdiction: "IE"},
				&own:     {ControllerName: "The Lab", NoticeURL: "https://lab.example/privacy", Language: "en", Jurisdiction: "IE"},
			} {
				chain, err := send(ctx, l.parent.ID, *terms)
				l.Must(err)
				signed, err := receipt.ParseUnverified(chain)
				l.Must(err)
				if diff := cmp.Diff(want, signed.Terms.Disclosure); diff != "" {
					t.Errorf("%s signed (-want +got):\n%s", name, diff)
				}
			}
		}

		added, err := lab.Add(ctx, l.signAsReleased("released", l.terms, l.App))
		l.Must(err)
		if diff := cmp.Diff(vocab.Disclosure{Jurisdiction: "IE"}, added.Terms.Disclosure); diff != "" {
			t.Errorf("a chain of the first release is shown with (-want +got):\n%s", diff)
		}
	})
}
