package gate

import (
	"context"
	"time"

	"github.com/solid-dco/dco/vocab"
)

// A consentUse is what a request asks to do under a consent. A notification
// channel keeps its consentUse, and checks it again before each message.
type consentUse struct {
	receipt  *verifiedReceipt
	declared vocab.Use // without its Resource
	urls     []string  // each must be covered; the first is the request's own
}

// checkUse returns nil if both the receipt and the record allow the use now. The
// receipt is checked first, so that a use that it denies costs no request. The
// record is read last, so that it cannot go stale during a later look-up.
func (g *Gate) checkUse(ctx context.Context, use *consentUse) error {
	if err := use.allowedBy(use.receipt.terms.Decide, g.now()); err != nil {
		return err
	}
	if err := g.receipts.checkSubjectOwns(ctx, use.receipt, documentIn(containerOf(use.urls[0]))); err != nil {
		return err
	}
	record, err := g.records.activeRecord(ctx, use.receipt)
	if err == nil {
		err = use.allowedBy(record.Decide, g.now())
	}
	if err == nil {
		err = use.allowedBy(use.receipt.terms.Decide, g.now()) // it may have expired during the reads
	}
	return err
}

// documentIn returns the URL of an imaginary document in a container. checkUse
// asks who owns that rather than the container itself, because for a storage's
// root Directory.Owns also requires that it holds no one else's storage.
func documentIn(container string) string { return container + "-" }

// allowedBy calls decide for each of the use's URLs, and returns the first denial.
func (u *consentUse) allowedBy(decide func(vocab.Use, time.Time) error, now time.Time) error {
	for _, url := range u.urls {
		use := u.declared
		use.Resource = url
		if err := decide(use, now); err != nil {
			return err
		}
	}
	return nil
}
