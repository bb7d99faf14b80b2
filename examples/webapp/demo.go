package main

import (
	"context"
	"errors"
	"os"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/solid-dco/dco/consent/dashboard"
	"github.com/solid-dco/dco/consent/podtest"
)

// demo runs the service on a fake Pod, beside the person's dashboard.
func demo(ctx context.Context, o options) (err error) {
	if o.dir, err = os.MkdirTemp("", "webapp"); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(o.dir)) }()

	pod := podtest.Start()
	defer pod.Close()
	pod.Put(stepsPath, "8000")
	o.person = pod.Subject()
	cfg, person := pod.Config("steps"), pod.Owner()

	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { return serve(ctx, o, cfg) })
	group.Go(func() error { return dashboard.Serve(ctx, "", dashboard.Config{Owner: person}, os.Stdout) })
	person.Run(ctx, time.Second)
	return group.Wait()
}
