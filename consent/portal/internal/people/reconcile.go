package people

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"time"

	"github.com/solid-dco/dco/consent/portal/internal/vault"
	"github.com/solid-dco/dco/internal/encoding/podurl"
	"github.com/solid-dco/dco/internal/solid/podhttp"
)

var errOtherWorker = errors.New("another replica is reconciling for the person")

// workFor is the job for one person. It keeps their login alive, and then reconciles
// if that is due, or if look is set and the inbox has changed. It returns the wait until
// the next look, or zero to leave that alone. What fails on the Pod is only logged.
func (r *Registry) workFor(ctx context.Context, key string, look bool) (untilLook time.Duration, err error) {
	rec, err := vault.Get[record](ctx, r.vault, key)
	switch {
	case err != nil || rec == nil:
		return 0, err
	case !rec.isSetUp():
		return 0, r.eraseIfAbandoned(ctx, key)
	case !rec.canAct(r.cfg.Now()):
		return 0, r.noteEndedLogin(ctx, rec)
	}
	lookCtx, requests := withRequestCount(ctx)
	if err := r.keepAlive(lookCtx, rec); err != nil {
		r.cfg.Logger.Warn("a login could not be kept alive", "person", key, "error", err)
	}
	isDue, news := hasCome(rec.Work.next(), r.cfg.Now()), false
	if look && !isDue {
		news = r.hasNews(lookCtx, rec)
	}
	if isDue || news {
		err = r.reconcile(ctx, rec, news)
	}
	if look || requests.Load() > 0 {
		untilLook = spread(time.Duration(max(requests.Load(), 1)) * lookSpacing)
	}
	return untilLook, err
}

// noteEndedLogin rewrites a record whose login has run out, so that every replica
// stops scheduling it. An expired claim stays, since its outcome may yet be stored.
func (r *Registry) noteEndedLogin(ctx context.Context, rec *record) error {
	_, err := r.update(ctx, rec, func(rec *record) error {
		if rec.Claim.ID == "" && !rec.hasLogin(r.cfg.Now()) {
			rec.Login = nil
		}
		return nil
	})
	return err
}

// hasNews reports whether the inbox has changed since the latest reconcile.
func (r *Registry) hasNews(ctx context.Context, rec *record) bool {
	conn := r.connect(rec.WebID, r.loginFor(rec))
	defer conn.client.Close()
	listing, err := listInbox(ctx, conn, rec)
	if err != nil {
		r.cfg.Logger.Debug("an inbox could not be listed", "person", r.keyOf(rec.WebID), "error", err)
		return false
	}
	return fingerprint(listing) != rec.Work.Inbox
}

// listInbox gives a missing inbox an empty listing, so that its loss is news once.
func listInbox(ctx context.Context, conn *connection, rec *record) (podhttp.Listing, error) {
	listing, err := conn.client.Listing(ctx, rec.Storage+podurl.SubjectInboxPath)
	if podhttp.Status(err) == http.StatusNotFound {
		return podhttp.Listing{ETag: "missing"}, nil
	}
	return listing, err
}

// fingerprint takes in the ETag, to notice a request that came and was answered
// elsewhere between two looks.
func fingerprint(listing podhttp.Listing) string {
	h := sha256.New()
	fmt.Fprintln(h, listing.ETag)
	for _, c := range listing.Children {
		fmt.Fprintln(h, c.URL, c.Size, c.Modified.Unix())
	}
	return fmt.Sprintf("%.12x", h.Sum(nil))
}

// reconcile claims a person for this replica, reconciles, and stores when to do so next.
func (r *Registry) reconcile(ctx context.Context, rec *record, news bool) error {
	rec, err := r.update(ctx, rec, func(rec *record) error {
		if worker := rec.Work.Worker; worker != "" && worker != r.self {
			alive, err := r.heartbeat(ctx) // the latest one may be from before the worker started
			if err != nil {
				return err
			}
			if slices.Contains(alive, worker) {
				return errOtherWorker
			}
		}
		rec.Work.Worker = r.self
		return nil
	})
	if errors.Is(err, errOtherWorker) {
		return nil
	} else if err != nil {
		return err
	}

	o := outcome{began: r.cfg.Now(), requested: rec.Work.Requested, news: news, inbox: rec.Work.Inbox}
	podCtx, cancel := context.WithTimeout(ctx, jobTimeout)
	defer cancel()
	podCtx, requests := withRequestCount(podCtx)
	a, err := r.acquire(podCtx, rec)
	linked, keepFor := false, time.Duration(0)
	if err == nil {
		defer func() { r.release(a, keepFor) }()
		linked = rec.LinkOwed && r.publishLink(podCtx, a.conn) == nil
		o.inbox, err = reconcileOwner(podCtx, a, rec)
		o.accessChange, o.retry = a.owner.NextDue()
	}
	if ctx.Err() != nil {
		return ctx.Err() // it stays due
	}
	if err != nil {
		r.cfg.Logger.Warn("reconciling failed and will be tried again", "person", r.keyOf(rec.WebID), "error", err)
	}
	o.ended, o.requests = r.cfg.Now(), requests.Load()
	o.failed, o.outage = err != nil, a == nil || podhttp.Temporary(err)

	rec, err = r.update(ctx, rec, func(rec *record) error {
		if rec.Work.Worker != r.self {
			return vault.ErrUnchanged
		}
		rec.Work, rec.LinkOwed = rec.Work.after(o), rec.LinkOwed && !linked
		return nil
	})
	if err == nil && rec.Work.next().Sub(o.ended) < keepActiveFor {
		keepFor = keepActiveFor // an open Owner makes far fewer requests
	}
	return err
}

// reconcileOwner also returns the fingerprint of the inbox as Reconcile left it. That
// is empty if a message arrived meanwhile, so that the next look finds news.
func reconcileOwner(ctx context.Context, a *active, rec *record) (inbox string, err error) {
	before, beforeErr := listInbox(ctx, a.conn, rec)
	err = a.owner.Reconcile(ctx)
	after, afterErr := listInbox(ctx, a.conn, rec)
	if beforeErr != nil || afterErr != nil {
		return rec.Work.Inbox, err
	}
	seen := make(map[string]bool, len(before.Children))
	for _, c := range before.Children {
		seen[c.URL] = true
	}
	if slices.ContainsFunc(after.Children, func(c podhttp.Child) bool { return !seen[c.URL] }) {
		return "", err
	}
	return fingerprint(after), err
}
