package dashboard

import (
	"context"
	"net/http"
	"slices"

	"github.com/solid-dco/dco/consent/owner"
)

const blockedPerPage = 50

// postedApp returns the WebID in the field "app". If there is none, it writes the
// response and returns false.
func (d *Dashboard) postedApp(w http.ResponseWriter, r *http.Request) (string, bool) {
	app := r.PostForm.Get("app")
	if app == "" {
		d.showMessage(w, r, http.StatusBadRequest, banner{Title: "This form names no application", Text: "Nothing was done."})
	}
	return app, app != ""
}

// handleBlock refuses a request and blocks the application. The form names the
// application, so that it cannot avoid the block by taking its request back.
func (d *Dashboard) handleBlock(w http.ResponseWriter, r *http.Request) {
	if app, ok := d.postedApp(w, r); ok {
		id := r.PathValue("id")
		d.runTask(w, r, "Refusing the request", func(ctx context.Context) outcome { return d.blockAndRefuse(ctx, app, id) })
	}
}

// blockAndRefuse blocks first, so that after a failure the request is still there to try
// again with.
func (d *Dashboard) blockAndRefuse(ctx context.Context, app, id string) outcome {
	if err := d.owner.Block(ctx, app); err != nil {
		// The block may be stored, and only the reading of the inbox have failed.
		if blocked, _ := d.owner.Blocked(ctx); !slices.Contains(blocked, app) {
			return outcome{page: "requests", banner: banner{toneBad, "The application may still be able to ask", fullPodText(err) + "Nothing has been granted. Try again later.", err.Error()}}
		}
	}
	done := d.refuse(ctx, id)
	d.requests.update(func(list []owner.Request) []owner.Request {
		return slices.DeleteFunc(slices.Clone(list), func(request owner.Request) bool { return request.Terms.Controller == app })
	})
	if done.banner == requestClosedBanner {
		done.banner.Text = "It has been answered already, or the application took it back."
	}
	done.banner.Text += " The application cannot ask again, unless you undo that under “Blocked applications”. Any consent that it already has stays in force."
	return done
}

type blockedView struct {
	layout
	Apps  []party
	Pager pager
}

func (d *Dashboard) showBlocked(w http.ResponseWriter, r *http.Request) {
	ctx, cancel := context.WithTimeout(r.Context(), lookupTimeout)
	defer cancel()
	webIDs, err := d.owner.Blocked(ctx)
	if err != nil {
		d.showReadError(w, r, "", err)
		return
	}
	v := blockedView{layout: d.newLayout(r, "requests", "Blocked applications")}
	webIDs, v.Pager = paginate(d, r, webIDs, blockedPerPage)
	for _, webID := range webIDs {
		v.Apps = append(v.Apps, newParty(webID, ""))
	}
	d.site.render(w, http.StatusOK, "blocked", v)
}

func (d *Dashboard) handleUnblock(w http.ResponseWriter, r *http.Request) {
	app, ok := d.postedApp(w, r)
	if !ok {
		return
	}
	d.runTask(w, r, "Letting the application ask again", func(ctx context.Context) outcome {
		if err := d.owner.Unblock(ctx, app); err != nil {
			return outcome{page: "blocked", banner: banner{toneBad, "The application may still be blocked", "Try again later.", err.Error()}}
		}
		return outcome{page: "blocked", banner: banner{Tone: toneGood, Title: "The application can ask again", Text: "That gives it no access, and what you refused stays refused."}}
	})
}
