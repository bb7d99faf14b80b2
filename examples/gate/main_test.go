package main

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"testing"

	"github.com/solid-dco/dco/internal/fakepod"
	"github.com/solid-dco/dco/internal/testkit/gatetest"
	"github.com/solid-dco/dco/vocab"
)

// output is a log that can be read while it is written.
type output struct {
	mu   sync.Mutex
	text strings.Builder
}

func (o *output) Write(p []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.Write(p)
}

func (o *output) await(c *gatetest.Parties, pattern string) (last string) {
	c.Eventually(func() error {
		o.mu.Lock()
		defer o.mu.Unlock()
		found := regexp.MustCompile(pattern).FindStringSubmatch(o.text.String())
		if found == nil {
			return fmt.Errorf("no %s in %s", pattern, o.text.String())
		}
		last = found[len(found)-1]
		return nil
	})
	return last
}

func wantExit(t *testing.T, code int, says string, args ...string) {
	t.Helper()
	var out strings.Builder
	if got := run(t.Context(), args, func(string) string { return "" }, &out, &out); got != code || !strings.Contains(out.String(), says) {
		t.Errorf("gate %q exits with %d and says %q, want %d and %q", args, got, &out, code, says)
	}
}

func TestServeDrainAndVerify(t *testing.T) {
	f := gatetest.Fake(t, fakepod.Options{})
	c := f.NewParties(t)
	dir, key := filepath.Join(t.TempDir(), "log"), filepath.Join(t.TempDir(), "key.pem")

	ctx, signal := context.WithCancel(t.Context())
	defer signal()
	var log output
	exit := make(chan int, 1)
	go func() {
		env := map[string]string{"DCO_CLIENT_ID": f.Account.ClientID, "DCO_CLIENT_SECRET": f.Account.ClientSecret}
		exit <- run(ctx, []string{
			"-base", f.URL, "-upstream", "http://" + f.Backend, "-webid", f.Account.WebID, "-dir", dir, "-key", key,
			"-listen", "127.0.0.1:0", "-health", "127.0.0.1:0", "-drain", "1m",
		}, func(name string) string { return env[name] }, io.Discard, &log)
	}()
	f.Use(gatetest.Proxy(t, log.await(c, `gate=(\S+)\n`)))
	health := func() int {
		return gatetest.Send(t, c.Transport, gatetest.Call{URL: "http://" + log.await(c, `health=(\S+)\n`) + "/healthz"}.Request(t)).Status
	}

	granted := c.AskAndGrant(c.Request()) // by a socket through the proxy
	c.Read(c.Use.Resource, granted.Receipt).WantSuccess()
	c.Read(c.Use.Resource, nil).WantRefused(vocab.ReasonNoConsent)
	up := health()
	f.Fake.SetOffline(true)
	if down := health(); up != http.StatusOK || down != http.StatusServiceUnavailable {
		t.Errorf("the health check gives %d, and %d with the server down", up, down)
	}
	f.Fake.SetOffline(false)

	f.Fake.Intercept(func(w http.ResponseWriter, r *http.Request, next http.Handler) {
		if strings.HasSuffix(c.Use.Resource, r.URL.Path) {
			signal()
			log.await(c, "draining")
		}
		next.ServeHTTP(w, r)
	})
	c.Read(c.Use.Resource, granted.Receipt).WantSuccess()
	if code := <-exit; code != 0 {
		t.Fatalf("the gate exits with %d: %s", code, log.text.String())
	}

	wantExit(t, 0, "are chained", "verify", "-dir", dir, "-key", key+".pub")
	files, _ := filepath.Glob(filepath.Join(dir, "audit-*"))
	signed, entries := files[0], files[1]
	kept := filepath.Join(t.TempDir(), "kept")
	c.Must(os.Rename(signed, kept))
	wantExit(t, 0, "are chained", "verify", "-dir", dir, "-key", key, "-checkpoints", kept)
	data, err := os.ReadFile(entries)
	c.Must(err)
	c.Must(os.WriteFile(entries, data[:bytes.LastIndex(data, []byte(`{"sequence"`))], 0o600))
	wantExit(t, 1, "was removed", "verify", "-dir", dir, "-key", key+".pub", "-checkpoints", kept)
}

func TestBadUsageNamesTheCause(t *testing.T) {
	wantExit(t, 0, "-upstream URL", "-h")
	wantExit(t, 2, "-webid is required")
	wantExit(t, 2, "-key is required", "verify", "-dir", ".")
	wantExit(t, 2, "no such file", "verify", "-dir", ".", "-key", "missing.pem")
	all := []string{"-base", "https://pods.example/", "-webid", "https://pods.example/#gate", "-dir", t.TempDir(), "-key", "unused"}
	wantExit(t, 2, "-upstream must be", append(all, "-upstream", "localhost:3000")...)
	wantExit(t, 2, "DCO_CLIENT_SECRET", append(all, "-upstream", "http://127.0.0.1:3000")...)
}
