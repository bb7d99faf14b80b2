package main

import (
	"context"
	"errors"
	"os"
	"sync"
	"time"

	"github.com/solid-dco/dco/consent/dashboard"
	"github.com/solid-dco/dco/consent/podtest"
)

// runDemo runs the service on a fake Pod, beside the person's dashboard.
func runDemo(ctx context.Context, o options) (err error) {
	if o.dir, err = os.MkdirTemp("", "webapp"); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(o.dir)) }()

	pod := podtest.Start()
	defer pod.Close()
	alice, cfg := pod.Person("alice"), pod.Config("steps")
	alice.Put(stepsPath, "8000")
	o.person = alice.Subject()

	// When either server stops, everything stops.
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	var servers sync.WaitGroup
	var serviceErr, dashboardErr error
	servers.Go(func() {
		defer stop()
		serviceErr = runService(ctx, o, cfg)
	})
	servers.Go(func() {
		defer stop()
		dashboardErr = dashboard.Serve(ctx, "", dashboard.Config{Owner: alice.Owner()}, os.Stdout)
	})
	alice.Owner().Run(ctx, time.Second)
	servers.Wait()
	return errors.Join(serviceErr, dashboardErr)
}
