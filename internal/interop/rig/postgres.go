package rig

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
)

// Postgres returns the URL of a new, empty database on a real PostgreSQL, and
// drops it when the test ends. The server is the one whose URL is in
// DCO_POSTGRES, or else one that is started on first use and shared by all tests
// of the process.
func Postgres(tb testing.TB) string {
	tb.Helper()
	adminURL, err := postgresServer()
	if err != nil {
		tb.Fatalf("rig: PostgreSQL: %v", err)
	}
	u, err := url.Parse(adminURL)
	if err != nil || u.Scheme == "" {
		tb.Fatal("rig: DCO_POSTGRES is not a URL such as postgres://postgres@127.0.0.1:5432/postgres")
	}
	name := "dco_" + strings.ToLower(rand.Text()[:12])
	if err := execSQL(adminURL, "CREATE DATABASE "+name); err != nil {
		tb.Fatalf("rig: PostgreSQL: %v", err)
	}
	tb.Cleanup(func() {
		if err := execSQL(adminURL, "DROP DATABASE "+name+" WITH (FORCE)"); err != nil {
			tb.Errorf("rig: PostgreSQL: %v", err)
		}
	})
	u.Path = "/" + name
	return u.String()
}

// postgresServer returns the URL of PostgreSQL's admin database, once it answers.
// The first call starts the server, unless DCO_POSTGRES names one.
var postgresServer = sync.OnceValues(func() (string, error) {
	if url := os.Getenv("DCO_POSTGRES"); url != "" {
		return url, nil
	}
	s, err := launchPostgres()
	if err != nil {
		return "", err
	}
	serversMu.Lock()
	servers["postgres"] = s // for Main to stop
	serversMu.Unlock()
	for deadline := time.Now().Add(startTimeout); time.Now().Before(deadline); {
		err = execSQL(s.url, "SELECT")
		if err == nil {
			return s.url, nil
		}
		select {
		case <-s.exited:
			return "", fmt.Errorf("%w\n%s", s.err, s.log.String())
		case <-time.After(50 * time.Millisecond):
		}
	}
	return "", fmt.Errorf("not ready after %v: %w\n%s", startTimeout, err, s.log.String())
})

func launchPostgres() (*server, error) {
	port, err := freePort()
	if err != nil {
		return nil, err
	}
	s := &server{url: "postgres://postgres@127.0.0.1:" + port + "/postgres?sslmode=disable", exited: make(chan struct{})}
	s.log.listening = make(chan struct{})
	cmd := exec.Command(filepath.Join(Dir(), "postgres.sh"), port)
	cmd.Env = append(os.Environ(), "DCO_POSTGRES_LIFELINE=1")
	cmd.Stdout, cmd.Stderr = &s.log, &s.log
	if s.stdin, err = cmd.StdinPipe(); err != nil {
		return nil, err
	}
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	go func() {
		defer close(s.exited)
		s.err = errors.Join(errors.New("it stopped"), cmd.Wait())
	}()
	return s, nil
}

// execSQL runs one statement on a connection of its own.
func execSQL(url, sql string) error {
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	conn, err := pgx.Connect(ctx, url)
	if err != nil {
		return err
	}
	_, err = conn.Exec(ctx, sql)
	return errors.Join(err, conn.Close(ctx))
}
