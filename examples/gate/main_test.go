package main

import (
	"bufio"
	"bytes"
	"context"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// awaitLog reads the log up to a line that holds text, and returns the rest of that line.
func awaitLog(t *testing.T, log *bufio.Scanner, text string) string {
	t.Helper()
	for log.Scan() {
		if _, rest, found := strings.Cut(log.Text(), text); found {
			return rest
		}
		t.Log(log.Text())
	}
	t.Errorf("the log ended without %q", text)
	return ""
}

// wantStatus sends a GET for pods.example to the server at address.
func wantStatus(t *testing.T, address, path string, want int) {
	t.Helper()
	req, err := http.NewRequestWithContext(t.Context(), http.MethodGet, "http://"+address+path, nil)
	must(t, err)
	req.Host, req.Close = "pods.example", true
	resp, err := http.DefaultTransport.RoundTrip(req)
	must(t, err)
	defer resp.Body.Close()
	if resp.StatusCode != want {
		t.Errorf("%s gives %s, want %d", path, resp.Status, want)
	}
}

func wantExit(t *testing.T, code int, says string, args ...string) {
	t.Helper()
	var out strings.Builder
	if got := run(t.Context(), args, func(string) string { return "" }, &out, &out); got != code || !strings.Contains(out.String(), says) {
		t.Errorf("gate %q exits with %d and says %q, want %d and %q", args, got, &out, code, says)
	}
}

func TestServeDrainAndVerify(t *testing.T) {
	ctx, interrupt := context.WithCancel(t.Context())
	defer interrupt()
	logReader, logWriter, err := os.Pipe()
	must(t, err)
	defer logReader.Close() //nolint:errcheck // it is only read
	log := bufio.NewScanner(logReader)

	var serverDown atomic.Bool
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch {
		case serverDown.Load(), r.Host != "pods.example":
			w.WriteHeader(http.StatusInternalServerError)
		case r.URL.Path == "/favicon.ico": // it needs no consent, and is in flight when the signal comes
			interrupt()
			awaitLog(t, log, "draining")
		default:
			http.NotFound(w, r)
		}
	}))
	defer server.Close()

	dir, key := filepath.Join(t.TempDir(), "log"), filepath.Join(t.TempDir(), "key.pem")
	exit := make(chan int, 1)
	go func() {
		defer logWriter.Close() //nolint:errcheck // it has no buffer
		env := map[string]string{"DCO_CLIENT_ID": "id", "DCO_CLIENT_SECRET": "secret"}
		exit <- run(ctx, []string{
			"-base", "https://pods.example/", "-upstream", server.URL, "-webid", "https://pods.example/#gate", "-dir", dir, "-key", key,
			"-listen", "127.0.0.1:0", "-health", "127.0.0.1:0", "-drain", "1m",
		}, func(name string) string { return env[name] }, io.Discard, logWriter)
	}()
	health, public := awaitLog(t, log, "health="), awaitLog(t, log, "gate=")
	if t.Failed() {
		return
	}

	wantStatus(t, public, "/alice/a", http.StatusUnauthorized)
	wantStatus(t, public, "/alice/b", http.StatusUnauthorized)
	wantStatus(t, health, "/healthz", http.StatusOK)
	serverDown.Store(true)
	wantStatus(t, health, "/healthz", http.StatusServiceUnavailable)
	serverDown.Store(false)
	wantStatus(t, public, "/favicon.ico", http.StatusOK)
	if code := <-exit; code != 0 {
		t.Fatalf("the gate exits with %d", code)
	}

	wantExit(t, 0, "are chained", "verify", "-dir", dir, "-key", key+".pub")
	files, _ := filepath.Glob(filepath.Join(dir, "audit-*"))
	signed, entries := files[0], files[1]
	kept := filepath.Join(t.TempDir(), "kept")
	must(t, os.Rename(signed, kept))
	wantExit(t, 0, "are chained", "verify", "-dir", dir, "-key", key, "-checkpoints", kept)
	data, err := os.ReadFile(entries)
	must(t, err)
	must(t, os.WriteFile(entries, data[:bytes.LastIndex(data, []byte(`{"sequence"`))], 0o600))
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
