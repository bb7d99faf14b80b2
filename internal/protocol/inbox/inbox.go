// Package inbox works through the messages in an agent's inbox. Anyone can
// post there, so one bad message never stops the rest.
package inbox

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/solid-dco/dco/internal/async"
	"github.com/solid-dco/dco/internal/protocol/agent"
	"github.com/solid-dco/dco/internal/solid/podhttp"
)

const (
	concurrency = 8
	// messageTimeout bounds what a sender with a slow profile can cost.
	messageTimeout = 10 * time.Second
	// patience is how long a message that cannot be judged is tried again.
	patience     = 7 * 24 * time.Hour
	longestRetry = 5 * time.Minute
)

// ErrKeep is how a Handler leaves the message where it is. It is not handled again.
var ErrKeep = errors.New("message kept")

type junk struct{ error }

// Junk is how a Handler moves the message to the set-aside container.
func Junk(format string, args ...any) error { return junk{fmt.Errorf(format, args...)} }

// JunkUnlessOutage is Junk for a failed verification, unless an outage caused the failure.
func JunkUnlessOutage(err error) error {
	if podhttp.Temporary(err) || errors.Is(err, context.Canceled) || errors.Is(err, context.DeadlineExceeded) {
		return err
	}
	return junk{err}
}

// A Handler acts on one message. Nil deletes the message; see also ErrKeep and
// Junk. After any other error it is handled again later. A Handler is called
// concurrently, and may see a message more than once.
type Handler func(ctx context.Context, url string, body []byte) error

// An Inbox is safe for concurrent use.
type Inbox struct {
	agent  *agent.Agent
	handle Handler
	turn   chan struct{}

	mu   sync.Mutex
	left map[string]left // by URL
}

// left is a message that stayed in the inbox.
type left struct {
	child        podhttp.Child
	kept         bool
	failures     int
	since, retry time.Time
}

// New returns the agent's inbox.
func New(a *agent.Agent, handle Handler) *Inbox {
	return &Inbox{agent: a, handle: handle, turn: make(chan struct{}, 1), left: map[string]left{}}
}

// Drain handles the messages that are due, for up to budget, so that a flood
// cannot hold the caller up. It reports whether it got through them all, and
// fails only if the inbox cannot be listed.
func (in *Inbox) Drain(ctx context.Context, budget time.Duration) (all bool, err error) {
	limited, cancel := context.WithTimeout(ctx, budget)
	defer cancel()
	select {
	case in.turn <- struct{}{}:
		defer func() { <-in.turn }()
	case <-limited.Done():
		return false, ctx.Err()
	}
	children, err := in.agent.HTTP.List(ctx, in.agent.Inbox)
	if err != nil {
		return false, fmt.Errorf("listing the inbox: %w", err)
	}
	var g errgroup.Group
	g.SetLimit(concurrency)
	for _, child := range in.due(children) {
		g.Go(func() error {
			if limited.Err() == nil {
				one, cancel := context.WithTimeout(limited, messageTimeout)
				defer cancel()
				in.remember(ctx, child, in.take(one, child.URL))
			}
			return nil
		})
	}
	_ = g.Wait()
	return limited.Err() == nil, ctx.Err()
}

// Contains reports whether the message at url is being handled or was left in the
// inbox, as far as the latest Drain knows.
func (in *Inbox) Contains(url string) bool {
	in.mu.Lock()
	defer in.mu.Unlock()
	_, ok := in.left[url]
	return ok
}

// Revisit has the next Drain handle a kept message again.
func (in *Inbox) Revisit(url string) {
	in.mu.Lock()
	defer in.mu.Unlock()
	delete(in.left, url)
}

// Remove deletes a message.
func (in *Inbox) Remove(ctx context.Context, url string) error {
	err := in.agent.HTTP.Delete(ctx, url, podhttp.Precondition{})
	if err != nil && podhttp.Status(err) != http.StatusNotFound {
		return err
	}
	in.mu.Lock()
	defer in.mu.Unlock()
	delete(in.left, url)
	return nil
}

// due forgets the messages that have gone, and returns those to handle:
// the ones that have failed least first, and then the oldest.
func (in *Inbox) due(children []podhttp.Child) []podhttp.Child {
	in.mu.Lock()
	defer in.mu.Unlock()
	now, still := in.agent.Now(), make(map[string]left, len(in.left))
	var due []podhttp.Child
	for _, c := range children {
		l, ok := in.left[c.URL]
		if ok && l.child.Size == c.Size && l.child.Modified.Equal(c.Modified) {
			still[c.URL] = l
			if l.kept || now.Before(l.retry) {
				continue
			}
		}
		if _, ok := still[c.URL]; !ok {
			still[c.URL] = left{child: c}
		}
		due = append(due, c)
	}
	in.left = still
	slices.SortStableFunc(due, func(a, b podhttp.Child) int {
		return cmp.Or(cmp.Compare(still[a.URL].failures, still[b.URL].failures), a.Modified.Compare(b.Modified))
	})
	return due
}

func (in *Inbox) take(ctx context.Context, url string) error {
	if strings.HasSuffix(url, "/") {
		return in.Remove(ctx, url) // a sender can make a container, but not fill it
	}
	doc, err := in.agent.HTTP.Get(ctx, url, "*/*") // as stored: converting junk can hang a server
	switch {
	case podhttp.Status(err) == http.StatusNotFound:
		return nil // another replica took it
	case errors.Is(err, podhttp.ErrTooLarge):
		in.agent.Log.Warn("leaving an oversized message in the inbox", "url", url)
		return ErrKeep
	case err != nil:
		return err
	}
	err = in.handle(ctx, url, doc.Body)
	if errors.As(err, new(junk)) || err != nil && !errors.Is(err, ErrKeep) && in.hopeless(url) {
		err = in.agent.SetAside(ctx, doc.Body, err)
	}
	if err != nil {
		return err
	}
	return in.Remove(ctx, url)
}

func (in *Inbox) hopeless(url string) bool {
	in.mu.Lock()
	defer in.mu.Unlock()
	l := in.left[url]
	return l.failures > 10 && in.agent.Now().Sub(l.since) > patience
}

func (in *Inbox) remember(ctx context.Context, child podhttp.Child, err error) {
	kept := errors.Is(err, ErrKeep)
	if err != nil && !kept {
		if ctx.Err() != nil {
			return
		}
		in.agent.Log.Warn("a message will be handled later", "url", child.URL, "error", err)
	}
	in.mu.Lock()
	defer in.mu.Unlock()
	switch {
	case err == nil:
		delete(in.left, child.URL)
	case kept:
		if _, ok := in.left[child.URL]; ok { // unless it is to be revisited already
			in.left[child.URL] = left{child: child, kept: true}
		}
	default:
		l, now := in.left[child.URL], in.agent.Now()
		if l.failures++; l.failures == 1 {
			l.child, l.since = child, now
		} else {
			l.retry = now.Add(async.Backoff(100*time.Millisecond, longestRetry, l.failures))
		}
		in.left[child.URL] = l
	}
}
