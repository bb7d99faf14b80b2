package main

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/cookiejar"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/owner"
	"github.com/solid-dco/dco/internal/fakepod"
	"github.com/solid-dco/dco/internal/solid/podhttp"
	"github.com/solid-dco/dco/internal/testkit/fixture"
	"github.com/solid-dco/dco/receipt"
	"github.com/solid-dco/dco/vocab"
)

func noEnv(string) string { return "" }

// start runs the program until stop is called. get fetches a page, logged in.
func start(s *fixture.Env, args ...string) (get func(page string) string, stop func()) {
	s.TB.Helper()
	ctx, cancel := context.WithCancel(s.TB.Context())
	printed, stdout := io.Pipe()
	done := make(chan error, 1)
	go func() {
		err := run(ctx, args, noEnv, stdout, io.Discard)
		stdout.CloseWithError(err)
		done <- err
	}()
	var link string
	for lines := bufio.NewReader(printed); link == ""; {
		line, err := lines.ReadString('\n')
		s.Must(err)
		_, link, _ = strings.Cut(strings.TrimSpace(line), "one-time link: ")
	}
	jar, err := cookiejar.New(nil)
	s.Must(err)
	client := &http.Client{Jar: jar, Transport: s.Transport}
	resp, err := client.Get(link)
	s.Must(err)
	s.Must(resp.Body.Close())
	home := resp.Request.URL.String()
	get = func(page string) string {
		resp, err := client.Get(home + page)
		s.Must(err)
		defer resp.Body.Close()
		body, err := io.ReadAll(resp.Body)
		s.Must(err)
		return string(body)
	}
	return get, func() {
		cancel()
		s.Must(<-done)
	}
}

func TestTheSampleNeedsNoSetUp(t *testing.T) {
	s := fixture.At(t, "")
	get, stop := start(s)
	defer stop()
	for page, want := range map[string]string{
		"": "Example Coaching", "requests": "Example Clinic", "consents?show=past": "Access remains", "history": "It showed no consent",
	} {
		s.Eventually(func() error {
			if body := get(page); !strings.Contains(body, want) {
				return fmt.Errorf("%q lacks %q:\n%s", page, want, body)
			}
			return nil
		})
	}
}

func TestAPodIsReconciledAndItsKeyIsKept(t *testing.T) {
	fake, err := fakepod.Start(fakepod.Options{})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(fake.Close)
	s, dir := fixture.At(t, fake.URL()), t.TempDir()
	alice, err := fake.NewAccount("alice")
	s.Must(err)
	secrets, keyFile := filepath.Join(dir, "credentials.json"), filepath.Join(dir, "keys", "alice.pem")
	s.Must(os.WriteFile(secrets, fmt.Appendf(nil, "\ufeff{\"id\": %q, \"secret\": %q}\r\n", alice.ClientID, alice.ClientSecret), 0o600))
	args := []string{"-webid", alice.WebID, "-credentials", secrets, "-key", keyFile, "-allow-host", fake.Host(), "-reconcile", "50ms"}
	_, stop := start(s, args...)
	stop()
	saved, err := os.ReadFile(keyFile)
	s.Must(err)

	// A consent is granted a day ago, elsewhere, and expires with its access still open.
	key, err := receipt.LoadKey(keyFile)
	s.Must(err)
	s.Advance(-24 * time.Hour)
	elsewhere, err := owner.New(t.Context(), owner.Config{
		WebID: alice.WebID, Login: consent.ClientCredentials(alice.ClientID, alice.ClientSecret), Key: key, AllowHosts: s.Hosts(), Now: s.Now,
	})
	s.Must(err)
	defer func() { _ = elsewhere.Close() }()
	p := &fixture.Pair{Env: s, App: s.Party("app"), Owner: elsewhere}
	p.Client = p.App.Client()
	p.AskAndGrant(consent.NewRequest(alice.WebID).Read("diary").For(vocab.ServiceProvision).Until(s.Now().Add(time.Hour)))
	p.App.WantStatus(alice.Storage+"diary", http.StatusNotFound)

	_, stop = start(s, args...)
	defer stop()
	s.Eventually(func() error {
		if _, err := p.App.HTTP.Get(t.Context(), alice.Storage+"diary", ""); podhttp.Status(err) != http.StatusForbidden {
			return fmt.Errorf("the application's read gets %w", err)
		}
		return nil
	})
	if now, _ := os.ReadFile(keyFile); !bytes.Equal(now, saved) {
		t.Error("the key was replaced")
	}
}

func TestBadSettingsAreNamed(t *testing.T) {
	dir := t.TempDir()
	file := func(name, content string, mode os.FileMode) string {
		path := filepath.Join(dir, name)
		if err := errors.Join(os.WriteFile(path, []byte(content), mode), os.Chmod(path, mode)); err != nil {
			t.Fatal(err)
		}
		return path
	}
	pod := func(args ...string) []string { return append(args, "-webid", "https://pods.example/alice#me") }
	good := file("good", `{"id": "a", "secret": "hunter2"}`, 0o600)
	cases := map[string][]string{
		"add -webid":          {"-key", "key.pem"},
		"unexpected argument": {"https://pods.example/alice#me"},
		"unknown time zone":   {"-zone", "Nowhere/Land"},
		"must be positive":    {"-reconcile", "0"},
		"set DCO_CLIENT_ID":   pod(),
		"must hold JSON":      pod("-credentials", file("text", "hunter2", 0o600)),
		"is a directory":      pod("-credentials", dir),
		"no private key":      pod("-credentials", good, "-key", file("empty.pem", "", 0o600)),
	}
	if runtime.GOOS != "windows" {
		cases["open.json is open to other users"] = pod("-credentials", file("open.json", "{}", 0o644))
		cases["open.pem is open to other users"] = pod("-credentials", good, "-key", file("open.pem", "", 0o640))
	}
	// The context has ended, so that nothing is contacted if a setting is let through.
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	for want, args := range cases {
		if err := run(ctx, args, noEnv, io.Discard, io.Discard); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%q: got %v, want %q", args, err, want)
		}
	}
}
