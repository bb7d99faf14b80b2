package vault

import (
	"context"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/solid-dco/dco/consent"
)

// secretKey is the key of the entry that holds the secret behind [Vault.Hash].
const secretKey = "vault"

// A Vault keeps JSON values in a [consent.Store], encrypted. It is safe for
// concurrent use, and any number may share a store.
type Vault struct {
	store           consent.Store
	entries, tokens keyring
	hashSecret      []byte
}

// Open returns the vault in a store, and starts one if there is none. The first of
// the keys encrypts, and any of them decrypts. It fails with [ErrWrongKey] if the
// vault was encrypted under none of them.
func Open(ctx context.Context, store consent.Store, keys [][]byte) (*Vault, error) {
	v := &Vault{store: store}
	var err error
	if v.entries, err = newKeyring(keys, "entries"); err != nil {
		return nil, err
	}
	if v.tokens, err = newKeyring(keys, "tokens"); err != nil {
		return nil, err
	}
	secret, err := Update(ctx, v, secretKey, func(stored *[]byte) (*[]byte, error) {
		if stored != nil {
			return stored, ErrUnchanged
		}
		secret := make([]byte, sha256.Size)
		_, err := rand.Read(secret)
		return &secret, err
	})
	if err != nil {
		return nil, err
	}
	v.hashSecret = *secret
	return v, nil
}

// KeyID identifies the key that encrypts. It is no secret.
func (v *Vault) KeyID() string { return v.entries[0].id }

// Hash returns 32 hexadecimal digits that stand for a name in an entry's key. They
// cannot be linked to the name without a key, and do not change when keys are rotated.
func (v *Vault) Hash(name string) string {
	mac := hmac.New(sha256.New, v.hashSecret)
	mac.Write([]byte(name))
	return hex.EncodeToString(mac.Sum(nil)[:16])
}

// Decode returns the value of an entry, which is nil if it is missing or erased.
// It also reports whether the entry is under a key other than the first.
func Decode[T any](v *Vault, e consent.Entry) (value *T, oldKey bool, err error) {
	if len(e.Value) == 0 {
		return nil, false, nil
	}
	plain, oldKey, err := v.entries.open(e.Key, e.Value)
	if err == nil && json.Unmarshal(plain, &value) != nil {
		err = ErrDamaged // the decoder's own error could quote a secret
	}
	if err != nil {
		return nil, oldKey, fmt.Errorf("the store's entry %s is %w", e.Key, err)
	}
	return value, oldKey, nil
}

// Get returns the value under a key, or nil if there is none.
func Get[T any](ctx context.Context, v *Vault, key string) (*T, error) {
	e, err := v.store.Get(ctx, key)
	if err != nil {
		return nil, err
	}
	value, _, err := Decode[T](v, e)
	return value, err
}

// ErrUnchanged is returned by the function given to [Update], to write nothing.
var ErrUnchanged = errors.New("unchanged")

// Update replaces the value under a key with what change returns, and returns that.
// Nil stands for no value, so returning nil erases it. If another writer comes
// first, change is called again. An error from change ends the update, and is
// returned unless it is [ErrUnchanged].
func Update[T any](ctx context.Context, v *Vault, key string, change func(*T) (*T, error)) (*T, error) {
	for {
		e, err := v.store.Get(ctx, key)
		if err != nil {
			return nil, err
		}
		value, _, err := Decode[T](v, e)
		if err != nil {
			return nil, err
		}
		value, err = change(value)
		if errors.Is(err, ErrUnchanged) {
			return value, nil
		} else if err != nil {
			return nil, err
		}
		e.Value = nil
		if value != nil {
			plain, err := json.Marshal(value)
			if err != nil {
				return nil, err
			}
			e.Value = v.entries.seal(key, plain)
		}
		if err := v.store.Put(ctx, e); err == nil {
			return value, nil
		} else if !errors.Is(err, consent.ErrConflict) {
			return nil, err
		}
	}
}

// Reencrypt writes an entry's value again, under the first key.
func (v *Vault) Reencrypt(ctx context.Context, key string) error {
	_, err := Update(ctx, v, key, func(value *json.RawMessage) (*json.RawMessage, error) { return value, nil })
	return err
}

// Check reads the vault's own entry, to show that the store answers and the keys fit.
func (v *Vault) Check(ctx context.Context) error {
	secret, err := Get[[]byte](ctx, v, secretKey)
	if err == nil && (secret == nil || !hmac.Equal(*secret, v.hashSecret)) {
		return errors.New("the store has been emptied or replaced")
	}
	return err
}

// Inspect is [Decode] for a caller that does not want the value.
func (v *Vault) Inspect(e consent.Entry) (oldKey bool, err error) {
	_, oldKey, err = Decode[json.RawMessage](v, e)
	return oldKey, err
}
