package gate

import (
	"context"
	"crypto"
	"crypto/sha256"
	"errors"
	"fmt"
	"net/http"

	"github.com/solid-dco/dco/consent/gate/internal/seen"
	"github.com/solid-dco/dco/internal/async/lru"
	"github.com/solid-dco/dco/internal/encoding/podurl"
	"github.com/solid-dco/dco/internal/protocol/gateheaders"
	"github.com/solid-dco/dco/internal/protocol/message"
	"github.com/solid-dco/dco/internal/protocol/recordstatus"
	"github.com/solid-dco/dco/internal/solid/identity"
	"github.com/solid-dco/dco/internal/solid/podhttp"
	"github.com/solid-dco/dco/vocab"
)

const (
	receiptCacheBytes = 64 << 20
	receiptOverhead   = 1 << 10 // estimated bytes for each cached receipt
)

// A verifiedReceipt is a receipt or chain whose signatures have been checked. It
// is immutable.
type verifiedReceipt struct {
	origin    recordstatus.Origin
	terms     *vocab.Terms // of the last receipt
	recordURL string       // normalised
	keys      []signingKey // that the signatures were checked with
	// withdrawalKeys are the two keys under which a withdrawal may be stored: with the
	// consent's ID and without it, since a record need not state the ID.
	withdrawalKeys [2]seen.Key
	replacementKey seen.Key
	size           int // estimated bytes, for the caches
}

type signingKey struct {
	webID string
	identity.Key
}

// A receiptCache verifies receipts, and caches the valid ones by the hash of their
// header.
type receiptCache struct {
	directory *identity.Directory
	verified  *lru.Map[[sha256.Size]byte, *verifiedReceipt]
}

func newReceiptCache(directory *identity.Directory) *receiptCache {
	return &receiptCache{directory, lru.New[[sha256.Size]byte, *verifiedReceipt](receiptCacheBytes)}
}

// fromHeader returns the verified receipt that a request carries.
func (c *receiptCache) fromHeader(ctx context.Context, h http.Header) (*verifiedReceipt, error) {
	switch len(h[gateheaders.Receipt]) {
	case 0:
		return nil, deny(vocab.ReasonNoConsent, "the request has no "+gateheaders.Receipt+" header")
	case 1:
	default:
		return nil, deny(ReasonReceipt, "the request has more than one "+gateheaders.Receipt+" header")
	}
	text := h.Get(gateheaders.Receipt)
	digest := sha256.Sum256([]byte(text))
	if receipt, ok := c.verified.Get(digest); ok && c.checkStillValid(ctx, receipt) == nil {
		return receipt, nil
	}
	receipt, err := c.verify(ctx, text)
	if err == nil {
		c.verified.Put(digest, receipt, receipt.size)
	}
	return receipt, err
}

// verify decodes and verifies the value of a receipt header. An invalid receipt
// gives a *vocab.Denial, and an outage another error.
func (c *receiptCache) verify(ctx context.Context, text string) (*verifiedReceipt, error) {
	data, err := gateheaders.DecodeReceipt(text)
	if err != nil {
		return nil, deny(ReasonReceipt, err.Error())
	}
	recorder := &keyRecorder{Directory: c.directory}
	chain, err := message.VerifyChain(ctx, data, recorder)
	switch {
	case recorder.failure != nil:
		return nil, keyLookupError(recorder.failure)
	case podhttp.TemporaryForPublic(err):
		return nil, err
	case err != nil:
		return nil, deny(ReasonReceipt, err.Error())
	}
	record, err := podurl.Normalize(chain.Root().Record)
	if err != nil {
		return nil, deny(ReasonReceipt, err.Error())
	}
	origin := recordstatus.OriginOf(chain)
	return &verifiedReceipt{
		withdrawalKeys: [...]seen.Key{withdrawalKey(record, origin.ID), withdrawalKey(record, "")},
		replacementKey: replacementKey(record),
		origin:         origin, terms: &chain.Leaf().Terms, recordURL: record,
		keys: recorder.keys, size: 2*len(text) + receiptOverhead,
	}, nil
}

// checkStillValid checks that a cached receipt's keys are still listed and
// unchanged, and that its subject still owns the record. Otherwise the cache would
// keep trusting a key after its removal.
func (c *receiptCache) checkStillValid(ctx context.Context, receipt *verifiedReceipt) error {
	for _, used := range receipt.keys {
		key, err := c.directory.Key(ctx, used.webID, used.ID)
		if err != nil {
			return keyLookupError(err)
		}
		public, ok := key.Public.(interface{ Equal(crypto.PublicKey) bool })
		if !ok || !public.Equal(used.Public) || !key.Retired.Equal(used.Retired) {
			return deny(ReasonReceipt, "a key that signed the receipt has changed")
		}
	}
	return c.checkSubjectOwns(ctx, receipt, receipt.recordURL)
}

// checkSubjectOwns checks that url is in the subject's own storage. Someone else's
// storage can be nested beneath a granted container.
func (c *receiptCache) checkSubjectOwns(ctx context.Context, receipt *verifiedReceipt, url string) error {
	err := c.directory.Owns(ctx, receipt.terms.Subject, url)
	if errors.Is(err, identity.ErrNotOwner) {
		return deny(vocab.ReasonResource, fmt.Sprintf("%s is not shown to be the data of %s", url, receipt.terms.Subject))
	}
	return err
}

// keyLookupError turns a failed key look-up into a denial, unless it was an
// outage. The denial omits err's text, which can quote a document at a URL that
// the requester chose.
func keyLookupError(err error) error {
	switch {
	case podhttp.TemporaryForPublic(err):
		return err
	case errors.Is(err, identity.ErrUnknownKey):
		return deny(ReasonReceipt, identity.ErrUnknownKey.Error())
	}
	return deny(ReasonReceipt, "the signer's profile cannot be read in public at an allowed address")
}

// A keyRecorder is a directory that records the keys it is asked for, and the
// error of the last look-up.
type keyRecorder struct {
	*identity.Directory
	keys    []signingKey
	failure error
}

func (r *keyRecorder) Key(ctx context.Context, webID, keyID string) (identity.Key, error) {
	key, err := r.Directory.Key(ctx, webID, keyID)
	r.keys, r.failure = append(r.keys, signingKey{webID, key}), err
	return key, err
}
