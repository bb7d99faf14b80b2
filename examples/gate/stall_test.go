package main

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

const (
	timeout = time.Minute

	getRequest = "GET / HTTP/1.1\r\nHost: a\r\n\r\n"
	// putRequest lacks its body of 9 bytes.
	putRequest = "PUT / HTTP/1.1\r\nHost: a\r\nContent-Length: 9\r\n\r\n"
)

// A pipeListener accepts in-memory connections, whose deadlines follow synctest's clock.
type pipeListener chan net.Conn

func (l pipeListener) Accept() (net.Conn, error) {
	if conn, ok := <-l; ok {
		return conn, nil
	}
	return nil, net.ErrClosed
}

func (l pipeListener) Close() error {
	close(l)
	return nil
}

func (pipeListener) Addr() net.Addr { return &net.TCPAddr{} }

// connect returns an in-memory connection to a new server for h.
func connect(t *testing.T, h http.Handler) net.Conn {
	clientEnd, serverEnd := net.Pipe()
	listener, server := make(pipeListener), &http.Server{Handler: h}
	go func() { _ = server.Serve(listener) }() // it ends with Close
	listener <- serverEnd
	t.Cleanup(func() { _ = errors.Join(clientEnd.Close(), server.Close()) })
	return clientEnd
}

func echo(w http.ResponseWriter, r *http.Request) {
	body, _ := io.ReadAll(r.Body)
	_, _ = w.Write(body)
}

func TestAClientThatStallsIsDropped(t *testing.T) {
	for name, tc := range map[string]struct {
		request string
		handler http.HandlerFunc
	}{
		"in a body":                        {putRequest + "half", echo},
		"in a body that is refused unread": {putRequest + "half", http.NotFound},
		"in a long reply": {getRequest, func(w http.ResponseWriter, _ *http.Request) {
			_, _ = w.Write(make([]byte, 1<<20))
		}},
		"in a flush": {getRequest, func(w http.ResponseWriter, _ *http.Request) {
			_ = http.NewResponseController(w).Flush()
		}},
		"in a short reply, which is sent after the handler returns": {getRequest, http.NotFound},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				conn := connect(t, dropStalledClients(tc.handler, timeout))
				fmt.Fprint(conn, tc.request)
				time.Sleep(3 * timeout)
				if n, err := conn.Read(make([]byte, 1)); !errors.Is(err, io.EOF) {
					t.Errorf("reading gives %d bytes and %v, want a closed connection", n, err)
				}
			})
		})
	}
}

func TestASlowBodyAndAQuietReplyGoOn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		conn := connect(t, dropStalledClients(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			echo(w, r)
			_ = http.NewResponseController(w).Flush()
			time.Sleep(3 * timeout)
			if r.Context().Err() == nil {
				fmt.Fprint(w, " late")
			}
		}), timeout))
		fmt.Fprint(conn, putRequest)
		for range 9 {
			time.Sleep(timeout / 2)
			fmt.Fprint(conn, "x")
		}
		resp, err := http.ReadResponse(bufio.NewReader(conn), nil)
		must(t, err)
		defer resp.Body.Close()
		if body, err := io.ReadAll(resp.Body); string(body) != strings.Repeat("x", 9)+" late" || err != nil {
			t.Errorf("the reply is %q, %v", body, err)
		}
	})
}
