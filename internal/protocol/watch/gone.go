package watch

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/solid-dco/dco/internal/encoding/podurl"
	"github.com/solid-dco/dco/internal/protocol/recordstatus"
	"github.com/solid-dco/dco/internal/solid/podhttp"
	"github.com/solid-dco/dco/vocab"
)

// A record that answers 403, 404 or 410 stops uses at once. Ending its consent has
// data erased, so that waits:
//
//  1. classifyAbsence decides what the answer means: see [AbsenceKind].
//  2. noteAbsence counts answers of one kind in a row. The consent ends once there
//     are minGoneAnswers, and they span the kind's wait.
//  3. The count and the time of the first answer are the consent's [Progress], which
//     a client stores. So the wait goes on across restarts and replicas.
//  4. Meanwhile a delegate that is refused the record sends the subject its chain again.
//     An inbox can lose a chain, and a restored backup can lose an admission.

const (
	minGoneAnswers = 3
	// doubtfulGoneAfter is the least wait when the answers may not be about the record.
	doubtfulGoneAfter = 7 * 24 * time.Hour
	// admissionWait is how long a delegate waits for the subject's side to let it in.
	admissionWait = 365 * 24 * time.Hour
	// firstReminder is the least time between two sendings of a chain. Later waits double.
	firstReminder = 2 * time.Minute

	// What a probe found out about a Pod's host is used for hostProbeTTL.
	hostProbeTTL   = 10 * time.Second
	maxProbedHosts = 1024
)

// An AbsenceKind says why a record may be out of reach. The values are stored.
type AbsenceKind string

const (
	// recordAbsent: the host works, so the record is deleted or closed.
	recordAbsent AbsenceKind = "record"
	// hostAbsent: nothing on the host answers as a Solid server does, as when a
	// proxy has lost its route. That is an outage.
	hostAbsent AbsenceKind = "host"
	// notAdmitted: a delegate has had only 403, as it does until the subject's side
	// next runs.
	notAdmitted AbsenceKind = "admission"
)

// An Absence is a run of answers that a record is gone. It is immutable.
type Absence struct {
	Kind    AbsenceKind `json:"kind"`
	Since   time.Time   `json:"since"`
	Answers int         `json:"answers"` // at most minGoneAnswers
	// Reminded is when a delegate's chain was last due to be sent again. The client
	// that stores a later time sends it.
	Reminded time.Time `json:"reminded,omitzero"`
}

func (a Absence) equal(b Absence) bool {
	return a.Kind == b.Kind && a.Since.Equal(b.Since) && a.Answers == b.Answers && a.Reminded.Equal(b.Reminded)
}

// reminderDue reports whether a delegate is to send its chain again.
func (a Absence) reminderDue(now time.Time) bool {
	if a.Reminded.IsZero() { // a new delegate's chain has only just been sent
		return a.Kind != notAdmitted || now.Sub(a.Since) >= firstReminder
	}
	return now.Sub(a.Reminded) >= max(firstReminder, a.Reminded.Sub(a.Since))
}

// Progress is what reads have shown about a consent that a restart must not lose.
type Progress struct {
	Absence *Absence `json:"absence,omitempty"`
	// Admitted says that a delegated consent's record has been read.
	Admitted bool `json:"admitted,omitempty"`
	// Limits is nil unless the record has been edited to shorten a time.
	Limits *Limits `json:"limits,omitempty"`
}

// Equal reports whether p and q say the same.
func (p Progress) Equal(q Progress) bool {
	a, b := p.Absence, q.Absence
	sameAbsence := a == b || a != nil && b != nil && a.equal(*b)
	return sameAbsence && p.Admitted == q.Admitted && p.Limits.equal(q.Limits)
}

// Reminded returns its Absence's Reminded, or zero.
func (p Progress) Reminded() time.Time {
	if p.Absence == nil {
		return time.Time{}
	}
	return p.Absence.Reminded
}

// Progress returns the consent's current progress.
func (w *Watcher) Progress(c *Consent) Progress {
	w.mu.Lock()
	defer w.mu.Unlock()
	return c.progress
}

// NoteStored tells the Watcher what progress the store holds, which another process
// may have written. It is adopted, unless this one has newer progress to store. An
// admission is always adopted, and never undone.
func (w *Watcher) NoteStored(c *Consent, stored Progress) {
	w.mu.Lock()
	defer w.mu.Unlock()
	c.progress.Admitted = c.progress.Admitted || stored.Admitted
	if c.progress.Equal(stored) {
		c.progressUnsaved = false
	} else if !c.progressUnsaved {
		c.progress.Absence, c.progress.Limits = stored.Absence, stored.Limits
	}
}

// awaitsAdmission reports whether c was passed on, and its record has never been read.
// The caller holds Watcher.mu.
func (c *Consent) awaitsAdmission() bool { return c.delegatedFrom != nil && !c.progress.Admitted }

// changeProgress applies change to the consent's progress, and calls OnProgress if
// that made a difference.
func (w *Watcher) changeProgress(c *Consent, change func(*Progress)) {
	w.mu.Lock()
	before := c.progress
	change(&c.progress)
	changed := !c.progress.Equal(before)
	c.progressUnsaved = c.progressUnsaved || changed
	w.mu.Unlock()
	if changed && w.OnProgress != nil {
		w.OnProgress(c)
	}
}

// noteAnswer records that the Pod answered with a document, readable or not.
func (w *Watcher) noteAnswer(c *Consent, isRecord bool) {
	w.changeProgress(c, func(p *Progress) {
		p.Absence = nil
		p.Admitted = p.Admitted || isRecord && c.delegatedFrom != nil
	})
}

// noteOutage starts the short wait again. The long ones go on, or they would never end.
func (w *Watcher) noteOutage(c *Consent) {
	w.changeProgress(c, func(p *Progress) {
		if p.Absence != nil && p.Absence.Kind == recordAbsent {
			p.Absence = nil
		}
	})
}

// noteAbsence counts an answer that the record is gone, and ends the consent if that
// has lasted long enough. It returns the error for the read. awaitsAdmission is as of when
// the read began, since another replica may have seen the admission meanwhile.
func (w *Watcher) noteAbsence(ctx context.Context, c *Consent, awaitsAdmission bool, answer error) error {
	kind, err := w.classifyAbsence(ctx, c, awaitsAdmission, answer)
	if err != nil {
		return err
	}
	now := w.agent.Now()
	absence := Absence{Kind: kind, Since: now, Answers: 1}
	w.changeProgress(c, func(p *Progress) {
		if old := p.Absence; old != nil && old.Kind == kind && !old.Since.After(now) {
			absence = *old
			absence.Answers = min(old.Answers+1, minGoneAnswers)
		}
		if c.delegatedFrom != nil && podhttp.Status(answer) == http.StatusForbidden && absence.reminderDue(now) {
			absence.Reminded = now
		}
		p.Absence = &absence
	})

	wait := w.GoneAfter
	if kind == notAdmitted {
		wait = max(wait, admissionWait)
	} else if kind == hostAbsent || awaitsAdmission { // some servers hide a closed record behind 404
		wait = max(wait, doubtfulGoneAfter)
	}
	if absence.Answers == minGoneAnswers && now.Sub(absence.Since) >= wait {
		w.End(c, Ending{Cause: recordstatus.RecordGone, At: now.UTC()})
	} else if kind == hostAbsent {
		return fmt.Errorf("the record answers %d, and nothing on %s answers as a Solid server does", podhttp.Status(answer), hostOf(c.Record))
	} else if awaitsAdmission {
		return &vocab.Denial{Reason: vocab.ReasonNotAdmitted, Detail: "the consent was passed on, and is not yet admitted by the subject's side"}
	}
	return recordstatus.DenialFor(recordstatus.RecordGone)
}

// classifyAbsence says what an answer of 403, 404 or 410 means. It fails only if ctx ends.
func (w *Watcher) classifyAbsence(ctx context.Context, c *Consent, awaitsAdmission bool, answer error) (AbsenceKind, error) {
	if awaitsAdmission && podhttp.Status(answer) == http.StatusForbidden {
		return notAdmitted, nil
	}
	works, err := w.workingHosts.Get(ctx, podOf(c.Record))
	if !works {
		return hostAbsent, err
	}
	return recordAbsent, nil
}

// probeHost reports whether a Solid server answers at a Pod, or at a container above it.
// Such a server asks a stranger to log in, or links to a resource's type or access
// rules. A proxy's own pages do neither. It asks for a consent directory in each, whether
// or not there is one, because a server's root is often a plain page.
func (w *Watcher) probeHost(ctx context.Context, pod string) (bool, error) {
	for url, ok := pod, true; ok; url, ok = podurl.Parent(url) {
		doc, err := w.agent.HTTP.Anonymous().Fetch(ctx, url+podurl.ConsentDir, podhttp.Read{Head: true, NoRedirect: true})
		if err == nil && len(doc.Links("type")) > 0 {
			return true, nil
		}
		if status, ok := errors.AsType[*podhttp.StatusError](err); ok && (status.Code == http.StatusUnauthorized || len(status.Links("acl")) > 0) {
			return true, nil
		}
	}
	return false, ctx.Err()
}
