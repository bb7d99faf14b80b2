package browser

import (
	"bufio"
	"bytes"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/internal/interop/rig"
	"github.com/solid-dco/dco/internal/testkit/fixture"
	"github.com/solid-dco/dco/vocab"
)

func TestSayingYesInABrowser(t *testing.T) {
	t.Parallel()
	server := rig.CSS(t, rig.WAC)
	env := fixture.At(t, server)
	steps := startWebapp(t, "-server", server)
	second := startStudy(t, env, steps.portal)

	reportFile := filepath.Join(t.TempDir(), "report.json")
	runScript(t, "sayingyes.mjs", scriptArgs{Link: steps.url}, testSteps{
		"begin": func() string {
			reply, err := json.Marshal(map[string]string{"email": steps.email, "password": steps.password, "secondApp": second.url, "reportFile": reportFile})
			must(t, err)
			return string(reply)
		},
		"granted": func() string {
			env.Eventually(func() error { return steps.wantCopies(1) })
			return ""
		},
		"withdrawn": func() string {
			must(t, steps.wantCopies(0)) // at once, since the application has acknowledged
			return ""
		},
	})
	var report browserReport
	encoded, err := os.ReadFile(reportFile)
	must(t, err)
	must(t, json.Unmarshal(encoded, &report))

	t.Logf("clicks: %d", report.First.Clicks)
	t.Logf("the second application took %d", report.Second.Clicks)
	if report.First.Clicks > 10 || report.First.Passwords != 1 {
		t.Errorf("the first visit took %+v, want at most 10 clicks and one password", report.First)
	}
	if report.Second.Clicks > 6 || report.Second.Passwords != 0 {
		t.Errorf("the second application took %+v, want at most 6 clicks and no password", report.Second)
	}
	report.wantNoLoginSent(t, steps.password)
	if diff := cmp.Diff([]string{second.webID}, loginsIn(second.received())); diff != "" {
		t.Errorf("whose tokens the second application got from the server (-want +got):\n%s", diff)
	}
}

func TestTheWebappNeedsNoServer(t *testing.T) {
	t.Parallel()
	runScript(t, "demo.mjs", scriptArgs{Link: startWebapp(t).url}, nil)
}

// A browserReport is what sayingyes.mjs counted and overheard.
type browserReport struct {
	First, Second struct{ Clicks, Passwords int }
	SentToApps    []struct{ URL, Rest string } // Rest has the headers and the body
	Codes         []string                     // the provider's authorization codes
	LoginCookies  []string                     // the provider's and the portal's
}

// wantNoLoginSent checks that the browser gave the applications two introductions,
// and nothing that logs in as the person or can be exchanged for a token.
func (r *browserReport) wantNoLoginSent(t *testing.T, password string) {
	t.Helper()
	if len(r.Codes) == 0 || len(r.LoginCookies) == 0 {
		t.Fatalf("overheard %d codes and %d cookies, want some of each", len(r.Codes), len(r.LoginCookies))
	}
	params := map[string]int{}
	for _, sent := range r.SentToApps {
		address, err := url.Parse(sent.URL)
		must(t, err)
		for name := range address.Query() {
			params[name]++
		}
		text := sent.URL + " " + sent.Rest
		isSent := func(secret string) bool { return strings.Contains(text, secret) }
		if isSent(password) || slices.ContainsFunc(r.Codes, isSent) || slices.ContainsFunc(r.LoginCookies, isSent) || len(loginsIn(text)) > 0 {
			t.Errorf("an application was sent a secret of the person's: %s", text)
		}
	}
	if diff := cmp.Diff(map[string]int{"introduction": 2, "answered": 2}, params); diff != "" {
		t.Errorf("the query parameters that the applications got (-want +got):\n%s", diff)
	}
}

var jwtPayload = regexp.MustCompile(`eyJ[\w-]+\.([\w-]+)\.`)

// loginsIn returns the WebIDs of the access tokens and ID tokens in text, once each.
func loginsIn(text string) []string {
	var webIDs []string
	for _, match := range jwtPayload.FindAllStringSubmatch(text, -1) {
		var claims struct{ WebID string }
		payload, err := base64.RawURLEncoding.DecodeString(match[1])
		if err == nil && json.Unmarshal(payload, &claims) == nil && claims.WebID != "" {
			webIDs = append(webIDs, claims.WebID)
		}
	}
	slices.Sort(webIDs)
	return slices.Compact(webIDs)
}

// A webapp is a running examples/webapp, and what it printed.
type webapp struct{ url, email, password, portal, tempDir string }

// startWebapp builds the example, and runs it until the test ends.
func startWebapp(t *testing.T, args ...string) webapp {
	t.Helper()
	binary, app := filepath.Join(t.TempDir(), "webapp"), webapp{tempDir: t.TempDir()}
	build := interruptibleCommand(t, "go", "build", "-ldflags=-w", "-o", binary, "./examples/webapp")
	build.Dir = filepath.Join(rig.Dir(), "..", "..")
	if out, err := build.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	cmd := interruptibleCommand(t, binary, args...)
	cmd.Env, cmd.Stderr = append(os.Environ(), "TMPDIR="+app.tempDir), t.Output()
	printed, err := cmd.StdoutPipe()
	must(t, err)
	must(t, cmd.Start())
	t.Cleanup(func() {
		_ = cmd.Wait() // its error is the interrupt, even after a clean exit
		if !cmd.ProcessState.Success() {
			t.Errorf("the example ended with %v", cmd.ProcessState)
		}
	})

	lines := bufio.NewScanner(printed)
	readAfter := func(label string) string {
		for lines.Scan() {
			if _, value, ok := strings.Cut(lines.Text(), label); ok {
				return value
			}
		}
		t.Fatalf("the example did not print %q: %v", label, lines.Err())
		return ""
	}
	app.url, app.email, app.password, app.portal = readAfter(" is at "), readAfter("email: "), readAfter("password: "), readAfter("portal is at ")
	return app
}

// wantCopies looks at the example's disk.
func (a webapp) wantCopies(want int) error {
	found, err := filepath.Glob(filepath.Join(a.tempDir, "webapp*", "copies", "*", "*", "*"))
	if err == nil && len(found) != want {
		err = fmt.Errorf("the application holds %q, want %d files", found, want)
	}
	return err
}

// A study is a second application. It records all that Solid servers send it.
type study struct {
	url, webID string

	mu        sync.Mutex
	responses bytes.Buffer
}

func startStudy(t *testing.T, env *fixture.Env, portal string) *study {
	t.Helper()
	mux, party := http.NewServeMux(), env.Party("study")
	server := httptest.NewServer(mux)
	t.Cleanup(server.Close)
	s := &study{url: server.URL + "/", webID: party.WebID}
	client := party.Client(func(cfg *consent.Config) { cfg.Transport = s.recording(env.Transport) })

	connect, err := client.Connect(consent.ConnectConfig{
		URL: s.url + "connect", Portal: portal, Name: "Walking study",
		Request: func(subject string) *consent.Builder {
			return consent.NewRequest(subject).Read("health/steps.txt").For(vocab.AcademicResearch).Holding(vocab.DataHealth)
		},
		Done: func(w http.ResponseWriter, _ *http.Request, _ string, granted *consent.Consent) {
			if granted == nil {
				http.Error(w, "refused", http.StatusForbidden)
				return
			}
			resp, err := client.HTTP(vocab.AcademicResearch).Get(granted.Terms.Resources[0])
			if err != nil {
				http.Error(w, err.Error(), http.StatusBadGateway)
				return
			}
			defer resp.Body.Close()
			_, _ = io.Copy(w, io.MultiReader(strings.NewReader("The study read "), resp.Body))
		},
	})
	must(t, err)
	mux.Handle("GET /connect", connect)
	mux.HandleFunc("GET /{$}", func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprint(w, `<!doctype html><title>Walking study</title><a href="/connect">Connect your Pod</a>`)
	})
	return s
}

func (s *study) recording(next http.RoundTripper) http.RoundTripper {
	return fixture.RoundTripper(func(r *http.Request) (*http.Response, error) {
		resp, err := next.RoundTrip(r)
		if err != nil || resp.StatusCode == http.StatusSwitchingProtocols {
			return resp, err
		}
		body, err := io.ReadAll(resp.Body)
		if err := errors.Join(err, resp.Body.Close()); err != nil {
			return nil, err
		}
		resp.Body = io.NopCloser(bytes.NewReader(body))
		s.mu.Lock()
		defer s.mu.Unlock()
		fmt.Fprintln(&s.responses, resp.Header, string(body))
		return resp, nil
	})
}

func (s *study) received() string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.responses.String()
}
