package owner

import (
	"cmp"
	"context"
	"crypto"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"sync"
	"time"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/internal/async"
	"github.com/solid-dco/dco/internal/encoding/podurl"
	"github.com/solid-dco/dco/internal/protocol/agent"
	"github.com/solid-dco/dco/internal/protocol/inbox"
	"github.com/solid-dco/dco/internal/solid/accessrules"
	"github.com/solid-dco/dco/vocab"
)

var (
	// ErrNotFound means that there is no such request or consent.
	ErrNotFound = errors.New("no such request or consent")
	// ErrAnswered means that a request already has a different answer, or was cancelled.
	ErrAnswered = errors.New("the request has already been answered or cancelled")
	// ErrUnfinished means that a grant or a withdrawal is on the Pod and counts,
	// but its access rules are not yet as they should be. Reconcile finishes it.
	ErrUnfinished = errors.New("recorded, but not finished")
)

// Config configures an [Owner]. WebID, Login and Key are required.
type Config struct {
	// WebID identifies the data subject.
	WebID string
	// Login authenticates as WebID.
	Login consent.Login
	// Key signs receipts and notices. Whoever holds it can consent for the
	// subject. See receipt.LoadOrCreateKey.
	Key crypto.Signer

	// Gate is the WebID of the gate in front of the Pod, if there is one. It is
	// given read access to the records, and keeps it until another is named.
	Gate string
	// AcknowledgeWithin is how long after a consent ends a recipient that has
	// not acknowledged counts as overdue. The default is 24 hours.
	AcknowledgeWithin time.Duration

	// These mean what they do in [consent.Config].
	AllowHosts []string
	Transport  http.RoundTripper
	Now        func() time.Time
	Logger     *slog.Logger
}

// An Owner acts for one data subject. It is safe for concurrent use, and
// several, in any processes, may manage one Pod.
type Owner struct {
	agent             *agent.Agent
	inbox             *inbox.Inbox
	acknowledgeWithin time.Duration
	gated             bool
	locks             async.KeyedMutex // by consent ID; between processes, conditional writes keep order
	ledgers           docCache[*ledgerCopy]
	records           docCache[*recordCopy]

	mu        sync.Mutex
	pending   map[string]*pendingMessage // requests and cancellations, by URL in the inbox
	refreshed map[string]time.Time       // when each consent's access rules were last refreshed
}

// New sets the subject's Pod up, and returns its Owner. Set-up makes the consent
// container and an append-only inbox, and publishes the links and the public
// key in the WebID profile. It is safe to repeat, and writes only what is missing.
func New(ctx context.Context, cfg Config) (*Owner, error) {
	if cfg.AcknowledgeWithin < 0 {
		return nil, errors.New("owner: Config.AcknowledgeWithin is negative")
	}
	a, err := agent.Start(ctx, agent.Options{
		WebID: cfg.WebID, Login: cfg.Login, Key: cfg.Key,
		AllowHosts: cfg.AllowHosts, Transport: cfg.Transport, Now: cfg.Now, Logger: cfg.Logger,
	}, agent.Subject)
	if err != nil {
		return nil, fmt.Errorf("owner: %w", err)
	}
	o := &Owner{
		agent: a, acknowledgeWithin: cmp.Or(cfg.AcknowledgeWithin, 24*time.Hour), gated: cfg.Gate != "",
		pending: map[string]*pendingMessage{}, refreshed: map[string]time.Time{},
	}
	o.inbox = inbox.New(a, o.handleMessage)
	err = errors.Join(a.MakeContainer(ctx, o.recordURL("")), a.MakeContainer(ctx, o.ledgerURL("")))
	if err == nil && cfg.Gate != "" {
		err = a.Rules.Share(ctx, accessrules.Share{Tag: "gate", URL: o.recordURL(""), Agents: []string{cfg.Gate}, Modes: vocab.Read, Inherit: true})
	}
	if err == nil {
		_, err = a.Directory.Storage(ctx, a.WebID) // as others will, to verify a receipt
	}
	if err != nil {
		a.Close()
		return nil, fmt.Errorf("owner: setting up the Pod of %s: %w", cfg.WebID, err)
	}
	return o, nil
}

// WebID returns the data subject's WebID.
func (o *Owner) WebID() string { return o.agent.WebID }

// Storage returns the URL of the root of the subject's storage.
func (o *Owner) Storage() string { return o.agent.Storage }

// Close releases the Owner's connections. Closing twice is safe.
func (o *Owner) Close() error {
	o.agent.Close()
	return nil
}

func (o *Owner) recordURL(id string) string { return o.agent.Storage + podurl.RecordsPath + id }
func (o *Owner) ledgerURL(id string) string { return o.agent.Storage + podurl.LedgersPath + id }
