// Package peer lets another process drive an owner or a client, by net/rpc.
//
// It is compiled against the released version too, so it may use only the
// standard library and the API of that version.
package peer

import (
	"context"
	"errors"
	"io"
	"net/rpc"
	"time"
)

// None is the argument or the reply of a method that has no use for one.
type None struct{}

// Config says who a peer acts as.
type Config struct {
	WebID, ClientID, ClientSecret string
	KeyFile                       string
	AllowHosts                    []string
}

// Serve answers calls to an [Owner], a [Client] and a [Gate] until conn ends. After
// five minutes every call fails, so that none can make a test hang.
func Serve(conn io.ReadWriteCloser) error {
	ctx, cancel := context.WithTimeout(context.Background(), 5*time.Minute)
	defer cancel()
	server := rpc.NewServer()
	if err := errors.Join(server.Register(&Owner{ctx: ctx}), server.Register(&Client{ctx: ctx}), server.Register(new(Gate))); err != nil {
		return err
	}
	server.ServeConn(conn)
	return nil
}

// Pipes joins two pipes into one connection.
type Pipes struct {
	io.ReadCloser
	io.WriteCloser
}

// Close closes both pipes.
func (p Pipes) Close() error { return errors.Join(p.WriteCloser.Close(), p.ReadCloser.Close()) }
