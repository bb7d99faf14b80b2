package peer

import (
	"net/http/httptest"
	"net/http/httputil"
	"net/url"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/gate"
	"github.com/solid-dco/dco/receipt"
)

// Gate is a gate in front of a server. Call Start, and then Listen.
type Gate struct{ config gate.Config }

// Site says where a gate stands: its public URL, the server's address, and the
// directory for its files.
type Site struct{ BaseURL, Backend, Dir string }

// Start notes the gate's own account.
func (g *Gate) Start(cfg Config, _ *None) error {
	key, err := receipt.LoadKey(cfg.KeyFile)
	g.config = gate.Config{WebID: cfg.WebID, Login: consent.ClientCredentials(cfg.ClientID, cfg.ClientSecret), Key: key}
	return err
}

// Listen serves the gate on loopback until the process ends, and returns its address.
func (g *Gate) Listen(site Site, address *string) error {
	g.config.BaseURL, g.config.Dir = site.BaseURL, site.Dir
	handler, err := gate.New(httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: site.Backend}), g.config)
	if err == nil {
		*address = httptest.NewServer(handler).Listener.Addr().String()
	}
	return err
}
