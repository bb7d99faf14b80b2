package dashboard

import (
	"context"
	"crypto/rand"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/solid-dco/dco/internal/protocol/handoff"
)

const (
	// progressPageDelay is how long a browser waits for a task before it is sent to a
	// progress page.
	progressPageDelay = 5 * time.Second
	taskTimeout       = 30 * time.Minute
	maxTasksKept      = 100
	// maxTasksRunning bounds the memory that one person can tie up while their Pod hangs.
	maxTasksRunning = 8
)

// A task is a grant, a refusal, a withdrawal or a removal of access. It runs in the
// background rather than in the HTTP request, so that closing the tab does not
// cancel it.
type task struct {
	id, title string
	request   string // the ID of the request that it answers, if any
	done      chan struct{}
	outcome   outcome // set before done is closed
}

// An outcome is the page to redirect to after a task, and the banner to show there.
// The URL carries only the task's ID, so a crafted link cannot put text on a page.
type outcome struct {
	page   string
	banner banner
	// consents has the IDs that a withdrawal or a removal dealt with, and unconfirmed
	// those of which the Pod may have no trace.
	consents, unconfirmed []string
}

// outcomeFor returns the outcome of a task that dealt with some consents. It leads to
// the consent's own page if there is just one.
func outcomeFor(ids []string, message banner) outcome {
	if len(ids) == 1 {
		return outcome{page: "consents/" + ids[0], banner: message, consents: ids}
	}
	return outcome{page: "consents", banner: message, consents: ids}
}

func (t *task) finished() bool {
	select {
	case <-t.done:
		return true
	default:
		return false
	}
}

// A taskList holds the running tasks and the latest finished ones. Once it has
// maxTasksKept, each new task evicts the oldest that has finished.
type taskList struct {
	mu   sync.Mutex
	list []*task
}

// add reports whether it added t, which it does unless maxTasksRunning are unfinished.
func (ts *taskList) add(t *task) bool {
	ts.mu.Lock()
	defer ts.mu.Unlock()
	if len(slices.DeleteFunc(slices.Clone(ts.list), (*task).finished)) >= maxTasksRunning {
		return false
	}
	if i := slices.IndexFunc(ts.list, (*task).finished); i >= 0 && len(ts.list) >= maxTasksKept {
		ts.list = slices.Delete(ts.list, i, i+1)
	}
	ts.list = append(ts.list, t)
	return true
}

func (ts *taskList) find(id string) *task {
	ts.mu.Lock()
	defer ts.mu.Unlock()
	if i := slices.IndexFunc(ts.list, func(t *task) bool { return t.id == id }); i >= 0 {
		return ts.list[i]
	}
	return nil
}

// outcome returns the outcome of a finished task, or nil.
func (ts *taskList) outcome(id string) *outcome {
	if t := ts.find(id); t != nil && t.finished() {
		return &t.outcome
	}
	return nil
}

// runTask runs action as a task, and redirects the browser to its outcome. If that
// takes longer than progressPageDelay, it redirects to a progress page with the
// title.
func (d *Dashboard) runTask(w http.ResponseWriter, r *http.Request, title string, action func(context.Context) outcome) {
	t := &task{id: rand.Text(), title: title, request: requestBeingAnswered(r), done: make(chan struct{})}
	if !d.tasks.add(t) {
		d.showMessage(w, r, http.StatusTooManyRequests, banner{
			Title: "Your earlier changes are still being made", Text: "This one was not started. Go back and try again once your Pod has caught up.",
		})
		return
	}
	release := keepOpen(r)
	started := d.background.Go(func(ctx context.Context) {
		defer release()
		defer close(t.done)
		ctx, cancel := context.WithTimeout(ctx, taskTimeout)
		defer cancel()
		t.outcome = action(ctx)
		if t.outcome.banner.Detail != "" {
			d.log.Warn("an action did not go through", "outcome", t.outcome.banner.Title, "error", t.outcome.banner.Detail)
		}
	})
	if !started {
		release()
		http.Error(w, "The dashboard has been closed, so nothing was done.", http.StatusServiceUnavailable)
		return
	}
	select {
	case <-t.done:
		d.redirectToOutcome(w, r, t)
	case <-time.After(progressPageDelay):
		d.site.redirect(w, r, "progress/"+t.id, "request", t.request, handoff.ReturnParam, returnToken(r))
	case <-r.Context().Done():
	}
}

// redirectToOutcome sends the browser to the outcome of a finished task, or back to the
// application that is waiting for it. After a failure the person stays, to try again.
func (d *Dashboard) redirectToOutcome(w http.ResponseWriter, r *http.Request, t *task) {
	switch {
	case t.outcome.banner.Tone == toneBad:
		d.site.redirect(w, r, t.outcome.page, "done", t.id, handoff.ReturnParam, returnToken(r))
	case !returnToApplication(w, r, t.request):
		d.site.redirect(w, r, t.outcome.page, "done", t.id)
	}
}

func (d *Dashboard) showProgress(w http.ResponseWriter, r *http.Request) {
	request := r.URL.Query().Get("request")
	switch t := d.tasks.find(r.PathValue("id")); {
	case t == nil && request != "" && returnToken(r) != "": // another of a portal's replicas has the task
		if !returnToApplication(w, r, request) {
			d.site.redirect(w, r, "requests/"+request, handoff.ReturnParam, returnToken(r))
		}
	case t == nil:
		d.site.redirect(w, r, "consents")
	case t.finished():
		d.redirectToOutcome(w, r, t)
	default:
		d.showBusy(w, r, "", t.title, "This is taking a while, and is not confirmed yet. It carries on if you leave, and this page will show the result.")
	}
}
