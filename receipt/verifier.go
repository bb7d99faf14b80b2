package receipt

import (
	"context"
	"crypto"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/solid-dco/dco/internal/protocol/message"
	"github.com/solid-dco/dco/internal/solid/identity"
	"github.com/solid-dco/dco/internal/solid/podhttp"
)

// VerifierConfig configures [NewVerifier]. The zero value works.
type VerifierConfig struct {
	// AllowHosts lists hosts, as "host" or "host:port", that may be reached over
	// plain HTTP or at a private address. All others must be HTTPS and public,
	// since a receipt's author chooses the URLs that are read.
	AllowHosts []string

	// Transport makes the requests. Nil means a default one.
	Transport http.RoundTripper

	// Now is the clock by which cached profiles expire. Nil means time.Now.
	Now func() time.Time
}

// A Verifier checks receipts. It is safe for concurrent use. Keep one, since it
// caches keys and storage owners for five minutes: that is also how long a key
// can still be trusted after it is removed from a profile.
type Verifier struct {
	keys message.Keys

	// Both are nil when offline.
	directory message.Directory
	client    *podhttp.Client
}

// NewVerifier returns a Verifier that reads profiles and Pods as it needs them,
// with no login.
func NewVerifier(config VerifierConfig) *Verifier {
	if config.Now == nil {
		config.Now = time.Now
	}
	client := podhttp.New(podhttp.Options{AllowHosts: config.AllowHosts, Transport: config.Transport, Now: config.Now})
	d := classifyingDirectory{identity.NewDirectory(client, config.Now)}
	return &Verifier{keys: d, directory: d, client: client}
}

// Verify checks a receipt, or a delegation chain, and returns the last receipt.
//
// Each signature must be by a key that its signer's profile lists, and each
// delegation within the one before. Unless the Verifier is offline, the record
// and the resources must also lie in a storage that is proven to be the subject's.
//
// It does not say that the consent is still in force, nor that whoever presents
// the receipt is its controller.
func (v *Verifier) Verify(ctx context.Context, data []byte) (*Receipt, error) {
	var (
		chain message.Chain
		err   error
	)
	if v.directory != nil {
		chain, err = message.VerifyChain(ctx, data, v.directory)
	} else {
		chain, err = message.VerifySignatures(ctx, data, v.keys)
	}
	if err != nil {
		return nil, fmt.Errorf("receipt: %w", err)
	}
	return fromChain(chain), nil
}

// Key returns the key that Verify would trust for something that webID signed
// at the given time. It is for checking signatures in other formats.
func (v *Verifier) Key(ctx context.Context, webID, keyID string, signed time.Time) (crypto.PublicKey, error) {
	key, err := message.KeyAt(ctx, v.keys, webID, keyID, signed)
	if err != nil {
		return nil, fmt.Errorf("receipt: %w", err)
	}
	return key, nil
}

// Close releases the Verifier's connections. Closing twice is safe.
func (v *Verifier) Close() {
	if v.client != nil {
		v.client.Close()
	}
}

// classifyingDirectory passes each error of an identity.Directory through
// classifyLookupError.
type classifyingDirectory struct{ inner *identity.Directory }

func (d classifyingDirectory) Key(ctx context.Context, webID, keyID string) (identity.Key, error) {
	key, err := d.inner.Key(ctx, webID, keyID)
	return key, classifyLookupError(ctx, err, ErrUnknownKey)
}

func (d classifyingDirectory) Owns(ctx context.Context, webID string, urls ...string) error {
	return classifyLookupError(ctx, d.inner.Owns(ctx, webID, urls...), ErrNotOwner)
}

// classifyLookupError wraps err in ErrUnavailable if it is an outage or ctx has
// ended, and otherwise makes it match refusal.
func classifyLookupError(ctx context.Context, err, refusal error) error {
	switch {
	case err == nil:
		return nil
	case podhttp.TemporaryForPublic(err), ctx.Err() != nil:
		return fmt.Errorf("%w: %w", ErrUnavailable, err)
	case errors.Is(err, refusal):
		return err
	}
	return fmt.Errorf("%w: %w", refusal, err)
}
