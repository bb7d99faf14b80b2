package simulation

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"time"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/boltstore"
	"github.com/solid-dco/dco/internal/async"
	"github.com/solid-dco/dco/internal/testkit/fixture"
	"github.com/solid-dco/dco/revoke"
	"github.com/solid-dco/dco/vocab"
)

// An app is an application: an account, and the store that its replicas share.
type app struct {
	*fixture.Party
	store consent.Store // nil while a durable one is closed
	file  string        // of a durable store
}

// A process is one replica of an app. processes[0] is always the controller's,
// and processes[1] the recipient's.
type process struct {
	name     string
	app      *app
	noPush   bool
	isScript bool            // it has no callbacks
	client   *consent.Client // nil while it is down
	conn     *connection
}

// A delegation is a chain of receipts, with the consent that it passes on.
type delegation struct {
	id    string
	chain []byte
}

func (s *simulator) newApp(name string) *app {
	if s.on[durableStore] {
		return &app{Party: s.Party(name), file: filepath.Join(s.TB.TempDir(), "store")}
	}
	return &app{Party: s.Party(name), store: consent.NewMemoryStore()}
}

// startClients tries to start each client that is down, and reports whether all are now running.
func (s *simulator) startClients() bool {
	up := true
	for _, p := range s.processes {
		if p.client == nil {
			s.startClient(p)
		}
		up = up && p.client != nil
	}
	return up
}

// startClient starts p's client on a new connection, or leaves it nil if that fails.
func (s *simulator) startClient(p *process) {
	if p.app.store == nil {
		store, err := boltstore.Open(p.app.file)
		s.must(err)
		p.app.store = store
		s.oracle.count(storesReopened)
	}
	conn := &connection{network: s.network, Store: p.app.store}
	cfg := p.app.Config()
	cfg.Transport, cfg.Store, cfg.NoPush, cfg.MaxStale, cfg.MaxChannels = conn, conn, p.noPush, maxStale, 2
	if s.gate != nil {
		conn.gate, cfg.Login = s.gate, loginForGate(p.app.Party)
	}
	if !p.isScript {
		cfg.OnRevoke = s.handlerOf(p, conn)
		cfg.OnGrant = func(_ context.Context, _ *consent.Client, c consent.Consent) error {
			if conn.disconnected.Load() {
				return errFault
			}
			s.oracle.update(c.ID, func(c *consentFacts) { c.owesHandler[p.app.WebID] = true })
			return nil
		}
	}
	if s.on[passingOn] && p.app == s.recipient {
		s.optIn(p, &cfg)
	}
	if s.on[lifetimes] && !p.isScript {
		s.addLifetimes(&cfg, p, conn)
	}
	p.conn = conn
	p.client, _ = consent.NewClient(s.ctx, cfg)
}

// handlerOf returns p's OnRevoke. While there are faults, it sometimes fails, panics or is slow.
func (s *simulator) handlerOf(p *process, conn *connection) revoke.Handler {
	return func(ctx context.Context, e revoke.Event) error {
		if conn.disconnected.Load() {
			return errFault
		}
		recordSuccess, random := s.oracle.onHandlerStart(p, e), &s.network.rng
		if s.network.faultsPer1000.Load() > 0 {
			switch random.intN(6) {
			case 0:
				return errFault
			case 1:
				panic(errFault)
			case 2:
				if async.Sleep(ctx, random.durationUpTo(time.Minute)) != nil || conn.disconnected.Load() {
					return errFault
				}
			}
		}
		recordSuccess()
		return nil
	}
}

// kill simulates a crash. It disconnects first, so that Close can finish no work.
// A durable store is closed with the last process that uses it.
func (s *simulator) kill(p *process) {
	if p.client != nil {
		p.conn.disconnected.Store(true)
		_ = p.client.Close()
		p.client = nil
	}
	inUse := slices.ContainsFunc(s.processes, func(other *process) bool { return other.app == p.app && other.client != nil })
	if store, durable := p.app.store.(*boltstore.Store); durable && !inUse {
		p.app.store = nil
		s.Must(store.Close())
	}
}

func (s *simulator) killProcess() {
	p := pick(&s.rng, s.processes)
	s.oracle.log("%s is killed", p.name)
	s.kill(p)
}

func (s *simulator) killClients() {
	for _, p := range s.processes {
		s.kill(p)
	}
}

// ask has the controller ask for some data. Some requests have an end time, and
// some are cancelled at once. It returns nil unless the request stands.
func (s *simulator) ask() *consent.Pending {
	client := s.processes[0].client
	if client == nil {
		return nil
	}
	b := consent.NewRequest(s.alice.WebID).For(vocab.ServiceProvision).Delegable(1)
	modes := []func(...string) *consent.Builder{b.Read}
	if s.on[writeModes] {
		modes = pick(&s.rng, [][]func(...string) *consent.Builder{{b.Read}, {b.Append}, {b.Write}, {b.Read, b.Write}})
	}
	places := s.pickPlaces()
	for _, add := range modes {
		add(places...)
	}
	s.askForOtherModes(b)
	s.renewSometimes(b)
	if s.on[lifetimes] {
		b.Under(meets...)
	}
	if s.rng.intN(5) < 2 {
		b.Until(time.Now().Add(s.rng.durationUpTo(12 * maxStale)))
	}
	request, err := b.Build()
	s.must(err)
	pending, err := client.Ask(s.ctx, request)
	if err != nil {
		s.oracle.log("asking fails: %.100q", err)
		return nil
	}
	if s.rng.intN(12) == 0 {
		_ = pending.Cancel(s.ctx)
		return nil
	}
	s.oracle.update(pending.ID, func(c *consentFacts) { c.wanted = true })
	return pending
}

// pickPlaces returns the paths and patterns for a request. Where no feature offers
// others, that is a new file.
func (s *simulator) pickPlaces() []string {
	var choices [][]string
	names := s.person.names
	if s.on[overlapping] {
		choices = append(choices, names.files[:1], names.files[1:2], names.files[2:3], names.files[:2], names.files[3:5])
	}
	if s.on[folders] {
		choices = append(choices, names.folders[:1], names.folders[:1], names.folders[1:2], names.folders[2:3])
	}
	if s.on[patterns] {
		choices = append(choices, []string{"a/*.ttl"}, []string{"a/**"}, []string{"a/**/*.ttl"}, []string{"b/*"})
	}
	if choices != nil {
		return pick(&s.rng, choices)
	}
	s.asked++
	path := fmt.Sprintf("%snew%d.ttl", pick(&s.rng, names.folders[:3]), s.asked)
	s.person.createForRequest(path)
	return []string{path}
}

// delegate has the controller pass a recent consent on to the recipient.
func (s *simulator) delegate() {
	from, to := s.processes[0].client, s.processes[1].client
	if from == nil || to == nil {
		return
	}
	id := s.oracle.pickRecent(&s.rng, func(c *consentFacts) bool {
		return !c.delegationTried && c.inForce() && c.owesHandler[s.controller.WebID]
	})
	c, err := from.Consent(s.ctx, id)
	if err != nil {
		return
	}
	s.oracle.update(id, func(c *consentFacts) { c.delegationTried = true })
	if s.on[passingOn] {
		if s.passOn(id) == nil && s.rng.intN(3) > 0 {
			s.asOwner(s.reconcile)
		}
		return
	}
	c.Terms.Controller, c.Terms.Delegation = s.recipient.WebID, vocab.Delegation{}
	chain, err := from.Delegate(s.ctx, id, c.Terms)
	if err != nil {
		// It may have reached the subject even so. Its recipient, who was never
		// given it, cannot acknowledge.
		return
	}
	s.must(s.oracle.onDelegated(id, chain))
	if d := (delegation{id, chain}); s.add(d) != nil {
		s.chainsToAdd = append(s.chainsToAdd, d)
	}
	if s.rng.intN(3) > 0 {
		s.asOwner(s.reconcile)
	}
}

// add gives the recipient a delegated consent.
func (s *simulator) add(d delegation) error {
	_, err := s.processes[1].client.Add(s.ctx, d.chain)
	if denial, ok := errors.AsType[*vocab.Denial](err); ok && s.hasForgotten(s.recipient, denial.Consent) {
		err = nil // an earlier Add stored it, though it failed
	}
	if err == nil {
		s.oracle.update(d.id, func(c *consentFacts) { c.delegationAdded = true })
	}
	return err
}

// startChecks has some process check a use under each consent, and one at random.
func (s *simulator) startChecks() {
	random := consent.Use{Resource: s.alice.Storage + pick(&s.rng, s.person.names.files), Mode: pick(&s.rng, allModes)}
	for _, use := range append(s.oracle.uses(), random) {
		use.Purpose, use.Meets = vocab.ServiceProvision, meets
		s.startCheck(pick(&s.rng, s.processes), use, s.rng.intN(10) == 0)
	}
	s.startReadAtGate()
}

// startCheck checks a use, and gives the result to the oracle. It does so in a
// goroutine, since a check may have to wait for the Pod.
func (s *simulator) startCheck(p *process, use consent.Use, useCheckNow bool) {
	client := p.client
	if client == nil {
		return
	}
	s.checks.Go(func() {
		check, began := client.Check, time.Now()
		if useCheckNow {
			check = client.CheckNow
		}
		err := check(s.ctx, use)
		if err != nil && errors.Is(err, consent.ErrDenied) == errors.Is(err, consent.ErrUnavailable) {
			s.TB.Errorf("a check's error is not one of denied and unavailable: %v", err)
		}
		s.oracle.onCheckResult(decision{by: p.name, webID: p.app.WebID, use: use, began: began, uncached: useCheckNow}, err)
	})
}
