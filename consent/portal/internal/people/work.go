package people

import (
	"math/rand/v2"
	"time"

	"github.com/solid-dco/dco/internal/async"
)

// An idle person's Pod gets under 30 requests an hour on average, whatever they hold,
// because each job is followed by a wait in proportion to the requests that it made.
const (
	// These are the waits for each request of a look at the inbox, and of a reconcile.
	// Each allows 12 requests an hour.
	lookSpacing   = 5 * time.Minute
	upkeepSpacing = 5 * time.Minute
	// busyFor is how long a person is not idle after they act, a message arrives, or
	// a consent expires or starts. Retries are made on time until then.
	busyFor = time.Hour

	firstRetry   = 5 * time.Second
	longestRetry = 10 * time.Minute
	// overdueRetry is the longest wait, whatever the cost, while access is not as it should be.
	overdueRetry = time.Hour
)

// work is the stored schedule of reconciling for one person.
type work struct {
	// Worker is the replica that is reconciling now. It is void unless that is alive.
	Worker string `json:"worker,omitempty"`
	// Requested is when to reconcile because the person has acted or logged in, and Due
	// is when to do so for any other reason.
	Requested time.Time `json:"requested,omitzero"`
	Due       time.Time `json:"due,omitzero"`

	// The rest is what the latest reconcile left. See Status for the first two.
	AccessChange time.Time `json:"accessChange,omitzero"`
	Unfinished   bool      `json:"unfinished,omitempty"`
	Ended        time.Time `json:"ended,omitzero"`
	BusyUntil    time.Time `json:"busyUntil,omitzero"`
	Failures     int       `json:"failures,omitempty"` // in a row
	Inbox        string    `json:"inbox,omitempty"`    // see fingerprint
}

func (w work) next() time.Time { return earliest(w.Requested, w.Due) }

// An outcome is what one reconcile found.
type outcome struct {
	began, ended time.Time
	requests     int64
	// requested is work.Requested as it was at the beginning, and news says that the
	// inbox had changed.
	requested time.Time
	news      bool

	failed bool
	// outage says that it failed in a way that may have hidden some consents.
	outage              bool
	accessChange, retry time.Time // zero for none
	inbox               string
}

// after returns the schedule that follows a reconcile.
func (w work) after(o outcome) work {
	wasRequested, accessOverdue := hasCome(o.requested, o.began), hasCome(o.accessChange, o.ended)
	accessCameDue := hasCome(w.AccessChange, o.began) && w.AccessChange.After(w.Ended) || accessOverdue && w.Failures == 0
	if wasRequested || accessCameDue || o.news {
		w.BusyUntil = o.ended.Add(busyFor)
	}
	if wasRequested && w.Requested.Equal(o.requested) {
		w.Requested = time.Time{}
	}
	if !o.outage {
		w.AccessChange = time.Time{}
	}
	w.AccessChange = earliest(w.AccessChange, o.accessChange)

	retry := o.retry
	if o.failed || accessOverdue || hasCome(retry, o.ended) {
		w.Failures++
		retry = o.ended.Add(async.Backoff(firstRetry, longestRetry, w.Failures))
	} else {
		w.Failures = 0
	}

	wait := spread(time.Duration(max(o.requests, 1)) * upkeepSpacing)
	if accessOverdue {
		wait = min(wait, overdueRetry)
	}
	w.Due = o.ended.Add(wait)
	if retry.Before(w.BusyUntil) {
		w.Due = earliest(w.Due, retry)
	}
	for _, change := range []time.Time{w.AccessChange, o.accessChange} {
		if change.After(o.ended) {
			w.Due = earliest(w.Due, change)
		}
	}
	w.Worker, w.Ended, w.Unfinished, w.Inbox = "", o.ended, !retry.IsZero(), o.inbox
	return w
}

// spread lengthens a wait by up to a tenth at random, so that people who were due
// together drift apart.
func spread(d time.Duration) time.Duration { return d + rand.N(d/10+1) }
