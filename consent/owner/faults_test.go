package owner_test

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/owner"
	"github.com/solid-dco/dco/internal/fakepod"
	"github.com/solid-dco/dco/internal/solid/podhttp"
	"github.com/solid-dco/dco/internal/testkit/fixture"
	"github.com/solid-dco/dco/internal/testkit/othertools"
	"github.com/solid-dco/dco/revoke"
	"github.com/solid-dco/dco/vocab"
)

// underBothSystems runs f in fake time, under WAC and under ACP. suffix turns a
// resource's URL into its access document's.
func underBothSystems(t *testing.T, f func(t *testing.T, p *fixture.Pair, suffix string)) {
	for _, suffix := range []string{".acl", ".acr"} {
		t.Run(suffix, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) { f(t, fixture.InMemory(t, fakepod.Options{ACP: suffix == ".acr"}).Pair(), suffix) })
		})
	}
}

// hang is a status for failRequests, which stands for never answering.
const hang = -1

// failRequests has the server answer with a status those requests for which match is true.
func failRequests(p *fixture.Pair, status int, match func(*http.Request) bool) {
	p.Fake.Intercept(func(w http.ResponseWriter, r *http.Request, next http.Handler) {
		switch {
		case !match(r):
			next.ServeHTTP(w, r)
		case status == hang:
			<-r.Context().Done()
			panic(http.ErrAbortHandler)
		default:
			w.WriteHeader(status)
		}
	})
}

// fillPod has the subject's Pod refuse every write but a deletion.
func fillPod(p *fixture.Pair) {
	failRequests(p, http.StatusRequestEntityTooLarge, func(r *http.Request) bool {
		return strings.HasPrefix(r.URL.Path, "/alice/") && (r.Method == http.MethodPut || r.Method == http.MethodPatch || r.Method == http.MethodPost)
	})
}

func wantRecordWithdrawn(p *fixture.Pair, id string) {
	p.TB.Helper()
	doc, err := p.App.HTTP.Get(p.TB.Context(), p.Alice.ConsentURL("records/"+id), podhttp.AcceptRDF)
	p.Must(err)
	if record, err := vocab.ParseRecord(doc.Body, doc.URL); err != nil || record.Status != vocab.Revoked {
		p.TB.Errorf("the record is %+v (%v), want it withdrawn", record, err)
	}
}

func TestWithdrawalOnAPodThatTakesNoWriteOutlivesTheProcess(t *testing.T) {
	underBothSystems(t, func(t *testing.T, p *fixture.Pair, _ string) {
		id := p.AskAndGrant(p.Request()).ID
		fillPod(p)
		c, err := p.Owner.Withdraw(t.Context(), id)
		if !errors.Is(err, owner.ErrUnfinished) || c.Cause != revoke.Withdrawn || c.Recipients[0].State != owner.Delivered || c.Recipients[0].CanStillReach() {
			t.Fatalf("withdrawing gives %+v and %v", c.Recipients, err)
		}
		synctest.Wait()
		p.App.WantStatus(p.Use.Resource, http.StatusForbidden)
		p.WantDenied(p.Check(), vocab.ReasonWithdrawn)
		p.Must(p.Handled.Are(revoke.Withdrawn, id))
		p.Must(p.Client.Close()) // so that only the Pod can tell the next process

		time.Sleep(48 * time.Hour)
		p.Owner = p.Alice.Owner()
		if err := p.Owner.Reconcile(t.Context()); err == nil || !strings.Contains(err.Error(), "413") {
			t.Errorf("reconciling on the full Pod gives %v", err)
		}
		p.Fake.Intercept(nil)
		p.Owner = p.Alice.Owner()
		p.Reconcile()
		p.App.WantStatus(p.Use.Resource, http.StatusForbidden)
		wantRecordWithdrawn(p, id)
	})
}

func TestAFullPodDoesNotHaveRecipientsNotifiedAtEveryStep(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, s *fixture.Env) {
		p := s.Pair()
		id := p.AskAndGrant(p.Request()).ID
		s.Must(p.Client.Close())
		fillPod(p)
		_, _ = p.Owner.Withdraw(t.Context(), id)
		for range 60 {
			time.Sleep(time.Minute)
			_ = p.Owner.Reconcile(t.Context())
		}
		if n := p.App.CountDocuments("notices/"); n < 2 || n > 8 {
			t.Errorf("%d notices in an hour", n)
		}
	})
}

func TestGrantOnAFullPodLeavesTheRequestPending(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, s *fixture.Env) {
		p := s.Pair()
		pending := p.Ask(p.Request())
		failRequests(p, http.StatusRequestEntityTooLarge, func(r *http.Request) bool {
			return r.Method == http.MethodPut && strings.Contains(r.URL.Path, "/records/")
		})
		if _, err := p.Owner.Grant(t.Context(), pending.ID, pending.Terms); err == nil || errors.Is(err, owner.ErrUnfinished) || !strings.Contains(err.Error(), "full") {
			t.Errorf("granting gives %v", err)
		}
		s.Fake.Intercept(nil)
		p.Reconcile()
		p.App.WantStatus(p.Use.Resource, http.StatusForbidden)
		if requests, err := p.Owner.Requests(t.Context()); len(requests) != 1 || p.Alice.CountDocuments("ledgers/") != 0 {
			t.Errorf("%d requests are pending (%v), and ledgers/ holds %d files", len(requests), err, p.Alice.CountDocuments("ledgers/"))
		}
	})
}

func TestEachActOfAWithdrawalIsTriedWhateverBecameOfTheOthers(t *testing.T) {
	for _, broken := range []string{"/records/", "/ledgers/", "fitness.ttl.ac", "/notices/"} {
		for _, status := range []int{http.StatusInternalServerError, http.StatusForbidden, hang} {
			t.Run(fmt.Sprint(broken, status), func(t *testing.T) {
				underBothSystems(t, func(t *testing.T, p *fixture.Pair, _ string) {
					id := p.AskAndGrant(p.Request()).ID
					synctest.Wait() // for the receipt to leave the inbox
					p.Must(p.Client.Close())
					fresh := p.Alice.Owner()
					failRequests(p, status, func(r *http.Request) bool { return strings.Contains(r.URL.Path, broken) })
					ctx, cancel := context.WithTimeout(t.Context(), 20*time.Second)
					defer cancel()
					c, err := fresh.Withdraw(ctx, id)
					if broken != "/notices/" && !errors.Is(err, owner.ErrUnfinished) {
						t.Errorf("withdrawing gives %v, want ErrUnfinished", err)
					}
					p.Fake.Intercept(nil)
					if broken != "/records/" {
						wantRecordWithdrawn(p, id)
					}
					if broken != "fitness.ttl.ac" {
						p.App.WantStatus(p.Use.Resource, http.StatusForbidden)
					} else if !c.Recipients[0].CanStillReach() {
						t.Error("access that could not be closed is not reported")
					}
					if broken != "/notices/" && p.App.CountDocuments("notices/") == 0 {
						t.Error("no notice was sent")
					}

					time.Sleep(time.Minute)
					p.Owner = p.Alice.Owner()
					p.Reconcile()
					wantRecordWithdrawn(p, id)
					p.App.WantStatus(p.Use.Resource, http.StatusForbidden)
				})
			})
		}
	}
}

func TestAHostThatAnswers404ForTheReserveAloneWithdrawsNothing(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, s *fixture.Env) {
		p := s.Pair()
		id := p.AskAndGrant(p.Request()).ID
		failRequests(p, http.StatusNotFound, func(r *http.Request) bool { return strings.HasSuffix(r.URL.Path, ".reserve.txt") })
		p.Reconcile()
		s.Must(p.Client.CheckNow(t.Context(), p.Use))

		s.Fake.Intercept(nil)
		s.Must(p.Alice.HTTP.Delete(t.Context(), p.Alice.ConsentURL("ledgers/"+id+".reserve.txt"), podhttp.Precondition{}))
		p.Reconcile()
		wantRecordWithdrawn(p, id)
	})
}

func TestOneBadResourceFailsAlone(t *testing.T) {
	underBothSystems(t, func(t *testing.T, p *fixture.Pair, suffix string) {
		good, bad := p.Alice.Put("notes/good.ttl"), p.Alice.Put("notes/bad.ttl")
		pending := p.Ask(p.Request("notes/*.ttl"))
		isBad := func(r *http.Request) bool { return strings.HasSuffix(r.URL.Path, "bad.ttl"+suffix) }
		failRequests(p, http.StatusInternalServerError, isBad)
		if _, err := p.Owner.Grant(t.Context(), pending.ID, pending.Terms); !errors.Is(err, owner.ErrUnfinished) || !strings.Contains(err.Error(), bad) {
			t.Errorf("granting gives %v, want ErrUnfinished and the resource's name", err)
		}
		synctest.Wait()
		p.Must(p.Client.Check(t.Context(), consent.Use{Resource: good, Purpose: vocab.ServiceProvision}))
		p.App.WantStatus(good, http.StatusOK)
		p.Fake.Intercept(nil)
		p.Reconcile()
		p.App.WantStatus(bad, http.StatusOK)

		failRequests(p, http.StatusInternalServerError, isBad)
		c, err := p.Owner.Withdraw(t.Context(), pending.ID)
		if left := c.Recipients[0].Remaining; !errors.Is(err, owner.ErrUnfinished) || len(left) != 1 || left[0].Resource != bad || left[0].Via != "unknown" {
			t.Errorf("withdrawing leaves %+v, with %v", left, err)
		}
		p.App.WantStatus(good, http.StatusForbidden)
		p.Fake.Intercept(nil)
		p.Reconcile()
		p.App.WantStatus(bad, http.StatusForbidden)
		if c := p.AwaitAcknowledged(pending.ID); c.Recipients[0].CanStillReach() {
			t.Errorf("%+v remains", c.Recipients[0].Remaining)
		}
	})
}

func TestAWriteThatTheServerIgnoresIsNoSuccess(t *testing.T) {
	underBothSystems(t, func(t *testing.T, p *fixture.Pair, suffix string) {
		id := p.AskAndGrant(p.Request()).ID
		failRequests(p, http.StatusResetContent, func(r *http.Request) bool {
			return r.Method != http.MethodGet && strings.HasSuffix(r.URL.Path, "fitness.ttl"+suffix)
		})
		c, err := p.Owner.Withdraw(t.Context(), id)
		if !errors.Is(err, owner.ErrUnfinished) || !strings.Contains(err.Error(), "does not change") || !c.Recipients[0].CanStillReach() {
			t.Errorf("withdrawing leaves %+v, with %v", c.Recipients[0].Remaining, err)
		}
	})
}

func TestRecordThatIsPutBackWorksAgain(t *testing.T) {
	for _, seenMissing := range []bool{false, true} {
		underBothSystems(t, func(t *testing.T, p *fixture.Pair, _ string) {
			url := p.Alice.ConsentURL("records/" + p.AskAndGrant(p.Request()).ID)
			p.Reconcile()
			doc, err := p.Alice.HTTP.Get(t.Context(), url, "")
			p.Must(err)
			p.Must(p.Alice.HTTP.Delete(t.Context(), url, podhttp.Precondition{}))
			if seenMissing {
				p.Reconcile()
			}
			time.Sleep(time.Minute)
			p.Must(p.Alice.HTTP.Put(t.Context(), url, "text/turtle", doc.Body, podhttp.Precondition{}))
			p.Reconcile()
			p.Must(p.Client.CheckNow(t.Context(), p.Use))
			p.App.WantStatus(p.Use.Resource, http.StatusOK)
		})
	}
}

func TestRunningOwnerRestoresAWithdrawalThatABackupUndid(t *testing.T) {
	for _, after := range []time.Duration{0, 48 * time.Hour} {
		underBothSystems(t, func(_ *testing.T, p *fixture.Pair, _ string) {
			id := p.AskAndGrant(p.Request()).ID
			restore := p.Fake.Backup(p.Alice.Storage)
			p.Withdraw(id)
			p.AwaitAcknowledged(id)
			p.Must(p.Client.Close())
			for range 2 {
				time.Sleep(after)
				p.Reconcile()
			}
			restore()
			p.App.WantStatus(p.Use.Resource, http.StatusOK)
			p.Reconcile()
			p.App.WantStatus(p.Use.Resource, http.StatusForbidden)
			wantRecordWithdrawn(p, id)
		})
	}
}

func TestALostReceiptIsSentAgain(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, s *fixture.Env) {
		p := s.Pair()
		pending := p.Ask(p.Request())
		var posts atomic.Int64
		failRequests(p, http.StatusCreated, func(r *http.Request) bool {
			return r.Method == http.MethodPost && strings.HasSuffix(r.URL.Path, "/notices/") && posts.Add(1) == 1
		})
		_, err := p.Owner.Grant(t.Context(), pending.ID, pending.Terms)
		s.Must(err)
		time.Sleep(time.Hour)
		p.Reconcile()
		synctest.Wait()
		s.Must(p.Check())
		s.Must(p.Client.Close())
		for range 60 {
			time.Sleep(12 * time.Hour)
			p.Reconcile()
		}
		if posts.Load() != 4 {
			t.Errorf("the receipt was sent %d times in a month, want 4", posts.Load())
		}
	})
}

func TestAnEndedConsentWithOpenRulesIsNeverShownAsClosed(t *testing.T) {
	underBothSystems(t, func(t *testing.T, p *fixture.Pair, _ string) {
		id := p.AskAndGrant(p.Request().Until(p.Now().Add(time.Hour))).ID
		fillPod(p)
		time.Sleep(2 * time.Hour)
		c, err := p.Owner.Consent(t.Context(), id)
		all, allErr := p.Owner.Consents(t.Context())
		p.Must(errors.Join(err, allErr))
		if !c.Recipients[0].CanStillReach() || !all[0].Recipients[0].CanStillReach() {
			t.Errorf("the server still lets it in, and what remains is %v and %v", c.Recipients[0].Remaining, all[0].Recipients[0].Remaining)
		}
	})
}

func TestAMisspelledDelegationCostsItsRecipientNothing(t *testing.T) {
	underBothSystems(t, func(t *testing.T, p *fixture.Pair, _ string) {
		bob := p.Party("bob")
		p.Must(othertools.New(p.Alice.HTTP).Share(t.Context(), p.Alice.Storage+"health/", bob.WebID, othertools.Read))
		c := p.AskAndGrant(p.Request("health/").Delegable(1))
		c.Terms.Resources = append(c.Terms.Resources, p.Use.Resource+"/")
		delegateAndAdmit(p, c, bob.WebID, vocab.Disclosure{})
		if got := p.Withdraw(c.ID); len(got.Recipients) != 2 {
			t.Fatalf("%d recipients", len(got.Recipients))
		}
		bob.WantStatus(p.Use.Resource, http.StatusOK)
	})
}

func TestAMemberThatMovesWhileAWithdrawalIsCutOffIsClosed(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, s *fixture.Env) {
		p := s.Pair()
		files := putFiles(p, "diary/", 100)
		id := p.AskAndGrant(p.Request("diary/*.ttl")).ID
		failRequests(p, http.StatusBadGateway, func(r *http.Request) bool {
			return strings.HasSuffix(r.URL.Path, ".ttl.acl") && r.URL.Path > "/alice/diary/032"
		})
		if _, err := p.Owner.Withdraw(t.Context(), id); !errors.Is(err, owner.ErrUnfinished) {
			t.Fatalf("withdrawing gives %v", err)
		}
		s.Fake.Intercept(nil)
		moved := p.Alice.Storage + "diary/0.ttl"
		s.Must(othertools.New(p.Alice.HTTP).Move(t.Context(), files[99], moved))
		p.App.WantStatus(moved, http.StatusOK)
		p.Reconcile()
		p.App.WantStatus(moved, http.StatusForbidden)
	})
}
