package watch

import (
	"context"
	"sync"
	"time"
)

const (
	// The agent's own profile is read every pushPollFactor times PollInterval, but
	// not more often than this.
	minProfileInterval = 10 * time.Second
	// setUpInterval is the least time between attempts to bring back a lost inbox.
	setUpInterval = time.Minute
)

// A throttle lets something happen at most once in an interval.
type throttle struct {
	mu   sync.Mutex
	last time.Time
}

func (t *throttle) allow(now time.Time, interval time.Duration) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if now.Sub(t.last).Abs() < interval {
		return false
	}
	t.last = now
	return true
}

// KeepPublished puts the agent's links and key back in its profile if another app has
// overwritten them, unless it has looked within maxAge. Without them no message
// reaches the agent, and none of its own verifies. A failure is logged.
func (w *Watcher) KeepPublished(ctx context.Context, maxAge time.Duration) {
	if !w.profileChecks.allow(w.agent.Now(), maxAge) {
		return
	}
	if err := w.agent.Publish(ctx); err != nil && ctx.Err() == nil {
		w.agent.Log.Warn("the application's profile may lack its inbox or key, and could not be checked or mended", "error", err)
	}
}

// restoreInbox sets the agent's Pod up again, after its inbox was found missing.
func (w *Watcher) restoreInbox(ctx context.Context) {
	if !w.setUps.allow(w.agent.Now(), setUpInterval) {
		return
	}
	if err := w.agent.SetUp(ctx, nil); err != nil && ctx.Err() == nil {
		w.agent.Log.Warn("the application's inbox is gone, and could not be made again", "error", err)
	}
}
