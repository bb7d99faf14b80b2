package fakepod

import (
	"crypto/rand"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"
)

// A browser login takes these steps:
//
//  1. handleAuthorize checks the client's request (clients.go), starts an
//     interaction, and sends the browser to the account page.
//  2. The person picks a WebID and agrees, on the login page (loginpage.go) or
//     through the account API (answerInteraction).
//  3. handleResume sends the browser back to the client with a code.
//  4. The client exchanges the code for tokens, and later refreshes or revokes
//     them (grants.go).

const (
	interactionLifetime = time.Hour

	accountCookie     = "fakepod-account"     // an account token
	browserCookie     = "fakepod-browser"     // tells one browser from another
	interactionCookie = "fakepod-interaction" // the ID of the latest interaction
)

// loginStore is the state of browser logins. Server.mu guards it, and the values
// that its maps point to.
type loginStore struct {
	documents     http.RoundTripper     // Options.ClientDocuments
	registered    map[string]oidcClient // by ID
	offered       []offeredLogin
	interactions  expiringMap[*interaction]
	codes         expiringMap[*authorizationCode]
	refreshTokens expiringMap[*refreshToken]
	latestGrants  map[browserAndClient]*grant
}

type browserAndClient struct{ browser, client string }

func (l *loginStore) init(documents http.RoundTripper) {
	l.documents, l.registered, l.latestGrants = documents, map[string]oidcClient{}, map[browserAndClient]*grant{}
}

// An interaction is a login that waits for the person.
type interaction struct {
	id, browser string
	client      oidcClient
	request     url.Values

	webID  string     // once the person has picked one
	result url.Values // for the client, once they have agreed or cancelled
}

// handleAuthorize is the authorization endpoint.
func (s *Server) handleAuthorize(x *exchange) reply {
	request := x.URL.Query()
	client, err := s.findClient(x, request.Get("client_id"))
	if err != nil {
		return oauthError(http.StatusBadRequest, "invalid_client", err.Error())
	}
	if !slices.Contains(client.RedirectURIs, request.Get("redirect_uri")) {
		return oauthError(http.StatusBadRequest, "invalid_redirect_uri", "the client does not list this redirect_uri")
	}
	i := &interaction{id: rand.Text(), browser: cookieValue(x, browserCookie), client: client, request: request}
	if code := i.requestError(); code != "" {
		i.result = url.Values{"error": {code}}
		return s.returnToClient(x, i)
	}
	if i.browser == "" {
		i.browser = rand.Text()
		setCookie(x, browserCookie, i.browser)
	}
	s.logins.interactions.add(i.id, i, s.now(), interactionLifetime)
	setCookie(x, interactionCookie, i.id)
	return redirect(x, s.base+accountPath)
}

// requestError returns the OAuth error code for a request that is refused, or "".
func (i *interaction) requestError() string {
	notAllowed := func(scope string) bool { return !hasWord(i.client.Scope, scope) }
	switch {
	case i.request.Get("response_type") != "code":
		return "unsupported_response_type"
	case i.request.Get("code_challenge_method") != "S256" || len(i.request.Get("code_challenge")) < 43:
		return "invalid_request"
	case i.client.Scope != "" && slices.ContainsFunc(i.scopes(), notAllowed):
		return "invalid_scope"
	}
	return ""
}

// scopes returns the scopes that were asked for. With no error, it drops
// offline_access unless the request has prompt=consent and the client may refresh.
func (i *interaction) scopes() []string {
	mayRefresh := hasWord(i.request.Get("prompt"), "consent") && slices.Contains(i.client.GrantTypes, "refresh_token")
	return slices.DeleteFunc(strings.Fields(i.request.Get("scope")), func(scope string) bool {
		return scope == "offline_access" && !mayRefresh
	})
}

func hasWord(list, word string) bool { return slices.Contains(strings.Fields(list), word) }

// currentInteraction returns the unanswered interaction of x's browser, or nil. The
// caller holds s.mu.
func (s *Server) currentInteraction(x *exchange) *interaction {
	if i, ok := s.logins.interactions.get(cookieValue(x, interactionCookie), s.now()); ok && i.result == nil {
		return i
	}
	return nil
}

// answerInteraction handles the account API's steps of a login, for u, who may be
// nil. It sets out.Location and returns the zero reply, or returns an error reply.
// The caller holds s.mu.
func (s *Server) answerInteraction(x *exchange, path string, u *userAccount, in accountRequest, out *accountReply) reply {
	i := s.currentInteraction(x)
	switch {
	case i == nil:
		return errorReply(http.StatusBadRequest, "no login is under way")
	case path == cancelPath:
		i.cancel()
	case u == nil:
		return errorReply(http.StatusUnauthorized, "")
	case path == pickWebIDPath && u.hasWebID(in.WebID):
		s.pickWebID(i, in.WebID)
	case path == consentPath && i.webID != "":
		s.agree(i, in.Remember)
	default:
		return errorReply(http.StatusBadRequest, "pick one of the account's WebIDs first")
	}
	out.Location = s.base + resumePath + i.id
	return reply{}
}

// pickWebID also ends the last login that this browser made to the same client, as
// the real server does. The caller holds s.mu.
func (s *Server) pickWebID(i *interaction, webID string) {
	i.webID = webID
	if earlier := s.logins.latestGrants[browserAndClient{i.browser, i.client.ID}]; earlier != nil {
		earlier.revoked = true
	}
}

// agree answers i with a code. The caller holds s.mu.
func (s *Server) agree(i *interaction, remember bool) {
	now, code := s.now(), rand.Text()
	g := &grant{webID: i.webID, client: i.client.ID, request: i.request, expires: now.Add(grantLifetime)}
	s.logins.latestGrants[browserAndClient{i.browser, i.client.ID}] = g
	offline := remember && slices.Contains(i.scopes(), "offline_access")
	s.logins.codes.add(code, &authorizationCode{grant: g, offline: offline}, now, codeLifetime)
	i.result = url.Values{"code": {code}}
}

func (i *interaction) cancel() { i.result = url.Values{"error": {"access_denied"}} }

// handleResume sends the browser to the next step of an interaction.
func (s *Server) handleResume(x *exchange, id string) reply {
	s.mu.RLock()
	defer s.mu.RUnlock()
	switch i, ok := s.logins.interactions.get(id, s.now()); {
	case !ok || i.browser != cookieValue(x, browserCookie):
		return oauthError(http.StatusBadRequest, "invalid_request", "the login has expired, or began in another browser")
	case i.result == nil:
		return redirect(x, s.base+accountPath)
	default:
		return s.returnToClient(x, i)
	}
}

// returnToClient redirects to the client with i's result.
func (s *Server) returnToClient(x *exchange, i *interaction) reply {
	u, _ := url.Parse(i.request.Get("redirect_uri")) // isBadRedirectURI has parsed it
	query := u.Query()
	for name := range i.result {
		query.Set(name, i.result.Get(name))
	}
	if i.request.Has("state") {
		query.Set("state", i.request.Get("state"))
	}
	query.Set("iss", s.base)
	u.RawQuery = query.Encode()
	return redirect(x, u.String())
}

func redirect(x *exchange, location string) reply {
	x.replyHeader.Set("Location", location)
	return reply{status: http.StatusSeeOther}
}

func cookieValue(x *exchange, name string) string {
	if c, err := x.Cookie(name); err == nil {
		return c.Value
	}
	return ""
}

func setCookie(x *exchange, name, value string) {
	c := http.Cookie{Name: name, Value: value, Path: "/", HttpOnly: true, SameSite: http.SameSiteLaxMode}
	x.replyHeader.Add("Set-Cookie", c.String())
}
