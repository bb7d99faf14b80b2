package async

import (
	"context"
	"sync"
)

// A Mutex is a lock that a caller can stop waiting for. Waiters get it in the
// order in which they came. The zero value is unlocked.
type Mutex struct {
	once sync.Once
	held chan struct{} // has an element while the lock is held
}

// Lock waits for the lock, or returns the context's error without it.
func (m *Mutex) Lock(ctx context.Context) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	m.once.Do(func() { m.held = make(chan struct{}, 1) })
	select {
	case m.held <- struct{}{}:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// Unlock releases the lock, which must be held.
func (m *Mutex) Unlock() { <-m.held }

// A KeyedMutex has a [Mutex] for each key, and keeps none that is not in use.
// The zero value is ready for use.
type KeyedMutex struct {
	mu    sync.Mutex
	locks map[string]*countedMutex
}

type countedMutex struct {
	Mutex
	users int // the holder and the waiters; guarded by KeyedMutex.mu
}

// Lock waits for the key's lock, or returns the context's error without it.
func (k *KeyedMutex) Lock(ctx context.Context, key string) (unlock func(), err error) {
	m := k.addUser(key, 1)
	if err := m.Lock(ctx); err != nil {
		k.addUser(key, -1)
		return nil, err
	}
	return func() {
		m.Unlock()
		k.addUser(key, -1)
	}, nil
}

// addUser adds delta to the number of users of the key's lock, and returns the
// lock. It creates the lock for the first user and deletes it after the last.
func (k *KeyedMutex) addUser(key string, delta int) *countedMutex {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.locks == nil {
		k.locks = map[string]*countedMutex{}
	}
	m := k.locks[key]
	if m == nil {
		m = new(countedMutex)
		k.locks[key] = m
	}
	m.users += delta
	if m.users == 0 {
		delete(k.locks, key)
	}
	return m
}
