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
	receiptMemory   = 64 << 20 // bytes
	receiptOverhead = 1 << 10
)

// A grant is a verified receipt or chain. It is immutable.
type grant struct {
	origin recordstatus.Origin
	terms  *vocab.Terms // of the last receipt
	record string       // normal
	keys   []usedKey
	// Either of these ends it, since a record need not state its consent's ID.
	withdrawals [2]seen.Key
	weight      int
}

type usedKey struct {
	webID string
	identity.Key
}

// receipts verifies receipts, and remembers those that passed.
type receipts struct {
	people   *identity.Directory
	verified *lru.Map[[sha256.Size]byte, *grant]
}

func newReceipts(people *identity.Directory) *receipts {
	return &receipts{people, lru.New[[sha256.Size]byte, *grant](receiptMemory)}
}

// presented returns the grant in a request's headers.
func (rs *receipts) presented(ctx context.Context, h http.Header) (*grant, error) {
	switch len(h[gateheaders.Receipt]) {
	case 0:
		return nil, deny(vocab.ReasonNoConsent, "the request has no "+gateheaders.Receipt+" header")
	case 1:
	default:
		return nil, deny(ReasonReceipt, "the request has more than one "+gateheaders.Receipt+" header")
	}
	text := h.Get(gateheaders.Receipt)
	digest := sha256.Sum256([]byte(text))
	if g, ok := rs.verified.Get(digest); ok && rs.standing(ctx, g) == nil {
		return g, nil
	}
	g, err := rs.verify(ctx, text)
	if err == nil {
		rs.verified.Put(digest, g, g.weight)
	}
	return g, err
}

func (rs *receipts) verify(ctx context.Context, text string) (*grant, error) {
	data, err := gateheaders.DecodeReceipt(text)
	if err != nil {
		return nil, deny(ReasonReceipt, err.Error())
	}
	dir := &noting{Directory: rs.people}
	chain, err := message.VerifyChain(ctx, data, dir)
	switch {
	case dir.failure != nil:
		return nil, keyProblem(dir.failure)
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
	return &grant{
		withdrawals: [...]seen.Key{withdrawal(record, origin.ID), withdrawal(record, "")},
		origin:      origin, terms: &chain.Leaf().Terms, record: record,
		keys: dir.keys, weight: 2*len(text) + receiptOverhead,
	}, nil
}

// standing checks that what a grant's verification relied on still holds, so
// that remembering it does not lengthen the trust in a removed key.
func (rs *receipts) standing(ctx context.Context, g *grant) error {
	for _, used := range g.keys {
		key, err := rs.people.Key(ctx, used.webID, used.ID)
		if err != nil {
			return keyProblem(err)
		}
		public, ok := key.Public.(interface{ Equal(crypto.PublicKey) bool })
		if !ok || !public.Equal(used.Public) || !key.Retired.Equal(used.Retired) {
			return deny(ReasonReceipt, "a key that signed the receipt has changed")
		}
	}
	return rs.owns(ctx, g, g.record)
}

// owns checks that url is the subject's. Someone else's storage can be nested
// beneath a granted container.
func (rs *receipts) owns(ctx context.Context, g *grant, url string) error {
	err := rs.people.Owns(ctx, g.terms.Subject, url)
	if errors.Is(err, identity.ErrNotOwner) {
		return deny(vocab.ReasonResource, fmt.Sprintf("%s is not shown to be the data of %s", url, g.terms.Subject))
	}
	return err
}

// keyProblem does not repeat err, which can quote a document of the requester's choice.
func keyProblem(err error) error {
	switch {
	case podhttp.TemporaryForPublic(err):
		return err
	case errors.Is(err, identity.ErrUnknownKey):
		return deny(ReasonReceipt, identity.ErrUnknownKey.Error())
	}
	return deny(ReasonReceipt, "the signer's profile cannot be read in public at an allowed address")
}

// noting is a directory that notes the keys it is asked for.
type noting struct {
	*identity.Directory
	keys    []usedKey
	failure error
}

func (n *noting) Key(ctx context.Context, webID, keyID string) (identity.Key, error) {
	key, err := n.Directory.Key(ctx, webID, keyID)
	n.keys, n.failure = append(n.keys, usedKey{webID, key}), err
	return key, err
}
