package people

import (
	"bytes"
	"fmt"
	"net/http"
	"runtime"
	"runtime/pprof"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/internal/fakepod"
	"github.com/solid-dco/dco/internal/testkit/fixture"
)

// BenchmarkIdlePeople measures what 2,000 people cost while they are away. Each holds a
// consent, every tenth holds three, and every hundredth ten. It takes minutes:
//
//	go test ./consent/portal/internal/people -run '^$' -bench IdlePeople -benchtime 1x -timeout 30m
func BenchmarkIdlePeople(b *testing.B) {
	const (
		count, idleHours = 2000, 8
		sample           = 100 // the people who are timed beside a hanging Pod
	)
	e := newTestEnv(fixture.InMemory(b, fakepod.Options{}))
	r, err := Open(b.Context(), e.config(oldKey)) // not e.replica, whose cleanup would keep it in memory
	e.Must(err)
	all := make([]*person, count)
	for i := range all {
		all[i] = e.member(r, fmt.Sprint("p", i))
		for n := range consentsOf(i) {
			all[i].grant(r, fmt.Sprint(n, ".ttl"), 0)
		}
		expireActives(r)
	}
	e.Must(e.client.Close())
	e.advanceWorking(r, time.Minute, time.Minute)

	calm := e.timeReconciling(r, all[1:1+sample])
	hanging := make(chan struct{}, 1)
	e.setIntercept(func(req *http.Request, next http.RoundTripper) (*http.Response, error) {
		if !all[0].isTarget(req) {
			return next.RoundTrip(req)
		}
		select {
		case hanging <- struct{}{}:
		default:
		}
		return hang(req)
	})
	e.requestReconcile(r, all[0])
	<-hanging
	beside := e.timeReconciling(r, all[1+sample:1+2*sample])
	e.setIntercept(nil)
	e.advanceWorking(r, busyFor+time.Minute, busyFor+time.Minute)

	requests := new(tally)
	e.setIntercept(func(req *http.Request, next http.RoundTripper) (*http.Response, error) {
		name, _, _ := strings.Cut(req.URL.Path[1:], "/")
		requests.add(name, 1)
		requests.add("", 1) // the issuer's and the application's too
		return next.RoundTrip(req)
	})
	totals, peak := make([]int, count), 0
	for range idleHours {
		e.advanceWorking(r, time.Hour, 15*time.Second)
		for i := range all {
			total := requests.get(fmt.Sprint("p", i))
			totals[i], peak = total, max(peak, total-totals[i])
		}
	}
	for _, p := range all {
		if !p.record(r).hasLogin(e.Now()) {
			b.Fatalf("the login of %s has ended", p.WebID)
		}
	}

	goroutines, withPortal := portalGoroutines(), heapInUse()
	r.mu.Lock()
	owners := len(r.actives)
	r.mu.Unlock()
	sockets := e.Fake.Sockets()
	e.Must(r.Close())
	e.store, r = consent.NewMemoryStore(), nil
	b.ReportMetric(float64(withPortal-heapInUse())/count/1024, "KiB/person") // the store's copy included
	b.ReportMetric(float64(goroutines), "goroutines")
	b.ReportMetric(float64(owners), "open-owners")
	b.ReportMetric(float64(sockets), "websockets")
	b.ReportMetric(float64(requests.get(""))/count/idleHours, "requests/person/hour")
	b.ReportMetric(float64(slices.Max(totals))/idleHours, "requests/busiest-Pod/hour")
	b.ReportMetric(float64(peak), "requests/worst-single-hour")
	b.ReportMetric(calm.Seconds(), "s/100-reconciles")
	b.ReportMetric(beside.Seconds(), "s/100-beside-hanging-Pod")
	b.ReportMetric(0, "ns/op")
	runtime.KeepAlive(all)
}

func consentsOf(i int) int {
	switch {
	case i%100 == 99:
		return 10
	case i%10 == 9:
		return 3
	}
	return 1
}

// advanceWorking moves the clock on in steps, and waits for the jobs that are due at each.
func (e *testEnv) advanceWorking(r *Registry, d, step time.Duration) {
	for range d / step {
		e.Advance(step)
		r.queueDueJobs()
		for hasJobs(r) {
			expireActives(r)
			time.Sleep(2 * time.Millisecond)
		}
	}
	expireActives(r)
}

func hasJobs(r *Registry) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, entry := range r.index {
		if entry.hasJob {
			return true
		}
	}
	return false
}

// expireActives stands for the passing of keepActiveFor, which is in real time.
func expireActives(r *Registry) {
	r.mu.Lock()
	for a := range r.actives {
		a.keepUntil = time.Time{}
	}
	r.mu.Unlock()
	r.closeIdle()
}

func (e *testEnv) requestReconcile(r *Registry, p *person) {
	_, err := r.update(e.TB.Context(), p.record(r), func(rec *record) error {
		rec.Work.Requested = e.Now()
		return nil
	})
	e.Must(err)
}

// timeReconciling returns how long it takes until all the people have been reconciled.
func (e *testEnv) timeReconciling(r *Registry, people []*person) time.Duration {
	began := time.Now()
	for _, p := range people {
		e.requestReconcile(r, p)
	}
	for slices.ContainsFunc(people, func(p *person) bool { return !p.record(r).Work.Requested.IsZero() }) {
		r.queueDueJobs()
		time.Sleep(10 * time.Millisecond)
	}
	return time.Since(began)
}

func heapInUse() int64 {
	runtime.GC()
	runtime.GC() // the second empties the pools
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

// portalGoroutines counts the goroutines that the module's code has started.
func portalGoroutines() (n int) {
	var stacks bytes.Buffer
	_ = pprof.Lookup("goroutine").WriteTo(&stacks, 2) // a buffer cannot fail
	for stack := range strings.SplitSeq(stacks.String(), "\n\n") {
		if strings.Contains(stack, "solid-dco/dco/") && !strings.Contains(stack, "testing.") {
			n++
		}
	}
	return n
}
