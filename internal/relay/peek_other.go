//go:build !unix

package relay

import "net"

// canPeek is whether nothingToRead can tell.
const canPeek = false

func nothingToRead(net.Conn) bool { return false }
