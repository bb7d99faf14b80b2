package receipt_test

import (
	"bytes"
	"errors"
	"slices"
	"testing"

	"github.com/solid-dco/dco/internal/testkit/messagetest"
	"github.com/solid-dco/dco/receipt"
)

func TestASavedProfileReadsHoweverItWasSaved(t *testing.T) {
	clean := fixture("profile.ttl")
	for name, data := range map[string][]byte{
		"clean":         clean,
		"BOM and CRLF":  slices.Concat([]byte("\uFEFF"), bytes.ReplaceAll(clean, []byte("\n"), []byte("\r\n"))),
		"relative IRIs": bytes.ReplaceAll(clean, []byte("https://alice.pod.example/profile/card"), nil),
	} {
		for _, webID := range []string{"", alice} {
			v := must(receipt.NewOfflineVerifier(receipt.SavedProfile{WebID: webID, Data: data}))
			if _, err := v.Verify(t.Context(), fixture("eddsa.json")); err != nil {
				t.Errorf("%s, as %q: %v", name, webID, err)
			}
			v.Close()
		}
	}
}

func TestASavedProfileIsTrustedOnlyForItsWebID(t *testing.T) {
	key := messagetest.Ed25519("app")
	forged := must(receipt.Issue(receipt.Receipt{Terms: fitnessTerms()}, key))
	own := must(receipt.KeyTurtle(app, key.Public()))
	claiming := slices.Concat(own, must(receipt.KeyTurtle(alice, key.Public())))
	for name, profiles := range map[string][]receipt.SavedProfile{
		"someone else's":        {{Data: own}},
		"claiming her key":      {{WebID: app, Data: claiming}},
		"beside her own":        {{WebID: app, Data: claiming}, {WebID: alice, Data: fixture("profile.ttl")}},
		"hers, without the key": {{Data: fixture("profile.ttl")}},
	} {
		if _, err := must(receipt.NewOfflineVerifier(profiles...)).Verify(t.Context(), forged); !errors.Is(err, receipt.ErrUnknownKey) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestAChainNeedsEverySignersProfile(t *testing.T) {
	hers := fixture("profile.ttl")
	if _, err := must(receipt.NewOfflineVerifier(receipt.SavedProfile{Data: hers})).Verify(t.Context(), fixture("chain.json")); !errors.Is(err, receipt.ErrUnknownKey) {
		t.Errorf("with one profile: got %v", err)
	}
	both := slices.Concat(hers, fixture("controller.ttl"))
	if _, err := must(receipt.NewOfflineVerifier(receipt.SavedProfile{Data: both})).Verify(t.Context(), fixture("chain.json")); err != nil {
		t.Errorf("with both in one file: %v", err)
	}
}

func TestUnusableProfilesAreReportedAtOnce(t *testing.T) {
	hers := fixture("profile.ttl")
	for name, profiles := range map[string][]receipt.SavedProfile{
		"none":            nil,
		"a web page":      {{Data: []byte("<!doctype html><title>Log in</title>")}},
		"the wrong WebID": {{WebID: app, Data: hers}},
		"two unnamed":     {{Data: hers}, {Data: hers}},
		"one twice":       {{WebID: alice, Data: hers}, {WebID: alice, Data: hers}},
	} {
		if _, err := receipt.NewOfflineVerifier(profiles...); err == nil {
			t.Errorf("%s: no error", name)
		}
	}
}
