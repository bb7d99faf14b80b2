package portal

import (
	"errors"
	"net/http"

	"github.com/solid-dco/dco/consent/internal/webui"
	"github.com/solid-dco/dco/consent/portal/internal/people"
)

// A visitHandler serves a request from a person who is logged in.
type visitHandler func(http.ResponseWriter, *http.Request, *people.Visit)

// withVisit lets through only a person who is logged in, and of their forms only those
// with the visit's token. It asks anyone else to log in.
func (p *Portal) withVisit(next visitHandler) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		isRead := r.Method == http.MethodGet || r.Method == http.MethodHead
		switch v, err := p.people.Visit(r.Context(), p.visitCookie.get(r)); {
		case errors.Is(err, people.ErrLoggedOut) && isRead:
			p.showWelcome(w, http.StatusOK, welcomeView{Next: destinationOf(r)})
		case err != nil:
			p.showFailure(w, r, nil, err)
		case !isRead && !v.IsFormToken(r.PostForm.Get(webui.TokenField)):
			p.showMessage(w, v, http.StatusForbidden, message{Heading: "This form is out of date", Text: "Nothing was done. Go back, reload the page and try again."})
		default:
			next(w, r, v)
		}
	}
}

// requireReady reports whether the portal can act for a person. If not, it asks them
// to agree to set-up or to log in again.
func (p *Portal) requireReady(w http.ResponseWriter, r *http.Request, v *people.Visit) bool {
	switch status := v.Status(); {
	case !status.IsSetUp:
		p.redirectToSetUp(w, r, destinationOf(r))
	case status.LoginEnded:
		p.showLoginEnded(w, r, v)
	default:
		return true
	}
	return false
}

// acquire lends the person's Owner and key, which the caller must release. If it
// cannot, it writes the response and returns false.
func (p *Portal) acquire(w http.ResponseWriter, r *http.Request, v *people.Visit) (*people.Lease, bool) {
	if !p.requireReady(w, r, v) {
		return nil, false
	}
	lease, err := v.Acquire(r.Context())
	if err != nil {
		p.showFailure(w, r, v, err)
	}
	return lease, err == nil
}
