package owner

import (
	"context"
	"fmt"
	"net/http"
	"slices"

	"github.com/solid-dco/dco/internal/solid/podhttp"
)

// A full Pod refuses writes and allows deletions. So each consent in force has a
// reserve: a file beside its ledger, whose deletion does two things.
//
//  1. It frees the room that the withdrawal needs, in the record, the ledger and
//     the access documents.
//  2. It stores the withdrawal where nothing can be written at all. A consent whose
//     ledger says Reserved, and whose reserve is gone, has been withdrawn.
const (
	reserveSuffix = ".reserve.txt"
	reserveSize   = 4 << 10
	reserveText   = "This file keeps room on the Pod for withdrawing a consent.\nDeleting it withdraws that consent.\n"
)

func (o *Owner) reserveURL(id string) string { return o.ledgerURL(id) + reserveSuffix }

func (o *Owner) createReserve(ctx context.Context, id string) error {
	return o.agent.Create(ctx, o.reserveURL(id), "text/plain", fmt.Appendf(nil, "%-*s", reserveSize, reserveText))
}

// deleteReserve reports whether there was a reserve, and it is now deleted.
func (o *Owner) deleteReserve(ctx context.Context, id string) bool {
	return o.agent.HTTP.Delete(ctx, o.reserveURL(id), podhttp.Precondition{}) == nil
}

// reserveIsGone reports whether a consent's reserve has been deleted, or the outage
// that hides that. A 404 is not enough, since a proxy can answer so for everything:
// the listing must show the ledger without it.
func (o *Owner) reserveIsGone(ctx context.Context, id string) (bool, error) {
	_, err := o.agent.HTTP.Head(ctx, o.reserveURL(id))
	if err == nil {
		return false, nil
	}
	names, err := o.listByName(ctx, o.ledgerURL(""))
	_, hasLedger := names[id]
	_, hasReserve := names[id+reserveSuffix]
	return hasLedger && !hasReserve, err
}

// undoIfPodFull deletes a grant that a full Pod stopped before anyone could learn
// of it, and reports whether it did. Such a grant has no reserve to withdraw it by.
func (o *Owner) undoIfPodFull(ctx context.Context, p plan, err error) bool {
	if !p.granted() || p.Recorded || !isPodFull(err) {
		return false
	}
	if l, err := o.readLedger(ctx, p.id); err != nil || l.Recorded { // by another process
		return false
	}
	_ = o.agent.HTTP.Delete(ctx, o.recordURL(p.id), podhttp.Precondition{}) // there may be none
	o.deleteReserve(ctx, p.id)
	return o.agent.HTTP.Delete(ctx, o.ledgerURL(p.id), podhttp.Precondition{}) == nil
}

// isPodFull reports whether a write was refused for lack of room. It looks at every
// joined error, where errors.As would stop at the first status.
func isPodFull(err error) bool {
	if joined, ok := err.(interface{ Unwrap() []error }); ok {
		return slices.ContainsFunc(joined.Unwrap(), isPodFull)
	}
	if wrapper, ok := err.(interface{ Unwrap() error }); ok {
		return isPodFull(wrapper.Unwrap())
	}
	code := podhttp.Status(err)
	return code == http.StatusRequestEntityTooLarge || code == http.StatusInsufficientStorage
}
