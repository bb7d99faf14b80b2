package simulation

import (
	"errors"
	"flag"
	"fmt"
	"net/http"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/owner"
	"github.com/solid-dco/dco/internal/solid/podhttp"
	"github.com/solid-dco/dco/vocab"
)

var (
	seeds = flag.Int("seeds", 200, "how many seeds TestSimulation runs")
	first = flag.Int("first", 1, "the first seed")
)

const steps = 60

// totals show that the runs were not empty.
var totals struct{ granted, withdrawn, expired, delegated, allowed atomic.Int64 }

func TestSimulation(t *testing.T) {
	if testing.Short() {
		*seeds = min(*seeds, 20)
	}
	t.Run("seed", func(all *testing.T) {
		for seed := *first; seed < *first+*seeds; seed++ {
			all.Run(fmt.Sprint(seed), func(t *testing.T) {
				if t.Parallel(); all.Failed() {
					return // one failure's history is enough
				}
				synctest.Test(t, func(t *testing.T) { simulate(t, uint64(seed)) })
			})
		}
	})
	t.Logf("%d seeds: %d consents granted, %d used, %d delegated, %d withdrawn, %d expired",
		*seeds, totals.granted.Load(), totals.allowed.Load(), totals.delegated.Load(), totals.withdrawn.Load(), totals.expired.Load())
	if *seeds >= 100 && !t.Failed() && min(totals.allowed.Load(), totals.withdrawn.Load(), 4*totals.delegated.Load(), 4*totals.expired.Load()) < int64(*seeds) {
		t.Error("too little happened for the runs to show anything")
	}
}

func simulate(t *testing.T, seed uint64) {
	w := newWorld(t, seed)
	defer w.close()
	for range steps {
		w.step()
		// Everything is checked all the time, and twice, to catch a cached answer.
		for range 2 {
			for _, url := range w.urls {
				w.check(w.processes[w.dice.n(len(w.processes))], url, w.dice.n(10) == 0)
			}
			time.Sleep(w.dice.upTo(maxStale / 4))
		}
	}
	w.heal()
}

func (w *world) step() {
	p := w.processes[w.dice.n(len(w.processes))]
	switch roll := w.dice.n(100); {
	case roll < 16:
		w.ask()
		w.asOwner(w.answer)
	case roll < 20:
		w.asOwner(w.answer)
	case roll < 32:
		w.asOwner(w.withdraw)
	case roll < 42:
		w.delegate()
	case roll < 56:
		w.asOwner(func(o *owner.Owner) error { return o.Reconcile(w.ctx) })
	case roll < 61:
		w.oracle.note("%s is killed", p.name)
		w.kill(p)
	case roll < 64:
		w.oracle.note("the Pod goes offline")
		w.Fake.SetOffline(true)
		w.network.late.Go(func() {
			time.Sleep(w.network.dice.upTo(4 * maxStale))
			w.Fake.SetOffline(false)
		})
	case roll < 68:
		w.Fake.DropSockets()
	case roll < 74:
		w.Fake.MuteSockets(w.dice.n(2) == 0)
	case roll < 77:
		w.Fake.SetPush(w.dice.n(2) == 0)
	case roll < 80:
		time.Sleep(w.dice.upTo(6 * maxStale))
	default:
		w.startAll()
	}
}

// asOwner runs f, and sometimes kills the owner partway through.
func (w *world) asOwner(f func(*owner.Owner) error) {
	if w.owner == nil {
		return
	}
	if w.dice.n(6) == 0 {
		w.ownerWire.fuse.Store(int64(1 + w.dice.n(20)))
	}
	if err := f(w.owner); err != nil {
		w.oracle.note("the owner fails: %.200s", err)
	}
	if w.ownerWire.fuse.Store(0); w.ownerWire.cut.Load() {
		w.owner = nil
	}
}

func (w *world) ask() {
	client := w.processes[0].client
	if client == nil {
		return
	}
	path := fmt.Sprintf("data/%d.ttl", len(w.urls))
	url := w.alice.Storage + path
	if w.alice.HTTP.Put(w.ctx, url, "text/turtle", nil, podhttp.Precondition{}) != nil {
		return
	}
	b := consent.NewRequest(w.alice.WebID).Read(path).For(vocab.ServiceProvision).Delegable(1)
	var end time.Time
	if w.dice.n(4) == 0 {
		end = time.Now().Add(w.dice.upTo(20 * maxStale))
		b.Until(end)
	}
	request, err := b.Build()
	w.Must(err)
	w.urls = append(w.urls, url)
	w.oracle.asked("", url, end)
	if pending, err := client.Ask(w.ctx, request); err == nil && w.dice.n(12) == 0 {
		_ = pending.Cancel(w.ctx)
	}
}

func (w *world) answer(o *owner.Owner) error {
	requests, err := o.Requests(w.ctx)
	for _, r := range requests {
		w.oracle.asked(r.ID, r.Terms.Resources[0], r.Terms.End)
		if w.dice.n(12) == 0 {
			err = errors.Join(err, o.Refuse(w.ctx, r.ID))
			continue
		}
		w.oracle.note("granting %s", r.ID)
		_, grantErr := o.Grant(w.ctx, r.ID, r.Terms)
		err = errors.Join(err, grantErr)
	}
	return err
}

// pick returns the ID of a consent that the owner has seen a request for, or "".
func (w *world) pick() string {
	if len(w.urls) == 0 {
		return ""
	}
	url := w.urls[max(0, len(w.urls)-1-w.dice.n(3))]
	w.oracle.mu.Lock()
	defer w.oracle.mu.Unlock()
	return w.oracle.byURL[url].id
}

func (w *world) withdraw(o *owner.Owner) error {
	id := w.pick()
	w.oracle.note("withdrawing %s", id)
	_, err := o.Withdraw(w.ctx, id)
	return err
}

func (w *world) delegate() {
	from, to := w.processes[0].client, w.processes[1].client
	if from == nil || to == nil {
		return
	}
	c, err := from.Consent(w.ctx, w.pick())
	if err != nil || w.delegated[c.ID] {
		return
	}
	w.delegated[c.ID] = true
	c.Terms.Controller, c.Terms.Delegation = w.recipient.party.WebID, vocab.Delegation{}
	chain, err := from.Delegate(w.ctx, c.ID, c.Terms)
	if err != nil {
		// It may have reached the subject even so. Its recipient, who was never
		// given it, cannot acknowledge.
		w.stranded[c.ID] = true
		return
	}
	w.oracle.note("delegated %s", c.ID)
	if _, err := to.Add(w.ctx, chain); err != nil {
		w.unadded = append(w.unadded, chain)
	}
}

// heal ends the faults, and then requires everything to come to rest.
func (w *world) heal() {
	w.oracle.note("the faults end")
	w.network.perMille.Store(0)
	w.network.late.Wait()
	w.Fake.MuteSockets(false)
	for !w.startAll() {
		time.Sleep(maxStale)
	}
	time.Sleep(21 * maxStale) // past every end time and Retry-After
	for _, chain := range w.unadded {
		_, err := w.processes[1].client.Add(w.ctx, chain)
		w.Must(err)
	}
	var err error
	for wait := time.Second; wait < 12*time.Hour; wait *= 2 {
		if err = errors.Join(w.owner.Reconcile(w.ctx), w.atRest()); err == nil {
			w.count()
			return
		}
		time.Sleep(wait)
	}
	w.oracle.mu.Lock()
	defer w.oracle.mu.Unlock()
	w.oracle.violated("%v", err)
}

// atRest returns nil if every ending is acknowledged and handled, and access
// is open exactly for the consents in force.
func (w *world) atRest() error {
	consents, err := w.owner.Consents(w.ctx)
	if err != nil {
		return err
	}
	parties := map[string]*app{w.controller.party.WebID: w.controller, w.recipient.party.WebID: w.recipient}
	for _, c := range consents {
		w.oracle.mu.Lock()
		truth := w.oracle.byID[c.ID]
		live := truth.live(time.Now())
		for who := range truth.held {
			if !live && truth.handled[who].IsZero() {
				err = fmt.Errorf("an ending was never handled: %s by %s", c.ID, who)
			}
		}
		w.oracle.mu.Unlock()
		for i, r := range c.Recipients {
			_, getErr := parties[r.WebID].party.HTTP.Get(w.ctx, truth.url, "")
			switch {
			case live != (getErr == nil) || !live && podhttp.Status(getErr) != http.StatusForbidden:
				err = fmt.Errorf("access is wrong: %s is live=%v, and the server answers %s with %d", c.ID, live, r.WebID, podhttp.Status(getErr))
			case !live && r.State != owner.Acknowledged && (i == 0 || !w.stranded[c.ID]):
				err = fmt.Errorf("an ending was never acknowledged: %s by %s is %s", c.ID, r.WebID, r.State)
			}
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (w *world) count() {
	w.oracle.mu.Lock()
	defer w.oracle.mu.Unlock()
	for _, c := range w.oracle.byID {
		for counter, happened := range map[*atomic.Int64]bool{
			&totals.granted:   !c.granted.IsZero(),
			&totals.allowed:   len(c.held) > 0,
			&totals.delegated: c.held[w.recipient.party.WebID],
			&totals.withdrawn: !c.withdrawn.IsZero(),
			&totals.expired:   !c.granted.IsZero() && c.withdrawn.IsZero() && !c.end.IsZero(),
		} {
			if happened {
				counter.Add(1)
			}
		}
	}
}
