package compat

import (
	"bytes"
	"errors"
	"fmt"
	"net/http"
	"testing"
	"time"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/internal/fakepod"
	"github.com/solid-dco/dco/internal/interop/compat/peer"
	"github.com/solid-dco/dco/internal/testkit/gatetest"
	"github.com/solid-dco/dco/vocab"
)

// A current replica looks up a refusal that the released client stored, and then forgets
// it and an expired consent. The released client sees only the markers, while its own
// clock and the record still say that the consent is in force.
func releasedClientMeetsMarkers(t *testing.T, released string) {
	s, ctx := newSession(t, gatetest.Fake(t, fakepod.Options{}).URL, released, released), t.Context()
	s.askAndRefuse()
	granted := s.askAndGrant()
	receipt := call[peer.Answer](s.client, "Wait", granted.ID).Receipt
	s.wantCheck(s.use, "")

	store := consent.NewMemoryStore()
	for _, e := range call[[]consent.Entry](s.client, "Entries", peer.None{}) {
		s.Must(store.Put(ctx, consent.Entry{Key: e.Key, Value: e.Value}))
	}
	current := s.app.Client(func(c *consent.Config) { c.Store, c.ForgetAfter = store, time.Hour })
	refusals, err := current.RefusalsOf(ctx, s.alice.WebID)
	if err != nil || len(refusals) != 1 || refusals[0].Terms.Resources[0] != s.use.Resource || time.Since(refusals[0].Refused) > time.Hour {
		t.Fatalf("got %+v and %v, want the refusal", refusals, err)
	}
	var markers []consent.Entry
	s.Eventually(func() error {
		s.Advance(time.Hour)
		markers = nil
		return store.Scan(ctx, 0, func(e consent.Entry) error {
			if bytes.Contains(e.Value, []byte(s.alice.Storage)) {
				return fmt.Errorf("%s is not forgotten", e.Key)
			}
			markers = append(markers, e)
			return nil
		})
	})
	s.Must(current.Close())
	wantEqual(t, "the number of markers", 2, len(markers))

	s.client.do("Store", markers)
	s.Eventually(func() error {
		if call[vocab.Reason](s.client, "Check", s.use) != vocab.ReasonExpired {
			return errors.New("the running client does not take the consent as expired")
		}
		return nil
	})
	s.client.stop()
	s.client = start(t, s.Env, released, "Client", s.app, markers...)
	if err := s.client.rpc.Call("Client.Add", receipt, new(string)); err == nil {
		t.Error("the released client added a forgotten consent")
	}
	s.wantCheck(s.use, vocab.ReasonNoConsent)
	s.app.WantStatus(s.use.Resource, http.StatusOK) // so only the marker stands in the way
	wantEqual(t, "the entries", len(markers), len(call[[]consent.Entry](s.client, "Entries", peer.None{})))
	wantEqual(t, "the handler's calls", nil, call[[]peer.Ending](s.client, "Handled", peer.None{}))
}
