package dashboard

import (
	"context"
	"crypto/rand"
	"net/http"
	"slices"
	"sync"
	"time"
)

const (
	// taskPatience is how long a browser is kept waiting before it is shown a progress page.
	taskPatience = 5 * time.Second
	taskTimeout  = 30 * time.Minute
	tasksKept    = 100
)

// A task is a grant, a refusal or a withdrawal. It runs apart from the HTTP
// request, so that closing the tab does not cut it off.
type task struct {
	id, doing string
	done      chan struct{}
	outcome   outcome // set before done is closed
}

// An outcome is the page to go on to, and what to say there. The address carries
// only the task's ID, so a link cannot put words on a page.
type outcome struct {
	page   string
	notice notice
}

func (t *task) finished() bool {
	select {
	case <-t.done:
		return true
	default:
		return false
	}
}

// tasks keeps those that are running, and the latest that have finished.
type tasks struct {
	mu   sync.Mutex
	list []*task
}

func (ts *tasks) add(t *task) {
	ts.mu.Lock()
	defer ts.mu.Unlock()
	if i := slices.IndexFunc(ts.list, (*task).finished); i >= 0 && len(ts.list) >= tasksKept {
		ts.list = slices.Delete(ts.list, i, i+1)
	}
	ts.list = append(ts.list, t)
}

func (ts *tasks) find(id string) *task {
	ts.mu.Lock()
	defer ts.mu.Unlock()
	if i := slices.IndexFunc(ts.list, func(t *task) bool { return t.id == id }); i >= 0 {
		return ts.list[i]
	}
	return nil
}

func (ts *tasks) notice(id string) *notice {
	if t := ts.find(id); t != nil && t.finished() {
		return &t.outcome.notice
	}
	return nil
}

// perform runs an action, and sends the browser to its outcome or to a progress page.
func (d *Dashboard) perform(w http.ResponseWriter, r *http.Request, doing string, action func(context.Context) outcome) {
	t := &task{id: rand.Text(), doing: doing, done: make(chan struct{})}
	started := d.crew.start(func(ctx context.Context) {
		defer close(t.done)
		ctx, cancel := context.WithTimeout(ctx, taskTimeout)
		defer cancel()
		if t.outcome = action(ctx); t.outcome.notice.Detail != "" {
			d.log.Warn("an action did not go through", "outcome", t.outcome.notice.Title, "error", t.outcome.notice.Detail)
		}
	})
	if !started {
		http.Error(w, "The dashboard has been closed, so nothing was done.", http.StatusServiceUnavailable)
		return
	}
	d.tasks.add(t)
	select {
	case <-t.done:
		d.site.redirect(w, r, t.outcome.page, "done", t.id)
	case <-time.After(taskPatience):
		d.site.redirect(w, r, "progress/"+t.id)
	case <-r.Context().Done():
	}
}

func (d *Dashboard) showProgress(w http.ResponseWriter, r *http.Request) {
	switch t := d.tasks.find(r.PathValue("id")); {
	case t == nil:
		d.site.redirect(w, r, "consents")
	case t.finished():
		d.site.redirect(w, r, t.outcome.page, "done", t.id)
	default:
		d.wait(w, r, "", t.doing, "This is taking a while, and is not confirmed yet. It carries on if you leave, and this page will show the result.")
	}
}
