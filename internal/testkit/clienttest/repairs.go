package clienttest

import (
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/solid-dco/dco/internal/solid/podhttp"
	"github.com/solid-dco/dco/internal/testkit/fixture"
	"github.com/solid-dco/dco/revoke"
	"github.com/solid-dco/dco/vocab"
)

// saveCopy reads a document as its owner, and returns a function that writes it back.
func saveCopy(env *fixture.Env, p *fixture.Party, url string) (restore func()) {
	doc, err := p.HTTP.Get(env.TB.Context(), url, "*/*")
	env.Must(err)
	return func() { env.Must(p.HTTP.Put(env.TB.Context(), url, doc.ContentType, doc.Body, podhttp.Precondition{})) }
}

func revivedRecord(t *testing.T, env *fixture.Env) {
	s, ctx := newService(env), t.Context()
	id := s.AskAndGrant(s.Request()).ID
	restoreRecord, restoreLedger := saveCopy(env, s.Alice, s.Alice.ConsentURL("records/"+id)), saveCopy(env, s.Alice, s.Alice.ConsentURL("ledgers/"+id))
	s.Withdraw(id)
	s.AwaitAcknowledged(id)
	s.awaitUnfinished(0)
	env.Must(s.Owner.Close())
	restoreRecord()
	restoreLedger()

	s.restart(10 * day)
	s.Owner = s.Alice.Owner()
	env.Eventually(func() error {
		_, inboxErr := s.Owner.Requests(ctx)
		c, err := s.Owner.Consent(ctx, id)
		if err == nil && c.Record.Status != vocab.Revoked {
			err = fmt.Errorf("the record is %s", c.Record.Status)
		}
		return errors.Join(inboxErr, err)
	})
	s.AwaitAcknowledged(id)
	env.Must(s.Handled.Are(revoke.Withdrawn, id))
}

func ownPodOverwritten(t *testing.T, env *fixture.Env) {
	s, ctx := &service{Pair: env.Pair()}, t.Context()
	s.App = env.Party("overwritten")
	overwriteProfile := saveCopy(env, s.App, s.App.Storage+"profile/card")
	s.restart(0)
	isSetUp := func() error {
		profile, _, err := s.App.HTTP.Graph(ctx, s.App.Storage+"profile/card")
		for _, triple := range profile {
			if triple.P.Value == vocab.Namespace+"recipientInbox" {
				_, err = s.App.HTTP.Head(ctx, triple.O.Value)
				return err
			}
		}
		return errors.Join(err, errors.New("the profile names no inbox"))
	}

	overwriteProfile()
	env.Advance(10 * time.Second)
	env.Eventually(isSetUp)
	env.Must(s.App.HTTP.Delete(ctx, s.App.ConsentURL("notices/"), podhttp.Precondition{}))
	env.Eventually(isSetUp)

	id := s.AskAndGrant(s.Request()).ID
	s.Withdraw(id)
	s.AwaitAcknowledged(id)
}
