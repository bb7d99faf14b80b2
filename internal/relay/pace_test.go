package relay_test

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/solid-dco/dco/internal/relay"
	"github.com/solid-dco/dco/internal/testkit/gatetest"
)

func TestAClientThatStallsIsDroppedAndAQuietReplyIsNot(t *testing.T) {
	const limit = 50 * time.Millisecond
	stalled := make(chan error, 1)
	address := gatetest.Serve(t, relay.Pace(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Method == http.MethodPut {
			_, err := io.ReadAll(r.Body)
			stalled <- err
			return
		}
		if r.URL.Path == "/short" {
			_, _ = w.Write(make([]byte, 1<<10))
			return
		}
		var err error
		for r.URL.Path == "/endless" && err == nil {
			_, err = w.Write(make([]byte, 1<<20))
		}
		if err != nil {
			stalled <- err
			return
		}
		time.Sleep(3 * limit)
		fmt.Fprint(w, "late")
	}), limit))
	for _, request := range []string{"PUT / HTTP/1.1\r\nHost: a\r\nContent-Length: 9\r\n\r\nhalf", "GET /endless HTTP/1.1\r\nHost: a\r\n\r\n"} {
		conn, err := net.Dial("tcp", address)
		if err != nil {
			t.Fatal(err)
		}
		fmt.Fprint(conn, request)
		if err := <-stalled; !os.IsTimeout(err) {
			t.Errorf("%q ends with %v", request, err)
		}
		_ = conn.Close()
	}
	// A reply that fits the server's buffer is written after the handler has returned.
	conn, err := net.Dial("tcp", address)
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close() //nolint:errcheck // the server has
	for _ = conn.SetDeadline(time.Now().Add(time.Minute)); err == nil; {
		_, err = fmt.Fprint(conn, strings.Repeat("GET /short HTTP/1.1\r\nHost: a\r\n\r\n", 100))
	}
	if os.IsTimeout(err) {
		t.Error("a client that asks and never reads was kept")
	}
	if a := gatetest.Send(t, gatetest.TransportTo(t, address), gatetest.Call{URL: "http://" + address}.Request(t)); a.Body != "late" {
		t.Errorf("a quiet reply is %q", a.Body)
	}
}
