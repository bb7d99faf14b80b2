package scenario

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net/http"
	"sync/atomic"
	"testing"

	"github.com/solid-dco/dco/consent/owner"
	"github.com/solid-dco/dco/internal/protocol/message"
	"github.com/solid-dco/dco/internal/testkit/fixture"
	"github.com/solid-dco/dco/receipt"
	"github.com/solid-dco/dco/revoke"
	"github.com/solid-dco/dco/vocab"
)

// invalidMessages has a third party post malformed, forged and replayed messages
// to both inboxes. They must be set aside, and change no consent.
func invalidMessages(t *testing.T, env *fixture.Env) {
	p, ctx, mallory := env.Pair(), t.Context(), env.Party("mallory")
	mallory.Owner()
	granted := p.AskAndGrant(p.Request())
	post := func(inbox, contentType string, body []byte) {
		_, err := mallory.HTTP.Post(ctx, inbox, "", contentType, body)
		env.Must(err)
	}
	// Mallory signs in others' names, with a key that only her own profile lists.
	forge := func(m message.Message) []byte {
		m.Time = env.Now()
		data, err := message.Sign(m, mallory.Key)
		env.Must(err)
		return data
	}
	parties, record := vocab.Terms{Subject: p.Alice.WebID, Controller: p.App.WebID}, p.Alice.ConsentURL("records/"+granted.ID)
	malloryAsSubject := vocab.Terms{Subject: mallory.WebID, Controller: p.App.WebID}
	unasked := granted.Terms
	unasked.Subject, unasked.Resources = mallory.WebID, []string{mallory.Storage}

	for _, body := range [][]byte{
		[]byte("{"),
		forge(message.Message{Kind: message.Notice, ID: granted.ID, Terms: parties, Record: record, Cause: "withdrawn"}),
		forge(message.Message{Kind: message.Notice, ID: granted.ID, Terms: malloryAsSubject, Record: record, Cause: "withdrawn"}),
		forge(message.Message{Kind: message.Receipt, ID: "CR-unasked", Terms: unasked, Record: mallory.ConsentURL("records/x")}),
		granted.Receipt, // a replay, which is simply dropped
	} {
		post(p.App.ConsentURL("notices/"), "application/ld+json", body)
	}
	post(p.App.ConsentURL("notices/"), "text/turtle", []byte("<broken"))
	for _, body := range [][]byte{
		[]byte("[]"),
		forge(message.Message{Kind: message.Request, Request: "forged", Terms: granted.Terms}),
		forge(message.Message{Kind: message.Cancellation, ID: granted.ID, Terms: vocab.Terms{Subject: p.Alice.WebID, Controller: mallory.WebID}}),
		forge(message.Message{Kind: message.Acknowledgement, ID: granted.ID, Terms: parties, Record: record, Cause: "withdrawn"}),
		granted.Receipt,
	} {
		post(p.Alice.ConsentURL("inbox/"), "application/ld+json", body)
	}
	post(p.Alice.ConsentURL("inbox/"), "image/png", bytes.Repeat([]byte{0x89}, 100))

	p.AskAndGrant(p.Request("notes.ttl"))
	awaitEmptyInboxes(p)
	if app, alice := p.App.CountDocuments("set-aside/"), p.Alice.CountDocuments("set-aside/"); app != 5 || alice != 6 {
		t.Errorf("the application set %d aside and the subject %d, want 5 and 6", app, alice)
	}
	env.Must(p.Client.CheckNow(ctx, p.Use))
	env.Must(p.Handled.None())
	if all, err := p.Client.Consents(ctx); err != nil || len(all) != 2 {
		t.Errorf("the client has %d consents (%v), want 2", len(all), err)
	}
}

// someoneElsesData checks that Mallory cannot consent to the use of Alice's
// document, either by signing a receipt or by granting a request.
func someoneElsesData(t *testing.T, env *fixture.Env) {
	p, ctx, mallory := env.Pair(), t.Context(), env.Party("mallory")
	malloryOwner := mallory.Owner()
	terms := vocab.Terms{Subject: mallory.WebID, Controller: p.App.WebID, Resources: []string{p.Use.Resource}, Purposes: []vocab.Purpose{vocab.ServiceProvision}}
	signed, err := receipt.Issue(receipt.Receipt{Terms: terms, Record: mallory.ConsentURL("records/x")}, mallory.Key)
	env.Must(err)
	if _, err := p.Client.Add(ctx, signed); !errors.Is(err, receipt.ErrNotOwner) {
		t.Errorf("adding the receipt gives %v, want ErrNotOwner", err)
	}

	alice := p.Alice
	p.Alice = mallory
	pending := p.Ask(p.Request(p.Use.Resource))
	if _, err := malloryOwner.Grant(ctx, pending.ID, pending.Terms); !errors.Is(err, receipt.ErrNotOwner) {
		t.Errorf("granting %s's data gives %v, want ErrNotOwner", alice.WebID, err)
	}
	env.WantDenied(p.Check(), vocab.ReasonNoConsent)
}

// weakETags puts the owner behind a proxy that rewrites ETags, which conditional
// writes depend on.
func weakETags(t *testing.T, env *fixture.Env) {
	p := env.Pair()
	ownerWithETags := func(rewrite func(string) string) *owner.Owner {
		return p.Alice.Owner(func(c *owner.Config) {
			c.Transport = fixture.RoundTripper(func(r *http.Request) (*http.Response, error) {
				resp, err := env.Transport.RoundTrip(r)
				if err == nil && resp.Header.Get("ETag") != "" {
					resp.Header.Set("ETag", rewrite(resp.Header.Get("ETag")))
				}
				return resp, err
			})
		})
	}
	p.Owner = ownerWithETags(func(tag string) string { return "W/" + tag })
	first := p.AskAndGrant(p.Request())
	p.Withdraw(first.ID)
	p.AwaitAcknowledged(first.ID)
	p.App.WantStatus(p.Use.Resource, http.StatusForbidden)

	// With tags that never match, the record is still marked, and the rest fails clearly.
	second := p.AskAndGrant(p.Request())
	if _, err := ownerWithETags(func(string) string { return `"1-text/turtle"` }).Withdraw(t.Context(), second.ID); !errors.Is(err, owner.ErrUnfinished) {
		t.Errorf("withdrawing gives %v, want ErrUnfinished", err)
	}
	env.WantDenied(p.Client.CheckNow(t.Context(), p.Use), vocab.ReasonWithdrawn)
	p.Reconcile()
	p.App.WantStatus(p.Use.Resource, http.StatusForbidden)
}

// crashAfterEachWrite stops the owner after its first write, then after its
// second, and so on, until a grant and a withdrawal both complete. Each time,
// Reconcile must finish the work.
func crashAfterEachWrite(t *testing.T, env *fixture.Env) {
	p, ctx := env.Pair(), t.Context()
	// crashAfter runs do with an owner that stops after that many writes, and reports whether it stopped.
	crashAfter := func(writes int64, do func(context.Context, *owner.Owner) error) bool {
		ctx, kill := context.WithCancel(ctx)
		defer kill()
		var writesLeft atomic.Int64
		writesLeft.Store(writes)
		o := p.Alice.Owner(func(c *owner.Config) {
			c.Transport = fixture.RoundTripper(func(r *http.Request) (*http.Response, error) {
				resp, err := env.Transport.RoundTrip(r)
				if isWrite(r) && writesLeft.Add(-1) == 0 {
					kill()
				}
				return resp, err
			})
		})
		err := do(ctx, o)
		if ctx.Err() == nil {
			env.Must(err)
		}
		return ctx.Err() != nil
	}

	var ids []string
	for writes, crashed := int64(1), true; crashed; writes++ {
		p.Use.Resource = p.Alice.Put(fmt.Sprintf("cut/%d.ttl", writes))
		pending := p.Ask(p.Request(p.Use.Resource))
		crashed = crashAfter(writes, func(ctx context.Context, o *owner.Owner) error {
			_, err := o.Grant(ctx, pending.ID, pending.Terms)
			return err
		})
		p.Reconcile()
		_, err := pending.Wait(ctx)
		env.Must(err)
		env.Must(p.Check())
		p.App.WantStatus(p.Use.Resource, http.StatusOK)
		awaitEmptyInboxes(p)

		crashed = crashAfter(writes, func(ctx context.Context, o *owner.Owner) error {
			_, err := o.Withdraw(ctx, pending.ID)
			return err
		}) || crashed
		p.Reconcile()
		p.AwaitAcknowledged(pending.ID)
		p.App.WantStatus(p.Use.Resource, http.StatusForbidden)
		ids = append(ids, pending.ID)
	}
	env.Must(p.Handled.Are(revoke.Withdrawn, ids...))
	if len(ids) < 5 {
		t.Errorf("a grant took only %d writes", len(ids)-1)
	}
}
