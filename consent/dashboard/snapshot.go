package dashboard

import (
	"context"
	"sync"
	"time"
)

const (
	// patience is the longest that a page waits for a snapshot to be refreshed.
	patience = 700 * time.Millisecond
	// A snapshot rests for twice as long as its last reading took, within these bounds.
	minRest, maxRest = time.Second, 5 * time.Second
	readTimeout      = 10 * time.Minute
)

// A snapshot is a copy of a list on the Pod. Pages are made from it, and looking
// at it refreshes it in the background, so a page is quick however slow the Pod is.
// Lists are replaced and never changed, so they can be used without the lock.
type snapshot[T any] struct {
	crew *crew
	now  func() time.Time
	// load may return part of the list with an error.
	load func(ctx context.Context, previous []T) ([]T, error)

	mu           sync.Mutex
	latest       listing[T]
	done         chan struct{} // not nil during a reading
	began, ended time.Time
	took         time.Duration
	edits        []func([]T) []T // made during the reading, which may have missed them
}

// A listing is a snapshot at one moment.
type listing[T any] struct {
	items []T
	currency
}

// currency says how far a copy can be relied on.
type currency struct {
	read    time.Time // when its reading began; zero if there is no copy
	err     error     // of the latest attempt
	partial bool      // the copy is that attempt's
	reading bool
}

func newSnapshot[T any](c *crew, now func() time.Time, load func(context.Context, []T) ([]T, error)) *snapshot[T] {
	return &snapshot[T]{crew: c, now: now, load: load}
}

// last returns the copy as it is.
func (s *snapshot[T]) last() listing[T] {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.latest
}

// peek returns the copy at once, and starts a reading if one is due.
func (s *snapshot[T]) peek() listing[T] {
	s.mu.Lock()
	defer s.mu.Unlock()
	if time.Since(s.ended) >= min(max(2*s.took, minRest), maxRest) {
		s.begin()
	}
	return s.latest
}

// get is peek, but gives a Pod that was quick last time a moment to answer.
func (s *snapshot[T]) get(ctx context.Context) listing[T] {
	s.peek()
	s.mu.Lock()
	done, deadline, quick := s.done, s.began.Add(patience), s.took < patience
	s.mu.Unlock()
	if !quick {
		done = nil
	}
	ctx, cancel := context.WithDeadline(ctx, deadline)
	defer cancel()
	return s.after(ctx, done)
}

// reread returns the result of a reading that began after the call.
func (s *snapshot[T]) reread(ctx context.Context) listing[T] {
	s.mu.Lock()
	earlier := s.done
	s.mu.Unlock()
	s.after(ctx, earlier)
	s.mu.Lock()
	s.begin()
	done := s.done
	s.mu.Unlock()
	l := s.after(ctx, done)
	if err := ctx.Err(); err != nil {
		l.err, l.partial = err, false
	}
	return l
}

func (s *snapshot[T]) after(ctx context.Context, done <-chan struct{}) listing[T] {
	if done != nil {
		select {
		case <-done:
		case <-ctx.Done():
		}
	}
	return s.last()
}

// edit enters a change that is known to be on the Pod. f returns a new list.
func (s *snapshot[T]) edit(f func([]T) []T) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.latest.items = f(s.latest.items)
	if s.done != nil {
		s.edits = append(s.edits, f)
	}
}

// begin starts a reading, unless there is one. The caller holds the lock.
func (s *snapshot[T]) begin() {
	if s.done != nil {
		return
	}
	previous := s.latest.items
	if s.crew.start(func(ctx context.Context) { s.refresh(ctx, previous) }) {
		s.done, s.began, s.latest.reading = make(chan struct{}), time.Now(), true
	}
}

func (s *snapshot[T]) refresh(ctx context.Context, previous []T) {
	ctx, cancel := context.WithTimeout(ctx, readTimeout)
	defer cancel()
	read := s.now()
	items, err := s.load(ctx, previous)

	s.mu.Lock()
	defer s.mu.Unlock()
	partial := err != nil && len(items) > 0
	if err == nil || partial {
		for _, edit := range s.edits {
			items = edit(items)
		}
		s.latest.items, s.latest.read = items, read
	}
	s.latest.err, s.latest.partial, s.latest.reading = err, partial, false
	close(s.done)
	s.done, s.edits, s.ended, s.took = nil, nil, time.Now(), time.Since(s.began)
}
