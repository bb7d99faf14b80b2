package browser

import (
	"context"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/dashboard"
	"github.com/solid-dco/dco/consent/gate"
	"github.com/solid-dco/dco/internal/fakepod"
	"github.com/solid-dco/dco/internal/fakepod/account"
	"github.com/solid-dco/dco/internal/interop/rig"
	"github.com/solid-dco/dco/internal/solid/podhttp"
	"github.com/solid-dco/dco/internal/testkit/fixture"
	"github.com/solid-dco/dco/revoke"
	"github.com/solid-dco/dco/vocab"
)

func TestTheExample(t *testing.T) {
	t.Parallel()
	binary := filepath.Join(t.TempDir(), "dashboard")
	build := interruptibleCommand(t, "go", "build", "-ldflags=-w", "-o", binary, "./examples/dashboard")
	build.Dir = filepath.Join(rig.Dir(), "..", "..")
	if out, err := build.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	t.Run("every page of the sample is accessible", func(t *testing.T) {
		t.Parallel()
		runScript(t, "sample.mjs", scriptArgs{Link: startExample(t, binary, nil)}, nil)
	})
	t.Run("grants and withdraws on the real server", func(t *testing.T) {
		t.Parallel()
		grantAndWithdraw(t, binary, rig.CSS(t, rig.WAC), true)
	})
	t.Run("grants and withdraws without JavaScript", func(t *testing.T) {
		t.Parallel()
		grantAndWithdraw(t, binary, rig.Fake(t, rig.WAC).URL(), false)
	})
}

// startExample runs the example until the test ends, and returns its one-time link.
func startExample(t *testing.T, binary string, env []string, args ...string) string {
	t.Helper()
	cmd := interruptibleCommand(t, binary, append(args, "-zone", "UTC")...)
	cmd.Env, cmd.Stderr = append(os.Environ(), env...), t.Output()
	printed, err := cmd.StdoutPipe()
	must(t, err)
	must(t, cmd.Start())
	t.Cleanup(func() {
		_ = cmd.Wait() // its error is the interrupt, even after a clean exit
		if !cmd.ProcessState.Success() {
			t.Errorf("the example ended with %v", cmd.ProcessState)
		}
	})
	return readLink(t, printed)
}

// grantAndWithdraw runs the example on a Pod as a person would, and checks what
// an application can do after a grant and a withdrawal in the browser.
func grantAndWithdraw(t *testing.T, binary, server string, javaScript bool) {
	env, ctx := fixture.At(t, server), t.Context()
	alice, app := rig.Account(t, server, "alice"), env.Party("app")
	fitness, sleep := putSteps(t, env, alice, "health/fitness.ttl"), putSteps(t, env, alice, "health/sleep.ttl")
	link := startExample(t, binary, []string{"DCO_CLIENT_ID=" + alice.ClientID, "DCO_CLIENT_SECRET=" + alice.ClientSecret},
		"-webid", alice.WebID, "-allow-host", env.Hosts()[0], "-key", filepath.Join(t.TempDir(), "key.pem"))

	erased := make(chan struct{})
	client := app.Client(func(cfg *consent.Config) {
		cfg.OnRevoke = func(ctx context.Context, _ revoke.Event) error {
			select {
			case <-erased:
			case <-ctx.Done():
			}
			return ctx.Err()
		}
	})
	request, err := consent.NewRequest(alice.WebID).Read(fitness, sleep).For(vocab.ServiceProvision, vocab.Marketing).
		Holding(vocab.DataHealth).Until(time.Now().AddDate(1, 0, 0)).Build()
	must(t, err)
	pending, err := client.Ask(ctx, request)
	must(t, err)

	runScript(t, "withdraw.mjs", scriptArgs{Link: link, JavaScript: javaScript}, testSteps{
		"granted": func() string {
			c, err := pending.Wait(ctx)
			must(t, err)
			if left := time.Until(c.Terms.End); left > 7*24*time.Hour || left < 5*24*time.Hour {
				t.Errorf("the consent ends in %v, want within the seventh day", left)
			}
			resp, err := client.HTTP(vocab.ServiceProvision).Get(fitness)
			must(t, err)
			defer resp.Body.Close()
			if resp.StatusCode != http.StatusOK {
				t.Errorf("the application's read got %s", resp.Status)
			}
			env.WantDenied(client.Check(ctx, consent.Use{Resource: fitness, Purpose: vocab.Marketing}), vocab.ReasonPurpose)
			app.WantStatus(sleep, http.StatusForbidden)
			return c.ID
		},
		"withdrawn": func() string {
			app.WantStatus(fitness, http.StatusForbidden)
			env.WantDenied(client.CheckNow(ctx, consent.Use{Resource: fitness, Purpose: vocab.ServiceProvision}), vocab.ReasonWithdrawn)
			close(erased)
			env.Eventually(func() error {
				if n := client.Stats().Unfinished; n > 0 {
					return fmt.Errorf("%d consents are not acknowledged", n)
				}
				return nil
			})
			return ""
		},
	})
}

func putSteps(t *testing.T, env *fixture.Env, a account.Account, path string) string {
	t.Helper()
	c := podhttp.New(podhttp.Options{WebID: a.WebID, Login: consent.ClientCredentials(a.ClientID, a.ClientSecret), AllowHosts: env.Hosts()})
	defer c.Close()
	must(t, c.Put(t.Context(), a.Storage+path, "text/turtle", []byte(`<#today> <https://example.org/steps> 8042 .`), podhttp.Precondition{}))
	return a.Storage + path
}

func TestUnusualStatesAreAccessible(t *testing.T) {
	t.Parallel()
	p := fixture.InMemory(t, fakepod.Options{}).Pair()
	unblock := make(chan struct{})
	p.Fake.Intercept(func(w http.ResponseWriter, r *http.Request, next http.Handler) {
		select {
		case <-unblock:
			next.ServeHTTP(w, r)
		case <-r.Context().Done():
		}
	})
	link := startDashboard(t, dashboard.Config{Owner: p.Owner, History: func(ctx context.Context, limit int) ([]gate.Entry, error) {
		return gate.History(ctx, p.Alice.HTTP.HTTP(nil), p.Alice.Storage, limit)
	}})
	runScript(t, "states.mjs", scriptArgs{Link: link}, testSteps{
		"slow":    func() string { close(unblock); return "" },
		"empty":   func() string { addManyConsents(p); return "" },
		"crowded": func() string { p.Fake.SetOffline(true); return "" },
	})
}

// addManyConsents gives more consents than the picture has room for, and
// leaves a request whose text is long and full of markup.
func addManyConsents(p *fixture.Pair) {
	purposes := []vocab.Purpose{vocab.ServiceProvision, vocab.Marketing, vocab.RecruitmentApplicantCriminalBackgroundCheck, vocab.AcademicResearch, vocab.ServiceUsageAnalytics}
	p.Ask(p.Request("notes/" + strings.Repeat("long", 40)).Disclose(vocab.Disclosure{
		ControllerName: "\u202eknaB <img src=x onerror=alert(1)> " + strings.Repeat("W", 200),
		Description:    "<script>alert(1)</script> <a href=\"/\">Click</a>\nمرحبا بالعالم\n" + strings.Repeat("x", 300),
		NoticeURL:      "https://notice.example/" + strings.Repeat("y", 200),
	}))
	for i := range 10 {
		other := *p
		other.Client = p.Party(fmt.Sprint("app", i)).Client()
		for j := range 1 + i%4 {
			other.AskAndGrant(p.Request(fmt.Sprintf("folder-%d/item-%d", (i+j)%12, j)).For(purposes[:1+(i+2*j)%len(purposes)]...).
				Disclose(vocab.Disclosure{ControllerName: fmt.Sprint("Example Application ", i, strings.Repeat(" With More Words", i%3))}))
		}
	}
}
