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
	addr, err := loopback(addr)
	if err != nil {
		return err
	}
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", addr)
	if err != nil {
		return fmt.Errorf("dashboard: %w", err)
	}
	defer func() { _ = listener.Close() }()
	door, err := newDoor(listener.Addr().String(), cfg, out)
	if err != nil {
		return err
	}
	defer func() { _ = door.inside.Close() }()
	if err := door.announce(); err != nil {
		return fmt.Errorf("dashboard: printing the link: %w", err)
	}

	server := &http.Server{Handler: door, ReadHeaderTimeout: 10 * time.Second, ReadTimeout: time.Minute, IdleTimeout: 2 * time.Minute}
	defer context.AfterFunc(ctx, func() { _ = server.Close() })()
	if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
		return fmt.Errorf("dashboard: %w", errors.Join(err, server.Close()))
	}
	return nil
}

// loopback returns addr with a loopback IP address for its host. No name is looked up.
func loopback(addr string) (string, error) {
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

// newDoor puts a dashboard at a path that cannot be guessed. Browsers send a
// host's cookies to all of its ports, so only a cookie that is confined to a
// secret path is kept from the other servers on this machine.
func newDoor(host string, cfg Config, out io.Writer) (*door, error) {
	root := &url.URL{Scheme: "http", Host: host, Path: "/"}
	g := &door{out: out, sessions: map[string]time.Time{}}
	cfg.URL, cfg.Authenticate = root.String()+rand.Text()+"/", g.admit
	d, err := New(cfg)
	if err != nil {
		return nil, err
	}
	d.ownDoor = true
	d.routes.HandleFunc("POST /logout", g.logOut)
	g.inside, g.site = d, newSite(root, d.words, d.log)
	g.routes = http.NewServeMux()
	g.routes.HandleFunc("GET /login", g.logIn)
	g.routes.HandleFunc("POST /link", g.anotherLink)
	g.routes.HandleFunc("GET /assets/{name}", g.site.serveAsset)
	g.routes.HandleFunc("/", func(w http.ResponseWriter, _ *http.Request) { g.locked(w, http.StatusUnauthorized, "") })
	return g, nil
}
