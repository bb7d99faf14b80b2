package relay

import (
	"net"
	"testing"
	"testing/synctest"
	"time"
)

func TestIdleConnectionsAreLimitedInNumberAndAge(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var p pool
		var sockets []net.Conn
		put := func(n int) {
			for range n {
				socket, _ := net.Pipe()
				sockets = append(sockets, socket)
				p.put(newConn(socket))
			}
		}
		wantOpen := func(when string, want int) {
			t.Helper()
			synctest.Wait()
			open := 0
			for _, socket := range sockets {
				if socket.SetDeadline(time.Time{}) == nil {
					open++
				}
			}
			if open != want {
				t.Errorf("%s, %d are open, want %d", when, open, want)
			}
		}
		put(1)
		time.Sleep(idleTimeout / 2)
		put(maxIdle)
		wantOpen("with one too many", maxIdle)
		time.Sleep(idleTimeout / 2)
		wantOpen("once the first is old", maxIdle-1)
		time.Sleep(idleTimeout / 2)
		wantOpen("once all are old", 0)
		put(1)
		p.close()
		put(1)
		wantOpen("after closing", 0)
	})
}
