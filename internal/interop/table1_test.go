package interop

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/owner"
	"github.com/solid-dco/dco/internal/gatetest"
	"github.com/solid-dco/dco/internal/interop/gate/gaterig"
	"github.com/solid-dco/dco/internal/interop/rig"
	"github.com/solid-dco/dco/internal/stage"
	"github.com/solid-dco/dco/vocab"
)

// BenchmarkTable1 measures the paper's Table 1 on the real server. Each figure is
// a ratio of medians from interleaved requests, against a read that goes straight
// to the server with no proxy. Run it with -benchtime 1x: each row sets its own count.
func BenchmarkTable1(b *testing.B) {
	t := newTable1(b, rig.WAC)
	b.Run("access", t.access)
	b.Run("cold", t.cold)
	b.Run("operations", t.operations)
}

// BenchmarkAccessUnderACP is the first two rows of Table 1 with the other access rules.
func BenchmarkAccessUnderACP(b *testing.B) { b.Run("access", newTable1(b, rig.ACP).access) }

func newTable1(b *testing.B, system rig.System) *table1 {
	f := gaterig.Front(b, system).Start()
	c := f.Cast(b, func(c *consent.Config) { c.NoPush, c.PollInterval = true, time.Second })
	granted := c.Give(c.Request())
	// Its polling would compete for the server.
	c.Must(c.Client.Close())

	t := &table1{Cast: c, paper: gatetest.Paper{ID: granted.ID, Record: c.Alice.Dir("records/" + granted.ID), Terms: granted.Terms, Receipt: granted.Receipt}}
	t.direct = c.Via(c.App, f.Backend).HTTP(nil).Transport
	t.proxied = c.Via(c.App, gatetest.Serve(b, f.Proxy)).HTTP(nil).Transport
	command, _ := gaterig.Build(b, f).Start()
	t.inProcess, t.command = t.route(c.Hosts()[0]), t.route(command)
	return t
}

type table1 struct {
	*gatetest.Cast
	paper           gatetest.Paper
	direct, proxied http.RoundTripper
	// The gate is middleware in this process, or examples/gate in one of its own.
	inProcess, command route
}

// A route leads to a gate, through the application's client or around its checks.
type route struct{ client, unchecked http.RoundTripper }

func (t *table1) route(address string) route {
	client := t.App.Client(func(c *consent.Config) {
		c.NoPush, c.PollInterval, c.Transport = true, time.Hour, gatetest.To(t.TB, address)
	})
	_, err := client.Add(t.TB.Context(), t.paper.Receipt)
	t.Must(err)
	return route{client.HTTP(vocab.ServiceProvision).Transport, t.Via(t.App, address).HTTP(nil).Transport}
}

// read times one read of the document, with its proof and its body.
func (t *table1) read(b *testing.B, through http.RoundTripper, receipt []byte) time.Duration {
	start := time.Now()
	a := gatetest.Send(b, through, gatetest.Call{URL: t.Use.Resource, Receipt: receipt}.Request(b)).Served()
	took := time.Since(start)
	// The application can read with no gate too, but only a gate says this.
	if decided := a.Header.Get("Cache-Control") == "no-store"; decided == (through == t.direct || through == t.proxied) {
		b.Fatalf("a gate decided the read: %v", decided)
	}
	return took
}

// table1Medians runs the steps once in each round, in a random order, and
// returns the median of each in milliseconds. The first tenth of the rounds warm up.
func table1Medians(rounds int, steps ...func() time.Duration) []float64 {
	times := make([][]time.Duration, len(steps))
	for round := range rounds + rounds/10 {
		for _, i := range rand.Perm(len(steps)) {
			if took := steps[i](); round >= rounds/10 {
				times[i] = append(times[i], took)
			}
		}
	}
	medians := make([]float64, len(steps))
	for i := range times {
		medians[i] = table1Median(times[i])
	}
	return medians
}

func table1Median(times []time.Duration) float64 {
	return slices.Sorted(slices.Values(times))[len(times)/2].Seconds() * 1000
}

// access compares a read through the client and the gate with a direct one. The
// control is a second direct read, and shows the noise.
func (t *table1) access(b *testing.B) {
	issued := time.Now().Add(-24 * time.Hour)
	unseen := func() []byte {
		issued = issued.Add(time.Second) // another receipt, with another signature
		return t.paper.Sign(b, t.Alice, issued)
	}
	m := table1Medians(1500*b.N,
		func() time.Duration { return t.read(b, t.direct, nil) },
		func() time.Duration { return t.read(b, t.direct, nil) },
		func() time.Duration { return t.read(b, t.proxied, nil) },
		func() time.Duration { return t.read(b, t.inProcess.client, nil) },
		func() time.Duration { return t.read(b, t.inProcess.unchecked, unseen()) },
		func() time.Duration { return t.read(b, t.command.client, nil) },
		func() time.Duration { return t.read(b, t.command.unchecked, unseen()) })
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(m[0], "direct-ms")
	for i, name := range []string{"control", "bare-proxy", "cached", "unseen-receipt", "command-cached", "command-unseen-receipt"} {
		b.ReportMetric(100*(m[i+1]/m[0]-1), name+"-%")
	}
}

// cold times the first request to a new gate, which must log in, and read the
// issuer's keys, both profiles, the proof of ownership and the record.
func (t *table1) cold(b *testing.B) {
	var requests int64
	m := table1Medians(30*b.N,
		func() time.Duration { return t.read(b, t.direct, nil) },
		func() time.Duration {
			before := t.Front.Start().Requests.Load()
			took := t.read(b, t.App.HTTP.HTTP(nil).Transport, t.paper.Receipt)
			requests = t.Front.Requests.Load() - before
			return took
		})
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(m[0], "direct-ms")
	b.ReportMetric(m[1]/m[0], "cold-reads")
	b.ReportMetric(float64(requests), "cold-requests")
}

// operations times the owner's calls through the gate. A withdrawal includes its
// one notice, which is also timed alone, from its request to its reply.
func (t *table1) operations(b *testing.B) {
	var requests, noticeRequests, noticeTime atomic.Int64
	subject := t.Alice.Owner(t.Front.Named, func(cfg *owner.Config) {
		cfg.Transport = stage.RoundTripper(func(r *http.Request) (*http.Response, error) {
			requests.Add(1)
			start := time.Now()
			resp, err := t.Transport.RoundTrip(r)
			if strings.HasPrefix(r.URL.String(), t.App.Storage) {
				noticeRequests.Add(1)
				noticeTime.Add(int64(time.Since(start)))
			}
			return resp, err
		})
	})
	times, counts := map[string][]time.Duration{}, map[string][]int64{}
	note := func(name string, took time.Duration, n int64) {
		times[name], counts[name] = append(times[name], took), append(counts[name], n)
	}
	measure := func(name string, call func() (owner.Consent, error)) {
		for range 3 {
			note("read", t.read(b, t.direct, nil), 1)
		}
		requests.Store(0)
		noticeRequests.Store(0)
		noticeTime.Store(0)
		start := time.Now()
		if _, err := call(); err != nil {
			b.Fatal(err)
		}
		note(name, time.Since(start), requests.Load())
	}
	c := t.In(b)
	for range 21 * b.N {
		path := fmt.Sprintf("health/%d.ttl", rand.Int64())
		c.Alice.Put(path)
		pending := c.Ask(c.Request(path))
		_, err := subject.Requests(b.Context()) // as a person would, before answering
		c.Must(err)
		measure("grant", func() (owner.Consent, error) { return subject.Grant(b.Context(), pending.ID, pending.Terms) })
		measure("withdrawal", func() (owner.Consent, error) { return subject.Withdraw(b.Context(), pending.ID) })
		note("notice", time.Duration(noticeTime.Load()), noticeRequests.Load())
	}
	read := table1Median(times["read"])
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(read, "direct-ms")
	for _, name := range []string{"grant", "withdrawal", "notice"} {
		b.ReportMetric(table1Median(times[name])/read, name+"-reads")
		b.ReportMetric(float64(slices.Sorted(slices.Values(counts[name]))[len(counts[name])/2]), name+"-requests")
	}
}
