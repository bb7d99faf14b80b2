package consent

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/solid-dco/dco/internal/protocol/agent"
	"github.com/solid-dco/dco/internal/protocol/handoff"
	"github.com/solid-dco/dco/internal/solid/podhttp"
)

const (
	// answerWait is how long a browser that has come back waits for the signed answer.
	answerWait = 20 * time.Second
	// answeredParam marks the return from answering a request.
	answeredParam = "answered"
)

// ConnectConfig configures [Client.Connect]. All but Name are required.
type ConnectConfig struct {
	// URL is where a browser finds the handler, such as "https://app.example/connect".
	URL string
	// Portal is the URL of the portal for people who have not chosen one. Whoever runs
	// it can act as them, so it must not be the application's own.
	Portal string
	// Name is what the portal calls the application before there is a request.
	Name string

	// Request returns what to ask of a person. Start it with NewRequest(subject).
	Request func(subject string) *Builder
	// Done writes the response, in the browser that began. That browser is known to
	// be the subject's, so Done can log them in. granted is nil if they refused.
	Done func(w http.ResponseWriter, r *http.Request, subject string, granted *Consent)
}

// Connect returns the handler to put behind a "Connect your Pod" link. It sends the
// person to a portal, learns from a signed introduction who they are, asks, sends
// them to answer, and calls cfg.Done. The application never sees their login.
//
// A person who holds a consent within the request's terms, whatever its times, goes
// straight to Done. One who has yet to answer the same request is sent to that.
//
// The handler keeps its state in a cookie, so any replica can serve any step. If a
// step fails, it shows the cause with a link to start again, and does not call Done.
func (c *Client) Connect(cfg ConnectConfig) (http.Handler, error) {
	var errs []error
	for _, address := range []struct{ field, url string }{{"URL", cfg.URL}, {"Portal", cfg.Portal}} {
		if err := handoff.CheckAddress(address.url); err != nil {
			errs = append(errs, fmt.Errorf("ConnectConfig.%s: %w", address.field, err))
		}
	}
	if cfg.Request == nil || cfg.Done == nil {
		errs = append(errs, errors.New("ConnectConfig.Request and ConnectConfig.Done are required"))
	}
	if err := errors.Join(errs...); err != nil {
		return nil, fmt.Errorf("consent: %w", err)
	}
	return &connectHandler{client: c, cfg: cfg, cookie: newFlowCookie(cfg.URL)}, nil
}

// A connectHandler serves the three steps of the flow, told apart by the query:
//
//  1. begin puts a secret in a cookie, and its hash in an invitation to the portal.
//  2. introduced takes an introduction with that hash. It replaces the cookie with a
//     signed handoff.Visit, which says who the person is and what they were asked.
//  3. answered waits for the signed answer to the request in that cookie.
//
// So a link is of no use without the cookie of the browser that began.
type connectHandler struct {
	client *Client
	cfg    ConnectConfig
	cookie flowCookie
	used   usedNonces
}

func (h *connectHandler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Set("Referrer-Policy", "no-referrer")
	var err error
	switch query := r.URL.Query(); {
	case r.Method == http.MethodHead: // a link checker must not use a step up
	case h.client.isClosed():
		err = ErrClosed
	case query.Has(handoff.DeclinedParam):
		h.showProblem(w, http.StatusOK, "You chose not to connect. Nothing about you was shared.")
	case query.Has(handoff.IntroductionParam):
		err = h.introduced(w, r, query.Get(handoff.IntroductionParam))
	case query.Has(answeredParam):
		err = h.answered(w, r, query.Get(answeredParam))
	default:
		err = h.begin(w, r)
	}
	if err != nil {
		h.fail(w, err)
	}
}

func (h *connectHandler) begin(w http.ResponseWriter, r *http.Request) error {
	a, secret := h.client.agent, rand.Text()
	token, err := handoff.Sign(handoff.Invitation{App: a.WebID, Name: h.cfg.Name, Nonce: nonceOf(secret), ReturnTo: h.cfg.URL}, a.Key, a.Now())
	if err != nil {
		return err
	}
	h.cookie.set(w, secret)
	http.Redirect(w, r, handoff.WithParam(handoff.PortalPage(h.cfg.Portal, handoff.ConnectPath), handoff.InvitationParam, token), http.StatusSeeOther)
	return nil
}

func (h *connectHandler) introduced(w http.ResponseWriter, r *http.Request, token string) error {
	a, ctx, secret := h.client.agent, r.Context(), h.cookie.get(r)
	person, err := handoff.Verify(ctx, token, a.Directory, a.Now(), func(i handoff.Introduction) error {
		switch {
		case i.App != a.WebID || i.ReturnTo != h.cfg.URL:
			return errors.New("it is for another application or address")
		case secret == "" || i.Nonce != nonceOf(secret):
			return errors.New("it was made for another browser, or has been used")
		}
		return nil
	})
	if err != nil {
		return invalidLink{err}
	}
	if !h.used.add(person.Nonce, a.Now()) {
		return invalidLink{errors.New("the introduction has been used")}
	}
	h.cookie.clear(w)

	request, err := h.cfg.Request(person.Subject).Build()
	if err == nil && request.terms.Subject != person.Subject {
		err = errors.New("ConnectConfig.Request returned a request for another subject")
	}
	if err != nil {
		return err
	}
	granted, pending, err := h.client.findOrAsk(ctx, request)
	if err != nil {
		return err
	}
	if granted != nil {
		h.cfg.Done(w, r, person.Subject, granted)
		return nil
	}

	visit, visitErr := handoff.Sign(handoff.Visit{App: a.WebID, Subject: person.Subject, Request: pending.ID, Nonce: rand.Text()}, a.Key, a.Now())
	back, backErr := handoff.Sign(handoff.Return{App: a.WebID, Request: pending.ID, ReturnTo: handoff.WithParam(h.cfg.URL, answeredParam, pending.ID)}, a.Key, a.Now())
	if err := errors.Join(visitErr, backErr); err != nil {
		return err
	}
	h.cookie.set(w, visit)
	http.Redirect(w, r, handoff.WithParam(requestPage(person.Portal, pending.ID), handoff.ReturnParam, back), http.StatusSeeOther)
	return nil
}

func (h *connectHandler) answered(w http.ResponseWriter, r *http.Request, id string) error {
	a := h.client.agent
	visit, err := handoff.Verify(r.Context(), h.cookie.get(r), a.Directory, a.Now(), func(v handoff.Visit) error {
		if v.App != a.WebID || v.Request != id {
			return errors.New("it is for another application or request")
		}
		return nil
	})
	if err != nil {
		return invalidLink{err}
	}
	// Coming back proves nothing about the answer. The receipt does.
	ctx, cancel := context.WithTimeout(r.Context(), answerWait)
	defer cancel()
	c, err := (&Pending{ID: id, client: h.client}).Wait(ctx)
	granted := &c
	switch {
	case errors.Is(err, ErrRefused), errors.Is(err, ErrCancelled), errors.Is(err, ErrDenied):
		granted = nil
	case errors.Is(err, context.DeadlineExceeded):
		h.showProblem(w, http.StatusGatewayTimeout, "Your answer has not arrived yet. If you have answered, reload this page in a moment.")
		return nil
	case err != nil:
		return err
	}
	if !h.used.add(visit.Nonce, a.Now()) {
		return invalidLink{errors.New("the link has been used")}
	}
	h.cookie.clear(w)
	h.cfg.Done(w, r, visit.Subject, granted)
	return nil
}

// findOrAsk returns a consent in force that could be the answer to a request, or
// else the pending request, which it makes unless the same one is pending already.
func (c *Client) findOrAsk(ctx context.Context, r Request) (*Consent, *Pending, error) {
	var storage string
	if r.hasRelativePath() {
		var err error
		if storage, err = c.agent.Directory.Storage(ctx, r.terms.Subject); err != nil {
			return nil, nil, err
		}
	}
	asked, err := r.resolve(storage, c.agent.WebID)
	if err != nil {
		return nil, nil, err
	}
	consents, consentsErr := c.ConsentsOf(ctx, asked.Subject)
	pendings, pendingsErr := c.PendingOf(ctx, asked.Subject)
	if err := errors.Join(consentsErr, pendingsErr); err != nil {
		return nil, nil, err
	}
	// A request's times are usually counted from now, so they differ on each visit.
	for _, held := range consents {
		asked.Start, asked.End, asked.Explicit = held.Terms.Start, held.Terms.End, held.Terms.Explicit
		watched := c.watchedConsent(held.ID)
		if watched == nil || held.Terms.Within(asked) != nil || c.hasPassed(held.Terms.End) {
			continue
		}
		// The person may have withdrawn a moment ago.
		if err := c.confirmActive(ctx, watched, true); err == nil {
			return &held, nil, nil
		} else if !errors.Is(err, ErrDenied) {
			return nil, nil, err
		}
	}
	for _, pending := range pendings {
		asked.Start, asked.End, asked.Explicit = pending.Terms.Start, pending.Terms.End, pending.Terms.Explicit
		if pending.Terms.Equal(asked) && !c.hasPassed(pending.Terms.End) {
			return nil, pending, c.postAgain(ctx, pending)
		}
	}
	pending, err := c.Ask(ctx, r)
	return nil, pending, err
}

func (c *Client) hasPassed(end time.Time) bool { return !end.IsZero() && c.agent.Now().After(end) }

// postAgain posts a pending request once more, in case the subject's inbox has lost it.
func (c *Client) postAgain(ctx context.Context, p *Pending) error {
	s, err := c.load(ctx, p.ID)
	if err != nil || s.Phase != phaseAsked {
		return err
	}
	return c.agent.Post(ctx, p.Terms.Subject, agent.Subject, s.Request)
}

// Link returns the address of the request's page on the subject's portal, to send
// to them by email, say. Only the subject can open it. It fails with [ErrNotSetUp]
// if their profile names no portal.
func (p *Pending) Link(ctx context.Context) (string, error) {
	profile, err := p.client.agent.Directory.Profile(ctx, p.Terms.Subject)
	if err == nil && profile.Portal == "" {
		p.client.agent.Directory.Forget(p.Terms.Subject) // they may have chosen one since it was cached
		profile, err = p.client.agent.Directory.Profile(ctx, p.Terms.Subject)
	}
	switch {
	case podhttp.Temporary(err):
		err = fmt.Errorf("%w: %w", ErrUnavailable, err)
	case err != nil:
	case profile.Portal == "":
		err = fmt.Errorf("%w: the profile of %s names no portal", ErrNotSetUp, p.Terms.Subject)
	default:
		err = handoff.CheckAddress(profile.Portal)
	}
	if err != nil {
		return "", fmt.Errorf("consent: the link to %s: %w", p.ID, err)
	}
	return requestPage(profile.Portal, p.ID), nil
}

func requestPage(portal, id string) string {
	return handoff.PortalPage(portal, handoff.RequestsPath+id)
}
