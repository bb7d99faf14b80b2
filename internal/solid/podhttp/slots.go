package podhttp

import (
	"context"
	"net/url"
	"strings"
	"sync"
	"time"

	"github.com/solid-dco/dco/internal/encoding/podurl"
)

// stalledAfter is how long a request can hold a slot at its host. It holds the
// slot at its Pod to the end, so a Pod that hangs blocks only its own requests.
const stalledAfter = 500 * time.Millisecond

// BulkPerHost caps the requests in flight to one host that are marked by [InBulk].
const BulkPerHost = 32

type bulkKey struct{}

// InBulk marks the requests made with the context as part of a large job, about URLs
// that no stranger chose. They have slots of their own at each host, and more of them,
// so they finish sooner and delay no other request. The cap for a Pod stays.
func InBulk(ctx context.Context) context.Context { return context.WithValue(ctx, bulkKey{}, true) }

func (c *Client) hostSlotsFor(ctx context.Context) *slots {
	if ctx.Value(bulkKey{}) != nil {
		return c.bulkSlots
	}
	return c.hostSlots
}

// podKey names the Pod that u is likely to be in: what comes before its consent
// directory or, if it has none, its host and first container.
func podKey(u *url.URL) string {
	root, _, found := strings.Cut(u.Path, "/"+podurl.ConsentDir)
	root = strings.TrimPrefix(root, "/")
	if !found {
		root, _, _ = strings.Cut(root, "/")
	}
	return hostPort(u) + "/" + root
}

// slots caps the requests in flight for each key.
type slots struct {
	limit int

	mu   sync.Mutex
	busy map[string]*semaphore
}

// A semaphore is the slots of one key. It exists only while it has users.
type semaphore struct {
	taken chan struct{}
	users int // holding a slot or waiting for one; guarded by slots.mu
}

func newSlots(limit int) *slots { return &slots{limit: limit, busy: map[string]*semaphore{}} }

// acquire waits for a free slot. Calling release twice is safe.
func (s *slots) acquire(ctx context.Context, key string) (release func(), err error) {
	s.mu.Lock()
	sem := s.busy[key]
	if sem == nil {
		sem = &semaphore{taken: make(chan struct{}, s.limit)}
		s.busy[key] = sem
	}
	sem.users++
	s.mu.Unlock()

	leave := func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		sem.users--
		if sem.users == 0 {
			delete(s.busy, key)
		}
	}
	select {
	case sem.taken <- struct{}{}:
		return sync.OnceFunc(func() {
			<-sem.taken
			leave()
		}), nil
	case <-ctx.Done():
		leave()
		return nil, ctx.Err()
	}
}
