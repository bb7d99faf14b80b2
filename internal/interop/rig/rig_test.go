package rig

import (
	"strings"
	"testing"
)

func TestMain(m *testing.M) { Main(m) }

func TestFailedStartShowsTheLog(t *testing.T) {
	s := launch("neither")
	defer s.stop()
	if err := s.waitUntilListening(); err == nil {
		t.Fatal("a server with an unknown access-control system started")
	}
	if log := s.log.String(); !strings.Contains(log, "'neither' is neither wac nor acp") {
		t.Errorf("log = %q, want the script's complaint", log)
	}
}
