package scenario

import (
	"net/http"
	"strings"
	"testing"

	"github.com/solid-dco/dco/internal/solid/podhttp"
	"github.com/solid-dco/dco/internal/testkit/fixture"
	"github.com/solid-dco/dco/revoke"
	"github.com/solid-dco/dco/vocab"
)

// enrolment checks that one consent gives each resource its own modes and no others, by
// the client's checks and by the server's rules, and that one withdrawal closes them all.
func enrolment(t *testing.T, env *fixture.Env) {
	p, ctx := env.Pair(), t.Context()
	for _, path := range []string{"health/notes/a.ttl", "health/draft.txt", "results/a.ttl"} {
		p.Alice.Put(path)
	}
	c := p.AskAndGrant(p.Request("health/").Append("results/", "health/notes/").Write("health/*.txt"))

	// serverAllows sends a request that the client has not checked.
	serverAllows := func(method, url string) bool {
		var err error
		switch body := []byte("<#a> <#b> <#c> ."); method {
		case http.MethodGet:
			_, err = p.App.HTTP.Head(ctx, url)
		case http.MethodPost:
			_, err = p.App.HTTP.Post(ctx, url, "", "text/turtle", body)
		default:
			err = p.App.HTTP.Put(ctx, url, "text/turtle", body, podhttp.Precondition{})
		}
		if podhttp.Status(err) != http.StatusForbidden {
			env.Must(err)
		}
		return err == nil
	}
	allowed := []string{"GET health/fitness.ttl", "GET health/notes/a.ttl", "POST health/notes/", "POST results/", "PUT health/draft.txt"}
	for _, request := range allowed {
		method, path, _ := strings.Cut(request, " ")
		_, err := send(ctx, p.Client.HTTP(vocab.ServiceProvision), method, p.Alice.Storage+path)
		env.Must(err)
	}
	wantRefusedByServer := func(requests ...string) {
		t.Helper()
		for _, request := range requests {
			if method, path, _ := strings.Cut(request, " "); serverAllows(method, p.Alice.Storage+path) {
				t.Errorf("the server allows %s", request)
			}
		}
	}
	crossed := []string{"GET results/", "GET results/a.ttl", "POST health/", "PUT health/fitness.ttl", "PUT health/notes/a.ttl", "PUT results/a.ttl"}
	for _, request := range crossed {
		method, path, _ := strings.Cut(request, " ")
		_, err := send(ctx, p.Client.HTTP(vocab.ServiceProvision), method, p.Alice.Storage+path)
		env.WantDenied(err, vocab.ReasonMode)
	}
	wantRefusedByServer(crossed...)

	if left := p.Withdraw(c.ID).Recipients[0].Remaining; len(left) > 0 {
		t.Errorf("access remains: %v", left)
	}
	wantRefusedByServer(allowed...)
	p.AwaitAcknowledged(c.ID)
	env.Must(p.Handled.Are(revoke.Withdrawn, c.ID))
}
