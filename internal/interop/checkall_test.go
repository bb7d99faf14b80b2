package interop

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/internal/fakepod"
	"github.com/solid-dco/dco/internal/testkit/fixture"
	"github.com/solid-dco/dco/vocab"
)

const (
	batchPeople, batchRows = 100, 10_000
	batchRoundTrip         = 50 * time.Millisecond
	maxBatchRoundTrips     = 20
)

// A batch is rows from people on one host, who have each granted the folder health/.
// Neighbouring rows are from different people, and the first person's Pod can hang.
type batch struct {
	*fixture.Env
	app    *fixture.Party
	store  consent.Store
	client *consent.Client
	uses   []consent.Use
}

func newBatch(env *fixture.Env) *batch {
	ctx := env.TB.Context()
	b := &batch{Env: env, app: env.Party("app"), store: consent.NewMemoryStore()}
	b.restart()
	people := make([]*fixture.Party, batchPeople)
	for i := range people {
		people[i] = env.Party(fmt.Sprint("person-", i))
		pair := fixture.Pair{Env: env, Alice: people[i], Client: b.client, Owner: people[i].Owner()}
		pending := pair.Ask(pair.Request("health/"))
		granted, err := pair.Owner.Grant(ctx, pending.ID, pending.Terms)
		env.Must(err)
		_, err = b.client.Add(ctx, granted.Receipt)
		env.Must(err)
	}
	for i := range batchRows {
		person := people[i%batchPeople]
		b.uses = append(b.uses, consent.Use{Subject: person.WebID, Resource: fmt.Sprintf("%shealth/row-%d.ttl", person.Storage, i), Purpose: vocab.ServiceProvision})
	}
	return b
}

// restart replaces the client with one that knows only what is in the store. Nothing
// but a check makes it read a record during a benchmark.
func (b *batch) restart() {
	if b.client != nil {
		b.Must(b.client.Close())
	}
	b.client = b.app.Client(func(c *consent.Config) {
		c.Store, c.NoPush, c.MaxStale, c.PollInterval = b.store, true, time.Hour, 1e5*time.Hour
	})
}

// runCold runs the batch on a slow host where one Pod hangs, with a deadline of twice the
// target. It returns the time until the other Pods' last reply, in round trips, and the
// number of records that were read from them.
func (b *batch) runCold() (roundTrips float64, reads int) {
	var mu sync.Mutex
	start := time.Now()
	b.Fake.Intercept(func(w http.ResponseWriter, r *http.Request, next http.Handler) {
		if strings.HasPrefix(r.URL.Path, "/person-0/") {
			<-r.Context().Done()
			panic(http.ErrAbortHandler)
		}
		time.Sleep(batchRoundTrip)
		next.ServeHTTP(w, r)
		mu.Lock()
		defer mu.Unlock()
		if strings.HasPrefix(r.URL.Path, "/person-") {
			roundTrips = float64(time.Since(start)) / float64(batchRoundTrip)
		}
		if strings.Contains(r.URL.Path, "/records/") {
			reads++
		}
	})
	defer b.Fake.Intercept(nil)
	ctx, cancel := context.WithTimeout(b.TB.Context(), 2*maxBatchRoundTrips*batchRoundTrip)
	defer cancel()
	for i, d := range b.client.CheckAll(ctx, b.uses) {
		if hangs := i%batchPeople == 0; hangs && !errors.Is(d.Err(), consent.ErrUnavailable) || !hangs && d.Err() != nil {
			b.TB.Fatalf("row %d: %v", i, d.Err())
		}
	}
	mu.Lock()
	defer mu.Unlock()
	return roundTrips, reads
}

// coldStarts are the two ways to have every status stale. After a restart the client
// must also find out again who owns each folder.
var coldStarts = []struct {
	name    string
	prepare func(*batch)
}{
	{"stale", func(b *batch) {
		b.restart()
		b.client.CheckAll(b.TB.Context(), b.uses)
		for range 2 { // a sweep must see the uses, and then that they are long past
			time.Sleep(1100 * time.Millisecond)
			b.Advance(24 * time.Hour)
		}
	}},
	{"restarted", (*batch).restart},
}

// Fake time passes only while every goroutine waits, so this counts round trips exactly.
func TestABatchTakesFewRoundTrips(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
		b := newBatch(env)
		for _, start := range coldStarts {
			start.prepare(b)
			roundTrips, reads := b.runCold()
			t.Logf("%s: %.0f round trips, %d records read", start.name, roundTrips, reads)
			if roundTrips > maxBatchRoundTrips || reads != batchPeople-1 {
				t.Errorf("want at most %d round trips, and each record read once", maxBatchRoundTrips)
			}
		}
	})
}

func BenchmarkCheckAll(b *testing.B) {
	rows := newBatch(fixture.InMemory(b, fakepod.Options{}))
	for _, start := range coldStarts {
		b.Run(start.name, func(b *testing.B) {
			var sum float64
			for b.Loop() {
				b.StopTimer()
				start.prepare(rows)
				b.StartTimer()
				roundTrips, _ := rows.runCold()
				sum += roundTrips
			}
			b.ReportMetric(sum/float64(b.N), "round-trips")
		})
	}
	b.Run("warm", func(b *testing.B) {
		rows.restart()
		ctx := b.Context()
		rows.client.CheckAll(ctx, rows.uses)
		var together, oneByOne []time.Duration
		for b.Loop() {
			start := time.Now()
			for _, d := range rows.client.CheckAll(ctx, rows.uses) {
				if d.Err() != nil {
					b.Fatal(d.Err())
				}
			}
			middle := time.Now()
			for _, use := range rows.uses {
				if err := rows.client.Check(ctx, use); err != nil {
					b.Fatal(err)
				}
			}
			together, oneByOne = append(together, middle.Sub(start)), append(oneByOne, time.Since(middle))
		}
		perRow := func(times []time.Duration) float64 { // the median
			slices.Sort(times)
			return float64(times[len(times)/2]) / batchRows
		}
		b.ReportMetric(perRow(together), "CheckAll-ns/row")
		b.ReportMetric(perRow(oneByOne), "Check-ns/row")
		b.ReportMetric(perRow(together)/perRow(oneByOne), "ratio")
	})
}
