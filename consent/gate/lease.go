package gate

import (
	"context"
	"time"

	"github.com/solid-dco/dco/vocab"
)

// A lease is a use under a consent. A channel holds one, and checks it again
// before each message.
type lease struct {
	grant *grant
	use   vocab.Use
	urls  []string
}

// check decides a lease now. The receipt comes first, so that a use that it
// denies costs no request, and the record last, so that nothing slow follows it.
func (g *Gate) check(ctx context.Context, l *lease) error {
	if err := l.within(l.grant.terms.Decide, g.now()); err != nil {
		return err
	}
	if err := g.receipts.owns(ctx, l.grant, memberOf(l.urls[0])); err != nil {
		return err
	}
	record, err := g.records.current(ctx, l.grant)
	if err == nil {
		err = l.within(record.Decide, g.now())
	}
	if err == nil {
		err = l.within(l.grant.terms.Decide, g.now()) // time has passed
	}
	return err
}

// memberOf returns a document in the same storage as url. For a root itself the
// directory would demand that no other storage lies beneath it.
func memberOf(url string) string { return containerOf(url) + "-" }

func (l *lease) within(decide func(vocab.Use, time.Time) error, now time.Time) error {
	use := l.use
	for _, use.Resource = range l.urls {
		if err := decide(use, now); err != nil {
			return err
		}
	}
	return nil
}
