package gate_test

import (
	"cmp"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/gate"
	"github.com/solid-dco/dco/internal/fakepod"
	"github.com/solid-dco/dco/internal/gatetest"
	"github.com/solid-dco/dco/internal/solid"
	"github.com/solid-dco/dco/internal/wire"
	"github.com/solid-dco/dco/vocab"
)

const (
	loadClients  = 64
	loadConsents = 256
	// The gate has 30 seconds in all, taking turns with a bare proxy.
	loadRounds         = 6
	gateTurn, bareTurn = 5 * time.Second, 2 * time.Second
)

// A loadConsent knows how far its withdrawal has come.
type loadConsent struct {
	gatetest.Paper
	header           string
	begun, withdrawn atomic.Bool
}

type load struct {
	b        *testing.B
	consents []*loadConsent
	allowed  atomic.Int64
	refused  atomic.Int64
	wrong    atomic.Int64
}

// BenchmarkLoad holds 64 clients against a stub upstream while half of the
// consents are withdrawn. Run it with -benchtime 1x. The clients sign a proof for
// every request, in both turns and in this process.
func BenchmarkLoad(b *testing.B) {
	for range b.N {
		runLoad(b)
	}
}

func runLoad(b *testing.B) {
	f := gatetest.New(b, func(base string) string {
		pod := fakepod.New(fakepod.Options{BaseURL: base})
		b.Cleanup(pod.Close)
		document := []byte(strings.Repeat("x", 1024))
		return gatetest.Serve(b, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if strings.Contains(r.URL.Path, "/stub-") {
				_, _ = w.Write(document)
			} else { // logins, profiles and records
				pod.ServeHTTP(w, r)
			}
		}))
	})
	c := f.Cast(b, func(c *consent.Config) { c.NoPush, c.PollInterval = true, time.Hour })
	c.Must(c.Client.Close())
	l := &load{b: b}
	for i := range loadConsents {
		p := c.Issue(c.Alice, fmt.Sprint("load-", i), c.Terms(fmt.Sprint(c.Alice.Storage, "stub-", i)))
		l.consents = append(l.consents, &loadConsent{Paper: p, header: wire.EncodeReceipt(p.Receipt)})
	}
	f.Start()
	gated := c.Via(c.App, c.Hosts()[0])
	bare := c.Via(c.App, gatetest.Serve(b, f.Proxy))

	var gateTime, bareTime time.Duration
	var bareCount, firstCount int64
	var firstHeap uint64
	const perRound = loadConsents / 2 / loadRounds
	for round := range loadRounds {
		var withdrawing sync.WaitGroup
		withdrawing.Go(func() { l.withdraw(c.Alice.HTTP, l.consents[round*perRound:][:perRound]) })
		_, took := l.turn(gated, gateTurn, l.judge)
		withdrawing.Wait()
		gateTime += took
		n, took := l.turn(bare, bareTurn, nil)
		bareCount, bareTime = bareCount+n, bareTime+took
		if round == 0 {
			firstHeap, firstCount = liveHeap(), l.allowed.Load()+l.refused.Load()
		}
	}
	lastHeap, decisions := liveHeap(), l.allowed.Load()+l.refused.Load()

	c.Must(f.Gate.Close())
	report, err := gate.VerifyLog(f.Dir, nil, f.PublicKey())
	c.Must(err)
	if int64(report.Last) != decisions || report.Signed != report.Last || l.wrong.Load() > 0 || l.refused.Load() == 0 {
		b.Errorf("%d allowed, %d refused, %d wrong; the log is %+v", l.allowed.Load(), l.refused.Load(), l.wrong.Load(), report)
	}
	gateRate, bareRate := float64(decisions)/gateTime.Seconds(), float64(bareCount)/bareTime.Seconds()
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(gateRate, "gate-req/s")
	b.ReportMetric(bareRate, "bare-req/s")
	b.ReportMetric(gateRate/bareRate, "gate/bare")
	b.ReportMetric(float64(decisions), "decisions")
	b.ReportMetric(float64(l.refused.Load()), "refusals")
	b.ReportMetric(float64(report.Last), "entries")
	b.ReportMetric(float64(l.wrong.Load()), "wrong")
	b.ReportMetric(float64(firstHeap)/(1<<20), "heap-MiB@5s")
	b.ReportMetric(float64(lastHeap)/(1<<20), "heap-MiB@30s")
	b.ReportMetric(float64(lastHeap)/float64(firstHeap), "heap@30s/5s")
	b.ReportMetric((float64(lastHeap)-float64(firstHeap))/float64(decisions-firstCount), "heap-B/decision")
}

func (l *load) withdraw(owner *solid.Client, consents []*loadConsent) {
	for _, c := range consents {
		time.Sleep(gateTurn / time.Duration(2*len(consents)))
		c.begun.Store(true)
		if err := c.Write(l.b, owner, vocab.Revoked); err != nil {
			l.b.Error(err)
			return
		}
		c.withdrawn.Store(true)
	}
}

// turn keeps all clients busy for a time, and returns how many requests they made.
func (l *load) turn(as *solid.Client, d time.Duration, judge func(c *loadConsent, late bool, resp *http.Response)) (int64, time.Duration) {
	var count atomic.Int64
	var clients sync.WaitGroup
	hc, start := as.HTTP(nil), time.Now()
	for range loadClients {
		clients.Go(func() {
			for time.Since(start) < d {
				c := l.consents[rand.IntN(len(l.consents))]
				req := gatetest.Call{URL: c.Terms.Resources[0], Header: http.Header{wire.Receipt: {c.header}}}.Request(l.b)
				wire.Declare(req.Header, vocab.ServiceProvision, nil)
				late := c.withdrawn.Load()
				resp, err := hc.Do(req)
				if err == nil {
					_, err = io.Copy(io.Discard, resp.Body)
					err = cmp.Or(err, resp.Body.Close())
				}
				if err != nil {
					l.b.Error(err)
					return
				}
				if count.Add(1); judge != nil {
					judge(c, late, resp)
				}
			}
		})
	}
	clients.Wait()
	return count.Load(), time.Since(start)
}

// judge counts a decision. Late means that the withdrawal had returned before the request began.
func (l *load) judge(c *loadConsent, late bool, resp *http.Response) {
	var right bool
	if resp.StatusCode == http.StatusOK {
		l.allowed.Add(1)
		right = !late
	} else {
		l.refused.Add(1)
		right = resp.Header.Get("Dco-Reason") == string(vocab.ReasonWithdrawn) && c.begun.Load()
	}
	if !right {
		l.wrong.Add(1)
	}
}

func liveHeap() uint64 {
	runtime.GC()
	runtime.GC() // the second empties the pools
	var m runtime.MemStats
	runtime.ReadMemStats(&m)
	return m.HeapAlloc
}
