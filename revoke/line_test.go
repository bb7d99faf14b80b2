package revoke_test

import (
	"context"
	"crypto/rand"
	"testing"
	"time"

	"github.com/solid-dco/dco/internal/protocol/message"
	"github.com/solid-dco/dco/internal/testkit/fixture"
	"github.com/solid-dco/dco/revoke"
	"github.com/solid-dco/dco/vocab"
)

func TestASubscriberFollowsALine(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
		p, ctx := env.Pair(), t.Context()
		env.Must(p.Client.Close())
		// grant stands in for whoever made the requests, and returns the consent's ID and receipt.
		grant := func(replaces string, end time.Time, resources ...string) (string, []byte) {
			terms := vocab.Terms{Subject: p.Alice.WebID, Controller: p.App.WebID, Resources: resources, Purposes: []vocab.Purpose{p.Use.Purpose}, End: end}
			request, err := message.Sign(message.Message{Kind: message.Request, Request: rand.Text(), Replaces: replaces, Terms: terms, Time: time.Now()}, p.App.Key)
			env.Must(err)
			_, err = p.App.HTTP.Post(ctx, p.Alice.ConsentURL("inbox/"), "", "application/ld+json", request)
			env.Must(err)
			requests, err := p.Owner.Requests(ctx)
			env.Must(err)
			c, err := p.Owner.Grant(ctx, requests[0].ID, terms)
			env.Must(err)
			return c.ID, c.Receipt
		}
		var narrowed, ended fixture.Events
		handle := func(ctx context.Context, e revoke.Event) error {
			if e.StillAllowed.Allows(p.Use, e.At) {
				return narrowed.Handle(ctx, e)
			}
			return ended.Handle(ctx, e)
		}
		subscribe := func(receipt []byte) *revoke.Subscriber {
			s, err := revoke.NewSubscriber(ctx, revoke.Config{WebID: p.App.WebID, Login: p.App.Login, Key: p.App.Key, Transport: env.Transport, OnRevoke: handle})
			env.Must(err)
			t.Cleanup(func() { _ = s.Close() })
			env.Must(s.Watch(ctx, receipt))
			return s
		}
		folder := p.Alice.Storage + "health/"
		first, receipt := grant("", time.Now().Add(time.Hour), folder)
		s := subscribe(receipt)
		second, _ := grant(first, time.Time{}, folder)
		p.AwaitAcknowledged(first)
		env.Must(narrowed.None())
		third, _ := grant(second, time.Time{}, p.Use.Resource)
		p.AwaitAcknowledged(second)
		env.Must(narrowed.Are(revoke.Replaced, first, second))
		env.Must(s.Close())

		time.Sleep(2 * time.Hour) // past the first one's end
		p.Withdraw(third)
		env.Must(ended.None())
		subscribe(receipt)
		time.Sleep(2 * time.Minute)
		p.AwaitAcknowledged(third)
		env.Must(ended.Are(revoke.Withdrawn, first, second, third))
	})
}
