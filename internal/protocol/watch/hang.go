package watch

import (
	"context"
	"errors"
	"maps"
	"strings"
	"time"

	"github.com/solid-dco/dco/internal/encoding/podurl"
)

// A Pod that takes requests and does not answer must hold up only its first check.
//
//  1. A Pod is slow while it has reads under way, and has finished none for
//     slowAfter. It gets no more background reads, and those under way give up
//     their places in readPool.
//  2. It hangs once a read has failed after hangAfter, with no other reply in that
//     time. A caller then waits only for hangGrace after the latest read began,
//     and at most maxReadsWhileHanging are under way.
//  3. Any reply, or a quick failure, ends both.
//
// These times are real. Config.Now says nothing about how long a request took.
const (
	slowAfter            = time.Second
	hangAfter            = 10 * time.Second
	hangGrace            = 250 * time.Millisecond
	maxReadsWhileHanging = 2
	// hangMemory is how long a Pod that nobody reads still counts as hanging.
	hangMemory = 10 * time.Minute
)

var errHanging = errors.New("the Pod has stopped answering, and is being tried again")

// podStates has, by podOf, the Pods that hang or have reads under way. Watcher.mu guards it.
type podStates map[string]podState

type podState struct {
	reads      int       // under way
	latestRead time.Time // when it began
	quietSince time.Time // the latest reply, or else when the first read began
	hungAt     time.Time // zero unless it hangs
}

func (p podState) hangs() bool { return !p.hungAt.IsZero() }

func (p podState) isSlow() bool {
	return p.reads > 0 && (p.hangs() || time.Since(p.quietSince) >= slowAfter)
}

// begin notes a read of a Pod, and returns the time to pass to end.
func (s podStates) begin(pod string) time.Time {
	p := s[pod]
	p.latestRead = time.Now()
	if p.reads == 0 {
		p.quietSince = p.latestRead
	}
	p.reads++
	s[pod] = p
	return p.latestRead
}

// end notes the outcome of a read, and reports whether the Pod hangs.
func (s podStates) end(pod string, began time.Time, failed bool) bool {
	p, now := s[pod], time.Now()
	p.reads--
	if !failed || now.Sub(began) < hangAfter {
		p.quietSince, p.hungAt = now, time.Time{}
	} else if !p.quietSince.After(began) {
		p.hungAt = now
	}
	s[pod] = p
	if p.reads == 0 && !p.hangs() {
		delete(s, pod)
	}
	return p.hangs()
}

func (s podStates) forgetOld() {
	maps.DeleteFunc(s, func(_ string, p podState) bool { return p.reads == 0 && time.Since(p.hungAt) > hangMemory })
}

// UnlessHanging runs another request that a check needs from the consent's Pod. If
// the Pod hangs, the request gets only hangGrace.
func (w *Watcher) UnlessHanging(ctx context.Context, c *Consent, request func(context.Context) error) error {
	pod := podOf(c.Record)
	w.mu.Lock()
	if w.pods[pod].hangs() {
		w.mu.Unlock()
		ctx, cancel := context.WithTimeout(ctx, hangGrace)
		defer cancel()
		return request(ctx)
	}
	began := w.pods.begin(pod)
	w.mu.Unlock()

	err := request(ctx)
	w.mu.Lock()
	defer w.mu.Unlock()
	w.pods.end(pod, began, err != nil)
	return err
}

// podOf returns the root of the Pod that holds a record. For a record that is in no
// consent directory, it returns the record's container.
func podOf(record string) string {
	if i := strings.Index(record, "/"+podurl.ConsentDir); i >= 0 {
		return record[:i+1]
	}
	return record[:strings.LastIndexByte(record, '/')+1]
}
