package gate_test

import (
	"bytes"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/gate"
	"github.com/solid-dco/dco/internal/fakepod"
	"github.com/solid-dco/dco/internal/protocol/gateheaders"
	"github.com/solid-dco/dco/internal/solid/podhttp"
	"github.com/solid-dco/dco/internal/testkit/gatetest"
	"github.com/solid-dco/dco/vocab"
)

const (
	loadClients  = 64
	loadConsents = 256
	// Each round first loads the gate while consents are withdrawn. Then it loads
	// the gate and a plain proxy, one after the other, with consents that stay
	// active, so that both forward every request.
	loadRounds                  = 6
	withdrawPhase, comparePhase = 5 * time.Second, 2 * time.Second
)

// padding follows its path in each of the stub's documents.
var padding = strings.Repeat(" ", 1024)

// A loadConsent is a consent with its encoded receipt header, and flags for
// whether its withdrawal has begun and returned.
type loadConsent struct {
	gatetest.ManualConsent
	header           string
	begun, withdrawn atomic.Bool
}

type loadRun struct {
	b                *testing.B
	allowed, refused atomic.Int64
	wrong            atomic.Int64
}

// A rate adds up the requests and the time of several phases.
type rate struct {
	requests atomic.Int64
	time     time.Duration
}

func (r *rate) perSecond() float64 { return float64(r.requests.Load()) / r.time.Seconds() }

// BenchmarkLoad runs 64 clients against a stub upstream for 30 seconds while half
// of the consents are withdrawn. Run it with -benchtime 1x, or with 5x to outlast
// the first proofs. The clients sign a proof for every request, in this process.
func BenchmarkLoad(b *testing.B) {
	srv := gatetest.New(b, func(base string) string {
		pod := fakepod.New(fakepod.Options{BaseURL: base})
		b.Cleanup(pod.Close)
		return gatetest.Serve(b, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if strings.Contains(r.URL.Path, "/stub-") {
				fmt.Fprint(w, r.URL.Path, padding)
			} else { // logins, profiles and records
				pod.ServeHTTP(w, r)
			}
		}))
	})
	c := srv.NewParties(b, func(c *consent.Config) { c.NoPush, c.PollInterval = true, time.Hour })
	c.Must(c.Client.Close())
	var consents []*loadConsent
	for i := range loadConsents {
		p := c.Issue(c.Alice, fmt.Sprint("load-", i), c.Terms(fmt.Sprint(c.Alice.Storage, "stub-", i)))
		consents = append(consents, &loadConsent{ManualConsent: p, header: gateheaders.EncodeReceipt(p.Receipt)})
	}
	srv.Start()
	gated := c.Via(c.App, c.Hosts()[0])
	bare := c.Via(c.App, gatetest.Serve(b, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		r.Header.Del(gateheaders.Receipt) // as the gate does
		srv.Proxy.ServeHTTP(w, r)
	})))

	l, rounds, kept := &loadRun{b: b}, loadRounds*b.N, consents[loadConsents/2:]
	var withdrawingRate, gateRate, bareRate rate
	var heaps []float64
	for round := range rounds {
		var withdrawing sync.WaitGroup
		withdrawing.Go(func() { l.withdraw(c.Alice.HTTP, consents[round*len(kept)/rounds:(round+1)*len(kept)/rounds]) })
		l.runClients(gated, consents, withdrawPhase, &withdrawingRate)
		withdrawing.Wait()
		l.runClients(gated, kept, comparePhase, &gateRate)
		l.runClients(bare, kept, comparePhase, &bareRate)
		heaps = append(heaps, float64(liveHeap())/(1<<20))
	}

	c.Must(srv.Gate.Close())
	report, err := gate.VerifyLog(srv.Dir, nil, srv.PublicKey())
	c.Must(err)
	allowed, refused := l.allowed.Load()-bareRate.requests.Load(), l.refused.Load()
	if int64(report.Last) != allowed+refused || report.Signed != report.Last || loggedRefusals(b, srv.Dir) != refused || refused == 0 || l.wrong.Load() > 0 {
		b.Errorf("%d allowed, %d refused, %d wrong; the log is %+v, with %d refusals", allowed, refused, l.wrong.Load(), report, loggedRefusals(b, srv.Dir))
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(withdrawingRate.perSecond(), "withdrawing-req/s")
	b.ReportMetric(gateRate.perSecond(), "gate-req/s")
	b.ReportMetric(bareRate.perSecond(), "bare-req/s")
	b.ReportMetric(gateRate.perSecond()/bareRate.perSecond(), "gate/bare")
	b.ReportMetric(float64(allowed+refused), "decisions")
	b.ReportMetric(float64(refused), "refusals")
	b.ReportMetric(float64(report.Last), "entries")
	b.ReportMetric(float64(l.wrong.Load()), "wrong")
	b.ReportMetric(heaps[0], "first-heap-MiB")
	b.ReportMetric(heaps[rounds-1], "last-heap-MiB")
	b.ReportMetric(slices.Max(heaps)/heaps[0], "largest/first-heap")
}

// withdraw withdraws the consents one by one, over the first half of
// withdrawPhase.
func (l *loadRun) withdraw(owner *podhttp.Client, consents []*loadConsent) {
	for _, c := range consents {
		time.Sleep(withdrawPhase / time.Duration(2*len(consents)))
		c.begun.Store(true)
		if err := c.Write(l.b, owner, vocab.Revoked); err != nil {
			l.b.Error(err)
			return
		}
		c.withdrawn.Store(true)
	}
}

// runClients has loadClients clients send reads for the duration d, and adds them
// to r.
func (l *loadRun) runClients(as *podhttp.Client, consents []*loadConsent, d time.Duration, r *rate) {
	var clients sync.WaitGroup
	through, start := as.HTTP(nil).Transport, time.Now()
	for range loadClients {
		clients.Go(func() {
			for ; time.Since(start) < d; r.requests.Add(1) {
				if err := l.read(through, consents[rand.IntN(len(consents))]); err != nil {
					l.b.Error(err)
					return
				}
			}
		})
	}
	clients.Wait()
	r.time += time.Since(start)
}

// read sends one request, and counts its answer as allowed or refused, and as
// wrong if it is.
func (l *loadRun) read(through http.RoundTripper, c *loadConsent) error {
	req := gatetest.Call{URL: c.Terms.Resources[0], Header: http.Header{gateheaders.Receipt: {c.header}}}.Request(l.b)
	gateheaders.SetUse(req.Header, vocab.ServiceProvision, nil)
	alreadyWithdrawn := c.withdrawn.Load() // the withdrawal had returned before the request began
	resp, err := through.RoundTrip(req)
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	var right bool
	if resp.StatusCode == http.StatusOK {
		l.allowed.Add(1)
		right = !alreadyWithdrawn && string(body) == req.URL.Path+padding
	} else {
		l.refused.Add(1)
		right = resp.Header.Get("Dco-Reason") == string(vocab.ReasonWithdrawn) && c.begun.Load()
	}
	if !right {
		l.wrong.Add(1)
	}
	return err
}

func loggedRefusals(b *testing.B, dir string) (n int64) {
	files, _ := filepath.Glob(filepath.Join(dir, "audit-*.jsonl"))
	for _, name := range files {
		entries, err := os.ReadFile(name)
		if err != nil {
			b.Fatal(err)
		}
		n += int64(bytes.Count(entries, []byte(`"allowed":false,"reason":"withdrawn"`)))
	}
	return n
}

func liveHeap() uint64 {
	runtime.GC()
	runtime.GC() // the second empties the pools
	var m runtime.MemStats
	runtime.ReadMemStats(&m)
	return m.HeapAlloc
}
