// Package gaterig starts real servers that stand behind a gate.
package gaterig

import (
	"bufio"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/solid-dco/dco/internal/interop/rig"
	"github.com/solid-dco/dco/internal/testkit/gatetest"
)

// StartServer starts a Community Solid Server behind a public URL, until the test
// ends. The shared servers of package rig would not do, since the server's base
// URL must be that public URL.
func StartServer(tb testing.TB, system rig.System) *gatetest.GatedServer {
	tb.Helper()
	return gatetest.New(tb, func(base string) string { return runServerScript(tb, system, base) })
}

// runServerScript runs server.sh, and returns the address on which the server
// listens. The server exits when its standard input closes.
func runServerScript(tb testing.TB, system rig.System, base string) (address string) {
	tb.Helper()
	port := freePort(tb)
	cmd := exec.Command(filepath.Join(rig.Dir(), "server.sh"), port, string(system), base)
	cmd.Env = append(os.Environ(), "DCO_CSS_LIFELINE=1")
	stdin, err := cmd.StdinPipe()
	if err != nil {
		tb.Fatal(err)
	}
	output, err := cmd.StdoutPipe()
	if err == nil {
		cmd.Stderr = cmd.Stdout
		err = cmd.Start()
	}
	if err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(func() {
		_ = stdin.Close()
		_ = cmd.Wait() // it was told to stop
	})

	var log strings.Builder
	for lines := bufio.NewScanner(output); lines.Scan(); {
		if strings.Contains(lines.Text(), "listening on http") {
			go io.Copy(io.Discard, output) //nolint:errcheck // it ends with the server
			return "127.0.0.1:" + port
		}
		log.WriteString(lines.Text() + "\n")
	}
	tb.Fatalf("the server stopped:\n%s", &log)
	return ""
}

// freePort returns an unused port below the ephemeral range, where an outgoing
// connection cannot take it while the server starts.
func freePort(tb testing.TB) string {
	tb.Helper()
	for range 100 {
		port := strconv.Itoa(12000 + rand.IntN(8000))
		if l, err := net.Listen("tcp", "127.0.0.1:"+port); err == nil && l.Close() == nil {
			return port
		}
	}
	tb.Fatal("there is no free port")
	return ""
}
