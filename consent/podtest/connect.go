package podtest

import (
	"context"
	"fmt"
	"net/http"
	"net/http/cookiejar"
	"net/http/httptest"
	"net/url"
	"path"
	"slices"

	"github.com/solid-dco/dco/consent/owner"
	"github.com/solid-dco/dco/internal/protocol/handoff"
	"github.com/solid-dco/dco/internal/solid/identity"
	"github.com/solid-dco/dco/vocab"
)

// Connect plays the person, their browser and their portal through the flow of
// [consent.Client.Connect], and returns the response that its Done wrote. app serves
// that handler at connectURL. Nothing is sent to the portal that it names.
//
// If the application asks, answer may narrow the terms, and returns whether to
// grant them. A nil answer grants them as asked.
func (p *Pod) Connect(app http.Handler, connectURL string, answer func(*vocab.Terms) bool) *http.Response {
	p.env.tb.Helper()
	jar, err := cookiejar.New(nil)
	p.env.must(err)
	// visit returns the response, and where it redirects to with the query parameter.
	visit := func(address, param string) (*http.Response, *url.URL) {
		p.env.tb.Helper()
		r, err := http.NewRequest(http.MethodGet, address, http.NoBody)
		p.env.must(err)
		for _, cookie := range jar.Cookies(r.URL) {
			r.AddCookie(cookie)
		}
		recorder := httptest.NewRecorder()
		app.ServeHTTP(recorder, r)
		resp := recorder.Result()
		jar.SetCookies(r.URL, resp.Cookies())
		if next, err := resp.Location(); err == nil && next.Query().Has(param) {
			return resp, next
		}
		return resp, nil
	}

	resp, portal := visit(connectURL, handoff.InvitationParam)
	if portal == nil {
		p.env.must(fmt.Errorf("%s answered %s, and did not send the person to a portal: is that the handler's URL?", connectURL, resp.Status))
	}
	resp, requestPage := visit(p.introduce(portal), handoff.ReturnParam)
	if requestPage != nil {
		resp, _ = visit(p.answerOnPage(requestPage, answer), "")
	}
	return resp
}

// introduce does what a portal does with an invitation, and returns where it sends the browser.
func (p *Pod) introduce(portal *url.URL) string {
	p.env.tb.Helper()
	invitation := verifyToken[handoff.Invitation](p, portal.Query().Get(handoff.InvitationParam))
	token, err := handoff.Sign(handoff.Introduction{
		Subject: p.Subject(), App: invitation.App, Nonce: invitation.Nonce, ReturnTo: invitation.ReturnTo,
		Portal: portal.ResolveReference(&url.URL{Path: "./"}).String(),
	}, p.key, p.Now())
	p.env.must(err)
	return handoff.WithParam(invitation.ReturnTo, handoff.IntroductionParam, token)
}

// answerOnPage answers the request that a portal's page is for, and returns where it sends the browser.
func (p *Pod) answerOnPage(page *url.URL, answer func(*vocab.Terms) bool) string {
	p.env.tb.Helper()
	ctx, id := context.Background(), path.Base(page.Path)
	requests, err := p.owner.Requests(ctx)
	p.env.must(err)
	if i := slices.IndexFunc(requests, func(r owner.Request) bool { return r.ID == id }); i >= 0 { // a blocked one is refused already
		terms := requests[i].Terms
		terms.Explicit = terms.NeedsExplicit()
		if answer == nil || answer(&terms) {
			_, err = p.owner.Grant(ctx, id, terms)
		} else {
			err = p.owner.Refuse(ctx, id)
		}
		p.env.must(err)
	}
	return verifyToken[handoff.Return](p, page.Query().Get(handoff.ReturnParam)).ReturnTo
}

func verifyToken[C handoff.Claims](p *Pod, token string) C {
	p.env.tb.Helper()
	client, err := p.env.server.clientFor(p.Subject())
	p.env.must(err)
	claims, err := handoff.Verify[C](context.Background(), token, identity.NewDirectory(client, p.Now), p.Now(), nil)
	p.env.must(err)
	return claims
}
