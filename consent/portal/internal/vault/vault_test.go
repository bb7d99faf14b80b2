package vault_test

import (
	"bytes"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/portal/internal/vault"
)

var keyA, keyB = bytes.Repeat([]byte{'a'}, vault.KeySize), bytes.Repeat([]byte{'b'}, vault.KeySize)

func open(tb testing.TB, store consent.Store, keys ...[]byte) *vault.Vault {
	tb.Helper()
	v, err := vault.Open(tb.Context(), store, keys)
	if err != nil {
		tb.Fatal(err)
	}
	return v
}

// put stores a value, and returns its entry.
func put(tb testing.TB, v *vault.Vault, store consent.Store, key, value string) consent.Entry {
	tb.Helper()
	_, err := vault.Update(tb.Context(), v, key, func(*string) (*string, error) { return &value, nil })
	e, getErr := store.Get(tb.Context(), key)
	if err := errors.Join(err, getErr); err != nil {
		tb.Fatal(err)
	}
	return e
}

func TestOpenNamesABadKey(t *testing.T) {
	store := consent.NewMemoryStore()
	id := open(t, store, keyA).KeyID()
	for want, keys := range map[string][][]byte{
		"no encryption key is given":                      nil,
		"encryption key 2: it has 5 bytes":                {keyA, []byte("short")},
		"under a key that was not given (its ID is " + id: {keyB},
	} {
		if _, err := vault.Open(t.Context(), store, keys); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestAnEntryIsReadOnlyAsItWasWritten(t *testing.T) {
	store := consent.NewMemoryStore()
	v := open(t, store, keyA)
	e := put(t, v, store, "one", "a secret")
	if got, _, err := vault.Decode[string](v, e); err != nil || *got != "a secret" || bytes.Contains(e.Value, []byte("secret")) {
		t.Fatalf("%q was read as %v, %v", e.Value, got, err)
	}
	changed := func(i int) consent.Entry {
		value := bytes.Clone(e.Value)
		value[i]++
		return consent.Entry{Key: e.Key, Value: value}
	}
	for name, c := range map[string]struct {
		entry consent.Entry
		want  error
	}{
		"moved":         {consent.Entry{Key: "two", Value: e.Value}, vault.ErrDamaged},
		"cut short":     {consent.Entry{Key: "one", Value: e.Value[:5]}, vault.ErrDamaged},
		"changed":       {changed(len(e.Value) - 1), vault.ErrDamaged},
		"later version": {changed(0), vault.ErrNewerFormat},
		"another key":   {changed(1), vault.ErrWrongKey},
	} {
		if _, _, err := vault.Decode[string](v, c.entry); !errors.Is(err, c.want) {
			t.Errorf("%s: got %v, want %v", name, err, c.want)
		}
	}
}

func TestHashesOutlastAKeyAndDifferBetweenStores(t *testing.T) {
	store := consent.NewMemoryStore()
	want := open(t, store, keyA).Hash("alice")
	if got := open(t, store, keyB, keyA).Hash("alice"); got != want {
		t.Errorf("after a new key the hash is %s, want %s", got, want)
	}
	if open(t, consent.NewMemoryStore(), keyA).Hash("alice") == want {
		t.Error("another store has the same hash")
	}
}

func TestUpdateStartsAgainAfterAnotherWriter(t *testing.T) {
	store := consent.NewMemoryStore()
	v := open(t, store, keyA)
	put(t, v, store, "key", "first")
	var seen []string
	_, err := vault.Update(t.Context(), v, "key", func(s *string) (*string, error) {
		seen = append(seen, *s)
		if len(seen) == 1 {
			put(t, v, store, "key", "second")
		}
		return s, nil
	})
	if diff := cmp.Diff([]string{"first", "second"}, seen); diff != "" || err != nil {
		t.Errorf("%v (-want +got):\n%s", err, diff)
	}
}

func TestATokenIsGoodForOnePurposeUntilItExpires(t *testing.T) {
	store, now := consent.NewMemoryStore(), time.Now()
	v := open(t, store, keyA)
	token := v.SealToken("cookie", []byte("value"), now.Add(time.Minute))
	if got, err := open(t, store, keyB, keyA).OpenToken("cookie", token, now); string(got) != "value" {
		t.Errorf("another replica read %q, %v", got, err)
	}
	_, otherPurpose := v.OpenToken("form", token, now)
	_, expired := v.OpenToken("cookie", token, now.Add(time.Minute))
	_, otherKey := open(t, consent.NewMemoryStore(), keyB).OpenToken("cookie", token, now)
	for i, err := range []error{otherPurpose, expired, otherKey} {
		if !errors.Is(err, vault.ErrBadToken) {
			t.Errorf("case %d: got %v, want ErrBadToken", i, err)
		}
	}
}

func FuzzOpenToken(f *testing.F) {
	v, now := open(f, consent.NewMemoryStore(), keyA), time.Now()
	f.Add(v.SealToken("cookie", []byte("value"), now.Add(time.Hour)))
	f.Add("AQ")
	f.Fuzz(func(t *testing.T, token string) {
		if got, err := v.OpenToken("cookie", token, now); err == nil && string(got) != "value" {
			t.Errorf("%q opened as %q, which was never sealed", token, got)
		}
	})
}
