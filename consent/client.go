package consent

import (
	"context"
	"errors"
	"fmt"
	"sync"

	"github.com/solid-dco/dco/internal/async"
	"github.com/solid-dco/dco/internal/protocol/agent"
	"github.com/solid-dco/dco/internal/protocol/watch"
)

// A Client asks for consents, checks uses against them, and deals with their
// end. It is safe for concurrent use. An application needs one.
type Client struct {
	agent   *agent.Agent
	watcher *watch.Watcher
	store   Store
	cfg     Config

	byURL           index // consents by granted resource, container or pattern root
	ownedContainers index // consents by the containers verified to be in their subject's storage
	hits            stripedCounter
	misses          stripedCounter
	replicas        replicas
	headers         headerCache
	due             dueWork
	telling         async.KeyedMutex // by ID; see tellRelinquished
	closeOnce       sync.Once

	mu         sync.Mutex
	consents   map[string]*watch.Consent // by ID; the value is nil for one that has ended
	urlArena   stringArena
	bySubject  map[string][]string       // the IDs of requests and consents, some of which may have finished
	refusals   map[string][]string       // by subject, the IDs of refused requests
	unpurged   map[string]bool           // the IDs of markers that purge has yet to see
	answering  map[string]bool           // the IDs whose OnGrant or OnRefuse is running; true if an ending waits for it
	heldGrants map[string][]string       // by the ID of an ending, the consents whose OnGrant waits for its OnRevoke
	renewals   map[string][]knownRenewal // by the ID of the consent in force that they would replace
	carriedOn  map[string]bool           // the IDs of replaced consents whose lines go on
	unfinished map[string]struct{}       // the IDs of entries with a pending task, on any replica
	waiters    map[string]chan struct{}  // by request ID; closed when it is answered
}

// NewClient sets up the application's inbox and key on its own Pod, if they are
// not there yet, loads the store, and resumes whatever was unfinished. The
// context bounds only that; the client runs until [Client.Close].
//
// A callback in cfg may run before NewClient returns.
func NewClient(ctx context.Context, cfg Config) (*Client, error) {
	c := &Client{
		cfg: cfg, store: cfg.Store,
		consents: map[string]*watch.Consent{}, unfinished: map[string]struct{}{}, waiters: map[string]chan struct{}{},
		bySubject: map[string][]string{}, answering: map[string]bool{}, heldGrants: map[string][]string{},
		refusals: map[string][]string{}, unpurged: map[string]bool{}, renewals: map[string][]knownRenewal{}, carriedOn: map[string]bool{},
	}
	if c.store == nil {
		c.store = NewMemoryStore()
	}
	options := watch.Options{
		MaxStale: cfg.MaxStale, PollInterval: cfg.PollInterval, MaxPollRate: cfg.MaxPollRate,
		NoPush: cfg.NoPush, MaxChannels: cfg.MaxChannels, GoneAfter: cfg.GoneAfter,
		ShouldPoll: c.replicas.isAssigned, OnEnded: c.storeEnding, OnProgress: c.storeProgress, OnMessage: c.handleChainOrMessage,
		FindSuccessor: c.findSuccessor,
	}
	err := errors.Join(options.Validate(), cfg.validateDueWork())
	if err == nil {
		c.agent, err = agent.Start(ctx, agent.Options{
			WebID: cfg.WebID, Login: cfg.Login, Key: cfg.Key,
			AllowHosts: cfg.AllowHosts, Transport: cfg.Transport, Now: cfg.Now, Logger: cfg.Logger, Features: cfg.features(),
		}, agent.Recipient)
	}
	if err != nil {
		return nil, fmt.Errorf("consent: %w", err)
	}
	c.watcher = watch.New(c.agent, options)
	c.replicas.init(c.watcher.PollInterval, cfg.callbacks())
	c.initDueWork()

	revision, withoutKey, err := c.loadStore(ctx)
	if err == nil {
		err = c.registerCallbacks(ctx)
	}
	if err == nil {
		err = c.registerOptIn(ctx)
	}
	if err == nil {
		err = c.heartbeat(ctx)
	}
	if err != nil {
		_ = c.Close()
		return nil, fmt.Errorf("consent: opening the store: %w", err)
	}
	c.watcher.Go(func(ctx context.Context) { c.followStore(ctx, revision) })
	c.watcher.Go(func(ctx context.Context) { c.storeMissingKeys(ctx, withoutKey) })
	c.watcher.Go(c.heartbeatLoop)
	c.startDueWork()
	c.watcher.Start()
	return c, nil
}

// Close stops the client and waits for running callbacks, whose contexts it
// cancels. Checks fail from then on. Closing twice is safe.
func (c *Client) Close() error {
	var err error
	c.closeOnce.Do(func() {
		c.watcher.Close()
		c.agent.Close()
		err = c.leaveReplicas()
	})
	return err
}

func (c *Client) isClosed() bool {
	select {
	case <-c.watcher.Done():
		return true
	default:
		return false
	}
}
