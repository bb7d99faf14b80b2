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
	"github.com/solid-dco/dco/internal/async"
	"github.com/solid-dco/dco/internal/async/lru"
	"github.com/solid-dco/dco/internal/solid/identity"
	"github.com/solid-dco/dco/internal/solid/podhttp"
)

const (
	// flushInterval is how often the files are synced, and so how much a power loss
	// can lose.
	flushInterval = time.Second

	maxProofs      = 1 << 20 // used proofs that have not expired
	maxWithdrawals = 1 << 20
)

// A Gate is an [http.Handler] that enforces consent before the one it wraps.
// It is safe for concurrent use.
type Gate struct {
	scope
	next   http.Handler
	now    func() time.Time
	logger *slog.Logger

	directory     *identity.Directory
	loginVerifier *oidc.Verifier
	receipts      *receiptCache
	records       *recordCache
	socketAliases *lru.Map[string, *aliasedSocket] // by the URL that the client was given

	log         *audit.Log
	usedProofs  *seen.Expiring
	replays     ReplayCheck // if set, used in place of usedProofs
	withdrawals *seen.Set

	logFailure, replayFailure lastFailure

	tasks *async.Group // work that no request waits for
	close func() error
}

// New returns a gate in front of next, which is the Solid server or a proxy to
// it that keeps the Host and X-Forwarded headers. The gate's own reads of that
// server go straight to next. New makes no request, so the server may start later.
func New(next http.Handler, cfg Config) (*Gate, error) {
	scope, err := cfg.validate()
	if next == nil {
		err = errors.Join(err, errors.New("there is no handler to protect"))
	}
	if err != nil {
		return nil, fmt.Errorf("gate: %w", err)
	}
	g := &Gate{scope: scope, next: next, now: cfg.Now, logger: cfg.Logger, replays: cfg.Replays, socketAliases: lru.New[string, *aliasedSocket](socketCacheBytes)}
	if err := g.openFiles(cfg); err != nil {
		return nil, fmt.Errorf("gate: opening the log: %w", err)
	}

	outside := podhttp.New(podhttp.Options{Transport: cfg.Transport, AllowHosts: cfg.AllowHosts})
	options := podhttp.Options{
		Transport:  &upstreamTransport{scope: &g.scope, next: next, outside: outside.HTTP(nil).Transport},
		AllowHosts: append([]string{g.hostPort()}, cfg.AllowHosts...),
		Now:        cfg.Now,
	}
	// Look-ups and record reads have separate clients, because each client limits
	// its requests in flight. To answer a record read, the server fetches the
	// gate's profile through the gate, which takes a look-up. With one client,
	// record reads could fill the limit and deadlock.
	lookups := podhttp.New(options)
	options.WebID, options.Login = identity.NormalizeWebID(cfg.WebID), cfg.Login
	recordReader := podhttp.New(options)

	g.tasks = async.NewGroup()
	g.directory = identity.NewDirectory(lookups, cfg.Now)
	g.loginVerifier = oidc.New(lookups, g.directory, g.markProofUsed)
	g.receipts = newReceiptCache(g.directory)
	g.records = newRecordCache(recordReader, g.withdrawals, g.tasks, cfg)
	g.close = sync.OnceValue(func() error {
		g.tasks.Close()
		outside.Close()
		return g.closeFiles()
	})
	g.tasks.Go(g.flushPeriodically)
	return g, nil
}

// openFiles opens the log, the used proofs and the withdrawals in cfg.Dir.
func (g *Gate) openFiles(cfg Config) (err error) {
	// The log comes first, since it locks the directory.
	if g.log, err = audit.Open(audit.Options{Dir: cfg.Dir, Key: cfg.Key, Now: cfg.Now}); err != nil {
		return asTamperError(err)
	}
	if g.usedProofs, err = seen.OpenExpiring(filepath.Join(cfg.Dir, "proofs"), maxProofs, time.Now()); err != nil {
		return errors.Join(err, g.log.Close())
	}
	if g.withdrawals, err = seen.OpenSet(filepath.Join(cfg.Dir, "withdrawals"), maxWithdrawals); err != nil {
		return errors.Join(err, g.log.Close(), g.usedProofs.Close())
	}
	return nil
}

func (g *Gate) closeFiles() error {
	return errors.Join(g.log.Close(), g.usedProofs.Close(), g.withdrawals.Close())
}

// markProofUsed records a DPoP proof's ID until the proof expires, and reports
// whether this was its first use.
func (g *Gate) markProofUsed(ctx context.Context, id string, until time.Time) (firstUse bool, err error) {
	if g.replays != nil {
		firstUse, err = g.replays.Spend(ctx, id, until)
	} else {
		firstUse, err = g.usedProofs.Add(seen.KeyOf(id), until, time.Now())
	}
	if err == nil {
		g.replayFailure.clear()
	} else if ctx.Err() == nil {
		g.replayFailure.set(fmt.Errorf("the replay check: %w", err), g.now())
	}
	return firstUse, err
}

// flushPeriodically syncs the gate's files every flushInterval until ctx ends.
func (g *Gate) flushPeriodically(ctx context.Context) {
	ticker := time.NewTicker(flushInterval)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		if err := errors.Join(g.log.Flush(), g.usedProofs.Sync(), g.withdrawals.Sync()); err != nil {
			g.logger.Error("gate: putting the log on disk failed", "error", err)
		}
	}
}

// Close signs the end of the log and stops the gate's own work. Whatever needs
// consent is refused from then on. Closing twice is safe.
func (g *Gate) Close() error { return g.close() }
