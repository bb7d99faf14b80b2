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

// Every request takes these steps:
//
//  1. route normalises the URL. Preflights and the login pages go straight on,
//     and notifications and the history have their own handlers.
//  2. decide finds the storage and authenticates the requester. The owner, the
//     protocol's own requests and public reads need no consent.
//  3. checkConsent verifies anyone else's receipt, and checks the use against
//     the receipt and the record.
//  4. logAllowed or logRefusal writes the log entry. A request that needs an
//     entry is refused if it cannot be written.
//  5. forward passes the request to the server.

// maxLoggedField is the most bytes logged of a field that the requester chooses.
const maxLoggedField = 2048

// An exchange is one request on its way through the gate.
type exchange struct {
	*Gate
	w   http.ResponseWriter
	r   *http.Request
	url string // normalised
	// entry is filled in as facts are established.
	entry audit.Entry

	loginChecked bool // authenticate has run; a second run would find the proof used
	loginErr     error
}

// An approval says how an allowed request goes on to the server. The zero value
// forwards it with its credentials, and logs nothing.
type approval struct {
	anonymous bool        // remove its credentials
	consent   *consentUse // set if a consent allowed it
}

// ServeHTTP decides a request, and passes it on or refuses it.
func (g *Gate) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	x := &exchange{Gate: g, w: w, r: r, entry: audit.Entry{Method: truncateForLog(r.Method)}}
	if err := x.route(); err != nil {
		writeProblem(w, r, x.logRefusal(err))
	}
}

// route handles the request according to its path. It returns an error only if it
// has not begun a reply.
func (x *exchange) route() (err error) {
	if x.url, err = x.targetURL(x.r); err != nil {
		x.entry.Resource = truncateForLog(x.r.URL.EscapedPath())
		if errors.Is(err, errOtherServer) {
			return malformed(http.StatusMisdirectedRequest, err)
		}
		return malformed(http.StatusBadRequest, err)
	}
	x.entry.Resource = x.url
	var p approval
	switch path := x.url[len(x.base):]; {
	case isPreflight(x.r), isAssetPath(path) && isRead(x.r.Method):
		p.anonymous = true
	case isLoginPath(path) && !podurl.IsAccessControl(x.url): // goes on as it is
	case isNotificationsPath(path):
		return x.serveNotifications(path)
	case strings.HasSuffix(x.url, "/"+podurl.AuditPath) && x.r.Method == http.MethodGet:
		return x.serveHistory()
	default:
		p, err = x.decide(x.r.Method, x.url)
	}
	if err == nil {
		err = x.logAllowed(p)
	}
	if err == nil {
		x.forward(&replyWriter{}, x.outgoingRequest(x.url, p), p)
	}
	return err
}

// decide returns an approval if the requester may use method on url. For a
// notification channel, url is the topic and not the URL of the request.
func (x *exchange) decide(method, url string) (approval, error) {
	if !x.protects(url) {
		return approval{}, nil
	}
	s, err := x.findStorage(url, func(s storage) bool { return s.isDiscoveryDocument(url) || s.isProtocolRequest(method, url) })
	if err != nil {
		return approval{}, err
	}
	if s.isProtocolRequest(method, url) {
		return approval{}, x.checkSlug(url)
	}
	hasReceipt := x.r.Header[gateheaders.Receipt] != nil
	publicRead := isRead(method) && !hasReceipt && (url == x.base || s.isDiscoveryDocument(url) || x.isPublic(url))
	if err := x.authenticate(); err != nil && publicRead {
		return approval{anonymous: true}, nil
	} else if err != nil {
		return approval{}, err
	}
	switch {
	case s.ownedBy(x.entry.Agent):
		return approval{}, nil
	case publicRead:
		return approval{anonymous: true}, nil
	}
	use, err := x.checkConsent(method, url)
	return approval{consent: use}, err
}

// findStorage returns url's storage, and notes it in the log entry. A storage that
// is cached with no owner may have been created or set up since, so it is read
// again. That read is skipped if ownerNotNeeded reports true, or if the requester
// already counts as the owner.
func (x *exchange) findStorage(url string, ownerNotNeeded func(storage) bool) (storage, error) {
	ctx := x.r.Context()
	s, err := x.nearestStorage(ctx, url, false)
	if err == nil && len(s.owners) == 0 && !ownerNotNeeded(s) && url != x.base {
		if s.root == "" || x.authenticate() != nil || !s.ownedBy(x.entry.Agent) {
			s, err = x.nearestStorage(ctx, url, true)
		}
	}
	x.entry.Resource, x.entry.Storage, x.entry.Subject = url, s.root, s.subject()
	return s, err
}

// authenticate checks the request's token and proof, once, and puts the
// requester's WebID in x.entry.Agent.
func (x *exchange) authenticate() error {
	if !x.loginChecked {
		x.loginChecked = true
		x.entry.Agent, x.loginErr = x.loginVerifier.Authenticate(x.r.Context(), x.r.Method, x.url, x.r.Header)
	}
	return x.loginErr
}

// checkConsent decides a request by someone who is not the owner, from the receipt
// and the use that its headers declare.
func (x *exchange) checkConsent(method, url string) (*consentUse, error) {
	ctx := x.r.Context()
	purpose, meets, headerErr := gateheaders.ParseUse(x.r.Header)
	x.entry.Purpose = vocab.Purpose(truncateForLog(string(purpose)))
	receipt, err := x.receipts.fromHeader(ctx, x.r.Header)
	if err != nil {
		return nil, err
	}
	// The storage's owner reads this entry, and must not learn the ID of someone else's consent.
	if x.entry.Subject == receipt.terms.Subject {
		x.entry.Consent = receipt.origin.ID
	}
	switch {
	case receipt.terms.Controller != x.entry.Agent:
		return nil, deny(ReasonRecipient, "the receipt was issued to another agent")
	case headerErr != nil:
		return nil, deny(vocab.ReasonInvalidUse, headerErr.Error())
	}
	use := &consentUse{receipt: receipt, declared: vocab.Use{Purpose: purpose, Mode: gateheaders.ModeOf(method), Meets: meets}}
	if use.urls, err = x.affectedURLs(method, url); err != nil {
		return nil, err
	}
	if err := x.checkUse(ctx, use); err != nil {
		return nil, err
	}
	x.entry.Subject, x.entry.Consent = receipt.terms.Subject, receipt.origin.ID
	return use, nil
}

// affectedURLs returns the URLs that a consent must cover for a request: url
// itself and, if url is a description (x.meta), the resource that it describes.
func (x *exchange) affectedURLs(method, url string) ([]string, error) {
	switch method {
	case http.MethodGet, http.MethodHead, http.MethodOptions, http.MethodPut, http.MethodPatch, http.MethodDelete:
	case http.MethodPost:
		if err := x.checkSlug(url); err != nil {
			return nil, err
		}
	default: // such as COPY, which changes another URL
		return nil, deny(vocab.ReasonMode, "no access mode covers this method")
	}
	doc := describedResource(url)
	describesContainer := doc != url && strings.HasSuffix(doc, "/") || strings.Contains(strings.ToLower(url), "/.well-known/")
	switch {
	case describesContainer && gateheaders.ModeOf(method) != vocab.Read:
		return nil, deny(vocab.ReasonReserved, "a container's descriptions say whether it is a storage, so no consent covers a write to them")
	case doc != url:
		return []string{url, doc}, nil
	}
	return []string{url}, nil
}

// checkSlug refuses a POST whose Slug header would create a resource that no
// consent lets a PUT create.
func (x *exchange) checkSlug(container string) error {
	if x.r.Method != http.MethodPost || container != x.url {
		return nil
	}
	urls, err := slugURLs(container, x.r.Header)
	if err != nil {
		return deny(vocab.ReasonInvalidUse, err.Error())
	}
	for _, url := range urls {
		// Only the last segment is tested, since an inbox is itself in a consent directory.
		name := x.origin() + url[strings.LastIndexByte(url, '/'):]
		changesProfile := x.entry.Subject != "" && podurl.WriteMayChange(url, podurl.Document(x.entry.Subject))
		if podurl.Reserved(name) || podurl.MayReplaceAnotherFile(name) || describedResource(url) != url || changesProfile {
			return deny(vocab.ReasonReserved, "the Slug names access rules, a description, a consent directory, the profile or another file")
		}
	}
	return nil
}

// logAllowed logs a request that a consent allowed. Other allowed requests are not
// logged.
func (x *exchange) logAllowed(p approval) error {
	if p.consent == nil {
		return nil
	}
	e := x.entry
	e.Allowed = true
	return x.appendToLog(e)
}

// logRefusal logs a refusal, and returns what to tell the requester.
func (x *exchange) logRefusal(err error) gateheaders.Problem {
	p := problemOf(err)
	if p.Reason == ReasonUnavailable && x.r.Context().Err() == nil {
		x.logger.Warn("gate: a request could not be decided", "resource", x.entry.Resource, "error", err)
	}
	if p.Reason != ReasonUnlogged {
		e := x.entry
		e.Reason = p.Reason
		if err := x.appendToLog(e); err != nil {
			p = problemOf(err)
		}
	}
	if p.Reason != ReasonRecipient {
		p.Consent = x.entry.Consent
	}
	return p
}

// appendToLog writes an entry, or returns a refusal with ReasonUnlogged.
func (g *Gate) appendToLog(e audit.Entry) error {
	if err := g.log.Append(e); err != nil {
		g.logFailure.set(err, g.now())
		g.logger.Error("gate: a decision could not be logged", "error", err)
		return &refusal{http.StatusServiceUnavailable, ReasonUnlogged, "the gate cannot log its decision"}
	}
	g.logFailure.clear()
	return nil
}

func truncateForLog(s string) string { return s[:min(len(s), maxLoggedField)] }
