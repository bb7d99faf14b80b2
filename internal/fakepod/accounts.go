package fakepod

import (
	"cmp"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/solid-dco/dco/internal/fakepod/account"
)

const (
	accountPath   = ".account/"
	loginFormPath = accountPath + "login/form"

	// The steps of a browser login, relative to accountPath.
	pickWebIDPath = "oidc/pick-webid/"
	consentPath   = "oidc/consent/"
	cancelPath    = "oidc/cancel/"
)

// accountStore is the state of the account API. Server.mu guards it.
type accountStore struct {
	sessions map[string]*userAccount      // by account token
	logins   map[string]passwordLogin     // by email address
	pods     map[string]*pod              // by URL
	clients  map[string]clientCredentials // by ID
}

// A userAccount is one account, with the Pods and client credentials that it made.
type userAccount struct {
	url      string // of the account's resources
	hasLogin bool
	pods     map[string]*pod   // by the URL of their account resource
	clients  map[string]string // IDs, by the URL of their account resource
}

type passwordLogin struct {
	password string
	user     *userAccount
}

// clientCredentials is the secret of a client ID, and the WebID that it logs in as.
type clientCredentials struct{ secret, webID string }

func (a *accountStore) init() {
	*a = accountStore{map[string]*userAccount{}, map[string]passwordLogin{}, map[string]*pod{}, map[string]clientCredentials{}}
}

func (a *accountStore) newClient(name, webID string) (id, secret string) {
	id, secret = nonWord.ReplaceAllString(name, "-")+"_"+newUUID(), rand.Text()
	a.clients[id] = clientCredentials{secret, webID}
	return id, secret
}

func (s *Server) newUserAccount() *userAccount {
	return &userAccount{url: s.base + accountPath + "account/" + newUUID() + "/", pods: map[string]*pod{}, clients: map[string]string{}}
}

// logInWithPassword returns the account and a new token for it, which it also sets as
// a cookie. It returns nil if the password is wrong. The caller holds s.mu.
func (s *Server) logInWithPassword(x *exchange, email, password string) (u *userAccount, token string) {
	l, ok := s.accounts.logins[strings.ToLower(email)]
	if !ok || l.password != password {
		return nil, ""
	}
	token = rand.Text()
	s.accounts.sessions[token] = l.user
	setCookie(x, accountCookie, token)
	return l.user, token
}

// NewAccount does what [account.Create] does, without the requests.
func (s *Server) NewAccount(name string) (account.Account, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	p, err := s.createPod(name)
	if err != nil {
		return account.Account{}, fmt.Errorf("fakepod: %w", err)
	}
	a := account.Account{WebID: p.webID, Storage: p.url, Email: strings.ToLower(rand.Text()) + "@example.org", Password: rand.Text()}
	a.ClientID, a.ClientSecret = s.accounts.newClient(name, p.webID)
	u := s.newUserAccount()
	u.hasLogin, u.pods[u.url+"pod/"+newUUID()+"/"] = true, p
	s.accounts.logins[a.Email] = passwordLogin{a.Password, u}
	return a, nil
}

// accountRequest holds the fields of any request to the account API.
type accountRequest struct {
	Email, Password, Name, WebID string
	Visible, Remember            bool
}

// accountReply holds the fields of any of its replies.
type accountReply struct {
	Authorization string `json:"authorization,omitempty"`
	Pod           string `json:"pod,omitempty"`
	PodResource   string `json:"podResource,omitempty"`
	WebID         string `json:"webId,omitempty"`
	ID            string `json:"id,omitempty"`
	Secret        string `json:"secret,omitempty"`
	Resource      string `json:"resource,omitempty"`
	Location      string `json:"location,omitempty"`

	Controls map[string]map[string]string `json:"controls"`
}

// handleAccountAPI answers the parts of Community Solid Server's account API that
// create accounts, logins, Pods and client credentials, and that answer a browser
// login. path is relative to accountPath.
func (s *Server) handleAccountAPI(x *exchange, path string) reply {
	var in accountRequest
	if len(x.body) > 0 {
		if err := json.Unmarshal(x.body, &in); err != nil {
			return errorReply(http.StatusBadRequest, err.Error())
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	a := &s.accounts
	u := a.sessions[cmp.Or(strings.TrimPrefix(x.Header.Get("Authorization"), "CSS-Account-Token "), cookieValue(x, accountCookie))]
	var out accountReply
	switch x.Method + " " + path {
	case "GET ":
	case "POST account/":
		out.Authorization = rand.Text()
		a.sessions[out.Authorization] = s.newUserAccount()
	case "POST login/password/":
		u, out.Authorization = s.logInWithPassword(x, in.Email, in.Password)
		if u == nil {
			return errorReply(http.StatusForbidden, "wrong email address or password")
		}
	case "POST " + pickWebIDPath, "POST " + consentPath, "POST " + cancelPath:
		if rep := s.answerInteraction(x, path, u, in, &out); rep.failed() {
			return rep
		}
	default:
		if u == nil {
			return errorReply(http.StatusUnauthorized, "")
		}
		if rep := s.editAccount(x, u, in, &out); rep.failed() {
			return rep
		}
	}
	out.Controls = s.accountControls(u)
	if s.currentInteraction(x) != nil {
		index := s.base + accountPath
		out.Controls["oidc"] = map[string]string{"webId": index + pickWebIDPath, "consent": index + consentPath, "cancel": index + cancelPath}
	}
	return jsonReply(http.StatusOK, jsonType, out)
}

// accountControls returns the API's links, which every successful reply lists. u is
// nil for a client that is not logged in.
func (s *Server) accountControls(u *userAccount) map[string]map[string]string {
	index := s.base + accountPath
	c := map[string]map[string]string{
		"account":  {"create": index + "account/"},
		"password": {"login": index + "login/password/"},
	}
	if u != nil {
		c["account"]["pod"] = u.url + "pod/"
		c["account"]["clientCredentials"] = u.url + "client-credentials/"
		c["password"]["create"] = u.url + "login/password/"
	}
	return c
}

// editAccount handles a request to one of u's own account resources. It fills in out
// and returns the zero reply, or returns an error reply. The caller holds s.mu.
func (s *Server) editAccount(x *exchange, u *userAccount, in accountRequest, out *accountReply) reply {
	a := &s.accounts
	path, ok := strings.CutPrefix(x.target, u.url)
	switch action := x.Method + " " + path; {
	case !ok:
		return errorReply(http.StatusForbidden, "")
	case action == "POST login/password/":
		email := strings.ToLower(in.Email)
		if _, taken := a.logins[email]; taken || email == "" || in.Password == "" {
			return errorReply(http.StatusBadRequest, "a login needs a password and an unused email address")
		}
		a.logins[email], u.hasLogin = passwordLogin{in.Password, u}, true
	case !u.hasLogin:
		return errorReply(http.StatusBadRequest, "the account has no login yet")
	case action == "POST pod/":
		p, err := s.createPod(in.Name)
		if err != nil {
			return errorReply(http.StatusBadRequest, err.Error())
		}
		out.Pod, out.WebID, out.PodResource = p.url, p.webID, x.target+newUUID()+"/"
		u.pods[out.PodResource] = p
	case action == "POST client-credentials/":
		if !u.hasWebID(in.WebID) {
			return errorReply(http.StatusBadRequest, "the WebID does not belong to this account")
		}
		out.ID, out.Secret = a.newClient(in.Name, in.WebID)
		out.Resource = x.target + newUUID() + "/"
		u.clients[out.Resource] = out.ID
	case x.Method == http.MethodPost && u.pods[x.target] != nil && in.WebID != "":
		u.pods[x.target].owners[in.WebID] = in.Visible
	case x.Method == http.MethodDelete && u.clients[x.target] != "":
		delete(a.clients, u.clients[x.target]) // tokens already issued keep working
		delete(u.clients, x.target)
	default:
		return errorReply(http.StatusNotFound, "")
	}
	return reply{}
}

func (u *userAccount) hasWebID(webID string) bool { return slices.Contains(u.webIDs(), webID) }

// webIDs returns the WebIDs of u's Pods, sorted.
func (u *userAccount) webIDs() []string {
	var webIDs []string
	for _, p := range u.pods {
		webIDs = append(webIDs, p.webID)
	}
	slices.Sort(webIDs)
	return webIDs
}
