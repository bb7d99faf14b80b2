package podhttp

import (
	"context"
	"time"

	"github.com/solid-dco/dco/internal/async"
)

// finishGrace is how long a write may go on after its caller has given up.
const finishGrace = 10 * time.Second

// LetFinish returns a context for one write, which ends some time after ctx does. A
// file-backed server empties a document before it writes it, so a write that is cut
// off can leave it empty. If ctx has ended already, the write does not begin.
func LetFinish(ctx context.Context) (context.Context, context.CancelFunc) {
	if ctx.Err() != nil {
		return ctx, func() {}
	}
	late, cancel := context.WithCancel(context.WithoutCancel(ctx))
	stop := context.AfterFunc(ctx, func() {
		_ = async.Sleep(late, finishGrace)
		cancel()
	})
	return late, func() {
		stop()
		cancel()
	}
}
