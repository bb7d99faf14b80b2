package main

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/url"
	"os"
	"time"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/podtest"
	"github.com/solid-dco/dco/consent/portal"
)

// runDemo runs the service beside a portal, for a sample person who has only an
// account and a step count.
//
// Do not copy this arrangement. A portal holds people's logins, so an application
// that ran one could read everything and give itself any consent.
func runDemo(ctx context.Context, o options) (err error) {
	var pod *podtest.Pod
	if o.server == "" {
		pod = podtest.Start()
	} else {
		pod = podtest.At(nil, o.server)
	}
	defer pod.Close()
	cfg := pod.Config("steps")
	webID, email, password := pod.Newcomer("alice", map[string]string{stepsPath: "8000"})
	provider, err := url.Parse(webID)
	if err != nil {
		return err
	}
	if o.dir, err = os.MkdirTemp("", "webapp"); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(o.dir)) }()

	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", "127.0.0.1:0")
	if err != nil {
		return err
	}
	defer func() { _ = listener.Close() }()                   // in case serve, which closes it, is not reached
	_, port, _ := net.SplitHostPort(listener.Addr().String()) // a TCP address has one
	// The service is on 127.0.0.1, so the browser sends it none of localhost's cookies.
	o.portal = "http://localhost:" + port + "/"
	key := make([]byte, 32)
	rand.Read(key)
	p, err := portal.New(ctx, portal.Config{
		URL: o.portal, Store: consent.NewMemoryStore(), Keys: [][]byte{key},
		Provider:   cmp.Or(o.server, provider.Scheme+"://"+provider.Host+"/"),
		AllowHosts: cfg.AllowHosts, Location: time.Local, Logger: slog.Default(),
	})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, p.Close()) }()

	// When either server stops, the other does.
	ctx, stop := context.WithCancel(ctx)
	portalErr := make(chan error, 1)
	go func() {
		defer stop()
		portalErr <- serve(ctx, listener, p)
	}()
	err = runService(ctx, o, cfg, fmt.Sprintf(demoAdvice, email, password, o.portal))
	stop()
	return errors.Join(err, <-portalErr)
}

const demoAdvice = `Open it, press "Connect your Pod", and log in as the sample person:
  email: %s
  password: %s
Their portal is at %s
`
