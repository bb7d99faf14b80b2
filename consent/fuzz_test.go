package consent

import (
	"strings"
	"testing"

	"github.com/solid-dco/dco/vocab"
)

func FuzzRelativePathStaysInTheStorage(f *testing.F) {
	for _, path := range []string{"health/a.ttl", "/", "**/*.jpg", "a/../..", "%2e%2e/x", `a\..\..`, ".\t./x", "//other.example/"} {
		f.Add(path)
	}
	f.Fuzz(func(t *testing.T, path string) {
		request, err := NewRequest("https://pods.example/alice/card#me").Read(path).For(vocab.Marketing).Build()
		if err != nil || !request.hasRelativePath() {
			return
		}
		const storage = "https://pods.example/alice/"
		terms, _ := request.resolve(storage, "https://app.example/#id")
		for _, url := range append(terms.Resources, terms.Patterns...) {
			if !strings.HasPrefix(url, storage) {
				t.Errorf("%q became %s", path, url)
			}
		}
	})
}

func FuzzStoredEntry(f *testing.F) {
	f.Add([]byte(`{"version":1,"phase":"ended","request":{},"ending":{"cause":"withdrawn","at":"2026-01-01T00:00:00Z"},"duty":"handle"}`))
	f.Add([]byte(`{"version":1,"phase":"granted","receipt":[],"duty":"acknowledge"}`))
	f.Fuzz(func(t *testing.T, value []byte) {
		s, err := decodeState(Entry{Key: "CR-1", Value: value, Revision: 1})
		if err != nil {
			return
		}
		if (s.Phase == phaseEnded || s.Task == taskRevokeCallback || s.Task == taskAcknowledge) && s.Ending == nil {
			t.Errorf("an entry with no ending was read: %s", value)
		}
		_, _ = s.parseConsent("CR-1")
	})
}
