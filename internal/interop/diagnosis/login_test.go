package diagnosis

import (
	"net/http"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/owner"
	"github.com/solid-dco/dco/internal/fakepod/account"
	"github.com/solid-dco/dco/internal/interop/rig"
	"github.com/solid-dco/dco/receipt"
)

func TestMain(m *testing.M) { rig.Main(m) }

var localhost = []string{"localhost"}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// start calls consent.NewClient and owner.New as a, and returns their errors.
func start(t *testing.T, a account.Account, transport http.RoundTripper) (clientErr, ownerErr error) {
	t.Helper()
	key, err := receipt.GenerateKey()
	must(t, err)
	login := consent.ClientCredentials(a.ClientID, a.ClientSecret)
	client, clientErr := consent.NewClient(t.Context(), consent.Config{WebID: a.WebID, Login: login, Key: key, AllowHosts: localhost, Transport: transport, NoPush: true})
	if clientErr == nil {
		must(t, client.Close())
	}
	subject, ownerErr := owner.New(t.Context(), owner.Config{WebID: a.WebID, Login: login, Key: key, AllowHosts: localhost, Transport: transport})
	if ownerErr == nil {
		must(t, subject.Close())
	}
	return clientErr, ownerErr
}

// wantErrors checks that both ways of starting fail with an error that matches pattern.
func wantErrors(t *testing.T, pattern string, a account.Account, transport http.RoundTripper) {
	t.Helper()
	clientErr, ownerErr := start(t, a, transport)
	for _, err := range []error{clientErr, ownerErr} {
		if err == nil || !regexp.MustCompile(pattern).MatchString(err.Error()) || strings.Contains(err.Error(), a.ClientSecret) {
			t.Errorf("got %v, want %q", err, pattern)
		}
	}
	t.Log(clientErr)
}

// The login does not depend on the access-control system, so one of each kind of server is enough.
func TestLoginMistakesAreNamed(t *testing.T) {
	t.Run("fake", func(t *testing.T) { testLoginMistakes(t, rig.Fake(t, rig.WAC).URL()) })
	t.Run("real", func(t *testing.T) { testLoginMistakes(t, rig.CSS(t, rig.WAC)) })
}

func testLoginMistakes(t *testing.T, server string) {
	alice, bob := rig.Account(t, server, "alice"), rig.Account(t, server, "bob")

	t.Run("padded credentials and a small skew are no mistake", func(t *testing.T) {
		padded := alice
		padded.ClientID, padded.ClientSecret = " "+alice.ClientID+"\r\n", "\t"+alice.ClientSecret+"\r\n"
		clientErr, ownerErr := start(t, padded, newSkewedServer(t, -80*time.Second))
		must(t, clientErr)
		must(t, ownerErr)
	})
	t.Run("clock", func(t *testing.T) {
		for skew, want := range map[time.Duration]string{
			-150 * time.Second: `clock is 2m\d+s behind`,
			280 * time.Second:  `clock is 4m\d+s ahead`,
			90 * time.Minute:   `clock is 1h\w+ ahead`,
			-90 * time.Minute:  `clock is 1h\w+ behind`,
		} {
			wantErrors(t, want, alice, newSkewedServer(t, skew))
		}
	})
	t.Run("credentials of another WebID", func(t *testing.T) {
		mixed := bob
		mixed.WebID = alice.WebID
		wantErrors(t, `are those of "`+regexp.QuoteMeta(bob.WebID), mixed, nil)
	})
	t.Run("swapped ID and secret", func(t *testing.T) {
		swapped := alice
		swapped.ClientID, swapped.ClientSecret = alice.ClientSecret, "x"+alice.ClientID
		wantErrors(t, "check the client ID and secret", swapped, nil)
	})
}
