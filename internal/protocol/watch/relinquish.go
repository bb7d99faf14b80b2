package watch

import (
	"context"

	"github.com/solid-dco/dco/internal/protocol/agent"
	"github.com/solid-dco/dco/internal/protocol/message"
	"github.com/solid-dco/dco/internal/solid/identity"
	"github.com/solid-dco/dco/vocab"
)

// Relinquish tells the subject that the application has given a consent up. If the
// subject's software would not understand, the error is errors.ErrUnsupported.
func (w *Watcher) Relinquish(ctx context.Context, id, subject, record string) error {
	if err := w.agent.Require(ctx, subject, identity.Relinquishment); err != nil {
		return err
	}
	return w.agent.Send(ctx, subject, agent.Subject, message.Message{
		Kind: message.Relinquishment, ID: id, Terms: vocab.Terms{Subject: subject, Controller: w.agent.WebID}, Record: record,
	})
}
