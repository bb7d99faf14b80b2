package protocol

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/owner"
	"github.com/solid-dco/dco/internal/encoding/podurl"
	"github.com/solid-dco/dco/internal/interop/rig"
	"github.com/solid-dco/dco/internal/solid/identity"
	"github.com/solid-dco/dco/internal/solid/podhttp"
	"github.com/solid-dco/dco/internal/testkit/fixture"
	"github.com/solid-dco/dco/receipt"
	"github.com/solid-dco/dco/vocab"
)

// overwriteProfile leaves a profile with its issuer and the given statements.
func overwriteProfile(t *testing.T, p *fixture.Party, server, statements string) {
	t.Helper()
	text := fmt.Sprintf("<#me> <http://www.w3.org/ns/solid/terms#oidcIssuer> <%s>.\n%s", server, statements)
	must(t, p.HTTP.Put(t.Context(), p.WebID, "text/turtle", []byte(text), podhttp.Precondition{}))
}

func TestSetUpEditsProfilesThatOnlyAServerAccepts(t *testing.T) {
	for name, statements := range map[string]string{
		"Latin-1":   "<#me> <urn:name> 'Jos\xe9'.",
		"surrogate": `<#me> <urn:name> "\uD83D\uDE00".`,
		"quoted":    "<< <#me> <urn:age> 30 >> <urn:since> 2020. <#me> <urn:knows> <#bob> {| <urn:since> 2021 |}.",
	} {
		t.Run(name, func(t *testing.T) {
			server := rig.CSS(t, rig.WAC)
			env := fixture.At(t, server)
			p := &fixture.Pair{Env: env, Alice: env.Party("alice"), App: env.Party("app")}
			p.Use = consent.Use{Resource: p.Alice.Put("health/fitness.ttl"), Purpose: vocab.ServiceProvision}
			overwriteProfile(t, p.Alice, server, statements)
			overwriteProfile(t, p.App, server, statements)
			p.Owner, p.Client = p.Alice.Owner(), p.App.Client()
			p.AskAndGrant(p.Request())
			must(t, p.Check())
		})
	}
}

func TestLostKeysArePutBackAndARemovedOneIsNot(t *testing.T) {
	rig.Each(t, func(t *testing.T, server string) {
		ctx, p := t.Context(), fixture.At(t, server).Pair()
		id, stolen := p.AskAndGrant(p.Request()).ID, p.Alice.Key
		var keyIDs []string
		for range 2 {
			keyID, err := identity.KeyID(p.Alice.WebID, p.Alice.Key.Public())
			must(t, err)
			keyIDs = append(keyIDs, keyID)
			p.Alice.Key, err = receipt.GenerateKey()
			must(t, err)
			p.Owner = p.Alice.Owner()
		}
		must(t, errors.Join(p.Owner.RemoveKey(ctx, keyIDs[0]), p.Owner.RetireKey(ctx, keyIDs[1])))
		overwriteProfile(t, p.Alice, server, "")

		p.Owner = p.Alice.Owner(func(cfg *owner.Config) { cfg.Key = stolen })
		p.Withdraw(id)
		if err := p.Owner.Reconcile(ctx); !errors.Is(err, identity.ErrKeyRemoved) {
			t.Errorf("Reconcile = %v", err)
		}
		profile, err := identity.NewDirectory(p.App.HTTP, nil).Profile(ctx, p.Alice.WebID)
		must(t, err)
		_, relisted := profile.Key(keyIDs[0])
		if retired, _ := profile.Key(keyIDs[1]); relisted || retired.Retired.IsZero() || len(profile.Keys) != 2 || profile.SubjectInbox == "" {
			t.Errorf("the profile is %+v", profile)
		}
		p.App.WantStatus(p.Alice.Storage+podurl.KeysPath, http.StatusForbidden)
	})
}

func TestAPrivateRootStopsOnlyGranting(t *testing.T) {
	rig.Each(t, func(t *testing.T, server string) {
		ctx, p := t.Context(), fixture.At(t, server).Pair()
		id, pending := p.AskAndGrant(p.Request()).ID, p.Ask(p.Request())
		root, err := p.Alice.HTTP.Head(ctx, p.Alice.Storage)
		must(t, err)
		rules, public := root.Links("acl")[0], "foaf:Agent"
		if strings.HasSuffix(rules, ".acr") {
			public = "acp:PublicAgent"
		}
		p.Alice.Edit(rules, public, "<urn:nobody>")
		_, err = p.App.HTTP.Anonymous().Head(ctx, p.Alice.Storage)
		wantStatus(t, err, http.StatusUnauthorized)
		overwriteProfile(t, p.Alice, server, "")

		p.Owner = p.Alice.Owner()
		if _, err := p.Owner.Grant(ctx, pending.ID, pending.Terms); !strings.Contains(fmt.Sprint(err), "root") {
			t.Errorf("Grant = %v", err)
		}
		p.Withdraw(id)
		p.App.WantStatus(p.Use.Resource, http.StatusForbidden)
	})
}

func TestAMistypedWebIDIsCorrected(t *testing.T) {
	rig.Each(t, func(t *testing.T, server string) {
		alice := fixture.At(t, server).Party("alice")
		card, cfg := podurl.Document(alice.WebID), alice.OwnerConfig()
		for _, typed := range []string{card, card + "/#me", card + "%23me", alice.Storage, strings.Replace(alice.WebID, "alice", "Alice", 1)} {
			cfg.WebID = typed
			if _, err := owner.New(t.Context(), cfg); !strings.Contains(fmt.Sprint(err), fmt.Sprintf("WebID %q", alice.WebID)) {
				t.Errorf("%s: %v", typed, err)
			}
		}
		alice.Owner(func(cfg *owner.Config) { cfg.WebID = strings.Replace(alice.WebID, "localhost", "LocalHost", 1) })
	})
}

func TestAnOwnerLogsInGrantsAndWithdrawsUnderARateLimit(t *testing.T) {
	p := fixture.At(t, rig.CSS(t, rig.WAC)).Pair()
	pending := p.Ask(p.Request("health/"))
	var requests atomic.Int32
	p.Owner = p.Alice.Owner(func(cfg *owner.Config) {
		cfg.Transport = fixture.RoundTripper(func(r *http.Request) (*http.Response, error) {
			if requests.Add(1)%4 == 0 {
				return &http.Response{StatusCode: http.StatusTooManyRequests, Body: http.NoBody}, nil
			}
			return p.Transport.RoundTrip(r)
		})
	})
	_, err := p.Owner.Grant(t.Context(), pending.ID, pending.Terms)
	must(t, err)
	p.App.WantStatus(p.Use.Resource, http.StatusOK)
	p.Withdraw(pending.ID)
	p.App.WantStatus(p.Use.Resource, http.StatusForbidden)
}

func TestTheStartOfAnOverlongListingNamesChildren(t *testing.T) {
	alice := newAgent(t, rig.CSS(t, rig.WAC), "alice")
	for i := range 6 {
		_, err := alice.client.Post(t.Context(), alice.Storage, fmt.Sprint(i, strings.Repeat("é", 100)), "text/plain", []byte("junk"))
		must(t, err)
	}
	whole, err := alice.client.List(t.Context(), alice.Storage)
	must(t, err)
	alice.interceptNext(func(r *http.Request, next http.RoundTripper) (*http.Response, error) {
		resp, err := next.RoundTrip(r)
		if err != nil {
			return nil, err
		}
		defer resp.Body.Close()
		body, err := io.ReadAll(resp.Body)
		resp.Body = io.NopCloser(strings.NewReader(string(body[:len(body)/2]) + strings.Repeat(" ", 33<<20)))
		return resp, err
	})
	start, err := alice.client.ListStart(t.Context(), alice.Storage)
	if err != nil || !start.Partial || len(start.Children) < 3 {
		t.Fatalf("ListStart = %+v, %v", start, err)
	}
	for _, child := range start.Children {
		if !slices.ContainsFunc(whole, func(c podhttp.Child) bool { return c.URL == child.URL }) {
			t.Errorf("%s is no child", child.URL)
		}
	}
}
