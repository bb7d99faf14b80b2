package consent

import (
	"context"
	"crypto"
	"log/slog"
	"net/http"
	"time"

	"github.com/solid-dco/dco/internal/solid/login"
	"github.com/solid-dco/dco/revoke"
	"github.com/solid-dco/dco/vocab"
)

// Config configures a [Client]. WebID, Login and Key are required.
type Config struct {
	// WebID identifies the application. It needs a Pod of its own, where its
	// inbox and public key are set up.
	WebID string
	// Login authenticates as WebID.
	Login Login
	// Key signs requests and acknowledgements: Ed25519, or RSA of at least 2048
	// bits. See receipt.LoadOrCreateKey.
	Key crypto.Signer

	// OnGrant runs at least once for each request that is granted, unless the
	// consent ends first. It is run again if it fails, like a [revoke.Handler].
	// It is handed the client, since it may run before NewClient returns.
	//
	// It waits until OnRevoke has succeeded for the same person's consents that
	// have ended. Its context is cancelled when its own consent ends.
	OnGrant func(ctx context.Context, client *Client, c Consent) error
	// OnRefuse runs likewise for each request that is refused.
	OnRefuse func(ctx context.Context, p *Pending) error
	// OnRevoke runs at least once for each consent that ends. It waits for the
	// consent's OnGrant to return, unless that is on a replica that has lost the
	// store and been taken for dead.
	//
	// A Store remembers which of the On callbacks its clients have had. A
	// client that lacks one leaves that work for a client that has it. If none
	// has ever had OnRevoke, endings are acknowledged straight away.
	OnRevoke revoke.Handler

	// OnRetention erases the copies that were read under a consent before a
	// cut-off. A [vocab.Retention] period runs from when each copy was read, so
	// keep that time and the consent's ID with the copy.
	//
	// It runs ahead of time, every tenth of the period or every day, so that no
	// copy outlives the period. After downtime one call catches up. It is run
	// again if it fails, and must be safe to repeat. The calls stop when the
	// consent ends, and OnRevoke, which must be set too, erases the rest.
	OnRetention func(ctx context.Context, c Cutoff) error

	// OnExpiring runs once for each consent that nears its end time, so that the
	// application can ask for a renewal. It runs WarnBefore ahead, but not before
	// halfway through the consent, nor before OnGrant has succeeded. The record
	// is read first, so it does not run for a consent that has ended. If the
	// record ends sooner than the receipt, c.Terms.End is the record's.
	//
	// It is run again only if it fails, or if its process is lost before its
	// success is stored. Its context is cancelled when the consent ends.
	OnExpiring func(ctx context.Context, client *Client, c Consent) error
	// WarnBefore is how long before a consent's end OnExpiring runs. The default is 7 days.
	WarnBefore time.Duration

	// AcceptDelegation opts in to receiving the consents that others pass on with
	// [Client.PassOn], and says so in the profile. It reports whether to take one that
	// the WebID from passes on. Anyone can post to an inbox, so compare from with those
	// you know. It must only decide, and quickly: the chain is verified afterwards.
	//
	// With it, OnGrant also runs for each consent that is passed on, whether it came to
	// the inbox or to [Client.Add], once the subject's side has admitted it.
	AcceptDelegation func(from string, terms vocab.Terms) bool

	// Store holds requests, consents and unfinished work. The default is memory.
	// All the clients of one WebID must share one Store, since they share an
	// inbox. The caller closes it, after the Client.
	Store Store
	// ForgetAfter is how long an entry is kept once it has finished: it was
	// refused or cancelled, or it ended and that has been handled and
	// acknowledged. It is then reduced to a marker that names nobody, and that
	// still stops the consent from being revived. Its receipt, which is the
	// evidence of consent, is gone. The default is to keep entries for good.
	ForgetAfter time.Duration

	// MaxStale is the age of the oldest status that may allow a use, counted
	// from when its read began, plus any Age that a cache gave the reply. The
	// default is 30 seconds.
	MaxStale time.Duration
	// PollInterval is how often the inbox is polled, and each record while push
	// is down. While push works, records are polled a tenth as often. The
	// default is 30 seconds.
	PollInterval time.Duration
	// MaxPollRate caps the polls of idle consents per second, stretching
	// PollInterval if need be. The default is 100.
	MaxPollRate int
	// NoPush opens no sockets, and leaves everything to polling.
	NoPush bool
	// MaxChannels caps the sockets on the records of consents in recent use.
	// The inbox has one more, which serves every consent. The default is 32.
	MaxChannels int
	// GoneAfter is how long a record must answer 403, 404 or 410 before its
	// consent ends. Uses are denied from the first such answer. The default is
	// an hour. If the whole host answers so, that is an outage for 7 days. A
	// delegate that has yet to be let in waits for a year.
	GoneAfter time.Duration

	// AllowHosts lists the hosts, as "host" or "host:port", that may be reached
	// over plain HTTP or at a private address. All others must be HTTPS and public.
	AllowHosts []string
	// Transport carries every request, beneath Login. The default, and any
	// *http.Transport, has addresses checked when they are dialled; any other
	// has only its URLs checked.
	Transport http.RoundTripper
	// Now is the clock. The default is time.Now.
	Now func() time.Time
	// Logger is told of work that failed and of messages set aside. It never
	// sees a credential. The default discards.
	Logger *slog.Logger
}

// A Login returns a transport that authenticates requests as webID. To bring
// your own authentication, write one that sends through base, which enforces
// [Config].AllowHosts.
type Login func(webID string, base http.RoundTripper) http.RoundTripper

// ClientCredentials logs in at the issuer that the WebID's profile names, with
// DPoP, and renews the token as needed. If the profile names several, it uses
// the one at the WebID's own origin, and fails rather than try the secret on others.
func ClientCredentials(id, secret string) Login { return login.ClientCredentials(id, secret) }
