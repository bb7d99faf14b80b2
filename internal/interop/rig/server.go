package rig

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"sync"
	"time"
)

// startTimeout is generous: the server needs about ten seconds of a whole core,
// and may have to be installed first.
const startTimeout = 5 * time.Minute

// A server is a running server.sh or postgres.sh.
type server struct {
	url string
	log serverLog

	// stdin is the server's standard input. The server stops when it is
	// closed, which the kernel does however this process ends.
	stdin io.Closer

	exited chan struct{}
	err    error // why it ended; set before exited is closed
}

// launch starts a Solid server without waiting for it. If that fails,
// waitUntilListening returns the error. env is added to its environment.
func launch(system System, env ...string) *server {
	s := &server{exited: make(chan struct{})}
	s.log.listening = make(chan struct{})
	cmd, err := s.start(system, env)
	if err != nil {
		s.err = err
		close(s.exited)
		return s
	}
	go func() {
		defer close(s.exited)
		s.err = errors.Join(errors.New("it stopped"), cmd.Wait())
	}()
	return s
}

func (s *server) start(system System, env []string) (*exec.Cmd, error) {
	dir, err := findDir()
	if err != nil {
		return nil, err
	}
	port, err := freePort()
	if err != nil {
		return nil, err
	}
	s.url = "http://localhost:" + port + "/"
	cmd := exec.Command(filepath.Join(dir, "server.sh"), port, string(system))
	cmd.Env = slices.Concat(os.Environ(), env, []string{"DCO_CSS_LIFELINE=1"})
	cmd.Stdout, cmd.Stderr = &s.log, &s.log
	if s.stdin, err = cmd.StdinPipe(); err != nil {
		return nil, err
	}
	return cmd, cmd.Start()
}

// waitUntilListening returns nil once the server listens, or an error if it has
// exited or takes longer than startTimeout.
func (s *server) waitUntilListening() error {
	select {
	case <-s.log.listening:
	case <-s.exited:
	case <-time.After(startTimeout):
		s.stop()
		return fmt.Errorf("not listening after %v", startTimeout)
	}
	select {
	case <-s.exited:
		return s.err
	default:
		return nil
	}
}

// stop ends the server and waits until its data is removed.
func (s *server) stop() {
	if s.stdin != nil {
		_ = s.stdin.Close() // already closed if the server has exited
	}
	select {
	case <-s.exited:
	case <-time.After(time.Minute):
		fmt.Fprintf(os.Stderr, "rig: the server at %s has not stopped yet\n", s.url)
	}
}

// freePort finds an unused port below the range from which the system hands out
// ports, since the server takes many seconds to bind it and any outgoing
// connection could take an ephemeral one meanwhile.
func freePort() (string, error) {
	var err error
	for range 100 {
		port := strconv.Itoa(20000 + rand.IntN(12000))
		var l net.Listener
		l, err = net.Listen("tcp", "127.0.0.1:"+port)
		if err == nil {
			return port, l.Close()
		}
	}
	return "", fmt.Errorf("no free port: %w", err)
}

// A serverLog keeps the last 32 KiB of a server's output. It closes listening
// when it sees the line that loopback.cjs prints.
type serverLog struct {
	listening chan struct{}

	mu           sync.Mutex
	tail         []byte
	sawListening bool
}

func (l *serverLog) Write(p []byte) (int, error) {
	const keep = 32 << 10
	l.mu.Lock()
	defer l.mu.Unlock()
	l.tail = append(l.tail, p...)
	if !l.sawListening && bytes.Contains(l.tail, []byte("listening on http")) {
		l.sawListening = true
		close(l.listening)
	}
	l.tail = l.tail[max(0, len(l.tail)-keep):]
	return len(p), nil
}

func (l *serverLog) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return string(l.tail)
}
