package consent

import (
	"context"
	"fmt"
	"sync"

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

	index    index // by resource, container or pattern root
	proven   index // by container: those known to lie in the subject's storage
	hits     counter
	misses   counter
	replicas replicas
	headers  headerCache
	closing  sync.Once

	mu        sync.Mutex
	consents  map[string]*watch.Consent // nil for one that has ended
	urls      arena
	bySubject map[string][]string      // the IDs of requests and consents, some of which may be over
	owed      map[string]struct{}      // entries with a duty, whichever replica's it is
	waiters   map[string]chan struct{} // closed when a request is answered
}

// NewClient sets up the application's inbox and key on its own Pod, if they are
// not there yet, loads the store, and resumes whatever was unfinished. The
// context bounds only that; the client runs until [Client.Close].
//
// A callback in cfg may run before NewClient returns.
func NewClient(ctx context.Context, cfg Config) (*Client, error) {
	c := &Client{
		cfg: cfg, store: cfg.Store,
		consents: map[string]*watch.Consent{}, owed: map[string]struct{}{}, waiters: map[string]chan struct{}{},
		bySubject: map[string][]string{},
	}
	if c.store == nil {
		c.store = NewMemoryStore()
	}
	options := watch.Options{
		MaxStale: cfg.MaxStale, PollInterval: cfg.PollInterval, MaxPollRate: cfg.MaxPollRate,
		NoPush: cfg.NoPush, MaxChannels: cfg.MaxChannels, GoneAfter: cfg.GoneAfter,
		Polls: c.replicas.mine, Ended: c.ended, Message: c.receive,
	}
	err := options.Validate()
	if err == nil {
		c.agent, err = agent.Start(ctx, agent.Options{
			WebID: cfg.WebID, Login: cfg.Login, Key: cfg.Key,
			AllowHosts: cfg.AllowHosts, Transport: cfg.Transport, Now: cfg.Now, Logger: cfg.Logger,
		}, agent.Recipient)
	}
	if err != nil {
		return nil, fmt.Errorf("consent: %w", err)
	}
	c.watcher = watch.New(c.agent, options)
	c.replicas.init(c.watcher.PollInterval)

	revision, err := c.catchUp(ctx, 0, true)
	if err == nil {
		err = c.heartbeat(ctx)
	}
	if err != nil {
		_ = c.Close()
		return nil, fmt.Errorf("consent: opening the store: %w", err)
	}
	c.watcher.Go(func(ctx context.Context) { c.follow(ctx, revision) })
	c.watcher.Go(c.stayAlive)
	c.watcher.Start()
	return c, nil
}

// Close stops the client and waits for running callbacks, whose contexts it
// cancels. Checks fail from then on. Closing twice is safe.
func (c *Client) Close() error {
	var err error
	c.closing.Do(func() {
		c.watcher.Close()
		c.agent.Close()
		err = c.leave()
	})
	return err
}

func (c *Client) closed() bool {
	select {
	case <-c.watcher.Done():
		return true
	default:
		return false
	}
}
