// Package people is all of a portal but its pages. It keeps each person's login and
// signing key, hands out their [owner.Owner], and reconciles for them while they
// are away.
//
// A handler takes a person through these steps:
//
//  1. [Registry.LogIn] turns a finished login into a cookie, and [Registry.Visit]
//     turns that cookie into a [Visit] on each request (visit.go).
//  2. On a first visit the person agrees, and [Visit.SetUp] runs (setup.go). Until
//     then nothing is written to their Pod, and their login is kept for half an hour.
//  3. [Visit.Acquire] lends their Owner and key (active.go).
//  4. They may add client credentials (credentials.go), and may leave (leave.go).
//
// Behind that, every replica follows the store (index.go), takes its share of the
// people (replicas.go), and starts a job for each one who is due (schedule.go). The
// job keeps the login alive (refresh.go), looks at the inbox and reconciles
// (reconcile.go). An idle person costs one small struct in memory.
package people

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"sync"
	"time"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/portal/internal/vault"
	"github.com/solid-dco/dco/internal/async"
	"github.com/solid-dco/dco/internal/async/jobs"
	"github.com/solid-dco/dco/internal/solid/browserlogin"
)

// storeTimeout bounds a use of the store that has no caller to cancel it.
const storeTimeout = 5 * time.Second

// ErrClosed means that the [Registry] has been closed.
var ErrClosed = errors.New("the portal is shutting down")

// Config configures a [Registry]. Store, Keys, URL and Logins are required.
type Config struct {
	// Store holds all the state, and nothing else may use it. Replicas share one.
	// The caller closes it, after the Registry.
	Store consent.Store
	// Keys are the operator's, of [vault.KeySize] random bytes each. The first
	// encrypts and any of them decrypts. See [Registry.Rotation].
	Keys [][]byte
	// URL is the portal's address, as a profile names it.
	URL string
	// Logins refreshes and revokes logins. The caller closes it, after the Registry.
	Logins *browserlogin.Client

	// These mean what they do in [owner.Config].
	Gate       string
	AllowHosts []string
	Transport  http.RoundTripper
	Now        func() time.Time
	Logger     *slog.Logger
}

// A Registry is one replica's view of a portal's people. It is safe for concurrent use.
type Registry struct {
	cfg   Config
	vault *vault.Vault
	self  string // this replica's name; see replicaName

	tasks     *async.Group
	pool      *jobs.Pool
	settingUp async.KeyedMutex // by entry key
	opening   async.KeyedMutex // by entry key
	close     func() error

	mu          sync.Mutex
	index       map[string]*indexEntry // by entry key, as are the next two
	current     map[string]*active
	tokens      map[string]*credentialsLogin
	actives     map[*active]struct{} // the current ones, and those that are outdated and not yet closed
	alive       []string             // the replicas, as of the latest heartbeat
	heartbeatAt time.Time
	followErr   error // why the index is behind the store, if it is
}

// Open reads the store, and starts the background work. It fails with
// [vault.ErrWrongKey] if anything there is encrypted under none of the keys.
func Open(ctx context.Context, cfg Config) (*Registry, error) {
	if cfg.Store == nil || cfg.Logins == nil || cfg.URL == "" {
		return nil, errors.New("Config.Store, Config.URL and Config.Logins are required")
	}
	if cfg.Now == nil {
		cfg.Now = time.Now
	}
	if cfg.Logger == nil {
		cfg.Logger = slog.New(slog.DiscardHandler)
	}
	v, err := vault.Open(ctx, cfg.Store, cfg.Keys)
	if err != nil {
		return nil, fmt.Errorf("opening the store: %w", err)
	}
	r := &Registry{
		cfg: cfg, vault: v, self: replicaName(v.KeyID(), rand.Text()),
		index: map[string]*indexEntry{}, current: map[string]*active{}, tokens: map[string]*credentialsLogin{},
		actives: map[*active]struct{}{},
	}
	revision, err := r.catchUp(ctx, 0)
	if err == nil {
		err = r.checkKeys()
	}
	if err == nil {
		_, err = r.heartbeat(ctx)
	}
	if err != nil {
		return nil, fmt.Errorf("opening the store: %w", err)
	}
	r.tasks, r.pool, r.close = async.NewGroup(), jobs.NewPool(maxJobs, maxJobsPerHost), sync.OnceValue(r.shutDown)
	r.tasks.Go(func(ctx context.Context) { r.followStore(ctx, revision) })
	r.tasks.Go(r.heartbeatLoop)
	r.tasks.Go(r.scheduleLoop)
	r.tasks.Go(r.reencryptLoop)
	return r, nil
}

// Close stops the background work and hands it to the other replicas. It waits for
// any refresh that has begun, since cutting that off would end a login. Stop serving
// requests first. Closing twice is safe.
func (r *Registry) Close() error { return r.close() }

func (r *Registry) shutDown() error {
	r.tasks.Close()
	r.pool.Close()
	r.closeActives()
	ctx, cancel := context.WithTimeout(context.Background(), storeTimeout)
	defer cancel()
	if _, err := r.cfg.Store.Heartbeat(ctx, r.self, 0); err != nil {
		return fmt.Errorf("leaving the store: %w", err)
	}
	return nil
}

// Health returns nil if this replica can serve people and is doing its share of the
// background work. No Pod or provider affects it, and its error names no person.
func (r *Registry) Health(ctx context.Context) error {
	if r.tasks.Context().Err() != nil {
		return ErrClosed
	}
	if err := errors.Join(r.vault.Check(ctx), r.checkKeys()); err != nil {
		return err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if !r.hasRecentHeartbeat() {
		return errors.New("the store's heartbeat is failing")
	}
	return r.followErr
}

// Seal returns value as a token for a cookie, a URL or a form, which its holder can
// neither read nor change. Every replica can unseal it until it expires. It can be
// presented more than once, unless [Registry.UseOnce] is called too.
func (r *Registry) Seal(purpose string, value []byte, expires time.Time) string {
	return r.vault.SealToken("handler "+purpose, value, expires)
}

// Unseal returns the value of a token that was sealed for the purpose, or [vault.ErrBadToken].
func (r *Registry) Unseal(purpose, token string) ([]byte, error) {
	return r.vault.OpenToken("handler "+purpose, token, r.cfg.Now())
}
