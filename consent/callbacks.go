package consent

import (
	"context"
	"slices"
)

// A callback names one of Config's callbacks. The values are stored.
type callback string

const (
	noCallback callback = ""
	onGrant    callback = "grant"
	onRefuse   callback = "refuse"
	onRevoke   callback = "revoke"

	// The first release does not have these.
	onRetention callback = "retention"
	onExpiring  callback = "expiring"
)

var allCallbacks = []callback{onGrant, onRefuse, onRevoke, onRetention, onExpiring}

func (cb callback) isInFirstRelease() bool { return cb == onGrant || cb == onRefuse || cb == onRevoke }

// callbacksKey is the key of the entry that lists every callback that a client of the
// store has had. No consent can have it as its ID. The entry's phase is
// phaseRefused with no task, for which every release does nothing.
const callbacksKey = "dco.callbacks"

// callbacks returns those that are set.
func (cfg *Config) callbacks() []callback {
	isSet := map[callback]bool{
		onGrant: cfg.OnGrant != nil, onRefuse: cfg.OnRefuse != nil, onRevoke: cfg.OnRevoke != nil,
		onRetention: cfg.OnRetention != nil, onExpiring: cfg.OnExpiring != nil,
	}
	return slices.DeleteFunc(slices.Clone(allCallbacks), func(cb callback) bool { return !isSet[cb] })
}

// callback returns the callback that the entry's pending task needs.
func (s *state) callback() callback {
	switch {
	case s.Task == taskRevokeCallback:
		return onRevoke
	case s.Task != taskAnswerCallback:
		return noCallback
	case s.Phase == phaseGranted:
		return onGrant
	}
	return onRefuse
}

// need returns what a replica must have to run the entry's pending task.
func (s *state) need() callback {
	if s.isInLine() {
		return s.callback() + lineSuffix
	}
	return s.callback()
}

// registerCallbacks adds this client's callbacks to those that the store lists.
func (c *Client) registerCallbacks(ctx context.Context) error {
	if c.cfg.Store == nil {
		return nil // no other client can open it
	}
	_, err := c.update(ctx, callbacksKey, func(s *state) (changed bool) {
		for _, cb := range c.cfg.callbacks() {
			if !slices.Contains(s.Callbacks, cb) {
				s.Phase, s.Callbacks, changed = phaseRefused, append(s.Callbacks, cb), true
			}
		}
		return changed
	})
	return err
}

// isOwed reports whether this client has a callback, or any client of the store has had it.
func (c *Client) isOwed(ctx context.Context, cb callback) (bool, error) {
	if canRun(c.replicas.self, cb) {
		return true, nil
	}
	s, err := c.load(ctx, callbacksKey)
	return err == nil && slices.Contains(s.Callbacks, cb), err
}
