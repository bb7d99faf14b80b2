package revoke

import (
	"context"
	"crypto"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"sync"
	"time"

	"github.com/solid-dco/dco/internal/async"
	"github.com/solid-dco/dco/internal/protocol/agent"
	"github.com/solid-dco/dco/internal/protocol/inbox"
	"github.com/solid-dco/dco/internal/protocol/message"
	"github.com/solid-dco/dco/internal/protocol/watch"
)

// Config configures a [Subscriber]. The first four fields are required. Each
// field means what it does in consent.Config, and has the same default.
type Config struct {
	WebID string
	// Login takes a consent.Login, such as consent.ClientCredentials(id, secret).
	Login    func(webID string, base http.RoundTripper) http.RoundTripper
	Key      crypto.Signer
	OnRevoke Handler

	PollInterval time.Duration
	MaxPollRate  int
	NoPush       bool
	MaxChannels  int
	GoneAfter    time.Duration

	AllowHosts []string
	Transport  http.RoundTripper
	Now        func() time.Time
	Logger     *slog.Logger
}

// A Subscriber watches consents, runs a handler when one ends, and then
// acknowledges. It is safe for concurrent use.
//
// It keeps nothing on disk. After a restart, Watch the same receipts again: a
// consent that ended meanwhile is handled then. Watch needs the subject's server,
// and the wait for a record that is gone starts again with each Subscriber. A
// program that runs briefly should use a consent.Client with a durable store.
//
// It follows a consent's renewals by itself, once the subject's side has marked the
// earlier record. If you hold their receipts, Watch them all, the latest first.
//
// Never run it under the WebID of a consent.Client: see the package comment.
type Subscriber struct {
	agent   *agent.Agent
	watcher *watch.Watcher
	handler Handler

	mu           sync.Mutex
	consents     map[string]*subscription
	renewals     map[string]*subscription // by the ID of the consent that each replaces
	earlyNotices map[string][]string      // the URLs of notices that came before Watch, by ID
}

type subscription struct {
	*watch.Consent
	key      watch.SubjectKey
	isDirect bool      // the subject signed its receipt
	from     time.Time // when it takes over, if it is a renewal

	previous, next *subscription // in its line of renewals; guarded by Subscriber.mu

	handling   async.Mutex // held while OnRevoke runs, and guards the rest
	narrowedBy string      // the ID of the latest renewal that OnRevoke has been told of
	handled    bool        // OnRevoke has succeeded for the end of its line
}

// NewSubscriber sets up the application's inbox and key on its own Pod, if they
// are not there yet, and starts to listen. The context bounds only the set-up.
func NewSubscriber(ctx context.Context, cfg Config) (*Subscriber, error) {
	s := &Subscriber{handler: cfg.OnRevoke, consents: map[string]*subscription{}, renewals: map[string]*subscription{}, earlyNotices: map[string][]string{}}
	options := watch.Options{
		PollInterval: cfg.PollInterval, MaxPollRate: cfg.MaxPollRate, NoPush: cfg.NoPush,
		MaxChannels: cfg.MaxChannels, GoneAfter: cfg.GoneAfter,
		AlwaysOpenChannels: true, OnEnded: s.queueHandler, OnMessage: s.handleMessage, FindSuccessor: s.findSuccessor,
	}
	err := options.Validate()
	if cfg.OnRevoke == nil {
		err = errors.Join(err, errors.New("Config.OnRevoke is missing"))
	}
	if err == nil {
		s.agent, err = agent.Start(ctx, agent.Options{
			WebID: cfg.WebID, Login: cfg.Login, Key: cfg.Key,
			AllowHosts: cfg.AllowHosts, Transport: cfg.Transport, Now: cfg.Now, Logger: cfg.Logger,
		}, agent.Recipient)
	}
	if err != nil {
		return nil, fmt.Errorf("revoke: %w", err)
	}
	s.watcher = watch.New(s.agent, options)
	s.watcher.Start()
	return s, nil
}

// Watch verifies a receipt, or a delegation chain, that was issued to this
// WebID, and watches its consent until it ends. Watching it again does nothing.
func (s *Subscriber) Watch(ctx context.Context, receipt []byte) error {
	select {
	case <-s.watcher.Done():
		return errors.New("revoke: the subscriber is closed")
	default:
	}
	chain, err := s.agent.VerifyChainToSelf(ctx, receipt)
	if err != nil {
		return fmt.Errorf("revoke: %w", err)
	}
	return s.add(ctx, chain)
}

// add starts to watch the consent of a verified chain.
func (s *Subscriber) add(ctx context.Context, chain message.Chain) error {
	c, key := watch.NewConsent(chain), s.watcher.KeyOf(ctx, chain)
	s.mu.Lock()
	defer s.mu.Unlock()
	if old := s.consents[c.ID]; old != nil {
		if old.Record != c.Record {
			return fmt.Errorf("revoke: another consent already has the ID %s", c.ID)
		}
		return nil
	}
	sub := &subscription{Consent: c, key: key, isDirect: len(chain) == 1, from: watch.TakeoverTime(chain.Leaf())}
	s.consents[c.ID] = sub
	s.link(sub, s.renewals[c.ID])
	if replaces := chain.Leaf().Replaces; replaces != "" {
		s.renewals[replaces] = sub
		s.link(s.consents[replaces], sub)
	}
	s.watcher.Add(c)
	s.watcher.SweepSoon()
	for _, url := range s.earlyNotices[c.ID] {
		s.watcher.HandleAgain(url)
	}
	delete(s.earlyNotices, c.ID)
	return nil
}

// State reports whether push works.
func (s *Subscriber) State() State { return State(s.watcher.State()) }

// Close stops the Subscriber and waits for running handlers. Closing twice is safe.
func (s *Subscriber) Close() error {
	s.watcher.Close()
	s.agent.Close()
	return nil
}

func (s *Subscriber) find(id string) *subscription {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.consents[id]
}

// handleMessage is the inbox.Handler. It acts on notices about watched consents. Any
// other readable message stays in the inbox: it may be about a receipt that has
// yet to be watched.
func (s *Subscriber) handleMessage(ctx context.Context, url string, body []byte) error {
	m, err := message.Parse(body)
	if err != nil {
		return inbox.JunkUnlessOutage(err)
	}
	if m.Kind != message.Notice {
		return inbox.ErrKeep
	}
	s.mu.Lock()
	sub := s.consents[m.ID]
	if sub == nil {
		s.earlyNotices[m.ID] = append(s.earlyNotices[m.ID], url)
	}
	s.mu.Unlock()
	if sub == nil {
		return inbox.ErrKeep
	}
	ending, err := s.watcher.VerifyNotice(ctx, body, &sub.Terms, sub.Record, sub.key)
	if err == nil {
		err = s.watcher.AwaitSuccessor(ctx, sub.Consent, ending.Cause)
	}
	if err != nil {
		return err
	}
	s.watcher.MarkEnded(sub.Consent, ending)
	s.queueHandler(sub.Consent) // even if it had ended: a repeated notice means that the acknowledgement was lost
	return nil
}

// queueHandler queues the job for a consent that has ended. The job runs OnRevoke,
// unless that has succeeded before, and then queues the acknowledgement.
func (s *Subscriber) queueHandler(c *watch.Consent) {
	s.watcher.Handlers.Add(c.ID, c.ID, func(ctx context.Context) error {
		subject := c.Terms.Subject
		cause, err := s.handleEnding(ctx, s.find(c.ID))
		if err != nil {
			return err
		}
		var attempts watch.Attempts
		s.watcher.QueueSend(c.ID, subject, func(ctx context.Context) error {
			return s.watcher.Attempt(ctx, c.ID, &attempts, func() error {
				return s.watcher.Acknowledge(ctx, c.ID, subject, c.Record, cause)
			})
		})
		return nil
	})
}
