// Package account creates throwaway accounts through the account API of
// Community Solid Server, which the fake Pod serves too.
package account

import (
	"bytes"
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

// Account is a Pod with the client credentials that log in as its owner.
type Account struct {
	WebID        string
	Storage      string // the Pod's root container
	ClientID     string
	ClientSecret string
}

// Create makes an account on the server at the given base URL, with one Pod
// called name. Its password is random and is not kept, so the returned
// credentials are the only way in. A nil hc means [http.DefaultClient].
func Create(ctx context.Context, hc *http.Client, server, name string) (Account, error) {
	a, err := create(ctx, hc, server, name)
	if err != nil {
		return Account{}, fmt.Errorf("account: create %q on %s: %w", name, server, err)
	}
	return a, nil
}

func create(ctx context.Context, hc *http.Client, server, name string) (Account, error) {
	if u, err := url.Parse(server); err != nil || u.Host == "" || u.Scheme != "http" && u.Scheme != "https" {
		return Account{}, errors.New("the server must be a URL such as http://localhost:3000/")
	}
	if name == "" {
		// The server would make its own root the Pod.
		return Account{}, errors.New("the name is empty")
	}
	if hc == nil {
		hc = http.DefaultClient
	}
	s := session{hc: hc, base: strings.TrimSuffix(server, "/") + "/"}
	index := s.base + ".account/"

	anonymous, err := s.call(ctx, index, nil)
	if err != nil {
		return Account{}, err
	}
	created, err := s.call(ctx, anonymous.Controls.Account.Create, map[string]string{})
	if err != nil {
		return Account{}, err
	}
	s.token = created.Authorization
	own, err := s.call(ctx, index, nil)
	if err != nil {
		return Account{}, err
	}
	// An account may own nothing until it has a way to log in.
	login := map[string]string{"email": strings.ToLower(rand.Text()) + "@example.org", "password": rand.Text()}
	if _, err := s.call(ctx, own.Controls.Password.Create, login); err != nil {
		return Account{}, err
	}
	pod, err := s.call(ctx, own.Controls.Account.Pod, map[string]string{"name": name})
	if err != nil {
		return Account{}, err
	}
	client, err := s.call(ctx, own.Controls.Account.ClientCredentials, map[string]string{"name": name, "webId": pod.WebID})
	if err != nil {
		return Account{}, err
	}
	if pod.WebID == "" || pod.Pod == "" || client.ID == "" || client.Secret == "" {
		return Account{}, errors.New("the server's replies lack the Pod or its credentials")
	}
	return Account{WebID: pod.WebID, Storage: pod.Pod, ClientID: client.ID, ClientSecret: client.Secret}, nil
}

// reply holds what is needed from any reply of the account API.
type reply struct {
	Controls struct {
		Account  struct{ Create, Pod, ClientCredentials string }
		Password struct{ Create string }
	}
	Authorization string
	Pod, WebID    string
	ID, Secret    string
	Message       string // of an error
}

type session struct {
	hc    *http.Client
	base  string
	token string
}

// call posts fields to target, or gets target when fields is nil.
func (s *session) call(ctx context.Context, target string, fields map[string]string) (*reply, error) {
	if target == "" {
		return nil, errors.New("the server does not offer to create accounts")
	}
	if !strings.HasPrefix(target, s.base) {
		return nil, fmt.Errorf("the server's account API is at %q, outside its base URL", target)
	}
	method, body := http.MethodGet, []byte(nil)
	if fields != nil {
		method = http.MethodPost
		body, _ = json.Marshal(fields) // strings always marshal
	}
	req, err := http.NewRequestWithContext(ctx, method, target, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	req.Header.Set("Accept", "application/json")
	if fields != nil {
		req.Header.Set("Content-Type", "application/json")
	}
	if s.token != "" {
		req.Header.Set("Authorization", "CSS-Account-Token "+s.token)
	}
	resp, err := s.hc.Do(req)
	if err != nil {
		return nil, err
	}
	defer resp.Body.Close()

	var r reply
	err = json.NewDecoder(io.LimitReader(resp.Body, maxReply)).Decode(&r)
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
