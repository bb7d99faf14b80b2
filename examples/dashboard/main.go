// Dashboard serves the consent dashboard on loopback, and prints a one-time link
// to it.
//
// With no arguments it shows fictional applications on a fake Pod. With -webid it
// manages that person's real Pod, and keeps the reconcile step running. The
// person logs in through their browser, unless there are client credentials in
// DCO_CLIENT_ID and DCO_CLIENT_SECRET, or in the file named by -credentials.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"os"
	"os/signal"
	"sync"
	"syscall"
	"time"

	"github.com/solid-dco/dco/consent/dashboard"
	"github.com/solid-dco/dco/consent/gate"
	"github.com/solid-dco/dco/consent/owner"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, os.Args[1:], os.Getenv, os.Stdout, os.Stderr)
	stop()
	if err != nil && !errors.Is(err, flag.ErrHelp) {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

type options struct {
	addr, webID, credentialsFile, keyFile, gate string
	allowHosts                                  []string
	zone                                        *time.Location
	reconcileInterval                           time.Duration
}

func parseOptions(args []string, stderr io.Writer) (options, error) {
	o := options{zone: time.Local}
	flags := flag.NewFlagSet("dashboard", flag.ContinueOnError)
	flags.SetOutput(stderr)
	flags.StringVar(&o.addr, "addr", "127.0.0.1:0", "the loopback `address` to listen on")
	flags.StringVar(&o.webID, "webid", "", "manage the Pod of this `WebID`, instead of showing sample data")
	flags.StringVar(&o.credentialsFile, "credentials", "", "a JSON `file` with the client credentials, as \"id\" and \"secret\" (default: log in with a browser)")
	flags.StringVar(&o.keyFile, "key", "", "the signing key's `file`, made if missing (default: in your configuration directory)")
	flags.StringVar(&o.gate, "gate", "", "the `WebID` of the gate in front of the Pod, if it has one")
	flags.DurationVar(&o.reconcileInterval, "reconcile", time.Minute, "how often to run the reconcile step")
	flags.Func("allow-host", "a `host:port` that may be plain HTTP or private; repeatable", func(host string) error {
		o.allowHosts = append(o.allowHosts, host)
		return nil
	})
	flags.Func("zone", "the time `zone`, such as Europe/Dublin (default: this machine's)", func(name string) (err error) {
		o.zone, err = time.LoadLocation(name)
		return err
	})
	switch err := flags.Parse(args); {
	case err != nil:
		return o, err
	case flags.NArg() > 0:
		return o, fmt.Errorf("unexpected argument %q: name a Pod's owner with -webid", flags.Arg(0))
	case o.reconcileInterval <= 0:
		return o, errors.New("-reconcile must be positive")
	case o.webID == "" && (o.credentialsFile != "" || o.keyFile != "" || o.gate != "" || o.allowHosts != nil):
		return o, errors.New("-credentials, -key, -gate and -allow-host are for a real Pod: add -webid")
	}
	return o, nil
}

func run(ctx context.Context, args []string, getenv func(string) string, stdout, stderr io.Writer) error {
	o, err := parseOptions(args, stderr)
	if err != nil {
		return err
	}
	var cfg owner.Config
	if o.webID != "" {
		if cfg, err = realPodConfig(o, getenv, stdout); err != nil {
			return err
		}
	} else {
		sample, err := newSample(ctx)
		if err != nil {
			return fmt.Errorf("making the sample data: %w", err)
		}
		defer sample.close()
		cfg = sample.ownerConfig
		fmt.Fprintln(stdout, "This is a fake Pod with fictional applications. Nothing is kept after you stop it.")
	}
	cfg.Logger = slog.New(slog.NewTextHandler(stderr, &slog.HandlerOptions{ReplaceAttr: nameFlags}))
	if cfg.Login == nil {
		var stop func()
		if cfg.Login, stop, err = logInWithBrowser(ctx, o, cfg, stdout); err != nil {
			return errors.New(flagNames.Replace(err.Error()))
		}
		defer stop()
	}
	return serveDashboard(ctx, o, cfg, stdout)
}

// serveDashboard serves the pages and runs the reconcile step, until ctx ends.
func serveDashboard(ctx context.Context, o options, cfg owner.Config, stdout io.Writer) error {
	subject, err := owner.New(ctx, cfg)
	if err != nil {
		return errors.New(flagNames.Replace(err.Error()))
	}
	defer func() { _ = subject.Close() }()

	var reconciling sync.WaitGroup
	defer reconciling.Wait()
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	reconciling.Go(func() { subject.Run(ctx, o.reconcileInterval) })

	pages := dashboard.Config{Owner: subject, Location: o.zone, Logger: cfg.Logger}
	if cfg.Gate != "" {
		client := &http.Client{
			Transport: cfg.Login(cfg.WebID, cfg.Transport), Timeout: time.Minute,
			// The login signs every request, so a redirect would take the credentials elsewhere.
			CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
		}
		pages.History = func(ctx context.Context, limit int) ([]gate.Entry, error) {
			return gate.History(ctx, client, subject.Storage(), limit)
		}
	}
	return dashboard.Serve(ctx, o.addr, pages, stdout)
}
