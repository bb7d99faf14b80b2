package people

import (
	"context"
	"crypto"
	"io"
	"maps"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/owner"
)

const (
	// keepActiveFor is how long an Owner stays open after a visitor's last request.
	keepActiveFor = 5 * time.Minute
	// afterActing is how long after a person's last write the portal reconciles.
	afterActing = 5 * time.Second
)

// A Handler serves one person's pages, as a dashboard does.
type Handler interface {
	http.Handler
	io.Closer
}

// A Lease is the use of a person's Owner and key, until Release. All the leases of
// one person on a replica share one Owner.
type Lease struct {
	// Owner must not be closed. Whenever it writes to the Pod, the portal reconciles
	// soon after, even if this process dies. The caller need not ask for that.
	Owner *owner.Owner
	// Key is the one that Owner signs with.
	Key crypto.Signer

	active  *active
	release func()
}

// Acquire opens the person's Owner, unless it is open on this replica already. It
// fails with [ErrNotSetUp], [ErrLoginEnded], or the error of [owner.New].
func (v *Visit) Acquire(ctx context.Context) (*Lease, error) {
	if !v.Status().IsSetUp {
		return nil, ErrNotSetUp
	}
	a, err := v.r.acquire(ctx, v.rec)
	if err != nil {
		return nil, err
	}
	return &Lease{Owner: a.owner, Key: v.rec.signingKey(), active: a, release: sync.OnceFunc(func() { v.r.release(a, keepActiveFor) })}, nil
}

// Release ends the lease. The Owner is closed once it has had none for five minutes.
// Releasing twice is safe.
func (l *Lease) Release() { l.release() }

// KeepOpen keeps the Owner and its handler from being closed as idle until release is
// called, for work that outlasts the lease. They are still closed if the person leaves.
func (l *Lease) KeepOpen() (release func()) {
	a := l.active
	a.working.Add(1)
	return sync.OnceFunc(func() { a.working.Add(-1) })
}

// Handler returns the handler that goes with the Owner, and calls build if there is
// none yet. The handler is shared by all the person's visits, and is closed just
// before the Owner.
func (l *Lease) Handler(build func() (Handler, error)) (Handler, error) {
	a := l.active
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.handler == nil {
		h, err := build()
		if err != nil {
			return nil, err
		}
		a.handler = h
	}
	return a.handler, nil
}

// An active is a person's open Owner.
type active struct {
	key     string
	version version
	owner   *owner.Owner
	conn    *connection
	working atomic.Int32 // see Lease.KeepOpen

	mu      sync.Mutex
	handler Handler

	// These are guarded by Registry.mu.
	users     int
	keepUntil time.Time
}

// acquire returns a person's active, and opens it if need be. The caller must release it.
func (r *Registry) acquire(ctx context.Context, rec *record) (*active, error) {
	if !rec.canAct(r.cfg.Now()) {
		return nil, ErrLoginEnded
	}
	key := r.keyOf(rec.WebID)
	unlock, err := r.opening.Lock(ctx, key)
	if err != nil {
		return nil, err
	}
	defer unlock()
	if a := r.shareActive(key, rec); a != nil {
		return a, nil
	}
	if rec, err = r.reload(ctx, rec); err != nil {
		return nil, err
	}
	if a := r.shareActive(key, rec); a != nil {
		return a, nil
	}

	login := r.loginFor(rec)
	a := &active{key: key, conn: r.connect(rec.WebID, login), version: rec.version(), users: 1}
	a.owner, err = owner.New(ctx, owner.Config{
		WebID: rec.WebID, Login: r.reconcileAfterWrites(rec, login), Key: rec.signingKey(), Gate: r.cfg.Gate,
		AllowHosts: r.cfg.AllowHosts, Transport: a.conn.transport, Now: r.cfg.Now, Logger: r.cfg.Logger.With("person", key),
	})
	if err != nil {
		a.conn.client.Close()
		return nil, err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.tasks.Context().Err() != nil {
		a.close()
		return nil, ErrClosed
	}
	r.actives[a] = struct{}{}
	r.current[key] = a
	return a, nil
}

// shareActive adds a user to the person's active, or returns nil if none fits rec.
func (r *Registry) shareActive(key string, rec *record) *active {
	r.mu.Lock()
	defer r.mu.Unlock()
	a := r.current[key]
	if a == nil || a.version != rec.version() {
		return nil
	}
	a.users++
	return a
}

// release gives up an active, which is to stay open for at least keepFor.
func (r *Registry) release(a *active, keepFor time.Duration) {
	r.mu.Lock()
	defer r.mu.Unlock()
	a.users--
	if until := time.Now().Add(keepFor); until.After(a.keepUntil) {
		a.keepUntil = until
	}
}

// dropOutdated stops handing out what was made from an earlier version of a record.
// rec is nil if the person has left. The caller must hold r.mu.
func (r *Registry) dropOutdated(key string, rec *record) {
	if a := r.current[key]; a != nil && a.version != rec.version() {
		delete(r.current, key)
	}
	if l := r.tokens[key]; l != nil && l.version != rec.version() {
		delete(r.tokens, key)
	}
	if e := r.index[key]; rec == nil && e != nil && e.cancelJob != nil {
		e.cancelJob()
	}
}

// closeIdle closes the actives that have no users, and are idle or outdated.
func (r *Registry) closeIdle() {
	r.mu.Lock()
	defer r.mu.Unlock()
	now := time.Now()
	for a := range r.actives {
		if a.working.Load() > 0 {
			a.keepUntil = now.Add(keepActiveFor) // so the outcome can still be shown
		}
		isCurrent := r.current[a.key] == a
		if a.users > 0 || isCurrent && now.Before(a.keepUntil) {
			continue
		}
		if !r.tasks.Go(func(context.Context) { a.close() }) { // a handler may be slow to close
			return
		}
		delete(r.actives, a)
		if isCurrent {
			delete(r.current, a.key)
		}
	}
}

func (r *Registry) closeActives() {
	r.mu.Lock()
	all := slices.Collect(maps.Keys(r.actives))
	clear(r.actives)
	clear(r.current)
	r.mu.Unlock()
	for _, a := range all {
		a.close()
	}
}

func (a *active) close() {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.handler != nil {
		a.handler.Close()
	}
	a.owner.Close()
	a.conn.client.Close()
}

// reconcileAfterWrites wraps a login. Before a write that is not background work, it
// asks in the store for a reconcile, so that a grant or a withdrawal is finished even
// if this process dies. The write goes ahead if the store fails.
func (r *Registry) reconcileAfterWrites(rec *record, login consent.Login) consent.Login {
	var mu sync.Mutex
	var askedAt time.Time
	ask := func(ctx context.Context) {
		mu.Lock()
		defer mu.Unlock()
		if time.Since(askedAt) < afterActing/2 {
			return
		}
		ctx, cancel := context.WithTimeout(ctx, storeTimeout)
		defer cancel()
		_, err := r.update(ctx, rec, func(rec *record) error {
			rec.Work.Requested = r.cfg.Now().Add(afterActing)
			return nil
		})
		askedAt = time.Now()
		if err != nil {
			r.cfg.Logger.Warn("a reconcile could not be scheduled", "person", r.keyOf(rec.WebID), "error", err)
		}
	}
	return func(webID string, base http.RoundTripper) http.RoundTripper {
		next := login(webID, base)
		return roundTripper(func(req *http.Request) (*http.Response, error) {
			if req.Method != http.MethodGet && req.Method != http.MethodHead && !isBackground(req.Context()) {
				ask(req.Context())
			}
			return next.RoundTrip(req)
		})
	}
}
