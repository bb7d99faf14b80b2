package stores_test

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/url"
	"sync"
	"testing"
	"time"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/internal/interop/rig"
)

// follows checks that each of many writes wakes the reader. They would take
// more than twice the time allowed if only the periodic probe found them.
func follows(t *testing.T, writer, reader consent.Store, prefix string) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	for i := range 30 {
		must(t, reader.Wait(ctx, write(t, writer, fmt.Sprint(prefix, i))-1))
	}
}

func TestWaitSurvivesALostConnection(t *testing.T) {
	t.Parallel()
	for name, fault := range map[string]func(*link){"closed": (*link).cut, "silent": (*link).silence} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			database := rig.Postgres(t)
			l := new(link)
			writer := open(t, database, "app")
			reader := open(t, edit(t, database, func(u *url.URL) { u.Host = l.start(t, u.Host) }), "app")
			follows(t, writer, reader, "before")

			l.refuse(true)
			fault(l)
			missed := write(t, writer, "missed")
			ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
			defer cancel()
			woken := make(chan error, 1)
			go func() { woken <- reader.Wait(ctx, missed-1) }()
			select {
			case err := <-woken:
				t.Fatalf("Wait returned %v with the database out of reach", err)
			case <-time.After(200 * time.Millisecond):
			}

			l.refuse(false)
			must(t, <-woken)
			e, err := reader.Get(ctx, "missed")
			if must(t, err); e.Revision != missed {
				t.Errorf("the revision is %d, want %d", e.Revision, missed)
			}
			follows(t, writer, reader, "after")
			l.cut()
		})
	}
}

func TestCloseEndsWait(t *testing.T) {
	t.Parallel()
	s := open(t, rig.Postgres(t), "app")
	woken := make(chan error)
	go func() { woken <- s.Wait(t.Context(), 0) }()
	must(t, s.Close())
	if err := <-woken; err == nil {
		t.Error("Wait returned nil")
	}
	if err := s.Put(t.Context(), consent.Entry{Key: "k"}); err == nil {
		t.Error("Put succeeded")
	}
}

// A link carries connections to the test's database, until it is made to fail.
type link struct {
	mu        sync.Mutex
	refusing  bool
	near, far []net.Conn
}

// start returns the address to use in place of the server's.
func (l *link) start(t *testing.T, server string) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	t.Cleanup(func() {
		_ = listener.Close()
		l.cut()
	})
	go func() {
		for {
			near, err := listener.Accept()
			if err != nil {
				return
			}
			l.carry(near, server)
		}
	}()
	return listener.Addr().String()
}

func (l *link) carry(near net.Conn, server string) {
	far, err := net.Dial("tcp", server)
	if err != nil {
		_ = near.Close()
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.refusing {
		_, _ = near.Close(), far.Close()
		return
	}
	l.near, l.far = append(l.near, near), append(l.far, far)
	go func() {
		_, _ = io.Copy(far, near)
		_ = far.Close()
	}()
	go func() {
		if _, err := io.Copy(near, far); err == nil { // the server closed it, and not silence
			_ = near.Close()
		}
	}()
}

func (l *link) refuse(on bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.refusing = on
}

// silence leaves the open connections open, with nothing at the other end.
func (l *link) silence() {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, c := range l.far {
		_ = c.Close()
	}
}

func (l *link) cut() {
	l.silence()
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, c := range l.near {
		_ = c.Close()
	}
}
