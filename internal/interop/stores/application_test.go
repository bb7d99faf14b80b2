package stores_test

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"log/slog"
	"maps"
	"net/http"
	"net/rpc"
	"os"
	"path"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/boltstore"
	"github.com/solid-dco/dco/consent/pgstore"
	"github.com/solid-dco/dco/internal/fakepod/account"
	"github.com/solid-dco/dco/internal/testkit/fixture"
	"github.com/solid-dco/dco/receipt"
	"github.com/solid-dco/dco/revoke"
	"github.com/solid-dco/dco/vocab"
)

// If settingsEnvVar is set, the test binary runs as an application instead of
// running tests. The value is its settings as JSON. It serves RPC calls on standard
// input and output, and exits when standard input closes.
const settingsEnvVar = "DCO_TEST_APPLICATION"

type settings struct {
	Account        account.Account
	KeyFile        string
	Subject        string
	Hosts          []string
	File, Database string // set one: a boltstore path or a pgstore URL
	PollInterval   time.Duration
	NoPush         bool
}

// A Report is what an application has done since it started.
type Report struct {
	// Started and Handled have the consents whose handlers began and returned.
	Started, Handled []string
	// Reads counts the reads of each consent's record.
	Reads map[string]int
	// Loaded is the number of consents in force when the client started.
	Loaded int
	// ReplicasLost counts the times that a replica was found to be gone.
	ReplicasLost         int
	Replicas, Unfinished int
}

// An Application is the RPC service through which a test drives the child process.
type Application struct {
	settings settings
	client   *consent.Client

	mu       sync.Mutex
	report   Report
	hang     bool
	replicas int
}

type closingStore interface {
	consent.Store
	io.Closer
}

type pipes struct {
	io.ReadCloser
	io.Writer
}

func runApplication(encoded string) (err error) {
	ctx, a := context.Background(), &Application{report: Report{Reads: map[string]int{}}}
	s := &a.settings
	if err := json.Unmarshal([]byte(encoded), s); err != nil {
		return err
	}
	key, err := receipt.LoadKey(s.KeyFile)
	if err != nil {
		return err
	}
	var store closingStore
	if s.File != "" {
		store, err = boltstore.Open(s.File)
	} else {
		store, err = pgstore.Open(ctx, s.Database, s.Account.WebID)
	}
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, store.Close()) }()

	transport := &http.Transport{}
	a.client, err = consent.NewClient(ctx, consent.Config{
		WebID: s.Account.WebID, Login: consent.ClientCredentials(s.Account.ClientID, s.Account.ClientSecret), Key: key,
		Store: heartbeatObserver{store, a}, OnRevoke: a.onRevoke, AllowHosts: s.Hosts, Logger: slog.Default(),
		// No check in these tests is denied merely because its status is old.
		MaxStale: time.Hour, PollInterval: s.PollInterval, NoPush: s.NoPush,
		Transport: fixture.RoundTripper(func(r *http.Request) (*http.Response, error) {
			if strings.Contains(r.URL.Path, "/dco-consent/records/") {
				a.withLock(func() { a.report.Reads[path.Base(r.URL.Path)]++ })
			}
			return transport.RoundTrip(r)
		}),
	})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, a.client.Close()) }()
	loaded := a.client.Stats().Consents
	a.withLock(func() { a.report.Loaded = loaded })

	if err := rpc.Register(a); err != nil {
		return err
	}
	rpc.ServeConn(pipes{os.Stdin, os.Stdout})
	return nil
}

func (a *Application) withLock(f func()) {
	a.mu.Lock()
	defer a.mu.Unlock()
	f()
}

func (a *Application) onRevoke(ctx context.Context, e revoke.Event) error {
	var hang bool
	a.withLock(func() { a.report.Started, hang = append(a.report.Started, e.ID), a.hang })
	if hang {
		<-ctx.Done()
		return ctx.Err()
	}
	a.withLock(func() { a.report.Handled = append(a.report.Handled, e.ID) })
	return nil
}

// A heartbeatObserver is a store that counts Report.ReplicasLost from the
// heartbeats' results.
type heartbeatObserver struct {
	consent.Store
	a *Application
}

func (o heartbeatObserver) Heartbeat(ctx context.Context, replica string, ttl time.Duration) ([]string, error) {
	alive, err := o.Store.Heartbeat(ctx, replica, ttl)
	if err == nil {
		o.a.withLock(func() {
			o.a.report.ReplicasLost += max(0, o.a.replicas-len(alive))
			o.a.replicas = len(alive)
		})
	}
	return alive, err
}

// Ask asks to read a resource.
func (a *Application) Ask(resource string, id *string) error {
	request, err := consent.NewRequest(a.settings.Subject).Read(resource).For(vocab.ServiceProvision).Build()
	if err != nil {
		return err
	}
	pending, err := a.client.Ask(context.Background(), request)
	if err == nil {
		*id = pending.ID
	}
	return err
}

// Check gives "allowed", or the reason for a denial.
func (a *Application) Check(resource string, outcome *string) error {
	err := a.client.Check(context.Background(), consent.Use{Resource: resource, Purpose: vocab.ServiceProvision})
	if denial, ok := errors.AsType[*vocab.Denial](err); ok {
		*outcome = string(denial.Reason)
		return nil
	}
	*outcome = "allowed"
	return err
}

// Hang makes later calls of OnRevoke block until the client closes.
func (a *Application) Hang(on bool, _ *bool) error {
	a.withLock(func() { a.hang = on })
	return nil
}

// Report gives the application's report.
func (a *Application) Report(_ bool, r *Report) error {
	a.withLock(func() {
		*r = a.report
		r.Started, r.Handled, r.Reads = slices.Clone(r.Started), slices.Clone(r.Handled), maps.Clone(r.Reads)
	})
	stats := a.client.Stats()
	r.Replicas, r.Unfinished = stats.Replicas, stats.Unfinished
	return nil
}
