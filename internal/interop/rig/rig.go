// Package rig gives interop tests their Solid servers, accounts and databases. A
// package that uses it calls [Main] from its TestMain.
package rig

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/solid-dco/dco/internal/fakepod/account"
)

// System is an access-control system.
type System string

// The systems that a Solid server may use.
const (
	WAC System = "wac"
	ACP System = "acp"
)

// servers has the servers that this process has started, for Main to stop.
var (
	serversMu sync.Mutex
	servers   = map[System]*server{}
)

// Main runs the tests, stops the servers that they started, and exits. A server
// also stops by itself when the test process dies.
func Main(m *testing.M) {
	code := m.Run()
	serversMu.Lock()
	for _, s := range servers {
		s.stop()
	}
	serversMu.Unlock()
	os.Exit(code)
}

// CSS returns the base URL of a real Community Solid Server, with a trailing
// slash. That is the server named by DCO_CSS_WAC or DCO_CSS_ACP, or else one
// that is started on first use and shared by all tests of the process.
func CSS(tb testing.TB, system System) string {
	tb.Helper()
	url, s := findOrLaunch(system)
	if s == nil {
		return url
	}
	s.mustListen(tb)
	return url
}

func (s *server) mustListen(tb testing.TB) {
	tb.Helper()
	if err := s.waitUntilListening(); err != nil {
		tb.Fatalf("rig: Community Solid Server at %s: %v\n%s", s.url, err, s.log.String())
	}
}

// findOrLaunch returns the URL of the real server, and launches one if there is
// none yet. The *server is nil if the environment names the server. Otherwise it
// may still be starting.
func findOrLaunch(system System) (string, *server) {
	if url := os.Getenv("DCO_CSS_" + strings.ToUpper(string(system))); url != "" {
		return strings.TrimSuffix(url, "/") + "/", nil
	}
	serversMu.Lock()
	defer serversMu.Unlock()
	if servers[system] == nil {
		servers[system] = launch(system)
	}
	return servers[system].url, servers[system]
}

// Account creates an account on a real or fake server. The Pod's name is name
// with a random suffix, so that tests can share a server.
func Account(tb testing.TB, server, name string) account.Account {
	tb.Helper()
	transport := &http.Transport{}
	defer transport.CloseIdleConnections()
	hc := &http.Client{Transport: transport, Timeout: 2 * time.Minute}
	a, err := account.Throwaway(tb.Context(), hc, server, name)
	if err != nil {
		tb.Fatal(err)
	}
	return a
}

// Dir returns the directory of the interop module, which holds server.sh and
// node_modules. It panics when called from outside that module's tree.
func Dir() string {
	dir, err := findDir()
	if err != nil {
		panic(err)
	}
	return dir
}

// findDir looks for server.sh in the working directory and above. It remembers
// its answer, since tests may change directory.
var findDir = sync.OnceValues(func() (string, error) {
	start, err := os.Getwd()
	if err != nil {
		return "", fmt.Errorf("rig: %w", err)
	}
	for dir := start; dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "server.sh")); err == nil {
			return dir, nil
		}
	}
	return "", fmt.Errorf("rig: no server.sh in or above %s", start)
})
