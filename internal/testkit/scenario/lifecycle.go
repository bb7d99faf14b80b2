package scenario

import (
	"context"
	"crypto/rand"
	"crypto/rsa"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/owner"
	"github.com/solid-dco/dco/internal/testkit/fixture"
	"github.com/solid-dco/dco/receipt"
	"github.com/solid-dco/dco/revoke"
	"github.com/solid-dco/dco/vocab"
)

// lifecycleByPush polls only once an hour, so that nothing but push can deliver
// the withdrawal. There are two sockets: one for the inbox, one for the record.
func lifecycleByPush(t *testing.T, env *fixture.Env) {
	p := env.Pair(func(c *consent.Config) { c.PollInterval, c.MaxStale = time.Hour, time.Hour })
	runLifecycle(t, p, 2)
}

func lifecycleByPolling(t *testing.T, env *fixture.Env) {
	key, err := rsa.GenerateKey(rand.Reader, 2048)
	env.Must(err)
	p := env.Pair(func(c *consent.Config) {
		c.NoPush, c.PollInterval, c.MaxStale, c.Key = true, time.Second/2, time.Hour, key
	})
	p.Owner = p.Alice.Owner(func(c *owner.Config) { c.Key = key })
	runLifecycle(t, p, 0)
}

// runLifecycle takes one consent through request, grant, use, withdrawal and
// acknowledgement. While it is in force, the client must have wantSockets open.
func runLifecycle(t *testing.T, p *fixture.Pair, wantSockets int) {
	ctx, url := t.Context(), p.Use.Resource
	p.WantDenied(p.Check(), vocab.ReasonNoConsent)
	p.App.WantStatus(url, http.StatusForbidden)

	granted := p.AskAndGrant(p.Request().Until(time.Now().Add(time.Hour)))
	verifier := receipt.NewVerifier(receipt.VerifierConfig{AllowHosts: p.Hosts()})
	defer verifier.Close()
	r, err := verifier.Verify(ctx, granted.Receipt)
	p.Must(err)
	if !r.Terms.Equal(granted.Terms) || r.Terms.Controller != p.App.WebID {
		t.Errorf("the receipt says %+v, want %+v", r.Terms, granted.Terms)
	}
	if body, err := send(ctx, p.Client.HTTP(vocab.ServiceProvision), http.MethodGet, url); err != nil || !strings.Contains(body, "8042") {
		t.Errorf("reading gave %q, %v", body, err)
	}
	_, err = send(ctx, p.Client.HTTP(vocab.Marketing), http.MethodGet, url)
	p.WantDenied(err, vocab.ReasonPurpose)
	_, err = send(ctx, p.Client.HTTP(vocab.ServiceProvision), http.MethodDelete, url)
	p.WantDenied(err, vocab.ReasonMode)
	p.Eventually(func() error {
		if state := p.Client.Stats().Push; state.Sockets != wantSockets || state.Push != (wantSockets > 0) {
			return fmt.Errorf("push is %+v, want %d sockets", state, wantSockets)
		}
		return nil
	})

	p.Withdraw(granted.ID)
	ended := p.AwaitAcknowledged(granted.ID)
	p.Must(p.Handled.Are(revoke.Withdrawn, granted.ID))
	if ended.Cause != revoke.Withdrawn || len(ended.Recipients[0].Remaining) > 0 {
		t.Errorf("the owner sees %+v", ended)
	}
	p.WantDenied(p.Check(), vocab.ReasonWithdrawn)
	p.App.WantStatus(url, http.StatusForbidden)
	p.Alice.WantStatus(url, http.StatusOK)
	awaitEmptyInboxes(p)
}

// awaitEmptyInboxes waits until both parties have dealt with all their messages.
// It calls Owner.Requests, because that makes the owner read its inbox.
func awaitEmptyInboxes(p *fixture.Pair) {
	p.TB.Helper()
	p.Eventually(func() error {
		_, err := p.Owner.Requests(p.TB.Context())
		if n := p.App.CountDocuments("notices/") + p.Alice.CountDocuments("inbox/"); n > 0 {
			return fmt.Errorf("%d messages are left in the inboxes", n)
		}
		return err
	})
}

// send makes a request, and returns the body of the reply. Any status from 300
// up is an error.
func send(ctx context.Context, hc *http.Client, method, url string) (string, error) {
	var body io.Reader
	if method == http.MethodPut || method == http.MethodPost {
		body = strings.NewReader("<#a> <#b> <#c> .")
	}
	req, err := http.NewRequestWithContext(ctx, method, url, body)
	if err != nil {
		return "", err
	}
	if body != nil {
		req.Header.Set("Content-Type", "text/turtle")
	}
	resp, err := hc.Do(req)
	if err != nil {
		return "", err
	}
	defer resp.Body.Close()
	if resp.StatusCode >= http.StatusMultipleChoices {
		return "", errors.New(resp.Status)
	}
	text, err := io.ReadAll(resp.Body)
	return string(text), err
}

// repeatedSetUp starts a second owner and client on Pods that are already set
// up, and checks that neither writes anything.
func repeatedSetUp(t *testing.T, env *fixture.Env) {
	p := env.Pair()
	readOnly := fixture.RoundTripper(func(r *http.Request) (*http.Response, error) {
		if isWrite(r) {
			t.Errorf("set-up was done, and yet: %s %s", r.Method, r.URL)
		}
		return env.Transport.RoundTrip(r)
	})
	p.Alice.Owner(func(c *owner.Config) { c.Transport = readOnly })
	p.App.Client(func(c *consent.Config) { c.Transport, c.NoPush = readOnly, true })

	// Others can post to an inbox, but can read none of the consent containers.
	p.Ask(p.Request())
	for _, dir := range []string{"", "inbox/", "records/", "ledgers/"} {
		p.App.WantStatus(p.Alice.ConsentURL(dir), http.StatusForbidden)
	}
	p.Alice.WantStatus(p.App.ConsentURL("notices/"), http.StatusForbidden)
}

// isWrite reports whether r changes a Pod. Paths that start with "/." are the
// server's own endpoints, for tokens and notifications.
func isWrite(r *http.Request) bool {
	return r.Method != http.MethodGet && r.Method != http.MethodHead && r.Method != http.MethodOptions && !strings.HasPrefix(r.URL.Path, "/.")
}

// clientRestart withdraws one consent and grants another while the client is
// stopped. A new client on the same store must run the callbacks for both.
func clientRestart(t *testing.T, env *fixture.Env) {
	store := consent.NewMemoryStore()
	withStore := func(c *consent.Config) { c.Store = store }
	p := env.Pair(withStore)
	withdrawn, kept := p.AskAndGrant(p.Request()), p.AskAndGrant(p.Request("notes.ttl"))
	unanswered := p.Ask(p.Request("later.ttl"))
	env.Must(p.Client.Close())

	if state := p.Withdraw(withdrawn.ID).Recipients[0].State; state != owner.Delivered {
		t.Errorf("the stopped application is %s, want delivered", state)
	}
	_, err := p.Owner.Grant(t.Context(), unanswered.ID, unanswered.Terms)
	env.Must(err)

	onGrantIDs := make(chan string, 1)
	p.Client = p.App.Client(withStore, p.Handled.SetAsHandler, func(c *consent.Config) {
		c.OnGrant = func(_ context.Context, _ *consent.Client, c consent.Consent) error {
			onGrantIDs <- c.ID
			return nil
		}
	})
	env.WantDenied(p.Check(), vocab.ReasonWithdrawn)
	p.AwaitAcknowledged(withdrawn.ID)
	env.Must(p.Handled.Are(revoke.Withdrawn, withdrawn.ID))
	env.Must(p.Client.Check(t.Context(), consent.Use{Resource: kept.Terms.Resources[0], Purpose: vocab.ServiceProvision}))
	if id := <-onGrantIDs; id != unanswered.ID {
		t.Errorf("OnGrant ran for %s, want %s", id, unanswered.ID)
	}

	// The receipt cannot bring the consent back.
	again, err := p.Client.Add(t.Context(), withdrawn.Receipt)
	env.Must(err)
	if again.Ended == nil {
		t.Error("adding the receipt again revived the consent")
	}
	env.WantDenied(p.Check(), vocab.ReasonWithdrawn)
	if all, err := p.Client.Consents(t.Context()); err != nil || len(all) != 3 {
		t.Errorf("the client lists %d consents (%v), want 3", len(all), err)
	}
}

// subscriberWithoutClient checks that a revoke.Subscriber alone hears of a
// withdrawal, runs its handler and acknowledges.
func subscriberWithoutClient(t *testing.T, env *fixture.Env) {
	p := env.Pair()
	granted := p.AskAndGrant(p.Request())
	env.Must(p.Client.Close())

	sub, err := revoke.NewSubscriber(t.Context(), revoke.Config{
		WebID: p.App.WebID, Login: p.App.Login, Key: p.App.Key, AllowHosts: env.Hosts(), OnRevoke: p.Handled.Handle, PollInterval: time.Hour,
	})
	env.Must(err)
	defer func() { env.Must(sub.Close()) }()
	env.Must(sub.Watch(t.Context(), granted.Receipt))
	env.Eventually(func() error {
		if state := sub.State(); !state.Push || state.Sockets != 2 {
			return fmt.Errorf("the subscriber's state is %+v", state)
		}
		return nil
	})

	// No notice is sent, so only the channel on the record can tell.
	p.Alice.Edit(p.Alice.ConsentURL("records/"+granted.ID), "dco:Active", "dco:Revoked")
	p.AwaitAcknowledged(granted.ID)
	env.Must(p.Handled.Are(revoke.Withdrawn, granted.ID))
	p.Reconcile()
	p.App.WantStatus(p.Use.Resource, http.StatusForbidden)
}

// keyRotation checks that a receipt still verifies after its key is retired, and
// no longer after the key is removed. The consent can be withdrawn even then.
func keyRotation(t *testing.T, env *fixture.Env) {
	p, ctx := env.Pair(), t.Context()
	granted := p.AskAndGrant(p.Request())
	verify := func() (*receipt.Receipt, error) {
		v := receipt.NewVerifier(receipt.VerifierConfig{AllowHosts: env.Hosts()})
		defer v.Close()
		return v.Verify(ctx, granted.Receipt)
	}
	first, err := verify()
	env.Must(err)
	if err := p.Owner.RetireKey(ctx, first.KeyID); err == nil {
		t.Error("the key in use was retired")
	}

	p.Alice.Key, err = receipt.GenerateKey()
	env.Must(err)
	p.Owner = p.Alice.Owner()
	env.Advance(2 * time.Second)
	env.Must(p.Owner.RetireKey(ctx, first.KeyID))
	_, err = verify()
	env.Must(err)
	p.AskAndGrant(p.Request("notes.ttl")) // the client has the old profile cached

	env.Must(p.Owner.RemoveKey(ctx, first.KeyID))
	if _, err := verify(); !errors.Is(err, receipt.ErrUnknownKey) {
		t.Errorf("under a removed key, verifying gives %v", err)
	}
	p.Withdraw(granted.ID)
	p.AwaitAcknowledged(granted.ID)
	p.App.WantStatus(p.Use.Resource, http.StatusForbidden)
}
