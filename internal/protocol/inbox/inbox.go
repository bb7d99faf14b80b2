// Package inbox works through the messages in an agent's inbox. Anyone can
// post there, so one bad message never stops the rest.
package inbox

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/solid-dco/dco/internal/async"
	"github.com/solid-dco/dco/internal/protocol/agent"
	"github.com/solid-dco/dco/internal/solid/podhttp"
)

const (
	maxConcurrentMessages = 8
	// messageTimeout bounds the time for one message, whose sender's profile may be slow to fetch.
	messageTimeout = 10 * time.Second
	// A message is set aside once its handler has failed more than giveUpFailures
	// times, over more than giveUpAfter.
	giveUpFailures = 10
	giveUpAfter    = 7 * 24 * time.Hour
	longestRetry   = 5 * time.Minute
	// usualName is the longest name that a server gives a message. DCO asks for none,
	// so a message with a longer one is likely to be junk.
	usualName = 64
)

// ErrKeep is returned by a Handler to leave the message in the inbox. The message
// is not handled again, unless it changes or [Inbox.HandleAgain] is called.
var ErrKeep = errors.New("message kept")

type junkError struct{ error }

// Junk returns the error with which a Handler has the message moved to the
// set-aside container, or deleted if there is no room for it.
func Junk(format string, args ...any) error { return junkError{fmt.Errorf(format, args...)} }

// JunkUnlessOutage turns a failed verification into [Junk]. If an outage or a
// cancellation caused the failure it returns err, so that the message is tried again.
func JunkUnlessOutage(err error) error {
	if podhttp.Temporary(err) || errors.Is(err, context.Canceled) || errors.Is(err, context.DeadlineExceeded) {
		return err
	}
	return junkError{err}
}

// A Handler acts on one message. Nil deletes the message; see also ErrKeep and
// Junk. After any other error it is handled again later. A Handler is called
// concurrently, and may see a message more than once.
type Handler func(ctx context.Context, url string, body []byte) error

// An Inbox passes an agent's messages to a Handler. It is safe for concurrent use.
type Inbox struct {
	agent    *agent.Agent
	handle   Handler
	draining async.Mutex // held for the whole of a Drain

	mu    sync.Mutex
	known map[string]messageState // by URL
}

// A messageState is what is remembered of a message that is still in the inbox.
type messageState struct {
	child                 podhttp.Child // as it was listed, to notice a change
	kept                  bool          // it is left alone: see ErrKeep
	failures              int
	firstFailure, retryAt time.Time
}

// New returns the agent's inbox.
func New(a *agent.Agent, handle Handler) *Inbox {
	return &Inbox{agent: a, handle: handle, known: map[string]messageState{}}
}

// Drain lists the inbox and handles the messages that are due. It stops when the
// time budget is spent, so that a flood cannot hold the caller up, and reports
// whether it finished. It fails only if the inbox cannot be listed or ctx ends.
func (in *Inbox) Drain(ctx context.Context, budget time.Duration) (finished bool, err error) {
	budgetCtx, cancel := context.WithTimeout(ctx, budget)
	defer cancel()
	if in.draining.Lock(budgetCtx) != nil {
		return false, ctx.Err()
	}
	defer in.draining.Unlock()
	for {
		listing, err := in.agent.HTTP.ListStart(ctx, in.agent.Inbox)
		if err != nil {
			return false, fmt.Errorf("listing the inbox: %w", err)
		}
		var removed atomic.Bool
		_ = async.ForEach(maxConcurrentMessages, in.dueMessages(listing), func(_ int, child podhttp.Child) error {
			if budgetCtx.Err() == nil {
				messageCtx, cancel := context.WithTimeout(budgetCtx, messageTimeout)
				defer cancel()
				err := in.process(messageCtx, child.URL)
				removed.CompareAndSwap(false, err == nil)
				in.recordOutcome(ctx, child, err)
			}
			return nil // recordOutcome has logged any failure
		})
		// What was removed makes room for more of a listing that was over the limit.
		if !listing.Partial || !removed.Load() || budgetCtx.Err() != nil {
			return !listing.Partial && budgetCtx.Err() == nil, ctx.Err()
		}
	}
}

// Contains reports whether the message at url is being handled or was left in the
// inbox, as far as the latest Drain knows.
func (in *Inbox) Contains(url string) bool {
	in.mu.Lock()
	defer in.mu.Unlock()
	_, ok := in.known[url]
	return ok
}

// HandleAgain has the next Drain handle a kept message again.
func (in *Inbox) HandleAgain(url string) {
	in.mu.Lock()
	defer in.mu.Unlock()
	delete(in.known, url)
}

// Remove deletes a message.
func (in *Inbox) Remove(ctx context.Context, url string) error {
	err := in.agent.HTTP.Delete(ctx, url, podhttp.Precondition{})
	if err != nil && podhttp.Status(err) != http.StatusNotFound {
		return err
	}
	in.mu.Lock()
	defer in.mu.Unlock()
	delete(in.known, url)
	return nil
}

// dueMessages updates in.known from a listing, and returns the messages to handle
// now. Those that have failed least come first, those with long names last,
// and otherwise the oldest go first.
func (in *Inbox) dueMessages(listing podhttp.Listing) []podhttp.Child {
	in.mu.Lock()
	defer in.mu.Unlock()
	now, listed := in.agent.Now(), make(map[string]messageState, len(in.known))
	if listing.Partial {
		maps.Copy(listed, in.known)
	}
	var due []podhttp.Child
	for _, c := range listing.Children {
		state, ok := in.known[c.URL]
		if !ok || state.child.Size != c.Size || !state.child.Modified.Equal(c.Modified) {
			state = messageState{child: c} // a new message, or other content at the same URL
		}
		listed[c.URL] = state
		if !state.kept && !now.Before(state.retryAt) {
			due = append(due, c)
		}
	}
	in.known = listed
	usualURL := len(in.agent.Inbox) + usualName
	slices.SortStableFunc(due, func(a, b podhttp.Child) int {
		return cmp.Or(
			cmp.Compare(listed[a.URL].failures, listed[b.URL].failures),
			cmp.Compare(max(len(a.URL), usualURL), max(len(b.URL), usualURL)),
			a.Modified.Compare(b.Modified))
	})
	return due
}

// process fetches one message and passes it to the Handler. It then deletes the
// message, sets it aside or leaves it. Nil means that the message is gone.
func (in *Inbox) process(ctx context.Context, url string) error {
	if strings.HasSuffix(url, "/") {
		return in.Remove(ctx, url) // a sender can make a container, but not fill it
	}
	doc, err := in.agent.HTTP.Get(ctx, url, "*/*") // as stored: converting junk can hang a server
	switch {
	case podhttp.Status(err) == http.StatusNotFound:
		return nil // another replica took it
	case errors.Is(err, podhttp.ErrTooLarge):
		in.agent.Log.Warn("deleting an oversized message", "url", url)
		return in.Remove(ctx, url)
	case err != nil:
		return err
	}
	err = in.handle(ctx, url, doc.Body)
	if errors.As(err, new(junkError)) || err != nil && !errors.Is(err, ErrKeep) && in.shouldGiveUp(url) {
		err = in.agent.SetJunkAside(ctx, doc.Body, err)
	}
	if err != nil {
		return err
	}
	return in.Remove(ctx, url)
}

// shouldGiveUp reports whether a message has failed so often and for so long that
// it is set aside.
func (in *Inbox) shouldGiveUp(url string) bool {
	in.mu.Lock()
	defer in.mu.Unlock()
	state := in.known[url]
	return state.failures > giveUpFailures && in.agent.Now().Sub(state.firstFailure) > giveUpAfter
}

// recordOutcome remembers what process returned for a message. After one failure
// the next Drain tries again, and after more the wait grows up to longestRetry.
func (in *Inbox) recordOutcome(ctx context.Context, child podhttp.Child, err error) {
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
		delete(in.known, child.URL)
	case kept:
		if _, ok := in.known[child.URL]; ok { // absent if HandleAgain was called meanwhile
			in.known[child.URL] = messageState{child: child, kept: true}
		}
	default:
		state, now := in.known[child.URL], in.agent.Now()
		state.failures++
		if state.failures == 1 {
			state.child, state.firstFailure = child, now
		} else {
			state.retryAt = now.Add(async.Backoff(100*time.Millisecond, longestRetry, state.failures))
		}
		in.known[child.URL] = state
	}
}
