package portal

import (
	"context"
	"net/http"
	"strings"
	"time"

	"github.com/solid-dco/dco/internal/protocol/handoff"
)

// profileTimeout bounds the search for a person's portal, which they can do without.
const profileTimeout = 10 * time.Second

// otherPortal returns the portal that a person's profile names now. It returns "" if
// that is this one, or no address to send a browser to, or the profile cannot be read.
func (p *Portal) otherPortal(ctx context.Context, webID string) string {
	ctx, cancel := context.WithTimeout(ctx, profileTimeout)
	defer cancel()
	p.directory.Forget(webID) // they may have moved a moment ago
	profile, err := p.directory.ProfileOfAnyAge(ctx, webID)
	if err != nil || handoff.CheckAddress(profile.Portal) != nil || strings.EqualFold(handoff.PortalPage(profile.Portal, ""), p.cfg.URL) {
		return ""
	}
	return profile.Portal
}

// forward sends the browser to the same page of another portal. It marks the link, and
// no portal forwards a marked one, so two that disagree cannot pass a person back and forth.
func forward(w http.ResponseWriter, r *http.Request, portal string, next destination) {
	http.Redirect(w, r, handoff.WithParam(next.at(portal), forwardedParam, "1"), http.StatusSeeOther)
}
