package people

import (
	"encoding/json"
	"os"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/portal/internal/vault"
	"github.com/solid-dco/dco/internal/solid/browserlogin"
)

// storedRecord has every field set but the issuer of its credentials.
// testdata/format1.json holds it, under oldKey.
func storedRecord() *record {
	at := func(hour int) time.Time { return time.Date(2030, 1, 1, hour, 0, 0, 0, time.UTC) }
	const webID, issuer = "https://pods.example/alice/profile/card#me", "https://pods.example/"
	return &record{
		WebID: webID, Issuer: issuer, Seed: newKey, Agreed: at(0), Storage: "https://pods.example/alice/", LinkOwed: true,
		Visits: map[string]time.Time{"visit": at(1)},
		Login: &browserlogin.Session{
			WebID: webID, Issuer: issuer, ClientID: "client", ClientSecret: "secret", Key: []byte("key"),
			AccessToken: "access", RefreshToken: "refresh", Expires: at(2), RefreshAt: at(3), Ends: at(4),
		},
		Claim: claim{"claim", at(5)}, NoRefreshUntil: at(6), Credentials: credentials{ID: "id", Secret: "secret"}, CredentialsRefused: true,
		Work: work{
			Worker: "replica", Requested: at(7), Due: at(8), AccessChange: at(9), Unfinished: true,
			Ended: at(10), BusyUntil: at(11), Failures: 2, Inbox: "fingerprint",
		},
	}
}

func TestAStoreOfFormatOneCanBeRead(t *testing.T) {
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	data, err := os.ReadFile("testdata/format1.json")
	must(err)
	var entries map[string][]byte
	must(json.Unmarshal(data, &entries))
	store := consent.NewMemoryStore()
	for key, value := range entries {
		must(store.Put(t.Context(), consent.Entry{Key: key, Value: value}))
	}
	v, err := vault.Open(t.Context(), store, [][]byte{oldKey})
	must(err)
	want := storedRecord()
	got, err := vault.Get[record](t.Context(), v, personPrefix+v.Hash(want.WebID))
	must(err)
	if diff := cmp.Diff(want, got); diff != "" {
		t.Errorf("(-want +got):\n%s", diff)
	}
}
