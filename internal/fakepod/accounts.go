package fakepod

import (
	"crypto/rand"
	"encoding/json"
	"fmt"
	"net/http"
	"strings"

	"github.com/solid-dco/dco/internal/fakepod/account"
)

const accountPath = ".account/"

// accounts is the state of the account API. The server's lock guards it.
type accounts struct {
	sessions map[string]*user  // by account token
	logins   map[string]login  // by email address
	pods     map[string]*pod   // by URL
	clients  map[string]client // by ID
}

type user struct {
	url      string // of the account's resources
	hasLogin bool
	pods     map[string]*pod   // by the URL of their account resource
	clients  map[string]string // IDs, by the URL of their account resource
}

type login struct {
	password string
	user     *user
}

// A client is a pair of client credentials.
type client struct{ secret, webID string }

func (a *accounts) init() {
	*a = accounts{map[string]*user{}, map[string]login{}, map[string]*pod{}, map[string]client{}}
}

func (a *accounts) newClient(name, webID string) (id, secret string) {
	id, secret = nonWord.ReplaceAllString(name, "-")+"_"+newUUID(), rand.Text()
	a.clients[id] = client{secret, webID}
	return id, secret
}

// NewAccount does what [account.Create] does, without the requests.
func (s *Server) NewAccount(name string) (account.Account, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	p, err := s.createPod(name)
	if err != nil {
		return account.Account{}, fmt.Errorf("fakepod: %w", err)
	}
	id, secret := s.accounts.newClient(name, p.webID)
	return account.Account{WebID: p.webID, Storage: p.url, ClientID: id, ClientSecret: secret}, nil
}

// accountRequest holds the fields of any request to the account API.
type accountRequest struct {
	Email, Password, Name, WebID string
	Visible                      bool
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

	Controls map[string]map[string]string `json:"controls"`
}

func (s *Server) accountAPI(x *exchange, path string) reply {
	var in accountRequest
	if len(x.body) > 0 {
		if err := json.Unmarshal(x.body, &in); err != nil {
			return failure(http.StatusBadRequest, err.Error())
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	a := &s.accounts
	u := a.sessions[strings.TrimPrefix(x.Header.Get("Authorization"), "CSS-Account-Token ")]
	var out accountReply
	switch x.Method + " " + path {
	case "GET ":
	case "POST account/":
		out.Authorization = rand.Text()
		a.sessions[out.Authorization] = &user{
			url: x.target + newUUID() + "/", pods: map[string]*pod{}, clients: map[string]string{},
		}
	case "POST login/password/":
		l, ok := a.logins[strings.ToLower(in.Email)]
		if !ok || l.password != in.Password {
			return failure(http.StatusForbidden, "wrong email address or password")
		}
		out.Authorization = rand.Text()
		a.sessions[out.Authorization] = l.user
	default:
		if u == nil {
			return failure(http.StatusUnauthorized, "")
		}
		if rep := s.editAccount(x, u, in, &out); rep.failed() {
			return rep
		}
	}
	out.Controls = s.controls(u)
	return jsonReply(http.StatusOK, jsonType, out)
}

func (s *Server) controls(u *user) map[string]map[string]string {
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

func (s *Server) editAccount(x *exchange, u *user, in accountRequest, out *accountReply) reply {
	a := &s.accounts
	path, ok := strings.CutPrefix(x.target, u.url)
	switch action := x.Method + " " + path; {
	case !ok:
		return failure(http.StatusForbidden, "")
	case action == "POST login/password/":
		email := strings.ToLower(in.Email)
		if _, taken := a.logins[email]; taken || email == "" || in.Password == "" {
			return failure(http.StatusBadRequest, "a login needs a password and an unused email address")
		}
		a.logins[email], u.hasLogin = login{in.Password, u}, true
	case !u.hasLogin:
		return failure(http.StatusBadRequest, "the account has no login yet")
	case action == "POST pod/":
		p, err := s.createPod(in.Name)
		if err != nil {
			return failure(http.StatusBadRequest, err.Error())
		}
		out.Pod, out.WebID, out.PodResource = p.url, p.webID, x.target+newUUID()+"/"
		u.pods[out.PodResource] = p
	case action == "POST client-credentials/":
		if !u.hasWebID(in.WebID) {
			return failure(http.StatusBadRequest, "the WebID does not belong to this account")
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
		return failure(http.StatusNotFound, "")
	}
	return reply{}
}

func (u *user) hasWebID(webID string) bool {
	for _, p := range u.pods {
		if p.webID == webID {
			return true
		}
	}
	return false
}
