package interop

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/internal/interop/rig"
	"github.com/solid-dco/dco/internal/solid/notify"
	"github.com/solid-dco/dco/internal/solid/podhttp"
	"github.com/solid-dco/dco/internal/testkit/fixture"
	"github.com/solid-dco/dco/revoke"
	"github.com/solid-dco/dco/vocab"
)

// reportHandlerStarts configures a client with the default PollInterval, and an
// OnRevoke that sends the time at which it starts.
func reportHandlerStarts(handled chan<- time.Time) func(*consent.Config) {
	return func(c *consent.Config) {
		c.PollInterval = 0
		c.OnRevoke = func(context.Context, revoke.Event) error {
			handled <- time.Now()
			return nil
		}
	}
}

func percentileMS(samples []time.Duration, p float64) float64 {
	sorted := slices.Sorted(slices.Values(samples))
	return sorted[int(p*float64(len(sorted)-1)+0.5)].Seconds() * 1000
}

// BenchmarkWithdrawal measures from the start of a withdrawal to the start of the
// handler. As a baseline, each round also measures from a bare PUT of a record to
// its notification.
func BenchmarkWithdrawal(b *testing.B) {
	handled, notified := make(chan time.Time, 1), make(chan time.Time, 16)
	p, ctx := fixture.At(b, rig.CSS(b, rig.WAC)).Pair(reportHandlerStarts(handled)), b.Context()

	// The baseline uses the record of an ended consent, so it has the same size and rules.
	baselineID := p.AskAndGrant(p.Request("twin.ttl")).ID
	baselineURL := p.Alice.ConsentURL("records/" + baselineID)
	p.Withdraw(baselineID)
	<-handled
	p.AwaitAcknowledged(baselineID)
	doc, err := p.Alice.HTTP.Get(ctx, baselineURL, podhttp.AcceptRDF)
	p.Must(err)
	listening, stop := context.WithCancel(ctx)
	var wg sync.WaitGroup
	defer wg.Wait()
	defer stop()
	wg.Go(func() {
		notify.NewDialer(p.App.HTTP).Listen(listening, baselineURL, notify.Hooks{State: func(bool, error) {}, Changed: func() { notified <- time.Now() }})
	})
	<-notified // on connecting

	var withdrawals, baselines []time.Duration
	for b.Loop() {
		id := p.AskAndGrant(p.Request()).ID
		p.Must(p.Check())
		p.Eventually(func() error {
			if state := p.Client.Stats().Push; state.Sockets != 2 {
				return fmt.Errorf("push is %+v", state)
			}
			return nil
		})
		time.Sleep(150 * time.Millisecond) // both are timed on a server at rest

		start := time.Now()
		p.Must(p.Alice.HTTP.Put(ctx, baselineURL, "text/turtle", doc.Body, podhttp.Precondition{}))
		baselines = append(baselines, (<-notified).Sub(start))
		time.Sleep(50 * time.Millisecond)

		start = time.Now()
		p.Withdraw(id)
		withdrawals = append(withdrawals, (<-handled).Sub(start))
		p.AwaitAcknowledged(id)
	}
	b.ReportMetric(0, "ns/op")
	for name, q := range map[string]float64{"median": 0.5, "p99": 0.99} {
		b.ReportMetric(percentileMS(withdrawals, q), "dco-"+name+"-ms")
		b.ReportMetric(percentileMS(baselines, q), "bare-"+name+"-ms")
		b.ReportMetric(percentileMS(withdrawals, q)/percentileMS(baselines, q), name+"-ratio")
	}
}

// BenchmarkRecipients times a withdrawal until every recipient's handler has
// started, and until Withdraw has closed all access and delivered every notice.
func BenchmarkRecipients(b *testing.B) {
	for _, n := range []int{1, 100} {
		b.Run(fmt.Sprint(n), func(b *testing.B) {
			handled := make(chan time.Time, n)
			p, ctx := fixture.At(b, rig.CSS(b, rig.WAC)).Pair(reportHandlerStarts(handled)), b.Context()
			recipients := map[string]*consent.Client{}
			for range n - 1 {
				party := p.Party("recipient")
				recipients[party.WebID] = party.Client(reportHandlerStarts(handled), func(c *consent.Config) { c.PollInterval = time.Hour })
			}
			var toHandlers, toReturn []time.Duration
			for b.Loop() {
				granted := p.AskAndGrant(p.Request().Delegable(1))
				for webID, client := range recipients {
					terms := granted.Terms
					terms.Controller, terms.Delegation = webID, vocab.Delegation{}
					chain, err := p.Client.Delegate(ctx, granted.ID, terms)
					p.Must(err)
					p.Reconcile()
					_, err = client.Add(ctx, chain)
					p.Must(err)
				}
				time.Sleep(time.Second)

				start := time.Now()
				p.Withdraw(granted.ID)
				toReturn = append(toReturn, time.Since(start))
				var last time.Duration
				for range n {
					last = max(last, (<-handled).Sub(start))
				}
				toHandlers = append(toHandlers, last)
				p.AwaitAcknowledged(granted.ID)
			}
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(percentileMS(toHandlers, 0.5)/float64(n), "handler-ms/recipient")
			b.ReportMetric(percentileMS(toReturn, 0.5)/float64(n), "withdraw-ms/recipient")
		})
	}
}
