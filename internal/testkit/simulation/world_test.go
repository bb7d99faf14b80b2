package simulation

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"testing"
	"time"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/owner"
	"github.com/solid-dco/dco/internal/fakepod"
	"github.com/solid-dco/dco/internal/testkit/fixture"
	"github.com/solid-dco/dco/revoke"
	"github.com/solid-dco/dco/vocab"
)

const maxStale = 10 * time.Second

// A world is a subject, a controller with one or two replicas, and a recipient.
type world struct {
	*fixture.Env
	ctx     context.Context
	dice    dice
	network *network
	oracle  *oracle
	checks  sync.WaitGroup

	alice     *fixture.Party
	owner     *owner.Owner // nil while it is down
	ownerWire *wire

	controller, recipient *app
	processes             []*process
	urls                  []string
	delegated, stranded   map[string]bool // by consent ID
	unadded               [][]byte        // chains that the recipient has yet to add
}

type app struct {
	party *fixture.Party
	store consent.Store
}

type process struct {
	name   string
	app    *app
	noPush bool
	client *consent.Client // nil while it is down
	wire   *wire
}

func newWorld(t *testing.T, seed uint64) *world {
	w := &world{ctx: t.Context(), dice: dice{r: rand.New(rand.NewPCG(seed, 1))}}
	w.delegated, w.stranded = map[string]bool{}, map[string]bool{}
	w.Env = fixture.InMemory(t, fakepod.Options{ACP: w.dice.n(2) == 0})
	w.network = &network{server: w.Transport, dice: dice{r: rand.New(rand.NewPCG(seed, 2))}}
	w.oracle = &oracle{t: t, byURL: map[string]*truth{}, byID: map[string]*truth{}, began: time.Now()}
	w.Fake.Intercept(w.oracle.watch)
	w.Fake.SetCoarseETags(w.dice.n(4) == 0)

	w.alice = w.Party("alice")
	w.controller = &app{w.Party("controller"), consent.NewMemoryStore()}
	w.recipient = &app{w.Party("recipient"), consent.NewMemoryStore()}
	for i, a := range []*app{w.controller, w.recipient, w.controller}[:2+w.dice.n(2)] {
		w.processes = append(w.processes, &process{name: fmt.Sprint("process ", i), app: a, noPush: w.dice.n(3) == 0})
	}
	w.startAll()
	w.network.perMille.Store(int64([]int{0, 20, 60, 150}[w.dice.n(4)]))
	return w
}

// startAll tries to start whatever is down, and reports whether all is up.
func (w *world) startAll() bool {
	up := true
	if w.owner == nil || w.ownerWire.cut.Load() {
		cfg := w.alice.OwnerConfig()
		w.ownerWire = &wire{network: w.network}
		cfg.Transport = w.ownerWire
		w.owner, _ = owner.New(w.ctx, cfg)
		up = w.owner != nil
	}
	for _, p := range w.processes {
		if p.client == nil {
			w.start(p)
		}
		up = up && p.client != nil
	}
	return up
}

func (w *world) start(p *process) {
	line := &wire{network: w.network, Store: p.app.store}
	cfg := p.app.party.Config()
	cfg.Transport, cfg.Store, cfg.NoPush, cfg.MaxStale, cfg.MaxChannels = line, line, p.noPush, maxStale, 2
	cfg.OnRevoke = func(ctx context.Context, e revoke.Event) error {
		if line.cut.Load() {
			return errFault
		}
		succeeded, d := w.oracle.handling(p, e), &w.network.dice
		if w.network.perMille.Load() > 0 {
			switch d.n(6) {
			case 0:
				return errFault
			case 1:
				panic(errFault)
			case 2:
				if !pause(ctx, d.upTo(time.Minute)) || line.cut.Load() {
					return errFault
				}
			}
		}
		succeeded()
		return nil
	}
	p.wire = line
	p.client, _ = consent.NewClient(w.ctx, cfg)
}

func (w *world) kill(p *process) {
	if p.client != nil {
		p.wire.cut.Store(true)
		_ = p.client.Close()
		p.client = nil
	}
}

// check runs beside the later steps, since it may have to wait for the Pod.
func (w *world) check(p *process, url string, anew bool) {
	client := p.client
	if client == nil {
		return
	}
	w.checks.Go(func() {
		check, began := client.Check, time.Now()
		if anew {
			check = client.CheckNow
		}
		err := check(w.ctx, consent.Use{Resource: url, Purpose: vocab.ServiceProvision})
		denial, _ := errors.AsType[*vocab.Denial](err)
		if err != nil && errors.Is(err, consent.ErrDenied) == errors.Is(err, consent.ErrUnavailable) {
			w.TB.Errorf("a check's error is not one of denied and unavailable: %v", err)
		}
		w.oracle.checked(p, url, began, anew, denial, err)
	})
}

func (w *world) close() {
	for _, p := range w.processes {
		w.kill(p)
	}
	w.checks.Wait()
	w.network.late.Wait()
}
