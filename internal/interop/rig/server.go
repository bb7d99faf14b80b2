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
	"strconv"
	"sync"
	"time"
)

// startTimeout is generous: the server needs about ten seconds of a whole core,
// and may have to be installed first.
const startTimeout = 5 * time.Minute

// server is one run of server.sh.
type server struct {
	url string
	log serverLog

	// lifeline is the server's standard input. The server stops when it is
	// closed, which the kernel does however this process ends.
	lifeline io.Closer

	exited chan struct{}
	err    error // why it ended; set before exited is closed
}

// launch starts a server without waiting for it. Failures surface in await.
func launch(system System) *server {
	s := &server{exited: make(chan struct{})}
	s.log.listening = make(chan struct{})
	cmd, err := s.start(system)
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

func (s *server) start(system System) (*exec.Cmd, error) {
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
	cmd.Env = append(os.Environ(), "DCO_CSS_LIFELINE=1")
	cmd.Stdout, cmd.Stderr = &s.log, &s.log
	if s.lifeline, err = cmd.StdinPipe(); err != nil {
		return nil, err
	}
	return cmd, cmd.Start()
}

// await returns nil once the server listens, provided that it still runs.
func (s *server) await() error {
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
	if s.lifeline != nil {
		_ = s.lifeline.Close() // already closed if the server has exited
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
		if l, err = net.Listen("tcp", "127.0.0.1:"+port); err == nil {
			return port, l.Close()
		}
	}
	return "", fmt.Errorf("no free port: %w", err)
}

// serverLog keeps the end of a server's output, and watches it for the line
// that loopback.cjs prints.
type serverLog struct {
	listening chan struct{}

	mu   sync.Mutex
	tail []byte
	seen bool
}

func (l *serverLog) Write(p []byte) (int, error) {
	const keep = 32 << 10
	l.mu.Lock()
	defer l.mu.Unlock()
	l.tail = append(l.tail, p...)
	if !l.seen && bytes.Contains(l.tail, []byte("listening on http")) {
		l.seen = true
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
