package gate

import (
	"cmp"
	"fmt"
	"sync/atomic"
	"time"
)

// troubleLasts is how long a failure counts if nothing is tried after it. A
// load balancer that has taken the gate out sends nothing that could succeed.
const troubleLasts = 10 * time.Second

// Err returns nil while the gate can log its decisions and record used proofs,
// and otherwise why it cannot, and so refuses requests. It suits a health check.
// A failure that can pass counts until the next success, for at most 10 seconds.
func (g *Gate) Err() error {
	now := g.now()
	if err := cmp.Or(g.log.Err(), g.logging.recent(now), g.spending.recent(now)); err != nil {
		return fmt.Errorf("gate: %w", err)
	}
	return nil
}

// A trouble is the failure, if any, of the last attempt at something.
type trouble struct{ last atomic.Pointer[failure] }

type failure struct {
	cause error
	at    time.Time
}

func (t *trouble) note(cause error, at time.Time) { t.last.Store(&failure{cause, at}) }

func (t *trouble) clear() { t.last.Store(nil) }

func (t *trouble) err() error {
	if f := t.last.Load(); f != nil {
		return f.cause
	}
	return nil
}

// recent is err for the health check alone. No decision may rest on it.
func (t *trouble) recent(now time.Time) error {
	if f := t.last.Load(); f != nil && now.Sub(f.at).Abs() < troubleLasts {
		return f.cause
	}
	return nil
}
