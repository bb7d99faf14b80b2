package gatetest

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/gate"
	"github.com/solid-dco/dco/internal/solid/identity"
	"github.com/solid-dco/dco/internal/solid/podhttp"
	"github.com/solid-dco/dco/receipt"
	"github.com/solid-dco/dco/vocab"
)

// checkClientActsOnRefusals gives the client three consents to one document: one whose
// key is then removed, one that is then withdrawn, and one that stays good.
func checkClientActsOnRefusals(t *testing.T, env suiteEnv) {
	ctx, url := t.Context(), env.Alice.Put("data/thrice")
	terms := env.Terms(url)
	terms.Modes = vocab.Read | vocab.Write

	stolen := *env.Alice
	var err error
	stolen.Key, err = receipt.GenerateKey()
	env.Must(err)
	keyID, err := identity.KeyID(stolen.WebID, stolen.Key.Public())
	env.Must(err)
	env.Must(identity.Publish(ctx, stolen.HTTP, stolen.WebID, nil, stolen.Key.Public()))
	dead, withdrawn, good := env.Issue(env.Alice, "dead", terms), env.Issue(env.Alice, "withdrawn", terms), env.Issue(env.Alice, "good", terms)
	dead.Receipt = dead.Sign(t, &stolen, time.Now())
	for _, c := range []ManualConsent{dead, withdrawn, good} {
		env.DeliverReceipt(c)
	}
	env.Must(identity.RemoveKey(ctx, stolen.HTTP, stolen.WebID, keyID))
	env.Must(withdrawn.Write(t, env.Alice.HTTP, vocab.Revoked))

	client := env.Client.HTTP(vocab.ServiceProvision)
	for range 2 {
		put, err := http.NewRequestWithContext(ctx, http.MethodPut, url, strings.NewReader("sent again"))
		env.Must(err)
		put.Header.Set("Content-Type", "text/plain")
		Send(t, client.Transport, put).WantSuccess()
	}
	if doc, err := env.Alice.HTTP.Get(ctx, url, ""); err != nil || string(doc.Body) != "sent again" {
		t.Errorf("the document is %+v (%v)", doc, err)
	}
	rejections := 0
	for _, e := range env.History(env.Alice) {
		if e.Resource == url && e.Reason == gate.ReasonReceipt {
			rejections++
		}
	}
	if rejections != 1 {
		t.Errorf("the dead receipt was presented %d times, want once", rejections)
	}

	// Once the gate has said that a record is gone or withdrawn, checks say so too.
	for id, c := range map[string]struct {
		end  func(ManualConsent) error
		want vocab.Reason
	}{
		"told-withdrawn": {func(c ManualConsent) error { return c.Write(t, env.Alice.HTTP, vocab.Revoked) }, vocab.ReasonWithdrawn},
		"told-gone":      {func(c ManualConsent) error { return env.Alice.HTTP.Delete(ctx, c.Record, podhttp.Precondition{}) }, vocab.ReasonRecordGone},
	} {
		use := consent.Use{Resource: env.Alice.Put("data/" + id), Purpose: vocab.ServiceProvision}
		issued := env.Issue(env.Alice, id, env.Terms(use.Resource))
		env.DeliverReceipt(issued)
		env.Must(env.Client.Check(ctx, use))
		env.Must(c.end(issued))
		resp, err := client.Do(Call{URL: use.Resource}.Request(t))
		if err == nil {
			_ = resp.Body.Close()
		}
		env.WantDenied(err, c.want)
		env.WantDenied(env.Client.Check(ctx, use), c.want)
	}
}
