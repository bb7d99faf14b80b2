package podtest

import (
	"fmt"
	"net/http"
	"time"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/internal/fakepod"
	"github.com/solid-dco/dco/internal/fakepod/account"
	"github.com/solid-dco/dco/internal/solid/podhttp"
)

// fakePollInterval makes a client notice things quickly with push turned off.
const fakePollInterval = 50 * time.Millisecond

// fakeServer is the server of [New]. It has the faults itself, so they affect
// every client.
type fakeServer struct {
	pod      *fakepod.Server
	accounts int // how many have been created
}

func startFakeServer(now func() time.Time) (*fakeServer, error) {
	pod, err := fakepod.Start(fakepod.Options{Now: now})
	return &fakeServer{pod: pod}, err
}

func (s *fakeServer) newAccount(name string) (account.Account, consent.Config, error) {
	s.accounts++
	created, err := s.pod.NewAccount(name)
	if err != nil {
		// The Pod's URL is taken: a person and an application have one name, or
		// two names differ only in characters that the URL leaves out.
		created, err = s.pod.NewAccount(fmt.Sprintf("%s-%d", name, s.accounts))
	}
	if err != nil {
		return created, consent.Config{}, err
	}
	return created, consent.Config{
		WebID: created.WebID, Login: consent.ClientCredentials(created.ClientID, created.ClientSecret),
		AllowHosts: []string{s.pod.Host()}, PollInterval: fakePollInterval,
	}, nil
}

func (s *fakeServer) offerLogin(label string, a account.Account) { s.pod.OfferOnLoginPage(label, a) }

// clientFor returns a client that works in memory, and so has nothing to close.
func (s *fakeServer) clientFor(webID string) (*podhttp.Client, error) {
	return podhttp.New(podhttp.Options{
		WebID: webID, Login: s.pod.BearerLogin(), Transport: s.pod.Transport(), AllowHosts: []string{s.pod.Host()},
	}), nil
}

func (s *fakeServer) withFaults(own http.RoundTripper) http.RoundTripper { return own }

func (s *fakeServer) faults() (faultInjector, error) { return s.pod, nil }

func (s *fakeServer) close() { s.pod.Close() }
