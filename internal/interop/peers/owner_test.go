package peers

import (
	"errors"
	"fmt"
	"net/url"
	"testing"
	"time"

	"github.com/solid-dco/dco/internal/encoding/podurl"
	"github.com/solid-dco/dco/internal/interop/rig"
	"github.com/solid-dco/dco/internal/protocol/agent"
	"github.com/solid-dco/dco/internal/solid/identity"
	"github.com/solid-dco/dco/internal/solid/login"
	"github.com/solid-dco/dco/internal/solid/podhttp"
	"github.com/solid-dco/dco/internal/testkit/messagetest"
	"github.com/solid-dco/dco/receipt"
	"github.com/solid-dco/dco/vocab"
)

func newSubject(t *testing.T, server, name string) *agent.Agent {
	t.Helper()
	account := rig.Account(t, server, name)
	a, err := agent.Start(t.Context(), agent.Options{
		WebID: account.WebID, Login: login.ClientCredentials(account.ClientID, account.ClientSecret),
		Key: messagetest.Ed25519(name), AllowHosts: []string{must(url.Parse(server)).Host},
	}, agent.Subject)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(a.Close)
	return a
}

func receiptFor(subject *agent.Agent, record string, resources ...string) receipt.Receipt {
	return receipt.Receipt{Record: record, Terms: vocab.Terms{
		Subject: subject.WebID, Controller: messagetest.Controller, Resources: resources, Purposes: []vocab.Purpose{vocab.ServiceProvision},
	}}
}

// verifyUncached uses a new Verifier, which has nothing cached.
func verifyUncached(t *testing.T, server string, data []byte) error {
	v := receipt.NewVerifier(receipt.VerifierConfig{AllowHosts: []string{must(url.Parse(server)).Host}})
	defer v.Close()
	_, err := v.Verify(t.Context(), data)
	return err
}

func TestOnlyTheOwnerConsents(t *testing.T) {
	rig.Each(t, func(t *testing.T, server string) {
		alice, mallory := newSubject(t, server, "alice"), newSubject(t, server, "mallory")
		aliceResource, aliceRecord, malloryRecord := alice.Storage+"health/steps.ttl", alice.Storage+podurl.RecordsPath+"CR-1", mallory.Storage+podurl.RecordsPath+"CR-1"

		// Mallory claims Alice's storage everywhere that Mallory can write.
		if err := identity.Publish(t.Context(), mallory.HTTP, mallory.WebID, map[string]string{identity.StorageLink: alice.Storage}, nil); err != nil {
			t.Fatal(err)
		}
		claim := fmt.Sprintf("<%s> <%[3]s> <%[4]s> . <%[2]s> <%[3]s> <%[4]s> .", alice.Storage, mallory.Storage, identity.OwnerLink, mallory.WebID)
		if err := mallory.HTTP.Put(t.Context(), mallory.Storage+podurl.OwnerPath, "text/turtle", []byte(claim), podhttp.Precondition{}); err != nil {
			t.Fatal(err)
		}
		byPattern := receiptFor(mallory, malloryRecord)
		byPattern.Terms.Patterns = []string{server + "*/health/**"}

		for name, c := range map[string]struct {
			r      receipt.Receipt
			signer *agent.Agent
			want   error
		}{
			"Alice's own data":          {receiptFor(alice, aliceRecord, aliceResource), alice, nil},
			"Mallory's own data":        {receiptFor(mallory, malloryRecord, mallory.Storage+"notes/"), mallory, nil},
			"in Alice's name":           {receiptFor(alice, aliceRecord, aliceResource), mallory, receipt.ErrUnknownKey},
			"for Alice's data":          {receiptFor(mallory, malloryRecord, aliceResource), mallory, receipt.ErrNotOwner},
			"among Mallory's own":       {receiptFor(mallory, malloryRecord, mallory.Storage+"a", aliceResource), mallory, receipt.ErrNotOwner},
			"for the whole host":        {receiptFor(mallory, malloryRecord, server), mallory, receipt.ErrNotOwner},
			"by a pattern":              {byPattern, mallory, receipt.ErrNotOwner},
			"with Alice's record":       {receiptFor(mallory, aliceRecord, mallory.Storage+"a"), mallory, receipt.ErrNotOwner},
			"with a record that climbs": {receiptFor(mallory, mallory.Storage+"../"+aliceRecord[len(server):], mallory.Storage+"a"), mallory, receipt.ErrNotOwner},
		} {
			if err := verifyUncached(t, server, must(receipt.Issue(c.r, c.signer.Key))); !errors.Is(err, c.want) {
				t.Errorf("%s: got %v, want %v", name, err, c.want)
			}
		}
	})
}

func TestKeysRotateOnAPod(t *testing.T) {
	rig.Each(t, func(t *testing.T, server string) {
		a, ctx := newSubject(t, server, "alice"), t.Context()
		oldID, retired := must(identity.KeyID(a.WebID, a.Key.Public())), time.Now()
		r := receiptFor(a, a.Storage+podurl.RecordsPath+"CR-1", a.Storage+"health/")
		r.Issued = retired.Add(-time.Millisecond)
		before := must(receipt.Issue(r, a.Key))
		r.Issued = retired.Add(time.Millisecond)
		after, renewed := must(receipt.Issue(r, a.Key)), must(receipt.Issue(r, messagetest.RSA()))
		expect := func(what string, data []byte, want error) {
			t.Helper()
			if err := verifyUncached(t, server, data); !errors.Is(err, want) {
				t.Errorf("%s: got %v, want %v", what, err, want)
			}
		}

		if err := errors.Join(
			identity.Publish(ctx, a.HTTP, a.WebID, nil, messagetest.RSA().Public()),
			identity.RetireKey(ctx, a.HTTP, a.WebID, oldID, retired),
		); err != nil {
			t.Fatal(err)
		}
		expect("signed before retirement", before, nil)
		expect("signed after retirement", after, receipt.ErrRetiredKey)
		expect("signed with the new key", renewed, nil)

		saved := must(a.HTTP.Get(ctx, a.WebID, "text/turtle")).Body
		if _, err := must(receipt.NewOfflineVerifier(receipt.SavedProfile{Data: saved})).Verify(ctx, before); err != nil {
			t.Errorf("offline, from the profile as the server sends it: %v", err)
		}

		if err := identity.RemoveKey(ctx, a.HTTP, a.WebID, oldID); err != nil {
			t.Fatal(err)
		}
		expect("signed with a removed key", before, receipt.ErrUnknownKey)
	})
}
