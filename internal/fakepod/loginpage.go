package fakepod

import (
	"bytes"
	"cmp"
	_ "embed" // for the page's template
	"html/template"
	"net/http"
	"net/url"
	"slices"
	"sync"

	"github.com/solid-dco/dco/internal/fakepod/account"
)

//go:embed loginpage.html
var loginPageSource string

var loginPageTemplate = sync.OnceValue(func() *template.Template {
	return template.Must(template.New("").Parse(loginPageSource))
})

// An offeredLogin is a button on the login page, which needs no password.
type offeredLogin struct{ Label, WebID string }

// OfferOnLoginPage adds the button "Log in as label" to the login page. It lets
// anyone log in as a, with no password.
func (s *Server) OfferOnLoginPage(label string, a account.Account) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.logins.offered = append(s.logins.offered, offeredLogin{label, a.WebID})
}

// loginPage is what loginpage.html shows.
type loginPage struct {
	Action           string // the form's URL; "" if no login is under way
	Client, ReturnTo string
	Offered          []offeredLogin
	Email, Problem   string
	Remember         bool
}

// handleLoginPage shows the page, or takes its form. The real server asks for the
// password and for agreement on two pages, and this page does both.
func (s *Server) handleLoginPage(x *exchange) reply {
	s.mu.Lock()
	defer s.mu.Unlock()
	i := s.currentInteraction(x)
	if i == nil {
		return renderLoginPage(x, http.StatusOK, loginPage{})
	}
	u := s.accounts.sessions[cookieValue(x, accountCookie)]
	returnTo, _ := url.Parse(i.request.Get("redirect_uri")) // isBadRedirectURI has parsed it
	page := loginPage{
		Action: s.base + loginFormPath + "?" + i.id, Client: cmp.Or(i.client.Name, i.client.ID), ReturnTo: returnTo.Host,
		Offered: s.loginsWithoutPassword(u), Remember: true,
	}
	if x.Method != http.MethodPost {
		return renderLoginPage(x, http.StatusOK, page)
	}
	if x.URL.RawQuery != i.id {
		page.Problem = "Another login began in this browser. Check who is asking, and try again."
		return renderLoginPage(x, http.StatusConflict, page)
	}

	form, _ := url.ParseQuery(string(x.body)) // a field that is malformed counts as missing
	page.Email, page.Remember = form.Get("email"), form.Has("remember")
	webID := form.Get("webId")
	switch {
	case form.Has("cancel"):
		i.cancel()
		return s.returnToClient(x, i)
	case !slices.ContainsFunc(page.Offered, func(o offeredLogin) bool { return o.WebID == webID }):
		u, _ = s.logInWithPassword(x, page.Email, form.Get("password"))
		if u == nil {
			page.Problem = "That email address or password is wrong."
			return renderLoginPage(x, http.StatusForbidden, page)
		}
		if len(u.pods) != 1 {
			return redirect(x, s.base+accountPath) // which offers each WebID
		}
		webID = u.webIDs()[0]
	}
	s.pickWebID(i, webID)
	s.agree(i, page.Remember)
	return s.returnToClient(x, i)
}

// loginsWithoutPassword returns the sample people, and the WebIDs of u, who is logged
// in or nil.
func (s *Server) loginsWithoutPassword(u *userAccount) []offeredLogin {
	offered := slices.Clone(s.logins.offered)
	if u == nil {
		return offered
	}
	for _, webID := range u.webIDs() {
		if !slices.ContainsFunc(offered, func(o offeredLogin) bool { return o.WebID == webID }) {
			offered = append(offered, offeredLogin{webID, webID})
		}
	}
	return offered
}

func renderLoginPage(x *exchange, status int, page loginPage) reply {
	var body bytes.Buffer
	if err := loginPageTemplate().Execute(&body, page); err != nil {
		return errorReply(http.StatusInternalServerError, err.Error())
	}
	x.replyHeader.Set("Cache-Control", "no-store")
	x.replyHeader.Set("Content-Security-Policy", "default-src 'none'; style-src 'unsafe-inline'; frame-ancestors 'none'")
	return reply{status: status, contentType: "text/html; charset=utf-8", body: body.Bytes()}
}
