// Webapp is a small web service that asks a person for consent, keeps a copy of
// their step count, shows it only while the consent is in force, and erases it on
// withdrawal. The consent flow is in consent.go.
//
// With no flags it also runs a portal and a fake Pod with sample data, and keeps
// nothing afterwards. Open the link that it prints, and press "Connect your Pod".
//
//	go run ./examples/webapp
//
// With -server it does the same on a Community Solid Server, with throwaway
// accounts, and prints the person's email address and password.
//
//	go run ./examples/webapp -server http://localhost:3000
//
// Only a demonstration may run both. A real portal can act as the people who use it,
// so it must not be run by the application that asks them.
//
// On real Pods, the application needs an account (see docs/connecting.md), and each
// person needs a document health/steps.txt. The key, the consents and the copies
// stay in -dir.
//
//	export DCO_CLIENT_ID=... DCO_CLIENT_SECRET=...
//	go run ./examples/webapp -dir ~/steps -allow-host localhost:3000 \
//		-webid 'http://localhost:3000/steps/profile/card#me' \
//		-portal https://portal.example/
//
// In place of -portal, -person names one person whose Pod has been set up. They log in
// with a password that the example prints, and answer in their own dashboard.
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
var flagNames = strings.NewReplacer("list it in AllowHosts", "name it with -allow-host", "Config.AllowHosts", "-allow-host", "ConnectConfig.Portal", "-portal")

type options struct {
	webID, portal, person, dir, allowHost, server string
	port                                          int
}

// isDemo reports whether the program makes its own accounts and runs the portal.
func (o options) isDemo() bool { return o.webID == "" }

func main() {
	var o options
	flag.StringVar(&o.server, "server", "", "run the demonstration on the Community Solid Server at this `URL`")
	flag.StringVar(&o.webID, "webid", "", "the application's `WebID`")
	flag.StringVar(&o.portal, "portal", "", "the `URL` of the portal that the button leads to")
	flag.StringVar(&o.person, "person", "", "the `WebID` of the one person who can log in, with no portal")
	flag.StringVar(&o.dir, "dir", "", "the `directory` for the key, the consents and the copies")
	flag.StringVar(&o.allowHost, "allow-host", "", "a `host:port` that may be private or use plain HTTP")
	flag.IntVar(&o.port, "port", 0, "the loopback port to listen on (default: any free one)")
	flag.Parse()
	if flag.NArg() > 0 {
		fmt.Fprintf(os.Stderr, "webapp: unexpected argument %q: see -help\n", flag.Arg(0))
		os.Exit(2)
	}

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, o)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "webapp:", flagNames.Replace(err.Error()))
		os.Exit(1)
	}
}

func run(ctx context.Context, o options) error {
	if o == (options{port: o.port, server: o.server}) { // no other flag
		return runDemo(ctx, o)
	}
	if o.server != "" {
		return errors.New("-server makes its own accounts, so it goes with no flag but -port")
	}
	if o.webID == "" || o.dir == "" || (o.portal == "") == (o.person == "") {
		return errors.New("a real Pod needs -webid, -dir, and either -portal or -person")
	}
	id, secret := os.Getenv("DCO_CLIENT_ID"), os.Getenv("DCO_CLIENT_SECRET")
	if id == "" || secret == "" {
		return errors.New("set DCO_CLIENT_ID and DCO_CLIENT_SECRET to the application's credentials")
	}
	cfg := consent.Config{WebID: o.webID, Login: consent.ClientCredentials(id, secret)}
	if o.allowHost != "" {
		cfg.AllowHosts = []string{o.allowHost}
	}
	return runService(ctx, o, cfg, "")
}

// runService runs the service until ctx ends, and lets requests finish before it
// closes the client. It prints its own address, and then advice.
func runService(ctx context.Context, o options, cfg consent.Config, advice string) (err error) {
	s, err := openService(ctx, o.dir, cfg, slog.Default())
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, s.close()) }()

	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", "127.0.0.1:"+strconv.Itoa(o.port))
	if err != nil {
		return err
	}
	defer func() { _ = listener.Close() }() // in case serve, which closes it, is not reached
	web := &site{service: s, url: fmt.Sprintf("http://%s/", listener.Addr()), portalURL: o.portal, isDemo: o.isDemo()}
	greeting := "The service is at " + web.url
	if o.person != "" {
		password := rand.Text()
		web.login = passwordLogin(o.person, password)
		greeting += " (any user name, password " + password + ")"
	}
	handler, err := web.handler()
	if err != nil {
		return err
	}
	fmt.Print(greeting, "\n", advice)
	return serve(ctx, listener, handler)
}

// serve serves until ctx ends, and then lets requests finish.
func serve(ctx context.Context, listener net.Listener, handler http.Handler) error {
	server := &http.Server{Handler: handler, ReadHeaderTimeout: headerTimeout}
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
