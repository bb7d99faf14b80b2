package watch

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/solid-dco/dco/internal/protocol/message"
	"github.com/solid-dco/dco/internal/protocol/recordstatus"
	"github.com/solid-dco/dco/vocab"
)

func TestWithdrawnRecordEndsTheConsentForGood(t *testing.T) {
	inFakeTime(t, Options{}, func(t *testing.T, e *env) {
		c, at := e.grant(), e.now().Add(-time.Minute)
		e.must(e.read(c))
		e.writeRecord(c, func(r *vocab.Record) { r.Status, r.Withdrawn = vocab.Revoked, at })
		e.wantDenial(e.read(c), vocab.ReasonWithdrawn)
		e.wantFresh(c, false)
		if diff := cmp.Diff(&Ending{Cause: recordstatus.Withdrawn, At: at}, c.Ending()); diff != "" {
			t.Errorf("the ending (-want +got):\n%s", diff)
		}

		e.writeRecord(c, func(r *vocab.Record) { r.Status = vocab.Active })
		e.must(e.read(c))
		e.wantFresh(c, false)
		e.wantEnded("CR-1 withdrawn")
	})
}

func TestLateActiveReplyDoesNotUndoAnEnding(t *testing.T) {
	inFakeTime(t, Options{}, func(t *testing.T, e *env) {
		c := e.grant()
		e.interceptReads(replyLate(time.Second))
		result := e.startRead(t.Context(), c, false)
		e.End(c, Ending{Cause: recordstatus.Withdrawn, At: e.now()})
		e.must(<-result)
		e.wantFresh(c, false)
		e.wantEnded("CR-1 withdrawn")
	})
}

func TestOutageLetsAStatusAgeAndNeverEndsTheConsent(t *testing.T) {
	for name, outage := range map[string]recordHandler{
		"500":      replyWithStatus(http.StatusInternalServerError),
		"429":      replyWithStatus(http.StatusTooManyRequests),
		"401":      replyWithStatus(http.StatusUnauthorized),
		"no reply": func(http.ResponseWriter, *http.Request, http.Handler) { panic(http.ErrAbortHandler) },
	} {
		t.Run(name, func(t *testing.T) {
			inFakeTime(t, Options{NoPush: true, GoneAfter: time.Minute}, func(_ *testing.T, e *env) {
				c := e.grant()
				e.must(e.read(c))
				e.interceptReads(outage)
				time.Sleep(maxStale)
				e.wantUnknown(e.read(c))
				e.wantFresh(c, true)
				time.Sleep(time.Nanosecond)
				e.wantFresh(c, false)

				e.Start()
				time.Sleep(time.Hour)
				e.wantFresh(c, false)
				e.wantEnded()

				e.interceptReads(replyNormally)
				time.Sleep(5 * time.Minute)
				e.must(e.read(c))
				e.wantFresh(c, true)
			})
		})
	}
}

func TestAnswerOtherThanActiveStopsUseAtOnceAndEndsNothing(t *testing.T) {
	for name, change := range map[string]func(*env, *Consent){
		"unknown status": func(e *env, c *Consent) {
			e.writeRecord(c, func(r *vocab.Record) { r.Status = "https://example.org/Paused" })
		},
		"another consent's withdrawn record": func(e *env, c *Consent) {
			e.writeRecord(c, func(r *vocab.Record) { r.ID, r.Status = "CR-other", vocab.Revoked })
		},
		"not a record": func(e *env, _ *Consent) {
			e.interceptReads(func(w http.ResponseWriter, _ *http.Request, _ http.Handler) { fmt.Fprint(w, "<html>") })
		},
		"not found": func(e *env, _ *Consent) { e.interceptReads(replyWithStatus(http.StatusNotFound)) },
	} {
		t.Run(name, func(t *testing.T) {
			inFakeTime(t, Options{}, func(t *testing.T, e *env) {
				c := e.grant()
				e.must(e.read(c))
				change(e, c)
				if e.read(c) == nil {
					t.Error("the read found the record active")
				}
				e.wantFresh(c, false)
				e.wantEnded()
			})
		})
	}
}

func TestGoneRecordEndsTheConsentOnlyIfItStaysGone(t *testing.T) {
	type answer struct {
		after time.Duration // since the previous answer
		code  int
	}
	for _, tc := range []struct {
		name    string
		answers []answer
		want    []string
	}{
		{"three answers over GoneAfter", []answer{{0, 403}, {0, 404}, {goneAfter, 410}}, []string{"CR-1 record-gone"}},
		{"too soon", []answer{{0, 404}, {0, 404}, {0, 404}, {goneAfter - 1, 404}}, nil},
		{"too few answers", []answer{{0, 404}, {10 * goneAfter, 404}}, nil},
		{"the record came back", []answer{{0, 404}, {0, 404}, {0, 200}, {goneAfter, 404}, {0, 404}, {0, 404}}, nil},
		{"an outage came between", []answer{{0, 404}, {0, 404}, {0, 500}, {goneAfter, 404}, {0, 404}, {0, 404}}, nil},
	} {
		t.Run(tc.name, func(t *testing.T) {
			inFakeTime(t, Options{}, func(_ *testing.T, e *env) {
				c := e.grant()
				var err error
				for _, a := range tc.answers {
					time.Sleep(a.after)
					e.interceptReads(replyWithStatus(a.code))
					if a.code == http.StatusOK {
						e.interceptReads(replyNormally)
					}
					err = e.read(c)
				}
				e.wantDenial(err, vocab.ReasonRecordGone)
				e.wantEnded(tc.want...)
			})
		})
	}
}

func TestDelegatedConsentWaitsAYearForItsFirstAccess(t *testing.T) {
	inFakeTime(t, Options{}, func(_ *testing.T, e *env) {
		delegated := func() *Consent {
			root := e.newReceipt()
			direct := e.grantReceipt(root)
			c := NewConsent(message.Chain{root, {Message: message.Message{ID: root.ID + "-link", Terms: root.Terms, Record: direct.Record}}})
			e.Add(c)
			return c
		}
		neverRead, readBefore := delegated(), delegated()
		e.must(e.read(readBefore))
		e.interceptReads(replyWithStatus(http.StatusForbidden))
		for range minGoneAnswers {
			e.wantDenial(e.read(neverRead), vocab.ReasonNotAdmitted)
			e.wantDenial(e.read(readBefore), vocab.ReasonRecordGone)
			time.Sleep(goneAfter)
		}
		e.wantEnded("CR-2-link record-gone")
		time.Sleep(364 * 24 * time.Hour)
		e.wantDenial(e.read(neverRead), vocab.ReasonNotAdmitted)
		e.wantEnded("CR-2-link record-gone")
		time.Sleep(24 * time.Hour)
		e.wantDenial(e.read(neverRead), vocab.ReasonRecordGone)
		e.wantEnded("CR-2-link record-gone", "CR-1-link record-gone")
	})
}

func TestRecordTermsFollowTheLatestRead(t *testing.T) {
	inFakeTime(t, Options{}, func(t *testing.T, e *env) {
		c, narrowed := e.grant(), []vocab.Purpose{vocab.ServiceProvision}
		e.writeRecord(c, func(r *vocab.Record) { r.Terms.Purposes = narrowed })
		e.must(e.read(c))
		if got := c.RecordTerms(); got == nil || !cmp.Equal(got.Purposes, narrowed) {
			t.Errorf("the terms of a narrowed record are %+v", got)
		}
		e.writeRecord(c, func(*vocab.Record) {})
		e.must(e.read(c))
		if got := c.RecordTerms(); got != nil {
			t.Errorf("the record equals the receipt, but its terms are %+v", got)
		}
	})
}

func TestCallersShareOneReadEvenIfTheFirstGivesUp(t *testing.T) {
	inFakeTime(t, Options{}, func(t *testing.T, e *env) {
		c := e.grant()
		reads := e.interceptReads(replyLate(time.Second))
		ctx, cancel := context.WithCancel(t.Context())
		first, second, third := e.startRead(ctx, c, false), e.startRead(t.Context(), c, false), e.startRead(t.Context(), c, false)
		cancel()
		if err := <-first; !errors.Is(err, context.Canceled) {
			t.Errorf("the cancelled caller gets %v", err)
		}
		e.must(errors.Join(<-second, <-third))
		if reads.Load() != 1 {
			t.Errorf("three callers made %d reads", reads.Load())
		}
	})
}

func TestCallerWhoNeedsANewerReadWaitsForTheNext(t *testing.T) {
	for name, tc := range map[string]struct {
		after    time.Duration // since the first read began
		forceNew bool
	}{
		"it forces a new read":                  {0, true},
		"the first read is older than MaxStale": {6 * time.Second, false},
	} {
		t.Run(name, func(t *testing.T) {
			inFakeTime(t, Options{MaxStale: 5 * time.Second}, func(t *testing.T, e *env) {
				c := e.grant()
				reads := e.interceptReads(replyLate(10 * time.Second))
				first := e.startRead(t.Context(), c, false)
				e.withdraw(c)
				time.Sleep(tc.after)
				second, third := e.startRead(t.Context(), c, tc.forceNew), e.startRead(t.Context(), c, tc.forceNew)
				if reads.Load() != 1 {
					t.Errorf("%d reads of one record overlap", reads.Load())
				}
				e.must(<-first)
				e.wantDenial(<-second, vocab.ReasonWithdrawn)
				e.wantDenial(<-third, vocab.ReasonWithdrawn)
				if reads.Load() != 2 {
					t.Errorf("there were %d reads, want the later callers to share the second", reads.Load())
				}
			})
		})
	}
}
