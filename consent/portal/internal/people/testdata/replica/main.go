// Command replica runs one people.Registry on PostgreSQL, and takes calls by net/rpc
// on its standard input. It is for the tests in internal/interop/portal, which cannot
// import the package. Its arguments are the database's URL and the Pod server's host.
package main

import (
	"bytes"
	"context"
	"errors"
	"io"
	"log"
	"log/slog"
	"net/rpc"
	"os"
	"sync/atomic"
	"time"

	"github.com/solid-dco/dco/consent/pgstore"
	"github.com/solid-dco/dco/consent/portal/internal/people"
	"github.com/solid-dco/dco/consent/portal/internal/vault"
	"github.com/solid-dco/dco/internal/solid/browserlogin"
)

var ctx = context.Background()

func main() {
	store, err := pgstore.Open(ctx, os.Args[1], "portal")
	if err != nil {
		log.Fatal(err)
	}
	r, hosts := new(Replica), os.Args[2:]
	r.people, err = people.Open(ctx, people.Config{
		Store: store, Keys: [][]byte{bytes.Repeat([]byte{1}, vault.KeySize)}, URL: "https://portal.example/",
		Logins:     browserlogin.New(browserlogin.Config{AllowHosts: hosts, Now: r.now}),
		AllowHosts: hosts, Now: r.now, Logger: slog.Default(),
	})
	if err := errors.Join(err, rpc.Register(r)); err != nil {
		log.Fatal(err)
	}
	rpc.ServeConn(struct {
		io.Reader
		io.WriteCloser
	}{os.Stdin, os.Stdout})
}

// Replica has the calls. Those that act for a person take their cookie.
type Replica struct {
	people *people.Registry
	ahead  atomic.Int64
}

// A Call is the argument of those that act for a person.
type Call struct{ Cookie, ID, Secret string }

func (r *Replica) now() time.Time { return time.Now().Add(time.Duration(r.ahead.Load())) }

// SetClock puts the clock ahead of real time.
func (r *Replica) SetClock(ahead time.Duration, _ *struct{}) error {
	r.ahead.Store(int64(ahead))
	return nil
}

// LogIn logs in and sets up.
func (r *Replica) LogIn(session browserlogin.Session, cookie *string) (err error) {
	if *cookie, err = r.people.LogIn(ctx, session); err != nil {
		return err
	}
	return r.visit(Call{Cookie: *cookie}, func(v *people.Visit) error { return v.SetUp(ctx) })
}

func (r *Replica) visit(c Call, f func(*people.Visit) error) error {
	v, err := r.people.Visit(ctx, c.Cookie)
	if err != nil {
		return err
	}
	return f(v)
}

// Status gives the person's status.
func (r *Replica) Status(c Call, status *people.Status) error {
	return r.visit(c, func(v *people.Visit) error {
		*status = v.Status()
		return nil
	})
}

// GrantAll reads the person's inbox, and grants each request there.
func (r *Replica) GrantAll(c Call, _ *struct{}) error {
	return r.visit(c, func(v *people.Visit) error {
		lease, err := v.Acquire(ctx)
		if err != nil {
			return err
		}
		defer lease.Release()
		requests, err := lease.Owner.Requests(ctx)
		for _, request := range requests {
			_, grantErr := lease.Owner.Grant(ctx, request.ID, request.Terms)
			err = errors.Join(err, grantErr)
		}
		return err
	})
}

// UseCredentials opts in to client credentials.
func (r *Replica) UseCredentials(c Call, _ *struct{}) error {
	return r.visit(c, func(v *people.Visit) error { return v.UseCredentials(ctx, c.ID, c.Secret) })
}

// Leave fails if anything is left over.
func (r *Replica) Leave(c Call, _ *struct{}) error {
	return r.visit(c, func(v *people.Visit) error {
		left, err := v.Leave(ctx)
		return errors.Join(err, left.Key, left.Link, left.Login)
	})
}
