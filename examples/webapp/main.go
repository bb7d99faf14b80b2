// Webapp is a small web service that asks a person for consent, keeps a copy of
// their step count, shows it only while the consent is in force, and erases it on
// withdrawal. The consent flow is in consent.go.
//
// With no flags it runs on a fake Pod and keeps nothing afterwards. It prints
// two links: ask in the service, then grant and withdraw in the dashboard.
//
//	go run ./examples/webapp
//
// On real Pods, the application needs an account (see docs/connecting.md). The
// person needs a document health/steps.txt, and a Pod that has been set up, as
// examples/dashboard does. The key, the consents and the copies stay in -dir.
//
//	export DCO_CLIENT_ID=... DCO_CLIENT_SECRET=...
//	go run ./examples/webapp -dir ~/steps -allow-host localhost:3000 \
//		-webid 'http://localhost:3000/steps/profile/card#me' \
//		-person 'http://localhost:3000/alice/profile/card#me'
//
// The example listens on loopback, and logs one person in with a password that
// it prints. A real service takes the WebID from its own login, never from a
// form: see the authenticator type in web.go.
package main

import (
	"context"
	"crypto/rand"
	"errors"
	"flag"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"os"
	"os/signal"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/solid-dco/dco/consent"
)

const (
	headerTimeout   = 10 * time.Second
	shutdownTimeout = 10 * time.Second
)

// flagNames makes the library's advice name this program's flags.
var flagNames = strings.NewReplacer("list it in AllowHosts", "name it with -allow-host", "Config.AllowHosts", "-allow-host")

type options struct {
	webID, person, dir, allowHost string
	port                          int
}

func main() {
	var o options
	flag.StringVar(&o.webID, "webid", "", "the application's `WebID`")
	flag.StringVar(&o.person, "person", "", "the `WebID` of the one person who can log in")
	flag.StringVar(&o.dir, "dir", "", "the `directory` for the key, the consents and the copies")
	flag.StringVar(&o.allowHost, "allow-host", "", "a `host:port` that may be private or use plain HTTP")
	flag.IntVar(&o.port, "port", 0, "the loopback port to listen on (default: any free one)")
	flag.Parse()

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, o)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "webapp:", flagNames.Replace(err.Error()))
		os.Exit(1)
	}
}

func run(ctx context.Context, o options) error {
	if o == (options{port: o.port}) { // no flag but -port
		return runDemo(ctx, o)
	}
	if o.webID == "" || o.person == "" || o.dir == "" {
		return errors.New("a real Pod needs -webid, -person and -dir")
	}
	id, secret := os.Getenv("DCO_CLIENT_ID"), os.Getenv("DCO_CLIENT_SECRET")
	if id == "" || secret == "" {
		return errors.New("set DCO_CLIENT_ID and DCO_CLIENT_SECRET to the application's credentials")
	}
	cfg := consent.Config{WebID: o.webID, Login: consent.ClientCredentials(id, secret)}
	if o.allowHost != "" {
		cfg.AllowHosts = []string{o.allowHost}
	}
	return runService(ctx, o, cfg)
}

// runService runs the service until ctx ends, and lets requests finish before it
// closes the client.
func runService(ctx context.Context, o options, cfg consent.Config) (err error) {
	s, err := openService(ctx, o.dir, cfg, slog.Default())
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, s.close()) }()

	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", "127.0.0.1:"+strconv.Itoa(o.port))
	if err != nil {
		return err
	}
	password := rand.Text()
	server := &http.Server{Handler: s.handler(passwordLogin(o.person, password)), ReadHeaderTimeout: headerTimeout}
	fmt.Printf("The service is at http://%s/ (any user name, password %s)\n", listener.Addr(), password)

	failed := make(chan error, 1)
	go func() { failed <- server.Serve(listener) }()
	select {
	case err := <-failed:
		return err
	case <-ctx.Done():
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), shutdownTimeout)
	defer cancel()
	return server.Shutdown(ctx)
}
