package gaterig

import (
	"bufio"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/solid-dco/dco/internal/testkit/gatetest"
)

// A Command is the program examples/gate, set up for one server.
type Command struct {
	tb                    testing.TB
	server                *gatetest.GatedServer
	program, dir, keyFile string
}

// Build builds the command. All of its runs share one directory and key.
func Build(tb testing.TB, server *gatetest.GatedServer) *Command {
	tb.Helper()
	tmp := tb.TempDir()
	c := &Command{tb, server, filepath.Join(tmp, "gate"), filepath.Join(tmp, "log"), filepath.Join(tmp, "key.pem")}
	if out, err := exec.Command("go", "build", "-o", c.program, "github.com/solid-dco/dco/examples/gate").CombinedOutput(); err != nil {
		tb.Fatalf("%v\n%s", err, out)
	}
	return c
}

// Start runs a gate, with more environment variables if any, until kill is called
// or the test ends.
func (c *Command) Start(env ...string) (address string, kill func()) {
	c.tb.Helper()
	cmd := exec.Command(c.program, "-base", c.server.URL, "-upstream", "http://"+c.server.Backend,
		"-webid", c.server.Account.WebID, "-dir", c.dir, "-key", c.keyFile, "-listen", "127.0.0.1:0")
	cmd.Env = append(os.Environ(), "DCO_CLIENT_ID="+c.server.Account.ClientID, "DCO_CLIENT_SECRET="+c.server.Account.ClientSecret)
	cmd.Env = append(cmd.Env, env...)
	output, err := cmd.StderrPipe()
	if err == nil {
		err = cmd.Start()
	}
	if err != nil {
		c.tb.Fatal(err)
	}
	kill = func() {
		_ = cmd.Process.Kill() // it may be dead already
		_ = cmd.Wait()
	}
	c.tb.Cleanup(kill)
	line, _ := bufio.NewReader(output).ReadString('\n')
	_, address, ok := strings.Cut(strings.TrimSpace(line), "listening gate=")
	if !ok {
		c.tb.Fatalf("the gate says %q", line)
	}
	go io.Copy(io.Discard, output) //nolint:errcheck // it ends with the gate
	return address, kill
}

// Verify fails the test unless the command finds no tampering in its log.
func (c *Command) Verify() {
	c.tb.Helper()
	if out, err := exec.Command(c.program, "verify", "-dir", c.dir, "-key", c.keyFile+".pub").CombinedOutput(); err != nil {
		c.tb.Errorf("verifying the log: %v\n%s", err, out)
	}
}
