package interop

import (
	"fmt"
	"runtime"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cedar-policy/cedar-go"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/owner"
	"github.com/solid-dco/dco/internal/fakepod"
	"github.com/solid-dco/dco/internal/solid/podhttp"
	"github.com/solid-dco/dco/internal/testkit/fixture"
	"github.com/solid-dco/dco/receipt"
	"github.com/solid-dco/dco/vocab"
)

// manyConsents holds many consents to one application, from a hundred subjects.
type manyConsents struct {
	*fixture.Env
	app      *fixture.Party
	urls     []string
	receipts [][]byte
}

// grantMany signs n receipts and writes their records, without any request or inbox.
func grantMany(b *testing.B, n int) *manyConsents {
	env := fixture.InMemory(b, fakepod.Options{})
	p := &manyConsents{Env: env, app: env.Party("app")}
	subjects := make([]*fixture.Party, 100)
	for i := range subjects {
		subjects[i] = env.Party(fmt.Sprint("subject-", i))
		// As a gate, the application can read every record with no rule for each.
		subjects[i].Owner(func(c *owner.Config) { c.Gate = p.app.WebID })
	}
	for i := range n {
		subject, id := subjects[i%len(subjects)], fmt.Sprintf("CR-%026d", i)
		r := receipt.Receipt{ID: id, Request: id[3:], Record: subject.ConsentURL("records/" + id), Terms: vocab.Terms{
			Subject: subject.WebID, Controller: p.app.WebID,
			Resources: []string{fmt.Sprintf("%shealth/fitness-%d.ttl", subject.Storage, i)},
			Purposes:  []vocab.Purpose{vocab.ServiceProvision, vocab.ServicePersonalisation},
			Start:     time.Now().Add(-time.Hour), End: time.Now().AddDate(1, 0, 0),
		}}
		signed, err := receipt.Issue(r, subject.Key)
		env.Must(err)
		record, err := (&vocab.Record{ID: id, Terms: r.Terms, Status: vocab.Active}).Turtle()
		env.Must(err)
		env.Must(subject.HTTP.Put(b.Context(), r.Record, "text/turtle", record, podhttp.Precondition{}))
		p.urls, p.receipts = append(p.urls, r.Terms.Resources[0]), append(p.receipts, signed)
	}
	return p
}

// warmClient returns a client, on the default store and clock, that has every status cached.
func (p *manyConsents) warmClient() *consent.Client {
	c := p.app.Client(func(c *consent.Config) { c.Now, c.MaxStale, c.PollInterval = nil, time.Hour, time.Hour })
	for i, signed := range p.receipts {
		_, err := c.Add(p.TB.Context(), signed)
		p.Must(err)
		p.Must(c.Check(p.TB.Context(), consent.Use{Resource: p.urls[i], Purpose: vocab.ServiceProvision}))
	}
	return c
}

func BenchmarkCheck(b *testing.B) {
	for _, n := range []int{1000, 100_000} {
		b.Run(fmt.Sprint(n), func(b *testing.B) {
			p := grantMany(b, n)
			client, ctx := p.warmClient(), b.Context()
			runtime.GC()

			b.Run("dco", func(b *testing.B) {
				b.ReportAllocs()
				i := 0
				for b.Loop() {
					if err := client.Check(ctx, consent.Use{Resource: p.urls[i], Purpose: vocab.ServiceProvision}); err != nil {
						b.Fatal(err)
					}
					i = nextIndex(i, n)
				}
			})
			b.Run("parallel", func(b *testing.B) {
				var workers atomic.Int64
				b.RunParallel(func(pb *testing.PB) {
					for i := int(workers.Add(1)) * n / 3 % n; pb.Next(); i = nextIndex(i, n) {
						if err := client.Check(ctx, consent.Use{Resource: p.urls[i], Purpose: vocab.ServiceProvision}); err != nil {
							b.Error(err)
							return
						}
					}
				})
			})
			b.Run("floor", func(b *testing.B) { benchmarkMapLookup(b, p.urls) })
			b.Run("cedar", func(b *testing.B) { benchmarkCedar(b, p.urls) })
		})
	}
}

// nextIndex is (i+1) % n without the division, which would show in the timing.
func nextIndex(i, n int) int {
	i++
	if i == n {
		return 0
	}
	return i
}

// benchmarkMapLookup is the least that any check could cost: a map lookup and a clock read.
func benchmarkMapLookup(b *testing.B, urls []string) {
	ends := make(map[string]int64, len(urls))
	for _, url := range urls {
		ends[url] = time.Now().Add(time.Hour).Unix()
	}
	i := 0
	for b.Loop() {
		if ends[urls[i]] < time.Now().Unix() {
			b.Fatal("denied")
		}
		i = nextIndex(i, len(urls))
	}
}

// benchmarkCedar makes the same check with the Cedar policy engine. It gives each
// consent a principal of its own, with a set of one policy.
func benchmarkCedar(b *testing.B, urls []string) {
	principals := make([]cedar.EntityUID, len(urls))
	sets := make(map[cedar.EntityUID]*cedar.PolicySet, len(urls))
	now := time.Now().Unix()
	for i, url := range urls {
		principals[i] = cedar.NewEntityUID("Holder", cedar.String(fmt.Sprint(i)))
		var policy cedar.Policy
		if err := policy.UnmarshalCedar(fmt.Appendf(nil, `permit (principal == %s, action == Action::"read", resource == Document::%q)
			when { [%q, %q].contains(context.purpose) && context.now >= %d && context.now <= %d };`,
			principals[i], url, vocab.ServiceProvision, vocab.ServicePersonalisation, now-3600, now+3600)); err != nil {
			b.Fatal(err)
		}
		sets[principals[i]] = cedar.NewPolicySet()
		sets[principals[i]].Add("consent", &policy)
	}
	runtime.GC()
	read, entities := cedar.NewEntityUID("Action", "read"), cedar.EntityMap{}
	b.ReportAllocs()
	i := 0
	for b.Loop() {
		decision, _ := cedar.Authorize(sets[principals[i]], entities, cedar.Request{
			Principal: principals[i], Action: read, Resource: cedar.NewEntityUID("Document", cedar.String(urls[i])),
			Context: cedar.NewRecord(cedar.RecordMap{"purpose": cedar.String(vocab.ServiceProvision), "now": cedar.Long(time.Now().Unix())}),
		})
		if decision != cedar.Allow {
			b.Fatal("denied")
		}
		i = nextIndex(i, len(urls))
	}
}

// BenchmarkHeap reports what a client and its memory store hold for 100,000 consents.
func BenchmarkHeap(b *testing.B) {
	const n = 100_000
	p := grantMany(b, n)
	heap := func() float64 {
		runtime.GC()
		runtime.GC() // the second empties the pools
		var m runtime.MemStats
		runtime.ReadMemStats(&m)
		return float64(m.HeapAlloc)
	}
	for b.Loop() {
		before, goroutines := heap(), runtime.NumGoroutine()
		client := p.warmClient()
		b.ReportMetric((heap()-before)/n, "heap-B/consent")
		b.ReportMetric(float64(runtime.NumGoroutine()-goroutines), "goroutines")
		b.ReportMetric(float64(client.Stats().Push.Sockets), "sockets")
		p.Must(client.Close())
	}
}
