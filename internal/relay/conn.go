package relay

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"io"
	"math"
	"net"
	"net/http"
	"time"
)

// errHungUp means that a connection ended before any byte of a reply.
var errHungUp = errors.New("the server hung up")

// A conn is a connection to the server that carries one request at a time.
type conn struct {
	socket net.Conn
	limit  io.LimitedReader // of socket, beneath r
	r      *bufio.Reader
	w      *bufio.Writer
	since  time.Time // when it became idle
}

func newConn(socket net.Conn) *conn {
	c := &conn{socket: socket, limit: io.LimitedReader{R: socket}, w: bufio.NewWriter(socket)}
	c.r = bufio.NewReader(&c.limit)
	return c
}

func (c *conn) close() { _ = c.socket.Close() }

// quiet reports whether the server has neither hung up nor sent anything since
// its last reply. Such bytes would pass for the reply to someone else's request.
func (c *conn) quiet() bool { return c.r.Buffered() == 0 && nothingToRead(c.socket) }

// ask sends a request that has no body, and reads the head of its final reply.
func (c *conn) ask(req *http.Request, timeout time.Duration) (*http.Response, error) {
	if err := c.socket.SetDeadline(time.Now().Add(timeout)); err != nil {
		return nil, err
	}
	c.limit.N = maxReplyHeader
	err := req.Write(c.w)
	if err == nil {
		err = c.w.Flush()
	}
	// A server that refuses a long head may answer and hang up before its end is written.
	if _, broke := errors.AsType[*net.OpError](err); err != nil && !broke {
		return nil, err
	}
	if _, readErr := c.r.Peek(1); timedOut(readErr) {
		return nil, readErr
	} else if readErr != nil {
		return nil, fmt.Errorf("%w: %w", errHungUp, cmp.Or(err, readErr))
	}
	resp, err := c.finalReply(req)
	if err != nil {
		return nil, err
	}
	c.limit.N = math.MaxInt64
	return resp, c.socket.SetDeadline(time.Time{})
}

// finalReply passes over hints.
func (c *conn) finalReply(req *http.Request) (*http.Response, error) {
	for {
		resp, err := http.ReadResponse(c.r, req)
		switch {
		case err != nil && c.limit.N == 0:
			return nil, fmt.Errorf("the head of the server's reply has over %d bytes", maxReplyHeader)
		case err != nil:
			return nil, err
		case resp.StatusCode == http.StatusSwitchingProtocols:
			return nil, errors.New("the server switched protocols unasked")
		case resp.StatusCode >= http.StatusOK:
			return resp, nil
		}
	}
}
