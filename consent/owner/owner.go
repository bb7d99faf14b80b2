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
	"github.com/solid-dco/dco/internal/solid/identity"
	"github.com/solid-dco/dco/internal/solid/podhttp"
)

var (
	// ErrNotFound means that there is no such request or consent.
	ErrNotFound = errors.New("no such request or consent")
	// ErrAnswered means that a request already has a different answer, or was cancelled.
	ErrAnswered = errors.New("the request has already been answered or cancelled")
	// ErrUnfinished means that a grant or a withdrawal is on the Pod and counts,
	// but its access rules, record or ledger are not yet as they should be.
	// Reconcile finishes it.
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
	gate              string
	locks             async.KeyedMutex // by consent ID; between processes, conditional writes keep order
	ledgers           docCache[*ledgerCopy]
	records           docCache[*recordCopy]
	schedule          *hintFile[scheduleEntry]
	finished          *hintFile[finishedEntry]

	mu            sync.Mutex
	setUpAt       time.Time // zero if the latest set-up failed
	inboxBehindAt time.Time // when the inbox was last found flooded, or zero
	due           dueTimes
	pending       map[string]*pendingMessage // requests and cancellations, by URL in the inbox
	endings       map[string]ending          // of every consent that is known to have ended
	unsaved       map[string]ledgerChange    // what the ledgers of ended consents had no room for
}

// New sets the subject's Pod up, and returns its Owner. Set-up makes the consent
// container and an append-only inbox, and publishes the links and the public
// key in the WebID profile. It is safe to repeat, and writes only what is missing.
//
// On a Pod that was set up before, a login is enough. If set-up fails there, New
// logs that and succeeds, so that the person can list and withdraw their consents.
// [Owner.Grant] and [Owner.Reconcile] try set-up again, and return its error.
func New(ctx context.Context, cfg Config) (*Owner, error) {
	if cfg.AcknowledgeWithin < 0 {
		return nil, errors.New("owner: Config.AcknowledgeWithin is negative")
	}
	if cfg.Gate != "" {
		cfg.Gate = identity.NormalizeWebID(cfg.Gate)
		if err := accessrules.CheckAgent(cfg.Gate); err != nil {
			return nil, fmt.Errorf("owner: Config.Gate: %w", err)
		}
	}
	a, err := agent.Connect(ctx, agent.Options{
		WebID: cfg.WebID, Login: cfg.Login, Key: cfg.Key,
		AllowHosts: cfg.AllowHosts, Transport: cfg.Transport, Now: cfg.Now, Logger: cfg.Logger,
	}, agent.Subject)
	if err != nil {
		return nil, fmt.Errorf("owner: %w", err)
	}
	o := &Owner{
		agent: a, acknowledgeWithin: cmp.Or(cfg.AcknowledgeWithin, 24*time.Hour), gate: cfg.Gate,
		schedule: newHintFile[scheduleEntry](a.HTTP, a.Storage+podurl.SchedulePath),
		finished: newHintFile[finishedEntry](a.HTTP, a.Storage+podurl.FinishedPath),
		pending:  map[string]*pendingMessage{}, endings: map[string]ending{}, unsaved: map[string]ledgerChange{},
	}
	o.inbox = inbox.New(a, o.handleMessage)
	if err = o.setUp(ctx); err == nil {
		_, err = a.Directory.Storage(ctx, a.WebID) // as others will, to verify a receipt
	} else if errors.Is(err, agent.ErrOtherOwner) || !o.hasLedgers(ctx) {
		a.Close()
		return nil, fmt.Errorf("owner: setting up the Pod of %s: %w", cfg.WebID, err)
	}
	if err != nil {
		a.Log.Warn("consents can be listed and withdrawn, but none can be granted", "error", err)
	}
	return o, nil
}

// hasLedgers reports whether the Pod was set up before, and the login works.
func (o *Owner) hasLedgers(ctx context.Context) bool {
	_, err := o.agent.HTTP.Head(ctx, o.ledgerURL(""))
	return err == nil
}

// WebID returns the data subject's WebID.
func (o *Owner) WebID() string { return o.agent.WebID }

// Storage returns the URL of the root of the subject's storage.
func (o *Owner) Storage() string { return o.agent.Storage }

// Contents returns the URLs of the files and folders directly in one of the
// subject's folders, sorted, to show them what a request for it would cover.
// A folder that does not exist is empty.
func (o *Owner) Contents(ctx context.Context, folder string) ([]string, error) {
	folder, err := podurl.Normalize(folder)
	if err != nil || !podurl.Covers(o.agent.Storage, folder) {
		return nil, errors.Join(fmt.Errorf("owner: the folder is not in %s", o.agent.Storage), err)
	}
	children, err := o.agent.HTTP.List(ctx, folder)
	if err != nil && podhttp.Status(err) != http.StatusNotFound {
		return nil, fmt.Errorf("owner: %w", err)
	}
	var urls []string
	for _, child := range children {
		if !podurl.Reserved(child.URL) {
			urls = append(urls, child.URL)
		}
	}
	return urls, nil
}

// Close releases the Owner's connections. Closing twice is safe.
func (o *Owner) Close() error {
	o.agent.Close()
	return nil
}

func (o *Owner) recordURL(id string) string { return o.agent.Storage + podurl.RecordsPath + id }
func (o *Owner) ledgerURL(id string) string { return o.agent.Storage + podurl.LedgersPath + id }
