package podtest

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"sync"
	"time"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/internal/fakepod/account"
	"github.com/solid-dco/dco/internal/solid/podhttp"
)

const (
	// realPollInterval is longer than the fake's, since each poll costs a real
	// server several milliseconds.
	realPollInterval = 250 * time.Millisecond
	connectTimeout   = 10 * time.Second
	// accountTimeout bounds all the requests that create one account.
	accountTimeout = time.Minute
)

// realServer is the server of [At]. Its faults happen on the clients' side.
type realServer struct {
	url, host    string
	network      *http.Transport
	clientFaults clientFaults

	mu      sync.Mutex
	clients map[string]*podhttp.Client // by WebID, one for each account
}

// newRealServer checks the form of serverURL. It makes no request.
func newRealServer(serverURL string) (*realServer, error) {
	u, err := url.Parse(serverURL)
	if err != nil || u.Hostname() == "" || u.Scheme != "http" && u.Scheme != "https" {
		return nil, fmt.Errorf("the server %q is not a URL such as http://localhost:3000", serverURL)
	}
	network := &http.Transport{
		DialContext:         (&net.Dialer{Timeout: connectTimeout}).DialContext,
		TLSHandshakeTimeout: connectTimeout,
		MaxIdleConnsPerHost: 32,
	}
	return &realServer{url: serverURL, host: u.Host, network: network, clients: map[string]*podhttp.Client{}}, nil
}

func (s *realServer) newAccount(name string) (account.Account, consent.Config, error) {
	ctx, cancel := context.WithTimeout(context.Background(), accountTimeout)
	defer cancel()
	created, err := account.Throwaway(ctx, &http.Client{Transport: s.network}, s.url, name)
	if unreachable, ok := errors.AsType[*url.Error](err); ok {
		return created, consent.Config{}, fmt.Errorf("cannot reach the server at %s: %w", s.url, unreachable.Err)
	}
	if err != nil {
		return created, consent.Config{}, err
	}
	login := consent.ClientCredentials(created.ClientID, created.ClientSecret)
	cfg := consent.Config{
		WebID: created.WebID, Login: s.clientFaults.detectBypass(login), Transport: s.withFaults(nil),
		AllowHosts: []string{s.host}, PollInterval: realPollInterval,
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.clients[cfg.WebID] = podhttp.New(podhttp.Options{WebID: cfg.WebID, Login: login, Transport: cfg.Transport, AllowHosts: cfg.AllowHosts})
	return created, cfg, nil
}

// offerLogin does nothing, since a real server always asks for the password.
func (*realServer) offerLogin(string, account.Account) {}

func (s *realServer) clientFor(webID string) (*podhttp.Client, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	client, ok := s.clients[webID]
	if !ok {
		return nil, fmt.Errorf("cannot watch the inbox of %s, whose account is not from Pod.Config: answer it through Pod.Owner", webID)
	}
	return client, nil
}

func (s *realServer) withFaults(own http.RoundTripper) http.RoundTripper {
	if own == nil {
		own = s.network
	}
	return &faultTransport{faults: &s.clientFaults, next: own}
}

func (s *realServer) faults() (faultInjector, error) {
	return &s.clientFaults, s.clientFaults.bypassError()
}

func (s *realServer) close() {
	// Like a closed fake, a closed Pod answers no client that is still running.
	s.clientFaults.SetOffline(true)
	s.network.CloseIdleConnections()
}
