package gate

import (
	"cmp"
	"fmt"
	"sync/atomic"
	"time"
)

// unhealthyFor is how long Err reports a failure if no success follows it. It must
// end by itself, because a load balancer that has taken the gate out sends no
// request that could succeed.
const unhealthyFor = 10 * time.Second

// Err returns nil while the gate can log its decisions and record used proofs,
// and otherwise why it cannot, and so refuses requests. It suits a health check.
// A failure that can pass counts until the next success, for at most 10 seconds.
func (g *Gate) Err() error {
	now := g.now()
	if err := cmp.Or(g.log.Err(), g.logFailure.errIfRecent(now), g.replayFailure.errIfRecent(now)); err != nil {
		return fmt.Errorf("gate: %w", err)
	}
	return nil
}

// A lastFailure holds the error, if any, of the latest attempt at an operation. It
// is safe for concurrent use.
type lastFailure struct{ last atomic.Pointer[failure] }

type failure struct {
	cause error
	at    time.Time
}

func (l *lastFailure) set(cause error, at time.Time) { l.last.Store(&failure{cause, at}) }

func (l *lastFailure) clear() { l.last.Store(nil) }

func (l *lastFailure) err() error {
	if f := l.last.Load(); f != nil {
		return f.cause
	}
	return nil
}

// errIfRecent is err, but nil once the failure is older than unhealthyFor. It is
// for the health check only: a decision must use err.
func (l *lastFailure) errIfRecent(now time.Time) error {
	if f := l.last.Load(); f != nil && now.Sub(f.at).Abs() < unhealthyFor {
		return f.cause
	}
	return nil
}
