package main

import (
	"context"
	"fmt"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/solid-dco/dco/receipt"
)

func TestErrorsNameFlags(t *testing.T) {
	// The context has ended, so that the gate stops as soon as it has started.
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	credentials := func(name string) string {
		return map[string]string{"DCO_CLIENT_ID": "a", "DCO_CLIENT_SECRET": "b"}[name]
	}
	const elsewhere = "-webid http://localhost:3001/gate#me"
	for flags, want := range map[string]string{
		"":                                   "draining",
		elsewhere:                            "add -allow-host localhost:3001",
		elsewhere + " -allow-host localhost": "draining",
		"-allow-host http://localhost:3001/": "-allow-host takes a host or host:port",
		"-base localhost:3000":               "-base:",
		"-webid gate":                        `-webid "gate"`,
		"-protect alice":                     "-protect:",
		"-public https://other.example/**":   "-public:",
	} {
		dir := t.TempDir()
		args := strings.Fields("-base http://localhost:3000/ -upstream http://127.0.0.1:3000 -listen localhost:0 -webid http://localhost:3000/gate#me " + flags)
		var out strings.Builder
		run(ctx, append(args, "-dir", dir, "-key", filepath.Join(dir, "key.pem")), credentials, &out, &out)
		if !strings.Contains(out.String(), want) {
			t.Errorf("%q: got %q, want %q", flags, &out, want)
		}
	}
}

func TestTheLogNamesTheFlagThatAllowsAHost(t *testing.T) {
	verifier := receipt.NewVerifier(receipt.VerifierConfig{})
	defer verifier.Close()
	_, refusal := verifier.Key(t.Context(), "http://localhost:3001/app#me", "http://localhost:3001/app#key", time.Now())
	var log strings.Builder
	fmt.Fprintln(flagNameWriter{&log}, refusal)
	if !strings.Contains(log.String(), "-allow-host") {
		t.Errorf("got %q", &log)
	}
}
