package gate

import (
	"errors"
	"net/http"
	"strings"

	"github.com/solid-dco/dco/consent/gate/internal/audit"
	"github.com/solid-dco/dco/internal/encoding/podurl"
	"github.com/solid-dco/dco/internal/protocol/gateheaders"
	"github.com/solid-dco/dco/vocab"
)

// maxLogged bounds each field of an entry that a stranger chooses freely.
const maxLogged = 2048

// An exchange is one request on its way through the gate.
type exchange struct {
	*Gate
	w   http.ResponseWriter
	r   *http.Request
	url string // normal
	// entry is filled in as facts are established.
	entry audit.Entry

	authenticated bool // whether that was tried: a proof can be spent only once
	loginErr      error
}

// A pass lets a request go on to the server.
type pass struct {
	anonymous bool   // without its credentials
	lease     *lease // under a consent
}

// ServeHTTP decides a request, and passes it on or refuses it.
func (g *Gate) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	x := &exchange{Gate: g, w: w, r: r, entry: audit.Entry{Method: clip(r.Method)}}
	if err := x.serve(); err != nil {
		writeProblem(w, r, x.refuse(err))
	}
}

// serve returns an error only if it has not begun a reply.
func (x *exchange) serve() (err error) {
	if x.url, err = x.target(x.r); err != nil {
		x.entry.Resource = clip(x.r.URL.EscapedPath())
		if errors.Is(err, errElsewhere) {
			return malformed(http.StatusMisdirectedRequest, err)
		}
		return malformed(http.StatusBadRequest, err)
	}
	x.entry.Resource = x.url
	var p pass
	switch path := x.url[len(x.base):]; {
	case isPreflight(x.r), isAsset(path) && isRead(x.r.Method):
		p.anonymous = true
	case isLogin(path) && !podurl.IsAccessControl(x.url):
	case isNotifications(path):
		return x.serveNotifications(path)
	case strings.HasSuffix(x.url, "/"+historyPath) && x.r.Method == http.MethodGet:
		return x.serveHistory()
	default:
		p, err = x.decide(x.r.Method, x.url)
	}
	if err == nil {
		err = x.admit(p)
	}
	if err == nil {
		x.forward(&reply{}, x.outgoing(x.url, p), p)
	}
	return err
}

// decide says whether the requester may apply a method to a URL, which for a
// subscription is not the URL of the request.
func (x *exchange) decide(method, url string) (pass, error) {
	if !x.protects(url) {
		return pass{}, nil
	}
	s, err := x.locate(url, func(s storage) bool { return s.introduces(url) || s.carries(method, url) })
	if err != nil {
		return pass{}, err
	}
	if s.carries(method, url) {
		return pass{}, x.checkSlug(url)
	}
	presents := x.r.Header[gateheaders.Receipt] != nil
	open := isRead(method) && !presents && (url == x.base || s.introduces(url) || x.isPublic(url))
	if err := x.authenticate(); err != nil && open {
		return pass{anonymous: true}, nil
	} else if err != nil {
		return pass{}, err
	}
	switch {
	case s.ownedBy(x.entry.Agent):
		return pass{}, nil
	case open:
		return pass{anonymous: true}, nil
	}
	l, err := x.consent(method, url)
	return pass{lease: l}, err
}

// locate finds url's storage. One that has no owner may be new, or just set up,
// so it is read again unless it is good enough as it is.
func (x *exchange) locate(url string, suffices func(storage) bool) (storage, error) {
	ctx := x.r.Context()
	s, err := x.nearestStorage(ctx, url, false)
	if err == nil && len(s.owners) == 0 && !suffices(s) && url != x.base {
		if s.root == "" || x.authenticate() != nil || !s.ownedBy(x.entry.Agent) {
			s, err = x.nearestStorage(ctx, url, true)
		}
	}
	x.entry.Resource, x.entry.Storage, x.entry.Subject = url, s.root, s.subject()
	return s, err
}

// authenticate enters the requester's WebID.
func (x *exchange) authenticate() error {
	if !x.authenticated {
		x.authenticated = true
		x.entry.Agent, x.loginErr = x.logins.Authenticate(x.r.Context(), x.r.Method, x.url, x.r.Header)
	}
	return x.loginErr
}

// consent decides a request by someone who is not the owner.
func (x *exchange) consent(method, url string) (*lease, error) {
	ctx := x.r.Context()
	purpose, meets, undeclared := gateheaders.ParseUse(x.r.Header)
	x.entry.Purpose = vocab.Purpose(clip(string(purpose)))
	g, err := x.receipts.presented(ctx, x.r.Header)
	if err != nil {
		return nil, err
	}
	// A consent's ID is its subject's business, so it goes in no other's history.
	if x.entry.Subject == g.terms.Subject {
		x.entry.Consent = g.origin.ID
	}
	switch {
	case g.terms.Controller != x.entry.Agent:
		return nil, deny(ReasonRecipient, "the receipt was issued to another agent")
	case undeclared != nil:
		return nil, deny(vocab.ReasonInvalidUse, undeclared.Error())
	}
	l := &lease{grant: g, use: vocab.Use{Purpose: purpose, Mode: gateheaders.ModeOf(method), Meets: meets}}
	if l.urls, err = x.touched(method, url); err != nil {
		return nil, err
	}
	if err := x.check(ctx, l); err != nil {
		return nil, err
	}
	x.entry.Subject, x.entry.Consent = g.terms.Subject, g.origin.ID
	return l, nil
}

// touched returns the URLs that a consent must cover for a request.
func (x *exchange) touched(method, url string) ([]string, error) {
	switch method {
	case http.MethodGet, http.MethodHead, http.MethodOptions, http.MethodPut, http.MethodPatch, http.MethodDelete:
	case http.MethodPost:
		if err := x.checkSlug(url); err != nil {
			return nil, err
		}
	default: // such as COPY, whose effect lies elsewhere
		return nil, deny(vocab.ReasonMode, "no access mode covers this method")
	}
	doc := described(url)
	describesContainer := doc != url && strings.HasSuffix(doc, "/") || strings.Contains(strings.ToLower(url), "/.well-known/")
	switch {
	case describesContainer && gateheaders.ModeOf(method) != vocab.Read:
		return nil, deny(vocab.ReasonReserved, "a container's descriptions say whether it is a storage, so no consent covers a write to them")
	case doc != url:
		return []string{url, doc}, nil
	}
	return []string{url}, nil
}

// checkSlug keeps a POST from creating what no PUT could.
func (x *exchange) checkSlug(container string) error {
	if x.r.Method != http.MethodPost || container != x.url {
		return nil
	}
	urls, err := children(container, x.r.Header)
	if err != nil {
		return deny(vocab.ReasonInvalidUse, err.Error())
	}
	for _, url := range urls {
		name := x.origin() + url[strings.LastIndexByte(url, '/'):]
		if podurl.Reserved(name) || podurl.MayReplaceAnotherFile(name) || described(url) != url || x.entry.Subject != "" && podurl.WriteMayChange(url, podurl.Document(x.entry.Subject)) {
			return deny(vocab.ReasonReserved, "the Slug names access rules, a description, a consent directory, the profile or another file")
		}
	}
	return nil
}

// admit logs a request that is allowed under a consent.
func (x *exchange) admit(p pass) error {
	if p.lease == nil {
		return nil
	}
	e := x.entry
	e.Allowed = true
	return x.record(e)
}

// refuse logs a refusal, and returns what to tell the requester.
func (x *exchange) refuse(err error) gateheaders.Problem {
	p := problemOf(err)
	if p.Reason == ReasonUnavailable && x.r.Context().Err() == nil {
		x.logger.Warn("gate: a request could not be decided", "resource", x.entry.Resource, "error", err)
	}
	if p.Reason != ReasonUnlogged {
		e := x.entry
		e.Reason = p.Reason
		if err := x.record(e); err != nil {
			p = problemOf(err)
		}
	}
	if p.Reason != ReasonRecipient {
		p.Consent = x.entry.Consent
	}
	return p
}

func (g *Gate) record(e audit.Entry) error {
	if err := g.log.Append(e); err != nil {
		g.logging.note(err, g.now())
		g.logger.Error("gate: a decision could not be logged", "error", err)
		return &refusal{http.StatusServiceUnavailable, ReasonUnlogged, "the gate cannot log its decision"}
	}
	g.logging.clear()
	return nil
}

func clip(s string) string { return s[:min(len(s), maxLogged)] }
