package main

import (
	"cmp"
	"errors"
	"flag"
	"fmt"
	"io"
	"net"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/gate"
)

type options struct {
	gate                  gate.Config
	upstream              *url.URL
	keyFile               string
	postgres              string
	listen, health        string
	tlsCert, tlsKey       string
	timeout, drainTimeout time.Duration
}

// readOptions reads the flags and the environment. Secrets come only from the
// environment, since other users can see a command line.
func readOptions(args []string, getenv func(string) string, stderr io.Writer) (*options, error) {
	o := &options{postgres: getenv("DCO_REPLAY_POSTGRES")}
	flags := flag.NewFlagSet("gate", flag.ContinueOnError)
	flags.StringVar(&o.gate.BaseURL, "base", "", "the server's public `URL`, which is also its own base URL")
	upstream := flags.String("upstream", "", "the `URL` at which the server listens, which only the gate may reach")
	flags.StringVar(&o.gate.WebID, "webid", "", "the gate's `WebID`, whose credentials are in DCO_CLIENT_ID and DCO_CLIENT_SECRET")
	flags.StringVar(&o.gate.Dir, "dir", "", "the `directory` for the log")
	flags.StringVar(&o.keyFile, "key", "", "the `file` of the key that signs the log; it is made if missing, and so is FILE.pub")
	flags.StringVar(&o.listen, "listen", "localhost:8080", "the `address` to serve on")
	flags.StringVar(&o.health, "health", "", "an `address` on which to serve /healthz")
	flags.StringVar(&o.tlsCert, "tls-cert", "", "a certificate `file`, to serve HTTPS")
	flags.StringVar(&o.tlsKey, "tls-key", "", "the certificate's key `file`")
	flags.Var((*repeatedFlag)(&o.gate.Protect), "protect", "a `container` to protect, in place of the whole server; can be repeated")
	flags.Var((*repeatedFlag)(&o.gate.Public), "public", "a `pattern` for what needs no consent to read; can be repeated")
	flags.Var((*repeatedFlag)(&o.gate.AllowHosts), "allow-host", "another `host` that may be plain HTTP or private; can be repeated")
	flags.DurationVar(&o.gate.MaxStale, "max-stale", 30*time.Second, "how long a read of a record is relied on")
	flags.DurationVar(&o.timeout, "timeout", time.Minute, "how long the server may take to begin a reply, and a client to send or take more of a body")
	flags.DurationVar(&o.drainTimeout, "drain", 15*time.Second, "how long requests may go on after SIGINT or SIGTERM")
	if err := parseFlags(flags, args, stderr, "base", "upstream", "webid", "dir", "key"); err != nil {
		return nil, err
	}

	var errs []error
	u, err := url.Parse(*upstream)
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Host == "" || strings.Trim(u.Path, "/") != "" || u.RawQuery != "" {
		errs = append(errs, errors.New("-upstream must be a URL with no path, such as http://127.0.0.1:3000"))
	}
	if err := checkHosts(o.gate); err != nil {
		errs = append(errs, err)
	}
	id, secret := strings.TrimSpace(getenv("DCO_CLIENT_ID")), strings.TrimSpace(getenv("DCO_CLIENT_SECRET"))
	if id == "" || secret == "" {
		errs = append(errs, fmt.Errorf("set DCO_CLIENT_ID and DCO_CLIENT_SECRET to the client credentials of %s", o.gate.WebID))
	}
	if (o.tlsCert == "") != (o.tlsKey == "") {
		errs = append(errs, errors.New("-tls-cert and -tls-key go together"))
	}
	if o.gate.MaxStale <= 0 || o.timeout <= 0 {
		errs = append(errs, errors.New("-max-stale and -timeout must be positive"))
	}
	if errs != nil {
		return nil, usageError{errors.Join(errs...)}
	}
	o.upstream, o.gate.Login = u, consent.ClientCredentials(id, secret)
	return o, nil
}

// checkHosts finds mistakes in -allow-host. The gate makes no request as it starts,
// so they would otherwise show only when it first has to read a record.
func checkHosts(cfg gate.Config) error {
	for _, host := range cfg.AllowHosts {
		if strings.Contains(host, "/") {
			return fmt.Errorf("-allow-host takes a host or host:port, not the URL %q", host)
		}
	}
	// Package gate reports a URL that does not parse.
	webID, _ := url.Parse(cfg.WebID)
	base, _ := url.Parse(cfg.BaseURL)
	if webID == nil || base == nil || base.Host == "" || webID.Scheme != "http" {
		return nil
	}
	hostPort := func(u *url.URL) string { return net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), "80")) }
	allowsWebID := func(host string) bool {
		host = strings.TrimSpace(host)
		return strings.EqualFold(host, hostPort(webID)) || strings.EqualFold(strings.Trim(host, "[]"), webID.Hostname())
	}
	if !allowsWebID(hostPort(base)) && !slices.ContainsFunc(cfg.AllowHosts, allowsWebID) {
		return fmt.Errorf("-webid is plain HTTP, on another server than -base: add -allow-host %s if you trust it", hostPort(webID))
	}
	return nil
}
