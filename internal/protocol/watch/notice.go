package watch

import (
	"context"
	"crypto/x509"
	"errors"
	"strings"
	"time"

	"github.com/solid-dco/dco/internal/protocol/inbox"
	"github.com/solid-dco/dco/internal/protocol/message"
	"github.com/solid-dco/dco/internal/solid/identity"
	"github.com/solid-dco/dco/vocab"
)

// KeyLookupTimeout is how long a notice waits for the subject's profile, when there is
// another way to go on. It is well within the time that the inbox gives a message.
const KeyLookupTimeout = 3 * time.Second

// A SubjectKey is the public key that signed a subject's receipt, in PKIX form. It
// lets a notice be verified after the subject's server has gone.
type SubjectKey []byte

// KeyOf returns the key that signed the first receipt of a verified chain, or nil if
// the subject's profile does not give it now.
func (w *Watcher) KeyOf(ctx context.Context, chain message.Chain) SubjectKey {
	key, err := w.agent.Directory.Key(ctx, chain.Root().Signer(), chain.Root().KeyID)
	if err != nil {
		return nil
	}
	der, _ := x509.MarshalPKIXPublicKey(key.Public) // a Directory returns only keys that it can encode
	return der
}

// Key implements message.Keys, by giving k for any key ID.
func (k SubjectKey) Key(_ context.Context, _, keyID string) (identity.Key, error) {
	public, err := x509.ParsePKIXPublicKey(k)
	return identity.Key{ID: keyID, Public: public}, err
}

// profileOrStoredKey gives the stored key if the subject's profile cannot be read. A
// profile that can be read decides, so a key that was removed or retired stays so.
type profileOrStoredKey struct {
	directory *identity.Directory
	stored    SubjectKey
}

func (k profileOrStoredKey) Key(ctx context.Context, webID, keyID string) (identity.Key, error) {
	lookupCtx, cancel := context.WithTimeout(ctx, KeyLookupTimeout)
	defer cancel()
	key, err := k.directory.Key(lookupCtx, webID, keyID)
	if err == nil || errors.Is(err, identity.ErrUnknownKey) || ctx.Err() != nil {
		return key, err
	}
	return k.stored.Key(ctx, webID, keyID)
}

// VerifyNotice checks that body is a notice, signed by the subject, about the
// consent with the given terms and record URL, and returns the ending that it
// reports. The record is empty if there is a request but no receipt yet, and the key
// may be nil. An inbox.Handler can return the error as it is.
func (w *Watcher) VerifyNotice(ctx context.Context, body []byte, terms *vocab.Terms, record string, key SubjectKey) (Ending, error) {
	var keys message.Keys = w.agent.Directory
	if _, err := message.Verify(ctx, body, key, message.Notice); err == nil {
		keys = profileOrStoredKey{w.agent.Directory, key}
	}
	notice, err := message.Verify(ctx, body, keys, message.Notice)
	if err != nil {
		return Ending{}, inbox.JunkUnlessOutage(err)
	}
	if notice.Terms.Subject != terms.Subject || notice.Terms.Controller != terms.Controller {
		return Ending{}, inbox.Junk("the notice about %s is not from its subject to its recipient", notice.ID)
	}
	// A delegator chooses its receipts' IDs, so an ID alone may mean another consent.
	if notice.Record != record && (record != "" || !strings.HasSuffix(notice.Record, "/"+notice.ID)) {
		return Ending{}, inbox.Junk("the notice about %s names another record", notice.ID)
	}
	return Ending{Cause: notice.Cause, At: notice.Time}, nil
}
