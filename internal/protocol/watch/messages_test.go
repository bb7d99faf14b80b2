package watch

import (
	"bytes"
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/solid-dco/dco/internal/protocol/agent"
	"github.com/solid-dco/dco/internal/protocol/inbox"
	"github.com/solid-dco/dco/internal/protocol/message"
	"github.com/solid-dco/dco/internal/protocol/recordstatus"
	"github.com/solid-dco/dco/internal/solid/podhttp"
	"github.com/solid-dco/dco/vocab"
)

// signNotice has signer sign what change makes of a notice that c was withdrawn.
func (e *env) signNotice(signer *agent.Agent, c *Consent, change func(*message.Message)) []byte {
	e.t.Helper()
	m := message.Message{
		Kind: message.Notice, ID: c.ID, Record: c.Record, Cause: recordstatus.Withdrawn,
		Terms: vocab.Terms{Subject: c.Terms.Subject, Controller: c.Terms.Controller},
	}
	change(&m)
	body, err := signer.Sign(m)
	e.must(err)
	return body
}

func TestVerifyNoticeReturnsTheEndingThatTheSubjectSigned(t *testing.T) {
	inFakeTime(t, Options{}, func(t *testing.T, e *env) {
		c := e.grant()
		want := Ending{Cause: recordstatus.Withdrawn, At: e.now()}
		notice := e.signNotice(e.alice, c, func(*message.Message) {})
		time.Sleep(time.Minute)

		e.server.SetOffline(true)
		if _, err := e.VerifyNotice(t.Context(), notice, &c.Terms, c.Record, nil); !podhttp.Temporary(err) {
			t.Errorf("with the subject's key out of reach the error is %v, want an outage", err)
		}
		e.server.SetOffline(false)
		time.Sleep(time.Minute)
		for _, record := range []string{c.Record, ""} { // the second as if the receipt had not come
			got, err := e.VerifyNotice(t.Context(), notice, &c.Terms, record, nil)
			e.must(err)
			if diff := cmp.Diff(want, got); diff != "" {
				t.Errorf("with the record %q (-want +got):\n%s", record, diff)
			}
		}
	})
}

func TestVerifyNoticeRefusesWhatIsNotAboutTheConsent(t *testing.T) {
	inFakeTime(t, Options{}, func(t *testing.T, e *env) {
		c, bob := e.grant(), e.startAgent("bob", agent.Subject)
		unchanged := func(*message.Message) {}
		for name, notice := range map[string][]byte{
			"signed with another's key": e.signNotice(bob, c, unchanged),
			"from another subject":      e.signNotice(bob, c, func(m *message.Message) { m.Terms.Subject = bob.WebID }),
			"to another recipient":      e.signNotice(e.alice, c, func(m *message.Message) { m.Terms.Controller = bob.WebID }),
			"naming another record":     e.signNotice(e.alice, c, func(m *message.Message) { m.Record += "0" }),
			"changed after signing":     bytes.Replace(e.signNotice(e.alice, c, unchanged), []byte("withdrawn"), []byte("expired"), 1),
			"of another kind":           e.signNotice(e.app, c, func(m *message.Message) { m.Kind = message.Acknowledgement }),
		} {
			for _, record := range []string{c.Record, ""} {
				if _, err := e.VerifyNotice(t.Context(), notice, &c.Terms, record, nil); err == nil || podhttp.Temporary(err) {
					t.Errorf("a notice %s, with the record %q, gives %v; want it refused", name, record, err)
				}
			}
		}
	})
}

func TestMessageReachesOnMessage(t *testing.T) {
	for name, tc := range map[string]struct {
		noPush, expected bool
		within           time.Duration
	}{
		"at once by push":                      {within: 0},
		"within PollInterval with no push":     {noPush: true, within: pollInterval},
		"within a second while a caller waits": {noPush: true, expected: true, within: time.Second},
	} {
		t.Run(name, func(t *testing.T) {
			received := 0
			keep := func(context.Context, string, []byte) error {
				received++
				return inbox.ErrKeep
			}
			inFakeTime(t, Options{NoPush: tc.noPush, OnMessage: keep}, func(t *testing.T, e *env) {
				e.Start()
				if tc.expected {
					done := e.ExpectMessage()
					defer done()
				}
				synctest.Wait()
				url, err := e.alice.HTTP.Post(t.Context(), e.app.Inbox, "", "text/plain", []byte("hello"))
				e.must(err)
				time.Sleep(tc.within)
				synctest.Wait()
				if received != 1 {
					t.Fatalf("after %v the message was received %d times", tc.within, received)
				}
				e.HandleAgain(url)
				synctest.Wait()
				if received != 2 {
					t.Errorf("after HandleAgain the message was received %d times", received)
				}
			})
		})
	}
}

func TestQueuedAcknowledgementIsSentOnceTheSubjectsPodIsBack(t *testing.T) {
	inFakeTime(t, Options{}, func(t *testing.T, e *env) {
		c := e.grant()
		e.server.SetOffline(true)
		e.QueueSend(c.ID, e.alice.WebID, func(ctx context.Context) error {
			return e.Acknowledge(ctx, c.ID, e.alice.WebID, c.Record, recordstatus.Expired)
		})
		time.Sleep(time.Minute)
		e.server.SetOffline(false)
		time.Sleep(10 * time.Minute)

		messages, err := e.alice.HTTP.List(t.Context(), e.alice.Inbox)
		if err != nil || len(messages) != 1 {
			t.Fatalf("the subject's inbox holds %v (%v)", messages, err)
		}
		doc, err := e.alice.HTTP.Get(t.Context(), messages[0].URL, "*/*")
		e.must(err)
		ack, err := e.alice.Verify(t.Context(), doc.Body, message.Acknowledgement)
		e.must(err)
		want := []string{c.ID, c.Record, recordstatus.Expired, e.app.WebID}
		if diff := cmp.Diff(want, []string{ack.ID, ack.Record, ack.Cause, ack.Signer()}); diff != "" {
			t.Errorf("the acknowledgement (-want +got):\n%s", diff)
		}
	})
}
