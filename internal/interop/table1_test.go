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
	"github.com/solid-dco/dco/internal/interop/gate/gaterig"
	"github.com/solid-dco/dco/internal/interop/rig"
	"github.com/solid-dco/dco/internal/testkit/fixture"
	"github.com/solid-dco/dco/internal/testkit/gatetest"
	"github.com/solid-dco/dco/vocab"
)

// BenchmarkTable1 measures the paper's Table 1 on the real server. Each figure
// compares interleaved requests with a read that goes straight to the server,
// with no proxy. Run it with -benchtime 1x: each row sets its own count.
func BenchmarkTable1(b *testing.B) {
	t := newTable1(b, rig.WAC)
	b.Run("access", t.benchAccess(t.Hosts()[0])) // the gate is middleware in this process
	command, _ := gaterig.Build(b, t.Gated).Start()
	b.Run("command", t.benchAccess(command)) // it is examples/gate, in a process of its own
	b.Run("cold", t.benchColdGate)
	b.Run("operations", t.benchOperations)
}

// BenchmarkAccessUnderACP is the first two rows of Table 1 with the other access rules.
func BenchmarkAccessUnderACP(b *testing.B) {
	t := newTable1(b, rig.ACP)
	b.Run("access", t.benchAccess(t.Hosts()[0]))
}

type table1 struct {
	*gatetest.Parties
	issued          gatetest.ManualConsent
	direct, proxied http.RoundTripper
}

func newTable1(b *testing.B, system rig.System) *table1 {
	srv := gaterig.StartServer(b, system).Start()
	c := srv.NewParties(b, func(c *consent.Config) { c.NoPush, c.PollInterval = true, time.Second })
	granted := c.AskAndGrant(c.Request())
	c.Must(c.Client.Close()) // its polling would compete for the server
	c.Client = c.App.Client(seldomPolls)
	return &table1{
		Parties: c,
		issued:  gatetest.ManualConsent{ID: granted.ID, Record: c.Alice.ConsentURL("records/" + granted.ID), Terms: granted.Terms, Receipt: granted.Receipt},
		direct:  c.Via(c.App, srv.Backend).HTTP(nil).Transport,
		proxied: c.Via(c.App, gatetest.Serve(b, srv.Proxy)).HTTP(nil).Transport,
	}
}

func seldomPolls(c *consent.Config) { c.NoPush, c.PollInterval = true, time.Hour }

// timeRead times one read of the document, with its proof and its body.
func (t *table1) timeRead(b *testing.B, through http.RoundTripper, receipt []byte) time.Duration {
	start := time.Now()
	a := gatetest.Send(b, through, gatetest.Call{URL: t.Use.Resource, Receipt: receipt}.Request(b)).WantSuccess()
	took := time.Since(start)
	// The application can read with no gate too, but only a gate sets this header.
	if decided := a.Header.Get("Cache-Control") == "no-store"; decided == (through == t.direct || through == t.proxied) {
		b.Fatalf("a gate decided the read: %v", decided)
	}
	return took
}

// interleave runs the steps once in each round, in a random order, and returns
// the times of each. A tenth as many rounds come first, to warm up.
func interleave(rounds int, steps ...func() time.Duration) [][]time.Duration {
	times := make([][]time.Duration, len(steps))
	for round := range rounds + rounds/10 {
		for _, i := range rand.Perm(len(steps)) {
			took := steps[i]()
			if round >= rounds/10 {
				times[i] = append(times[i], took)
			}
		}
	}
	return times
}

// table1Median returns the median time in milliseconds.
func table1Median(times []time.Duration) float64 {
	return slices.Sorted(slices.Values(times))[len(times)/2].Seconds() * 1000
}

// table1Mean returns the mean time in milliseconds, without the slowest 5%. The
// server's times have two peaks, and a median that falls between them moves by
// more than the gate's whole cost.
func table1Mean(times []time.Duration) float64 {
	kept := slices.Sorted(slices.Values(times))[:len(times)-len(times)/20]
	var sum time.Duration
	for _, took := range kept {
		sum += took
	}
	return sum.Seconds() * 1000 / float64(len(kept))
}

// benchAccess compares a read through the client and the gate at an address with a
// direct one. The control is a second direct read, and shows the noise.
func (t *table1) benchAccess(address string) func(*testing.B) {
	issuedAt := time.Now().Add(-24 * time.Hour)
	return func(b *testing.B) {
		client := t.App.Client(seldomPolls, func(c *consent.Config) { c.Transport = gatetest.TransportTo(b, address) })
		defer client.Close()
		if _, err := client.Add(b.Context(), t.issued.Receipt); err != nil {
			b.Fatal(err)
		}
		checked, unchecked := client.HTTP(vocab.ServiceProvision).Transport, t.Via(t.App, address).HTTP(nil).Transport
		times := interleave(1500*b.N,
			func() time.Duration { return t.timeRead(b, t.direct, nil) },
			func() time.Duration { return t.timeRead(b, t.direct, nil) },
			func() time.Duration { return t.timeRead(b, t.proxied, nil) },
			func() time.Duration { return t.timeRead(b, checked, nil) },
			func() time.Duration {
				issuedAt = issuedAt.Add(time.Second) // another receipt, with another signature
				return t.timeRead(b, unchecked, t.issued.Sign(b, t.Alice, issuedAt))
			})
		direct := table1Mean(times[0])
		b.ReportMetric(0, "ns/op")
		b.ReportMetric(direct, "direct-ms")
		for i, name := range []string{"control", "bare-proxy", "cached", "unseen-receipt"} {
			b.ReportMetric(100*(table1Mean(times[i+1])/direct-1), name+"-%")
		}
	}
}

// benchColdGate times the first request to a new gate, which must log in, and read the
// issuer's keys, both profiles, the proof of ownership and the record.
func (t *table1) benchColdGate(b *testing.B) {
	var requests int64
	times := interleave(30*b.N,
		func() time.Duration { return t.timeRead(b, t.direct, nil) },
		func() time.Duration {
			before := t.Gated.Start().Requests.Load()
			took := t.timeRead(b, t.App.HTTP.HTTP(nil).Transport, t.issued.Receipt)
			requests = t.Gated.Requests.Load() - before
			return took
		})
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(table1Median(times[0]), "direct-ms")
	b.ReportMetric(table1Median(times[1])/table1Median(times[0]), "cold-reads")
	b.ReportMetric(float64(requests), "cold-requests")
}

// benchOperations times the owner's calls through the gate. A withdrawal includes its
// one notice, which is also timed alone, from its request to its reply.
func (t *table1) benchOperations(b *testing.B) {
	var requests, noticeRequests, noticeTime atomic.Int64
	subject := t.Alice.Owner(t.Gated.NameGate, func(cfg *owner.Config) {
		cfg.Transport = fixture.RoundTripper(func(r *http.Request) (*http.Response, error) {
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
	addSample := func(name string, took time.Duration, n int64) {
		times[name], counts[name] = append(times[name], took), append(counts[name], n)
	}
	measure := func(name string, call func() (owner.Consent, error)) {
		for range 3 {
			addSample("read", t.timeRead(b, t.direct, nil), 1)
		}
		requests.Store(0)
		noticeRequests.Store(0)
		noticeTime.Store(0)
		start := time.Now()
		if _, err := call(); err != nil {
			b.Fatal(err)
		}
		addSample(name, time.Since(start), requests.Load())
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
		addSample("notice", time.Duration(noticeTime.Load()), noticeRequests.Load())
	}
	read := table1Median(times["read"])
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(read, "direct-ms")
	for _, name := range []string{"grant", "withdrawal", "notice"} {
		b.ReportMetric(table1Median(times[name])/read, name+"-reads")
		b.ReportMetric(float64(slices.Sorted(slices.Values(counts[name]))[len(counts[name])/2]), name+"-requests")
	}
}
