package portal

import (
	"context"
	"errors"
	"net/http"
	"net/url"

	"github.com/solid-dco/dco/consent/dashboard"
	"github.com/solid-dco/dco/consent/internal/webui"
	"github.com/solid-dco/dco/consent/portal/internal/people"
	"github.com/solid-dco/dco/internal/protocol/handoff"
)

// serveDashboard passes a request to the visitor's own dashboard, which is made on
// demand and closed when they have been idle for a while.
func (p *Portal) serveDashboard(w http.ResponseWriter, r *http.Request, v *people.Visit) {
	lease, ok := p.acquire(w, r, v)
	if !ok {
		return
	}
	defer lease.Release()
	webID, o := v.WebID, lease.Owner
	handler, err := lease.Handler(func() (people.Handler, error) {
		return dashboard.New(dashboard.Config{
			Owner: o, URL: p.cfg.URL, Location: p.cfg.Location, Now: p.cfg.Now, Logger: p.cfg.Logger,
			Authenticate: func(_ http.ResponseWriter, r *http.Request) bool {
				host := webui.HostOf(r)
				return host != nil && host.WebID == webID
			},
		})
	})
	if err != nil {
		p.showFailure(w, r, v, err)
		return
	}

	status := v.Status()
	host := &webui.Host{
		WebID: v.WebID, FormToken: v.FormToken(), IsFormToken: v.IsFormToken, LoginEnds: status.LoginEnds,
		KeepOpen: lease.KeepOpen, Return: r.Form.Get(handoff.ReturnParam),
	}
	host.ReturnAddress = func(ctx context.Context, requestID string) string {
		return p.returnAddress(ctx, lease, requestID, host.Return)
	}
	if status.CredentialsRefused {
		host.Notice = &credentialsRefusedBanner
	}
	r = webui.WithHost(r, host)
	r.URL = &url.URL{Path: p.site.Address.Path + r.URL.Path[1:], RawQuery: r.URL.RawQuery}
	handler.ServeHTTP(w, r)
}

// returnAddress returns the address in a [handoff.Return], if the person has answered
// the request and its controller signed the token for it. Otherwise it returns "".
// The controller is taken from the answer on the person's Pod, before any key is fetched.
func (p *Portal) returnAddress(ctx context.Context, lease *people.Lease, requestID, token string) string {
	back, err := handoff.Verify(ctx, token, p.directory, p.cfg.Now(), func(back handoff.Return) error {
		if back.Request != requestID {
			return errors.New("it is for another request")
		}
		if !p.limiter.allow(lease.Owner.WebID(), p.cfg.Now()) {
			return errors.New("the person is over their rate limit")
		}
		controller, err := lease.AnsweredController(ctx, requestID)
		if err == nil && controller != back.App {
			return errors.New("it is not from the request's controller")
		}
		return err
	})
	if err != nil {
		p.cfg.Logger.Debug("a person is not sent back to an application", "error", err)
		return ""
	}
	return back.ReturnTo
}
