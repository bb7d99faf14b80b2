package main

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/gate"
	"github.com/solid-dco/dco/consent/owner"
	"github.com/solid-dco/dco/consent/podtest"
)

// A samplePod is Alice's Pod on a fake server, with a real gate in front of it
// and a clock that can be set to the past.
//
// A person from podtest has no gate, and their clock only moves forward. So
// podtest supplies just the accounts, and Alice's Owner is made here.
type samplePod struct {
	fake        *podtest.Pod
	ownerConfig owner.Config
	owner       *owner.Owner

	throughGate *http.Transport // connects to the gate in place of the fake server
	clockLag    atomic.Int64    // how far the clock is behind real time
	cleanups    []func()
}

func startSamplePod(ctx context.Context) (_ *samplePod, err error) {
	p := &samplePod{fake: podtest.Start()}
	p.onClose(p.fake.Close)
	defer func() {
		if err != nil {
			p.close()
		}
	}()
	storage := strings.TrimSuffix(p.fake.Config("alice").WebID, "profile/card#me")
	gateWebID, err := p.startGate(storage)
	if err != nil {
		return nil, err
	}
	alice := p.account("alice")
	p.ownerConfig = owner.Config{
		WebID: alice.WebID, Login: alice.Login, Key: alice.Key, Gate: gateWebID,
		AllowHosts: alice.AllowHosts, Transport: alice.Transport, Now: alice.Now,
	}
	if p.owner, err = owner.New(ctx, p.ownerConfig); err != nil {
		return nil, err
	}
	p.onClose(func() { _ = p.owner.Close() })
	return p, nil
}

// startGate starts a proxy to the fake server that protects storage, and sets
// p.throughGate. It returns the gate's WebID.
func (p *samplePod) startGate(storage string) (webID string, err error) {
	storageURL, err := url.Parse(storage)
	if err != nil {
		return "", err
	}
	serverURL := &url.URL{Scheme: storageURL.Scheme, Host: storageURL.Host, Path: "/"}
	dir, err := os.MkdirTemp("", "dco-sample-gate-")
	if err != nil {
		return "", err
	}
	p.onClose(func() { _ = os.RemoveAll(dir) })

	proxy := &httputil.ReverseProxy{
		Rewrite: func(r *httputil.ProxyRequest) { r.SetURL(serverURL) },
		// The default handler would log each request that is cancelled at shutdown.
		ErrorHandler: func(w http.ResponseWriter, _ *http.Request, _ error) { w.WriteHeader(http.StatusBadGateway) },
	}
	account := p.fake.Config("gate")
	handler, err := gate.New(proxy, gate.Config{
		BaseURL: serverURL.String(), Protect: []string{storage}, Dir: dir, Now: p.now,
		WebID: account.WebID, Login: account.Login, Key: account.Key, AllowHosts: account.AllowHosts,
	})
	if err != nil {
		return "", err
	}
	p.onClose(func() { _ = handler.Close() })

	server := httptest.NewServer(handler)
	p.onClose(server.Close)
	p.throughGate = &http.Transport{
		MaxIdleConnsPerHost: 32,
		DialContext: func(ctx context.Context, network, _ string) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, network, server.Listener.Addr().String())
		},
	}
	return account.WebID, nil
}

// account returns the configuration of the named account, which goes through the
// gate and uses the sample's clock.
func (p *samplePod) account(name string) consent.Config {
	cfg := p.fake.Config(name)
	cfg.Transport, cfg.Now = p.throughGate, p.now
	cfg.PollInterval = 0 // the default: podtest's is meant for short tests
	return cfg
}

func (p *samplePod) now() time.Time { return time.Now().Add(-time.Duration(p.clockLag.Load())) }

// setClockAgo sets the clock to d before the real time.
func (p *samplePod) setClockAgo(d time.Duration) { p.clockLag.Store(int64(d)) }

// send makes a request for a path in Alice's storage, and returns an error
// unless the reply has wantStatus. The body is Turtle.
func (p *samplePod) send(ctx context.Context, client *http.Client, method, path, body string, wantStatus int) error {
	req, err := http.NewRequestWithContext(ctx, method, p.owner.Storage()+path, strings.NewReader(body))
	if err != nil {
		return err
	}
	if method == http.MethodPut {
		req.Header.Set("Content-Type", "text/turtle")
	}
	resp, err := client.Do(req)
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	if resp.StatusCode != wantStatus {
		return fmt.Errorf("%s %s: %s", method, path, resp.Status)
	}
	return nil
}

// uncheckedClient returns a client that is logged in to the named account, and
// neither checks nor shows a consent.
func (p *samplePod) uncheckedClient(name string) *http.Client {
	cfg := p.account(name)
	return &http.Client{Transport: cfg.Login(cfg.WebID, cfg.Transport)}
}

func (p *samplePod) onClose(cleanup func()) { p.cleanups = append(p.cleanups, cleanup) }

func (p *samplePod) close() {
	for _, cleanup := range slices.Backward(p.cleanups) {
		cleanup()
	}
}
