package main

import (
	"context"
	"crypto"
	"fmt"
	"net/http"
	"net/url"
	"strings"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/internal/fakepod"
	"github.com/solid-dco/dco/internal/fakepod/account"
	"github.com/solid-dco/dco/receipt"
)

const (
	dataPath = "health/fitness.ttl"
	data     = `<#today> <https://example.org/steps> 8042 .`
)

// A world is a server with two throwaway accounts. In real life Alice and the
// application bring their own WebIDs and credentials.
type world struct {
	alice, app party
	hosts      []string
	close      func()
}

type party struct {
	webID, storage string
	login          consent.Login
	key            crypto.Signer
}

// unchecked returns a client that is logged in, and checks no consent.
func (p party) unchecked() *http.Client {
	return &http.Client{Transport: p.login(p.webID, http.DefaultTransport)}
}

func newWorld(ctx context.Context, server string) (*world, error) {
	w := &world{close: func() {}}
	if server == "" {
		fake, err := fakepod.Start(fakepod.Options{})
		if err != nil {
			return nil, err
		}
		server, w.close = fake.URL(), fake.Close
	}
	if err := w.populate(ctx, server); err != nil {
		w.close()
		return nil, err
	}
	return w, nil
}

func (w *world) populate(ctx context.Context, server string) error {
	u, err := url.Parse(server)
	if err != nil || u.Host == "" || u.Scheme != "http" && u.Scheme != "https" {
		return fmt.Errorf("-server %q is not a URL such as http://localhost:3000", server)
	}
	w.hosts = []string{u.Host}
	if w.alice, err = newParty(ctx, server, "alice"); err != nil {
		return err
	}
	if w.app, err = newParty(ctx, server, "app"); err != nil {
		return err
	}
	req, err := http.NewRequestWithContext(ctx, http.MethodPut, w.alice.storage+dataPath, strings.NewReader(data))
	if err != nil {
		return err
	}
	req.Header.Set("Content-Type", "text/turtle")
	resp, err := w.alice.unchecked().Do(req)
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	if resp.StatusCode != http.StatusCreated {
		return fmt.Errorf("storing %s: %s", req.URL, resp.Status)
	}
	return nil
}

func newParty(ctx context.Context, server, name string) (party, error) {
	a, err := account.Throwaway(ctx, nil, server, name)
	if err != nil {
		return party{}, err
	}
	key, err := receipt.GenerateKey()
	return party{webID: a.WebID, storage: a.Storage, login: consent.ClientCredentials(a.ClientID, a.ClientSecret), key: key}, err
}
