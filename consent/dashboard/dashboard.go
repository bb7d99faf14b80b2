package dashboard

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"time"

	"github.com/solid-dco/dco/consent/gate"
	"github.com/solid-dco/dco/consent/internal/webui"
	"github.com/solid-dco/dco/consent/owner"
	"github.com/solid-dco/dco/internal/async"
)

// idleRefreshInterval is how often the caches are reloaded while nobody opens a
// page.
const idleRefreshInterval = 5 * time.Minute

// Config configures a [Dashboard]. Owner is required. [New] also requires URL
// and Authenticate, which [Serve] supplies by itself.
type Config struct {
	// Owner acts for the subject. The caller closes it, after the Dashboard.
	Owner *owner.Owner

	// URL is where a browser finds the dashboard, such as
	// "https://app.example/consent/". Requests for any other host are refused.
	URL string
	// Authenticate reports whether a request comes from the subject in person.
	// Being logged in as someone else is not enough. When it returns false it may
	// write a response, such as a redirect to a login page; otherwise that is 401.
	Authenticate func(w http.ResponseWriter, r *http.Request) bool

	// History returns a gate's latest decisions about the subject's data, newest
	// first: see [gate.History]. If it is nil there is no access history page.
	History func(ctx context.Context, limit int) ([]gate.Entry, error)

	// Location is the time zone in which times are shown and dates are entered.
	// Every page names it. The default is UTC.
	Location *time.Location
	// Now is the clock, which should be the Owner's. The default is time.Now.
	Now func() time.Time
	// Logger is told of actions that failed. The default discards.
	Logger *slog.Logger
}

// A Dashboard serves one subject's pages. It is safe for concurrent use.
//
// Its forms are valid only with the Dashboard that rendered them, so send all of
// a subject's requests to the same one.
type Dashboard struct {
	owner        *owner.Owner
	authenticate func(http.ResponseWriter, *http.Request) bool
	now          func() time.Time
	log          *slog.Logger

	site         *site
	format       formatter
	routes       *http.ServeMux
	csrfToken    string // every form must post it
	hasLinkLogin bool   // the dashboard runs under Serve, so pages offer "Log out"

	background *async.Group // runs the cache loads and the tasks
	tasks      taskList
	requests   *listCache[owner.Request]
	consents   *listCache[*cachedConsent]
	history    *listCache[gate.Entry] // nil without Config.History
}

// New returns a dashboard, and starts reading the Pod in the background. Route
// everything beneath the path of cfg.URL to it.
func New(cfg Config) (*Dashboard, error) {
	address, err := webui.ParseAddress(cfg.URL)
	if err != nil {
		err = fmt.Errorf("Config.URL %w", err)
	}
	if cfg.Owner == nil {
		err = errors.Join(err, errors.New("Config.Owner is missing: use owner.New"))
	}
	if cfg.Authenticate == nil {
		err = errors.Join(err, errors.New("Config.Authenticate is missing: supply a login, or use Serve"))
	}
	if err != nil {
		return nil, fmt.Errorf("dashboard: %w", err)
	}
	d := &Dashboard{
		owner: cfg.Owner, authenticate: cfg.Authenticate, now: cfg.Now,
		log:       cmp.Or(cfg.Logger, slog.New(slog.DiscardHandler)),
		format:    formatter{storage: cfg.Owner.Storage(), zone: cmp.Or(cfg.Location, time.UTC)},
		csrfToken: rand.Text(), background: async.NewGroup(),
	}
	if d.now == nil {
		d.now = time.Now
	}
	d.site = newSite(address, d.format, d.log)
	d.requests = newListCache(d.background, d.now, func(ctx context.Context, _ []owner.Request) ([]owner.Request, error) {
		return d.owner.Requests(ctx)
	})
	d.consents = newListCache(d.background, d.now, d.loadConsents)
	if cfg.History != nil {
		d.history = newListCache(d.background, d.now, func(ctx context.Context, _ []gate.Entry) ([]gate.Entry, error) {
			return cfg.History(ctx, historyLimit)
		})
	}
	d.addRoutes()
	d.background.Go(d.refreshWhileIdle)
	return d, nil
}

func (d *Dashboard) addRoutes() {
	d.routes = http.NewServeMux()
	for pattern, handler := range map[string]http.HandlerFunc{
		"GET /{$}":                           d.showOverview,
		"GET /requests":                      d.showRequests,
		"GET /requests/{id}":                 d.showRequest,
		"POST /requests/{id}":                d.showRequest,
		"POST /requests/{id}/review":         d.showConfirmation,
		"POST /requests/{id}/grant":          d.handleGrant,
		"POST /requests/{id}/refuse":         d.handleRefuse,
		"POST /requests/{id}/block":          d.handleBlock,
		"GET /requests/{id}/{step}":          d.redirectToRequest,
		"GET /blocked":                       d.showBlocked,
		"POST /unblock":                      d.handleUnblock,
		"GET /folder":                        d.showFolder,
		"GET /consents":                      d.showConsents,
		"GET /consents/{id}":                 d.showConsent,
		"GET /consents/{id}/receipt":         d.downloadReceipt,
		"GET /consents/{id}/iso-27560":       d.downloadISO,
		"GET /consents/{id}/acknowledgement": d.downloadAcknowledgement,
		"GET /consents/{id}/withdraw":        d.showWithdraw,
		"POST /consents/{id}/withdraw":       d.handleWithdraw,
		"GET /withdraw":                      d.showWithdrawAll,
		"POST /withdraw":                     d.handleWithdrawAll,
		"POST /remove-remaining":             d.handleRemoveRemaining,
		"GET /history":                       d.showHistory,
		"GET /progress/{id}":                 d.showProgress,
		"GET /assets/{name}":                 webui.ServeAsset,
		"/":                                  d.notFound,
	} {
		d.routes.Handle(pattern, handler)
	}
}

// ServeHTTP serves the pages. It needs no http.StripPrefix, and works behind one.
func (d *Dashboard) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if !d.site.CheckHostAndOrigin(w, r) || !d.requireLogin(w, r) {
		return
	}
	if returnToken(r) != "" {
		webui.AllowFormsToLeave(w)
	}
	inner, ok := d.site.StripBasePath(w, r)
	switch {
	case !ok:
	case d.background.Context().Err() != nil:
		http.Error(w, "The dashboard has been closed.", http.StatusServiceUnavailable)
	case r.Method != http.MethodPost || d.parseAndCheckForm(w, inner):
		d.routes.ServeHTTP(w, inner)
	}
}

// Close stops the dashboard's background work and waits for it. A grant or a
// withdrawal that it cuts off after the first write is finished by
// [owner.Owner.Reconcile]. Closing twice is safe.
func (d *Dashboard) Close() error {
	d.background.Close()
	return nil
}

// refreshWhileIdle loads the caches now and then every idleRefreshInterval, until
// ctx ends.
func (d *Dashboard) refreshWhileIdle(ctx context.Context) {
	tick := time.NewTicker(idleRefreshInterval)
	defer tick.Stop()
	for {
		d.requests.getNoWait()
		d.consents.getNoWait()
		select {
		case <-tick.C:
		case <-ctx.Done():
			return
		}
	}
}
