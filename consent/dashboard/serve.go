package dashboard

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"time"

	"github.com/solid-dco/dco/consent/internal/webui"
)

// Serve runs a dashboard on a loopback address until ctx ends, and then returns
// nil. An address with no host means 127.0.0.1, and an empty one picks a port.
//
// It writes a line to out with a link that logs one browser in. The link works
// once, within 15 minutes, and the login lasts 12 hours. The page that a visitor
// without a login sees can have another link written to out. Leave cfg.URL and
// cfg.Authenticate unset.
func Serve(ctx context.Context, addr string, cfg Config, out io.Writer) error {
	if cfg.URL != "" || cfg.Authenticate != nil {
		return errors.New("dashboard: Serve has its own address and login: to set Config.URL or Config.Authenticate, use New")
	}
	addr, err := loopbackAddr(addr)
	if err != nil {
		return err
	}
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", addr)
	if err != nil {
		return fmt.Errorf("dashboard: %w", err)
	}
	defer func() { _ = listener.Close() }()
	login, err := newLinkLogin(listener.Addr().String(), cfg, out)
	if err != nil {
		return err
	}
	defer func() { _ = login.dashboard.Close() }()
	if err := login.printLink(); err != nil {
		return fmt.Errorf("dashboard: printing the link: %w", err)
	}

	server := &http.Server{Handler: login, ReadHeaderTimeout: 10 * time.Second, ReadTimeout: time.Minute, IdleTimeout: 2 * time.Minute}
	defer context.AfterFunc(ctx, func() { _ = server.Close() })()
	if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
		return fmt.Errorf("dashboard: %w", errors.Join(err, server.Close()))
	}
	return nil
}

// loopbackAddr returns addr with a loopback IP address for its host. No name is looked up.
func loopbackAddr(addr string) (string, error) {
	if addr == "" {
		addr = ":0"
	}
	host, port, err := net.SplitHostPort(addr)
	if err != nil {
		return "", fmt.Errorf("dashboard: %q is not an address such as 127.0.0.1:8080", addr)
	}
	if host == "" || host == "localhost" {
		host = "127.0.0.1"
	}
	if ip, err := netip.ParseAddr(host); err != nil || !ip.IsLoopback() {
		return "", fmt.Errorf("dashboard: %s is not a loopback address: to serve a network, use New behind HTTPS and a login", addr)
	}
	return net.JoinHostPort(host, port), nil
}

// newLinkLogin makes a dashboard at a random, secret path, and the login in front of
// it. Browsers send a host's cookies to all of its ports. Confining the session
// cookie to a secret path keeps it from other servers on this machine.
func newLinkLogin(host string, cfg Config, out io.Writer) (*linkLogin, error) {
	root := &url.URL{Scheme: "http", Host: host, Path: "/"}
	l := &linkLogin{out: out, sessions: map[string]time.Time{}}
	cfg.URL, cfg.Authenticate = root.String()+rand.Text()+"/", l.authenticate
	d, err := New(cfg)
	if err != nil {
		return nil, err
	}
	d.hasLinkLogin = true
	d.routes.HandleFunc("POST /logout", l.handleLogout)
	l.dashboard, l.site = d, newSite(root, d.format, d.log)
	l.routes = http.NewServeMux()
	l.routes.HandleFunc("GET /login", l.handleLogin)
	l.routes.HandleFunc("POST /link", l.handleNewLink)
	l.routes.HandleFunc("GET /assets/{name}", webui.ServeAsset)
	l.routes.HandleFunc("/", func(w http.ResponseWriter, _ *http.Request) { l.showLocked(w, http.StatusUnauthorized, "") })
	return l, nil
}
