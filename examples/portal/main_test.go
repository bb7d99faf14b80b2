package main

import (
	"bufio"
	"context"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"testing"
)

type environment map[string]string

func (e environment) get(name string) string { return e[name] }

// start runs the command until stop is called, and returns the URL that it prints.
func start(t *testing.T, env environment, args ...string) (url string, stop func()) {
	t.Helper()
	ctx, cancel := context.WithCancel(t.Context())
	out, stdout := io.Pipe()
	status := make(chan int, 1)
	go func() {
		defer func() { _ = stdout.Close() }()
		status <- run(ctx, append(args, "-listen", "127.0.0.1:0"), env.get, stdout, t.Output())
	}()
	stop = sync.OnceFunc(func() {
		cancel()
		if got := <-status; got != 0 {
			t.Errorf("it exited with %d", got)
		}
	})
	t.Cleanup(stop)
	line, err := bufio.NewReader(out).ReadString('\n')
	if err != nil {
		t.Fatal("it printed no URL")
	}
	return strings.TrimSpace(strings.TrimPrefix(line, "The portal is at")), stop
}

func wantPage(t *testing.T, url, want string) {
	t.Helper()
	request, _ := http.NewRequestWithContext(t.Context(), http.MethodGet, url, nil)
	resp, err := http.DefaultClient.Do(request)
	if err != nil {
		t.Fatal(err)
	}
	defer resp.Body.Close()
	if body, _ := io.ReadAll(resp.Body); resp.StatusCode != http.StatusOK || !strings.Contains(string(body), want) {
		t.Errorf("%s is %d, want 200 and %q:\n%s", url, resp.StatusCode, want, body)
	}
}

func wantFailure(t *testing.T, status int, text string, env environment, args ...string) {
	t.Helper()
	var stderr strings.Builder
	got := run(t.Context(), append([]string{"-listen", "127.0.0.1:0"}, args...), env.get, io.Discard, &stderr)
	if got != status || !strings.Contains(stderr.String(), text) {
		t.Errorf("%q exits with %d, want %d and %q:\n%s", args, got, status, text, &stderr)
	}
}

func TestItStartsWithNoSetUpAndKeepsItsKey(t *testing.T) {
	t.Chdir(t.TempDir())
	url, stop := start(t, environment{"DCO_PORTAL_OPERATOR": "Overridden", "DCO_PORTAL_PROVIDER": "https://pods.example/"}, "-operator", "Example Pods")
	wantPage(t, url, "Example Pods")
	wantPage(t, url, `value="https://pods.example/"`)
	wantPage(t, url+"healthz", "ok")
	stop()

	keyFile := filepath.Join("portal-data", "keys")
	info, err := os.Stat(keyFile)
	if err != nil || runtime.GOOS != "windows" && info.Mode().Perm() != 0o600 {
		t.Fatalf("the key file is %v (%v)", info, err)
	}
	old, _ := os.ReadFile(keyFile)
	var made strings.Builder
	run(t.Context(), []string{"new-key"}, nil, &made, t.Output())
	wantFailure(t, 1, "key that was not given", environment{"DCO_PORTAL_KEYS": made.String()})
	url, stop = start(t, environment{"DCO_PORTAL_KEYS": made.String() + string(old)})
	wantPage(t, url+"healthz", "ok")
	stop()

	if err := os.Remove(keyFile); err != nil {
		t.Fatal(err)
	}
	wantFailure(t, 1, "restore the key", nil)
}

func TestAMistakeIsNamed(t *testing.T) {
	t.Chdir(t.TempDir())
	wantFailure(t, 2, "unexpected argument", nil, "serve")
	wantFailure(t, 2, "go together", nil, "-tls-cert", "cert.pem")
	wantFailure(t, 2, "not an IP address", nil, "-trusted-proxies", "10.0.0.1,proxy")
	wantFailure(t, 2, "DCO_PORTAL_ZONE", environment{"DCO_PORTAL_ZONE": "Nowhere"})
	wantFailure(t, 2, "not both", environment{"DCO_PORTAL_KEYS": newKey()}, "-key-file", "keys")
	wantFailure(t, 1, "key 2 is not 32 bytes", environment{"DCO_PORTAL_KEYS": newKey() + ",c2hvcnQ="})
	wantFailure(t, 1, "every replica the same key", environment{"DCO_PORTAL_POSTGRES": "dbname=portal"})
	wantFailure(t, 1, "-tls-cert", nil, "-tls-cert", "cert.pem", "-tls-key", "key.pem")
	wantFailure(t, 1, "must be HTTPS", nil, "-url", "http://portal.example/")
}

func FuzzParseKeys(f *testing.F) {
	f.Add(strings.Repeat("A", 43) + "=,\r\n")
	f.Fuzz(func(t *testing.T, text string) {
		keys, err := parseKeys("keys", text)
		if (err == nil) != (len(keys) > 0) {
			t.Fatalf("got %d keys and %v", len(keys), err)
		}
		for _, key := range keys {
			if len(key) != keySize {
				t.Errorf("a key has %d bytes", len(key))
			}
		}
	})
}
