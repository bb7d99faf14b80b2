package bounded

import "sync"

type buffer = [32 << 10]byte

// Buffers is an httputil.BufferPool. Without one, a reverse proxy allocates a
// buffer for each reply. The zero value is ready to use.
type Buffers struct{ pool sync.Pool }

// Get returns a buffer.
func (b *Buffers) Get() []byte {
	if buf, ok := b.pool.Get().(*buffer); ok {
		return buf[:]
	}
	return new(buffer)[:]
}

// Put takes back a buffer from Get.
func (b *Buffers) Put(buf []byte) { b.pool.Put((*buffer)(buf)) }
