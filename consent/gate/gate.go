package gate

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"path/filepath"
	"sync"
	"time"

	"github.com/solid-dco/dco/consent/gate/internal/audit"
	"github.com/solid-dco/dco/consent/gate/internal/oidc"
	"github.com/solid-dco/dco/consent/gate/internal/seen"
	"github.com/solid-dco/dco/internal/async/lru"
	"github.com/solid-dco/dco/internal/solid/identity"
	"github.com/solid-dco/dco/internal/solid/podhttp"
)

const (
	// flushEvery bounds what a power loss can cost.
	flushEvery = time.Second

	maxProofs      = 1 << 20 // that are still acceptable
	maxWithdrawals = 1 << 20
)

// A Gate is an [http.Handler] that enforces consent before the one it wraps.
// It is safe for concurrent use.
type Gate struct {
	scope
	next   http.Handler
	now    func() time.Time
	logger *slog.Logger

	people   *identity.Directory
	logins   *oidc.Verifier
	receipts *receipts
	records  *records
	sockets  *lru.Map[string, *socket] // by the URL that the client was given

	log         *audit.Log
	proofs      *seen.Expiring
	replays     ReplayCheck // in place of proofs, unless it is nil
	withdrawals *seen.Set

	logging, spending trouble

	tasks *tasks
	close func() error
}

// New returns a gate in front of next, which is the Solid server or a proxy to
// it that keeps the Host and X-Forwarded headers. The gate's own reads of that
// server go straight to next. New makes no request, so the server may start later.
func New(next http.Handler, cfg Config) (*Gate, error) {
	scope, err := cfg.check()
	if next == nil {
		err = errors.Join(err, errors.New("there is no handler to protect"))
	}
	if err != nil {
		return nil, fmt.Errorf("gate: %w", err)
	}
	g := &Gate{scope: scope, next: next, now: cfg.Now, logger: cfg.Logger, replays: cfg.Replays, sockets: lru.New[string, *socket](socketMemory)}
	if err := g.openFiles(cfg); err != nil {
		return nil, fmt.Errorf("gate: opening the log: %w", err)
	}

	outside := podhttp.New(podhttp.Options{Transport: cfg.Transport, AllowHosts: cfg.AllowHosts})
	options := podhttp.Options{
		Transport:  &upstream{scope: &g.scope, next: next, outside: outside.HTTP(nil).Transport},
		AllowHosts: append([]string{g.hostPort()}, cfg.AllowHosts...),
		Now:        cfg.Now,
	}
	// To answer the gate's read of a record, the server fetches the gate's
	// profile through the gate. With one client, and so one cap on requests in
	// flight, that could wait for the very reads that wait for it.
	lookups := podhttp.New(options)
	options.WebID, options.Login = cfg.WebID, cfg.Login
	reader := podhttp.New(options)

	g.tasks = newTasks()
	g.people = identity.NewDirectory(lookups, cfg.Now)
	g.logins = oidc.New(lookups, g.people, g.spend)
	g.receipts = newReceipts(g.people)
	g.records = newRecords(reader, g.withdrawals, g.tasks, cfg)
	g.close = sync.OnceValue(func() error {
		g.tasks.stop()
		outside.Close()
		return g.closeFiles()
	})
	g.tasks.start(g.flush)
	return g, nil
}

func (g *Gate) openFiles(cfg Config) (err error) {
	// The log comes first, since it locks the directory.
	if g.log, err = audit.Open(audit.Options{Dir: cfg.Dir, Key: cfg.Key, Now: cfg.Now}); err != nil {
		return publicFault(err)
	}
	if g.proofs, err = seen.OpenExpiring(filepath.Join(cfg.Dir, "proofs"), maxProofs, time.Now()); err != nil {
		return errors.Join(err, g.log.Close())
	}
	if g.withdrawals, err = seen.OpenSet(filepath.Join(cfg.Dir, "withdrawals"), maxWithdrawals); err != nil {
		return errors.Join(err, g.log.Close(), g.proofs.Close())
	}
	return nil
}

func (g *Gate) closeFiles() error {
	return errors.Join(g.log.Close(), g.proofs.Close(), g.withdrawals.Close())
}

func (g *Gate) spend(ctx context.Context, id string, until time.Time) (fresh bool, err error) {
	if g.replays != nil {
		fresh, err = g.replays.Spend(ctx, id, until)
	} else {
		fresh, err = g.proofs.Add(seen.KeyOf(id), until, time.Now())
	}
	if err == nil {
		g.spending.clear()
	} else if ctx.Err() == nil {
		g.spending.note(fmt.Errorf("the replay check: %w", err), g.now())
	}
	return fresh, err
}

func (g *Gate) flush(ctx context.Context) {
	ticker := time.NewTicker(flushEvery)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		if err := errors.Join(g.log.Flush(), g.proofs.Sync(), g.withdrawals.Sync()); err != nil {
			g.logger.Error("gate: putting the log on disk failed", "error", err)
		}
	}
}

// Close signs the end of the log and stops the gate's own work. Whatever needs
// consent is refused from then on. Closing twice is safe.
func (g *Gate) Close() error { return g.close() }

// tasks is the work that no request waits for.
type tasks struct {
	ctx    context.Context
	cancel context.CancelFunc

	mu      sync.Mutex // orders start and stop
	running sync.WaitGroup
}

func newTasks() *tasks {
	t := new(tasks)
	t.ctx, t.cancel = context.WithCancel(context.Background())
	return t
}

func (t *tasks) start(f func(context.Context)) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.ctx.Err() == nil {
		t.running.Go(func() { f(t.ctx) })
	}
}

func (t *tasks) stop() {
	t.mu.Lock()
	t.cancel()
	t.mu.Unlock()
	t.running.Wait()
}
