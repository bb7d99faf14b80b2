package handoff_test

import (
	"context"
	"crypto"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/solid-dco/dco/internal/protocol/handoff"
	"github.com/solid-dco/dco/internal/solid/identity"
	"github.com/solid-dco/dco/internal/testkit/messagetest"
)

const app, alice = "https://app.example/#id", "https://alice.example/#me"

var (
	now          = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)
	introduction = handoff.Introduction{Subject: alice, App: app, Nonce: "n", ReturnTo: "https://app.example/connect", Portal: "https://portal.example/"}
)

func sign[C handoff.Claims](tb testing.TB, claims C, key crypto.Signer) string {
	tb.Helper()
	token, err := handoff.Sign(claims, key, now)
	if err != nil {
		tb.Fatal(err)
	}
	return token
}

func TestATokenVerifiesWithEitherKindOfKey(t *testing.T) {
	for _, key := range []crypto.Signer{messagetest.Ed25519("alice"), messagetest.RSA()} {
		keys := messagetest.Keyring{}
		keys.Add(alice, key)
		got, err := handoff.Verify[handoff.Introduction](t.Context(), sign(t, introduction, key), keys, now, nil)
		if err != nil || got != introduction {
			t.Errorf("got %+v, %v", got, err)
		}
	}
}

func TestWhatIsNotAFreshIntroductionByItsSubjectIsRefused(t *testing.T) {
	key, keys := messagetest.Ed25519("alice"), messagetest.Keyring{}
	keys.Add(alice, key)
	keys.Add(app, messagetest.Ed25519("app"))
	good := sign(t, introduction, key)
	moved := introduction
	moved.ReturnTo = "https://elsewhere.example/"
	parts, movedParts := strings.Split(good, "."), strings.Split(sign(t, moved, key), ".")
	for want, c := range map[string]struct {
		token string
		at    time.Time
	}{
		"expired":            {good, now.Add(6 * time.Minute)},
		"clock":              {good, now.Add(-6 * time.Minute)},
		"not listed":         {sign(t, introduction, messagetest.Ed25519("app")), now},
		"cryptographic":      {parts[0] + "." + movedParts[1] + "." + parts[2], now},
		"another kind":       {sign(t, handoff.Visit{App: alice, Subject: alice, Request: "r", Nonce: "n"}, key), now},
		"signature algorith": {"eyJhbGciOiJub25lIn0." + parts[1] + ".", now},
	} {
		got, err := handoff.Verify[handoff.Introduction](t.Context(), c.token, keys, c.at, nil)
		if err == nil || !strings.Contains(err.Error(), want) || got != (handoff.Introduction{}) {
			t.Errorf("got %+v and %v, want an error that says %q", got, err, want)
		}
	}

	keys[alice][0].Retired = now.Add(time.Minute)
	if _, err := handoff.Verify[handoff.Introduction](t.Context(), good, keys, now.Add(time.Minute), nil); err == nil {
		t.Error("a retired key introduced its owner")
	}
}

type noKeys struct{ t *testing.T }

func (k noKeys) Key(context.Context, string, string) (identity.Key, error) {
	k.t.Error("a key was looked up")
	return identity.Key{}, identity.ErrUnknownKey
}

func TestAnUnwantedTokenCausesNoLookUp(t *testing.T) {
	unwanted := errors.New("unwanted")
	_, err := handoff.Verify(t.Context(), sign(t, introduction, messagetest.Ed25519("alice")), noKeys{t}, now, func(handoff.Introduction) error { return unwanted })
	if !errors.Is(err, unwanted) {
		t.Errorf("got %v", err)
	}
}

func TestOnlySafeAddressesCarryAToken(t *testing.T) {
	for address, want := range map[string]bool{
		"https://app.example/a?b=c": true, "http://localhost:8080/": true, "http://127.0.0.1/": true, "http://[::1]:1/": true, "http://app.localhost/": true,
		"http://app.example/": false, "javascript:alert(1)": false, "//app.example/": false, "https://a@app.example/": false,
		"https://app.example/#a": false, `https://app.example\@other.example/`: false, "http://localhost.example/": false, "": false,
	} {
		if err := handoff.CheckAddress(address); (err == nil) != want {
			t.Errorf("%q: %v", address, err)
		}
	}
}

// Whatever verifies has the claims that were signed.
func FuzzVerify(f *testing.F) {
	key, keys := messagetest.Ed25519("alice"), messagetest.Keyring{}
	keys.Add(alice, key)
	f.Add(sign(f, introduction, key))
	f.Fuzz(func(t *testing.T, token string) {
		if got, err := handoff.Verify[handoff.Introduction](t.Context(), token, keys, now, nil); err == nil && got != introduction {
			t.Errorf("%+v verifies", got)
		}
	})
}
