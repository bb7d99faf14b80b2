package consent_test

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"path"
	"strings"
	"testing"
	"time"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/podtest"
	"github.com/solid-dco/dco/internal/protocol/handoff"
	"github.com/solid-dco/dco/internal/solid/identity"
	"github.com/solid-dco/dco/internal/testkit/fixture"
	"github.com/solid-dco/dco/vocab"
)

const connectURL, portalURL = "https://app.example/connect", "https://portal.example/"

func ExampleClient_Connect() {
	pod := podtest.Start()
	defer pod.Close()
	client := pod.Client(consent.Config{})

	connect, err := client.Connect(consent.ConnectConfig{
		URL:    "https://app.example/connect",
		Portal: "https://portal.example/",
		Request: func(subject string) *consent.Builder {
			return consent.NewRequest(subject).Read("health/").For(vocab.ServiceProvision)
		},
		Done: func(_ http.ResponseWriter, _ *http.Request, subject string, granted *consent.Consent) {
			fmt.Println("the person:", subject == pod.Subject(), "granted:", granted != nil)
		},
	})
	if err != nil {
		panic(err)
	}

	resp := pod.Connect(connect, "https://app.example/connect", nil) // nil grants as asked
	defer resp.Body.Close()
	// Output: the person: true granted: true
}

func connectHandler(tb testing.TB, client *consent.Client) http.Handler {
	tb.Helper()
	h, err := client.Connect(consent.ConnectConfig{
		URL: connectURL, Portal: portalURL,
		Request: func(subject string) *consent.Builder {
			return consent.NewRequest(subject).Read("health/").For(vocab.ServiceProvision, vocab.Marketing).Until(time.Now().AddDate(0, 1, 0))
		},
		Done: func(w http.ResponseWriter, _ *http.Request, subject string, granted *consent.Consent) {
			fmt.Fprint(w, "done ", subject)
			if granted != nil {
				fmt.Fprint(w, " ", granted.ID)
			}
		},
	})
	if err != nil {
		tb.Fatal(err)
	}
	return h
}

func TestConnectAsksOnlyAPersonWhoHoldsNoConsent(t *testing.T) {
	pod := podtest.New(t)
	h := connectHandler(t, pod.Client(consent.Config{NoPush: true}))
	connect := func(person *podtest.Pod, grant bool) (asked bool, id string) {
		resp := person.Connect(h, connectURL, func(terms *vocab.Terms) bool {
			asked, terms.Purposes = true, []vocab.Purpose{vocab.ServiceProvision}
			return grant
		})
		defer resp.Body.Close()
		body, _ := io.ReadAll(resp.Body)
		id, ok := strings.CutPrefix(string(body), "done "+person.Subject())
		if !ok {
			t.Fatalf("the flow ended with %s: %s", resp.Status, body)
		}
		return asked, strings.TrimSpace(id)
	}
	if asked, id := connect(pod, false); !asked || id != "" {
		t.Errorf("refusing: asked %t, consent %q", asked, id)
	}
	_, first := connect(pod, true)
	if asked, id := connect(pod, true); asked || id != first || id == "" {
		t.Errorf("coming back: asked %t, consent %q, want %q", asked, id, first)
	}
	if asked, id := connect(pod.Person("bob"), true); !asked || id == first {
		t.Errorf("another person: asked %t, consent %q", asked, id)
	}
	if _, err := pod.Owner().Withdraw(t.Context(), first); err != nil {
		t.Fatal(err)
	}
	if asked, id := connect(pod, true); !asked || id == first {
		t.Errorf("just after withdrawing: asked %t, consent %q", asked, id)
	}
}

// A flowBrowser is one browser's cookie for the handler.
type flowBrowser struct {
	*fixture.Pair
	handler http.Handler
	cookie  *http.Cookie
}

func (b *flowBrowser) visit(address string) *httptest.ResponseRecorder {
	r, w := httptest.NewRequest(http.MethodGet, address, nil), httptest.NewRecorder()
	if b.cookie != nil && b.cookie.MaxAge > 0 {
		r.AddCookie(b.cookie)
	}
	b.handler.ServeHTTP(w, r)
	for _, line := range w.Header()["Set-Cookie"] {
		b.cookie, _ = http.ParseSetCookie(line)
	}
	return w
}

func redirectedTo[C handoff.Claims](b *flowBrowser, w *httptest.ResponseRecorder, param string) (*url.URL, C) {
	b.TB.Helper()
	to, err := url.Parse(w.Header().Get("Location"))
	b.Must(err)
	claims, err := handoff.Verify[C](b.TB.Context(), to.Query().Get(param), identity.NewDirectory(b.Alice.HTTP, b.Now), b.Now(), nil)
	b.Must(err)
	return to, claims
}

// begin starts a flow, and returns the link with Alice's introduction, as change leaves it.
func (b *flowBrowser) begin(change func(*handoff.Introduction)) string {
	_, invitation := redirectedTo[handoff.Invitation](b, b.visit(connectURL), handoff.InvitationParam)
	introduction := handoff.Introduction{Subject: b.Alice.WebID, App: invitation.App, Nonce: invitation.Nonce, ReturnTo: invitation.ReturnTo, Portal: portalURL}
	if change != nil {
		change(&introduction)
	}
	token, err := handoff.Sign(introduction, b.Alice.Key, b.Now())
	b.Must(err)
	return handoff.WithParam(connectURL, handoff.IntroductionParam, token)
}

// followToRequest follows an introduction, and returns the request's ID and the return address.
func (b *flowBrowser) followToRequest(link string) (id, back string) {
	page, claims := redirectedTo[handoff.Return](b, b.visit(link), handoff.ReturnParam)
	return path.Base(page.Path), claims.ReturnTo
}

func (b *flowBrowser) wantRefused(what, link string) {
	b.TB.Helper()
	if w := b.visit(link); w.Code != http.StatusForbidden || strings.Contains(w.Body.String(), "done") {
		b.TB.Errorf("%s: got %d %q", what, w.Code, w.Body)
	}
}

func TestOnlyTheBrowserThatBeganIsLoggedIn(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, s *fixture.Env) {
		p := s.Pair()
		b := &flowBrowser{Pair: p, handler: connectHandler(t, p.Client)}
		fresh, busy := *b, *b
		busy.begin(nil)
		mallory := s.Party("mallory")
		mallory.Owner()

		b.wantRefused("another application's introduction", b.begin(func(i *handoff.Introduction) { i.App = mallory.WebID }))
		b.wantRefused("a changed return address", b.begin(func(i *handoff.Introduction) { i.ReturnTo = "https://elsewhere.example/" }))
		b.wantRefused("an introduction as someone else", b.begin(func(i *handoff.Introduction) { i.Subject = mallory.WebID }))
		late := b.begin(nil)
		time.Sleep(6 * time.Minute)
		b.wantRefused("an old introduction", late)

		link := b.begin(nil)
		fresh.wantRefused("a forwarded introduction", link)
		busy.wantRefused("an introduction forwarded to a browser with a flow of its own", link)
		if p.Alice.CountDocuments("inbox/") != 0 {
			t.Error("a refused introduction caused a request")
		}
		kept := *b
		id, back := b.followToRequest(link)
		b.wantRefused("a replayed introduction", link)
		kept.wantRefused("an introduction replayed with its cookie", link)

		s.Must(p.Owner.Refuse(t.Context(), id))
		fresh.wantRefused("a forwarded return", back)
		busy.wantRefused("a return forwarded to a browser with a flow of its own", back)
		b.wantRefused("a return from another request", back+"X")
		kept = *b
		if got := b.visit(back).Body.String(); got != "done "+p.Alice.WebID {
			t.Errorf("the browser that began gets %q", got)
		}
		b.wantRefused("a replayed return", back)
		kept.wantRefused("a return replayed with its cookie", back)
	})
}

func TestComingBackIsNoAnswer(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, s *fixture.Env) {
		store := consent.NewMemoryStore()
		shared := func(c *consent.Config) { c.Store = store }
		p := s.Pair(shared)
		b := &flowBrowser{Pair: p, handler: connectHandler(t, p.Client)}
		id, back := b.followToRequest(b.begin(nil))
		if w := b.visit(back); w.Code != http.StatusGatewayTimeout {
			t.Errorf("with no answer: %d %q", w.Code, w.Body)
		}
		again, back := b.followToRequest(b.begin(nil))
		requests, err := p.Owner.Requests(t.Context())
		if again != id || len(requests) != 1 || err != nil {
			t.Fatalf("starting again led to %s, not %s, and %d requests are listed (%v)", again, id, len(requests), err)
		}
		_, err = p.Owner.Grant(t.Context(), id, requests[0].Terms)
		s.Must(err)
		b.handler = connectHandler(t, p.App.Client(shared)) // another replica
		if got := b.visit(back).Body.String(); got != "done "+p.Alice.WebID+" "+id {
			t.Errorf("with an answer: %q", got)
		}
	})
}

func TestAPendingRequestLinksToTheSubjectsPortal(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, s *fixture.Env) {
		p := s.Pair()
		pending := p.Ask(p.Request())
		if _, err := pending.Link(t.Context()); !errors.Is(err, consent.ErrNotSetUp) {
			t.Errorf("with no portal: %v", err)
		}
		for _, c := range [][2]string{{"https://portal.example/p", "https://portal.example/p/requests/" + pending.ID}, {"javascript:alert(1)", ""}} {
			s.Must(identity.Publish(t.Context(), p.Alice.HTTP, p.Alice.WebID, map[string]string{identity.PortalLink: c[0]}, nil))
			if link, err := pending.Link(t.Context()); link != c[1] || (err == nil) != (link != "") {
				t.Errorf("with the portal %s: %q, %v", c[0], link, err)
			}
			time.Sleep(identity.TTL)
		}
	})
}

func TestConnectNamesWhatIsWrongWithItsConfiguration(t *testing.T) {
	_, err := podtest.New(t).Client(consent.Config{}).Connect(consent.ConnectConfig{URL: "/connect", Portal: "http://portal.example/"})
	for _, want := range []string{"ConnectConfig.URL", "must be HTTPS", "Done are required"} {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want it to say %q", err, want)
		}
	}
}
