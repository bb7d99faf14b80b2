//go:build unix

package relay

import (
	"errors"
	"net"
	"syscall"
)

const canPeek = true

// nothingToRead reports, without waiting, whether a read would wait. If not, it
// may have taken a byte.
func nothingToRead(socket net.Conn) bool {
	sc, ok := socket.(syscall.Conn)
	if !ok {
		return false
	}
	raw, err := sc.SyscallConn()
	if err != nil {
		return false
	}
	var readErr error
	err = raw.Control(func(fd uintptr) {
		var b [1]byte
		_, readErr = syscall.Read(int(fd), b[:])
	})
	return err == nil && errors.Is(readErr, syscall.EAGAIN)
}
