package relay

import "sync"

type buffer = [32 << 10]byte

// buffers is an httputil.BufferPool. Without one, a reverse proxy allocates a
// buffer for each reply.
type buffers struct{ pool sync.Pool }

func (b *buffers) Get() []byte {
	if buf, ok := b.pool.Get().(*buffer); ok {
		return buf[:]
	}
	return new(buffer)[:]
}

func (b *buffers) Put(buf []byte) { b.pool.Put((*buffer)(buf)) }
