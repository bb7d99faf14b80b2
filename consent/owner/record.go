package owner

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/solid-dco/dco/internal/protocol/message"
	"github.com/solid-dco/dco/internal/protocol/recordstatus"
	"github.com/solid-dco/dco/internal/solid/podhttp"
	"github.com/solid-dco/dco/vocab"
)

// maxRecord is the largest record that is granted. It is half of what can be
// read, so that there is always room to mark one withdrawn.
const maxRecord = 512 << 10

// A recordCopy is what a read of a record found. It is immutable.
type recordCopy struct {
	record    *vocab.Record // nil if it is missing or unreadable
	etag      string
	missing   bool
	rebuilt   bool  // it was missing, and has just been written again
	recordErr error // the outage that stopped the read, if one did
}

// hasRecord reports whether there is known to be a document, readable or not.
func (r *recordCopy) hasRecord() bool { return !r.missing && r.recordErr == nil }

// withdrawnAt returns when a withdrawn record says that it was withdrawn, or else now.
func (r *recordCopy) withdrawnAt(now time.Time) time.Time {
	if r.record.Withdrawn.IsZero() {
		return now
	}
	return r.record.Withdrawn
}

func (o *Owner) readRecord(ctx context.Context, id string) (*recordCopy, error) {
	began := o.agent.Now()
	record, etag, err := recordstatus.Read(ctx, o.agent.HTTP, o.recordURL(id))
	// The owner's own record answering 403 is a fault of the login, not a deletion.
	r := &recordCopy{record: record, etag: etag, missing: errors.Is(err, recordstatus.ErrGone) && podhttp.Status(err) != http.StatusForbidden}
	if err != nil && !r.missing && !errors.Is(err, recordstatus.ErrUnreadable) {
		return nil, err
	}
	o.records.put(id, r, began)
	return r, nil
}

// recordOf returns the record that a receipt names, as it was when granted.
func recordOf(receipt *message.Message) *vocab.Record {
	return &vocab.Record{
		IRI: receipt.Record + "#record", ID: receipt.ID, Request: receipt.Request,
		Terms: receipt.Terms, Status: vocab.Active, Granted: receipt.Time,
	}
}

// newRecordBody returns the Turtle of a new consent's record. A renewal's holds its signed receipt.
func newRecordBody(receipt *message.Message, signed []byte) ([]byte, error) {
	body, err := recordOf(receipt).Turtle()
	if err != nil || receipt.Replaces == "" {
		return body, err
	}
	return recordstatus.WithReceipt(body, receipt.Record, signed)
}

// createRecord writes a new consent's record, unless there is one.
func (o *Owner) createRecord(ctx context.Context, l *ledgerCopy) error {
	body, err := newRecordBody(&l.answer.Message, l.Answer)
	if err != nil {
		return err
	}
	return o.agent.Create(ctx, o.recordURL(l.id), "text/turtle", body)
}

// markWithdrawn sets a record's status to withdrawn, and keeps all else in it. It
// starts from the cached copy, so that it usually takes a single request. With an
// error it returns the record as it was last read, or nil.
func (o *Owner) markWithdrawn(ctx context.Context, id string) (*recordCopy, error) {
	r, ok := o.records.getAnyAge(id)
	defer o.records.forget(id)
	for attempt := 1; ; attempt++ {
		var err error
		if !ok || attempt > 1 || r.record == nil || r.record.Status != vocab.Active {
			if r, err = o.readRecord(ctx, id); err != nil {
				return nil, err
			}
		}
		if r.record != nil && r.record.Status == vocab.Revoked {
			return r, nil
		}
		record, body, err := o.withdrawnRecord(ctx, id, r)
		if err != nil || record == nil {
			return r, err
		}
		// A withdrawal matters more than a concurrent edit, so the last attempt is unconditional.
		var condition podhttp.Precondition
		if attempt < maxAttempts {
			condition.IfMatch = r.etag
		}
		err = o.agent.HTTP.Put(ctx, o.recordURL(id), "text/turtle", body, condition)
		if err == nil {
			return &recordCopy{record: record, rebuilt: r.missing}, nil
		}
		if podhttp.Status(err) != http.StatusPreconditionFailed || attempt == maxAttempts {
			return r, err
		}
	}
}

// markReplaced sets a record's status to replaced, and links it to the renewal's. It leaves a
// record that is missing, unreadable or withdrawn. Its result is as for markWithdrawn.
func (o *Owner) markReplaced(ctx context.Context, id, successor string) (*recordCopy, error) {
	defer o.records.forget(id)
	for attempt := 1; ; attempt++ {
		r, err := o.readRecord(ctx, id)
		if err != nil || r.record == nil || r.record.Status == vocab.Revoked || r.record.Status == vocab.Replaced {
			return r, err
		}
		record := *r.record
		record.Status = vocab.Replaced
		body, err := record.Turtle()
		if err == nil {
			body, err = recordstatus.WithSuccessor(body, o.recordURL(id), successor)
		}
		if err == nil {
			err = o.agent.HTTP.Put(ctx, o.recordURL(id), "text/turtle", body, podhttp.Precondition{IfMatch: r.etag})
		}
		if err == nil {
			return &recordCopy{record: &record}, nil
		}
		if podhttp.Status(err) != http.StatusPreconditionFailed || attempt == maxAttempts {
			return r, err
		}
	}
}

// markEnded marks a record as its plan's ending calls for.
func (o *Owner) markEnded(ctx context.Context, p plan) (*recordCopy, error) {
	if p.ending().Cause == recordstatus.Replaced {
		return o.markReplaced(ctx, p.id, p.Successor.ID)
	}
	return o.markWithdrawn(ctx, p.id)
}

// markOrDeleteRecord is markEnded for a Pod that may be full. If deleting the
// reserve does not make room, it deletes the record, which stops checks and a gate
// just as well. A later call writes a withdrawn one again, from the receipt.
func (o *Owner) markOrDeleteRecord(ctx context.Context, p plan) (*recordCopy, error) {
	r, err := o.markEnded(ctx, p)
	if isPodFull(err) && o.deleteReserve(ctx, p.id) {
		r, err = o.markEnded(ctx, p)
	}
	if isPodFull(err) && o.agent.HTTP.Delete(ctx, o.recordURL(p.id), podhttp.Precondition{}) == nil {
		r = &recordCopy{missing: true}
	}
	if err != nil {
		err = fmt.Errorf("marking the record: %w", err)
	}
	return cmp.Or(r, p.recordCopy), err
}

// withdrawnRecord returns r marked as withdrawn, and its Turtle. A record that is
// missing is rebuilt from the receipt. So is one that cannot be parsed or
// rewritten, after a copy of it has been set aside. It returns nil for a record
// that the person has deleted since the ending.
func (o *Owner) withdrawnRecord(ctx context.Context, id string, r *recordCopy) (*vocab.Record, []byte, error) {
	mark := func(record vocab.Record) (*vocab.Record, []byte, error) {
		record.Status, record.Withdrawn = vocab.Revoked, o.agent.Now().UTC()
		if known := o.rememberedEnding(id); known.Cause == recordstatus.Withdrawn {
			record.Withdrawn = known.At
		}
		body, err := record.Turtle()
		return &record, body, err
	}
	if r.record != nil {
		if record, body, err := mark(*r.record); err == nil {
			return record, body, nil
		}
	}
	l, err := o.readLedger(ctx, id)
	if err != nil {
		return nil, nil, err
	}
	if !l.granted() {
		return nil, nil, ErrNotFound
	}
	if r.missing && l.Cause != "" && !l.Unmarked {
		return nil, nil, nil
	}
	if !r.missing {
		doc, err := o.agent.HTTP.Get(ctx, o.recordURL(id), podhttp.AcceptRDF)
		if err == nil {
			err = o.agent.SetAside(ctx, doc.Body, errors.New("a record that cannot be rewritten is being withdrawn"))
		}
		if err != nil && !errors.Is(err, podhttp.ErrTooLarge) && !isPodFull(err) {
			return nil, nil, err
		}
	}
	return mark(*recordOf(&l.answer.Message))
}
