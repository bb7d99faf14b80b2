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

// expectWritesWakeReader checks that each of 30 writes wakes the reader, within a
// minute in all. If NOTIFY did not work and only the probe every 5 seconds found
// them, they would take 150 seconds.
func expectWritesWakeReader(t *testing.T, writer, reader consent.Store, prefix string) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	for i := range 30 {
		must(t, reader.Wait(ctx, createEntry(t, writer, fmt.Sprint(prefix, i))-1))
	}
}

func TestWaitSurvivesALostConnection(t *testing.T) {
	t.Parallel()
	for name, fault := range map[string]func(*faultyProxy){"closed": (*faultyProxy).closeBothSides, "silent": (*faultyProxy).closeServerSide} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			database := rig.Postgres(t)
			proxy := new(faultyProxy)
			writer := openStore(t, database, "app")
			reader := openStore(t, editURL(t, database, func(u *url.URL) { u.Host = proxy.start(t, u.Host) }), "app")
			expectWritesWakeReader(t, writer, reader, "before")

			proxy.setRefusing(true)
			fault(proxy)
			missed := createEntry(t, writer, "missed")
			ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
			defer cancel()
			woken := make(chan error, 1)
			go func() { woken <- reader.Wait(ctx, missed-1) }()
			select {
			case err := <-woken:
				t.Fatalf("Wait returned %v with the database out of reach", err)
			case <-time.After(200 * time.Millisecond):
			}

			proxy.setRefusing(false)
			must(t, <-woken)
			e, err := reader.Get(ctx, "missed")
			must(t, err)
			if e.Revision != missed {
				t.Errorf("the revision is %d, want %d", e.Revision, missed)
			}
			expectWritesWakeReader(t, writer, reader, "after")
			proxy.closeBothSides()
		})
	}
}

func TestCloseEndsWait(t *testing.T) {
	t.Parallel()
	s := openStore(t, rig.Postgres(t), "app")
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

// A faultyProxy forwards TCP connections to the test's database, until it is made to
// fail.
type faultyProxy struct {
	mu                       sync.Mutex
	refusing                 bool
	clientConns, serverConns []net.Conn
}

// start returns the address to use in place of the server's.
func (proxy *faultyProxy) start(t *testing.T, server string) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	t.Cleanup(func() {
		_ = listener.Close()
		proxy.closeBothSides()
	})
	go func() {
		for {
			clientConn, err := listener.Accept()
			if err != nil {
				return
			}
			proxy.forward(clientConn, server)
		}
	}()
	return listener.Addr().String()
}

func (proxy *faultyProxy) forward(clientConn net.Conn, server string) {
	serverConn, err := net.Dial("tcp", server)
	if err != nil {
		_ = clientConn.Close()
		return
	}
	proxy.mu.Lock()
	defer proxy.mu.Unlock()
	if proxy.refusing {
		_, _ = clientConn.Close(), serverConn.Close()
		return
	}
	proxy.clientConns, proxy.serverConns = append(proxy.clientConns, clientConn), append(proxy.serverConns, serverConn)
	go func() {
		_, _ = io.Copy(serverConn, clientConn)
		_ = serverConn.Close()
	}()
	go func() {
		if _, err := io.Copy(clientConn, serverConn); err == nil { // the server closed it, rather than closeServerSide
			_ = clientConn.Close()
		}
	}()
}

func (proxy *faultyProxy) setRefusing(on bool) {
	proxy.mu.Lock()
	defer proxy.mu.Unlock()
	proxy.refusing = on
}

// closeServerSide cuts the connections without telling the clients, which get no
// more replies.
func (proxy *faultyProxy) closeServerSide() {
	proxy.mu.Lock()
	defer proxy.mu.Unlock()
	for _, c := range proxy.serverConns {
		_ = c.Close()
	}
}

func (proxy *faultyProxy) closeBothSides() {
	proxy.closeServerSide()
	proxy.mu.Lock()
	defer proxy.mu.Unlock()
	for _, c := range proxy.clientConns {
		_ = c.Close()
	}
}
