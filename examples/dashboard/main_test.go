package main

import (
	"bufio"
	"context"
	"errors"
	"io"
	"net/http"
	"net/http/cookiejar"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
)

func noEnv(string) string { return "" }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// startSample runs the program with no arguments until the test ends. It returns
// a function that fetches a page, logged in.
func startSample(t *testing.T) (get func(page string) string) {
	t.Helper()
	printed, stdout := io.Pipe()
	done := make(chan error, 1)
	go func() {
		err := run(t.Context(), nil, noEnv, stdout, io.Discard)
		stdout.CloseWithError(err)
		done <- err
	}()
	t.Cleanup(func() { must(t, <-done) })
	var link string
	for lines := bufio.NewReader(printed); link == ""; {
		line, err := lines.ReadString('\n')
		must(t, err)
		_, link, _ = strings.Cut(strings.TrimSpace(line), "one-time link: ")
	}
	jar, err := cookiejar.New(nil)
	must(t, err)
	client := &http.Client{Jar: jar, Transport: &http.Transport{DisableKeepAlives: true}}
	resp, err := client.Get(link)
	must(t, err)
	must(t, resp.Body.Close())
	home := resp.Request.URL.String()
	return func(page string) string {
		resp, err := client.Get(home + page)
		must(t, err)
		defer resp.Body.Close()
		body, err := io.ReadAll(resp.Body)
		must(t, err)
		return string(body)
	}
}

func TestTheSampleNeedsNoSetUp(t *testing.T) {
	get := startSample(t)
	deadline := time.Now().Add(time.Minute)
	for page, want := range map[string]string{
		"": "Example Coaching", "requests": "Example Clinic", "consents?show=past": "Access remains", "history": "It showed no consent",
	} {
		// The dashboard shows a waiting page until it has read the Pod.
		for body := get(page); !strings.Contains(body, want); body = get(page) {
			if time.Now().After(deadline) {
				t.Fatalf("%q lacks %q:\n%s", page, want, body)
			}
			time.Sleep(20 * time.Millisecond)
		}
	}
}

func TestReadsCredentialsHoweverTheyWereSaved(t *testing.T) {
	for name, saved := range map[string]encoding.Encoding{
		"UTF-8":                unicode.UTF8,
		"UTF-8 with a mark":    unicode.UTF8BOM,
		"UTF-16LE":             unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM),
		"UTF-16LE with a mark": unicode.UTF16(unicode.LittleEndian, unicode.UseBOM),
		"UTF-16BE":             unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
		"UTF-16BE with a mark": unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
	} {
		data, err := saved.NewEncoder().Bytes([]byte("{\"id\": \"zoë\", \"secret\": \"hunter2\"}\r\n"))
		must(t, err)
		path := filepath.Join(t.TempDir(), "credentials.json")
		must(t, os.WriteFile(path, data, 0o600))
		if got, err := readCredentials(path, noEnv); err != nil || got != (credentials{ID: "zoë", Secret: "hunter2"}) {
			t.Errorf("%s: got %v, %v", name, got, err)
		}
	}
}

func TestHalfOfTheCredentialsIsAMistake(t *testing.T) {
	for _, name := range []string{"DCO_CLIENT_ID", "DCO_CLIENT_SECRET"} {
		getenv := func(asked string) string { return map[string]string{name: "set"}[asked] }
		if _, err := readCredentials("", getenv); err == nil || !strings.Contains(err.Error(), "set DCO_CLIENT_ID") {
			t.Errorf("with only %s: %v", name, err)
		}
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
	withWebID := func(args ...string) []string { return append(args, "-webid", "https://pods.example/alice#me") }
	good := file("good", `{"id": "a", "secret": "hunter2"}`, 0o600)
	cases := map[string][]string{
		"add -webid":            {"-key", "key.pem"},
		"unexpected argument":   {"https://pods.example/alice#me"},
		"unknown time zone":     {"-zone", "Nowhere/Land"},
		"must be positive":      {"-reconcile", "0"},
		"must hold JSON":        withWebID("-credentials", file("text", "hunter2", 0o600)),
		"latin1 must hold JSON": withWebID("-credentials", file("latin1", "{\"id\": \"zo\xeb\", \"secret\": \"hunter2\"}", 0o600)),
		"is a directory":        withWebID("-credentials", dir),
		"no private key":        withWebID("-credentials", good, "-key", file("empty.pem", "", 0o600)),
	}
	withLogin := func(args ...string) []string {
		return append(args, "-credentials", good, "-key", filepath.Join(dir, "key.pem"))
	}
	cases["name it with -allow-host"] = withLogin("-webid", "http://localhost:3000/alice/profile/card#me")
	cases["-allow-host has"] = withLogin(withWebID("-allow-host", "http://localhost:3000/")...)
	cases["-gate:"] = withLogin(withWebID("-gate", "gate")...)
	cases[`-webid "alice"`] = withLogin("-webid", "alice")
	if runtime.GOOS != "windows" {
		cases["open.json is open to other users"] = withWebID("-credentials", file("open.json", "{}", 0o644))
		cases["open.pem is open to other users"] = withWebID("-credentials", good, "-key", file("open.pem", "", 0o640))
	}
	// The context has ended, so that nothing is contacted if a setting is wrongly accepted.
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	for want, args := range cases {
		if err := run(ctx, args, noEnv, io.Discard, io.Discard); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%q: got %v, want %q", args, err, want)
		}
	}
}
