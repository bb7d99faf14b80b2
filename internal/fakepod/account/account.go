// Package account creates throwaway accounts, and logs in to them with no browser,
// through the account API of Community Solid Server, which the fake Pod serves too.
package account

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
)

// maxReply bounds a reply of the account API, which is a few kilobytes.
const maxReply = 1 << 20

// Account is a Pod, with the password and the client credentials that log in as its
// owner.
type Account struct {
	WebID        string
	Storage      string // the Pod's root container
	Email        string
	Password     string
	ClientID     string
	ClientSecret string
}

// Create makes an account on the server at the given base URL, with one Pod
// called name. Its email address and password are random. A nil client means
// [http.DefaultClient].
func Create(ctx context.Context, client *http.Client, server, name string) (Account, error) {
	a, err := create(ctx, client, server, name)
	if err != nil {
		return Account{}, fmt.Errorf("account: create %q on %s: %w", name, server, err)
	}
	return a, nil
}

// create makes the account in the steps that the API requires: an empty account,
// a password for it, a Pod, and client credentials for that Pod's WebID. The
// index gives the URL of each step.
func create(ctx context.Context, client *http.Client, server, name string) (Account, error) {
	if u, err := url.Parse(server); err != nil || u.Host == "" || u.Scheme != "http" && u.Scheme != "https" {
		return Account{}, errors.New("the server must be a URL such as http://localhost:3000/")
	}
	if name == "" {
		// The server would make its own root the Pod.
		return Account{}, errors.New("the name is empty")
	}
	if client == nil {
		client = http.DefaultClient
	}
	s := session{client: client, base: strings.TrimSuffix(server, "/") + "/"}
	index := s.base + ".account/"

	anonymous, err := s.send(ctx, index, nil)
	if err != nil {
		return Account{}, err
	}
	created, err := s.send(ctx, anonymous.Controls.Account.Create, &fields{})
	if err != nil {
		return Account{}, err
	}
	s.token = created.Authorization
	loggedIn, err := s.send(ctx, index, nil)
	if err != nil {
		return Account{}, err
	}
	// An account may own nothing until it has a way to log in.
	login := &fields{Email: strings.ToLower(rand.Text()) + "@example.org", Password: rand.Text()}
	if _, err := s.send(ctx, loggedIn.Controls.Password.Create, login); err != nil {
		return Account{}, err
	}
	pod, err := s.send(ctx, loggedIn.Controls.Account.Pod, &fields{Name: name})
	if err != nil {
		return Account{}, err
	}
	credentials, err := s.send(ctx, loggedIn.Controls.Account.ClientCredentials, &fields{Name: name, WebID: pod.WebID})
	if err != nil {
		return Account{}, err
	}
	if pod.WebID == "" || pod.Pod == "" || credentials.ID == "" || credentials.Secret == "" {
		return Account{}, errors.New("the server's replies lack the Pod or its credentials")
	}
	return Account{
		WebID: pod.WebID, Storage: pod.Pod, Email: login.Email, Password: login.Password,
		ClientID: credentials.ID, ClientSecret: credentials.Secret,
	}, nil
}

// fields holds what any request to the account API posts.
type fields struct {
	Email    string `json:"email,omitempty"`
	Password string `json:"password,omitempty"`
	Name     string `json:"name,omitempty"`
	WebID    string `json:"webId,omitempty"`
	Remember bool   `json:"remember,omitempty"`
}

// controls are the URLs of the requests that can be made next.
type controls struct {
	Account  struct{ Create, Pod, ClientCredentials string }
	Password struct{ Create, Login string }
	OIDC     struct{ WebID, Consent string }
}

// reply holds what is needed from any reply of the account API.
type reply struct {
	Controls      controls
	Location      string // where a login goes on
	Authorization string
	Pod, WebID    string
	ID, Secret    string
	Message       string // of an error
	Description   string `json:"error_description"` // of an OAuth error
}

// A session makes requests to one server's account API, as the account whose
// token it has, if any.
type session struct {
	client *http.Client
	base   string
	token  string
}

// send posts to target, or gets target when posted is nil.
func (s *session) send(ctx context.Context, target string, posted *fields) (*reply, error) {
	if target == "" {
		return nil, errors.New("the server does not offer to create accounts or log in")
	}
	if !strings.HasPrefix(target, s.base) {
		return nil, fmt.Errorf("the server's account API is at %q, outside its base URL", target)
	}
	method, body := http.MethodGet, []byte(nil)
	if posted != nil {
		method = http.MethodPost
		body, _ = json.Marshal(posted) // strings and booleans always marshal
	}
	req, err := http.NewRequestWithContext(ctx, method, target, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	req.Header.Set("Accept", "application/json")
	if posted != nil {
		req.Header.Set("Content-Type", "application/json")
	}
	if s.token != "" {
		req.Header.Set("Authorization", "CSS-Account-Token "+s.token)
	}
	resp, err := s.client.Do(req)
	if err != nil {
		return nil, err
	}
	defer resp.Body.Close()

	var r reply
	err = json.NewDecoder(io.LimitReader(resp.Body, maxReply)).Decode(&r)
	r.Message = cmp.Or(r.Description, r.Message)
	switch {
	case resp.StatusCode != http.StatusOK && r.Message != "":
		return nil, fmt.Errorf("%s %s: %s: %q", method, target, resp.Status, r.Message)
	case resp.StatusCode != http.StatusOK:
		return nil, fmt.Errorf("%s %s: %s (is this a Community Solid Server?)", method, target, resp.Status)
	case err != nil:
		return nil, fmt.Errorf("%s %s: not a reply of the account API: %w", method, target, err)
	}
	return &r, nil
}
