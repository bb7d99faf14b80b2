package accessrules_test

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/solid-dco/dco/internal/fakepod"
	"github.com/solid-dco/dco/internal/fakepod/account"
	"github.com/solid-dco/dco/internal/solid/accessrules"
	"github.com/solid-dco/dco/internal/solid/podhttp"
	"github.com/solid-dco/dco/internal/testkit/accesstest"
	"github.com/solid-dco/dco/vocab"
)

func fakeServer(t *testing.T, acp bool) accesstest.Server {
	s := fakepod.New(fakepod.Options{ACP: acp, BaseURL: "http://localhost:3000/"})
	t.Cleanup(s.Close)
	return accesstest.Server{
		Transport: s.Transport(),
		Login:     func(account.Account) accesstest.Login { return s.BearerLogin() },
		NewAccount: func(name string) account.Account {
			a, err := s.NewAccount(name)
			if err != nil {
				t.Fatal(err)
			}
			return a
		},
	}
}

func eachSystem(t *testing.T, f func(t *testing.T, acp bool)) {
	t.Run("wac", func(t *testing.T) { t.Parallel(); f(t, false) })
	t.Run("acp", func(t *testing.T) { t.Parallel(); f(t, true) })
}

func eachPod(t *testing.T, f func(t *testing.T, p *accesstest.Pod)) {
	eachSystem(t, func(t *testing.T, acp bool) { f(t, accesstest.NewPod(t, fakeServer(t, acp))) })
}

func wantError(t *testing.T, err error, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if err == nil || !strings.Contains(err.Error(), part) {
			t.Errorf("error = %v, want one that says %q", err, part)
		}
	}
}

func TestRules(t *testing.T) {
	eachSystem(t, func(t *testing.T, acp bool) { accesstest.Run(t, fakeServer(t, acp)) })
}

func TestBadInputIsRefusedBeforeAnyRequest(t *testing.T) {
	p := accesstest.NewPod(t, fakeServer(t, true))
	requests, _ := p.Count(func(ctx context.Context) error {
		wantError(t, p.Open(ctx, accessrules.Grant{
			Tag:       "a.self> <b",
			Agent:     "mailto:a@example.org",
			Resources: []string{p.Storage + "../app/doc", "doc"},
			Patterns:  []string{p.Storage + "**.ttl", "http://localhost:3000/*/doc"},
			Modes:     64,
		}), "the tag", "mailto:a@example.org",
			"app/doc is outside the storage", `"doc"`, "**.ttl", "3000/ is outside the storage", "unknown access mode")
		for agent, want := range map[string]string{"": "not a WebID", accessrules.Public: "is a class", "http://www.w3.org/ns/solid/acp#PublicAgent": "is a class"} {
			wantError(t, p.Open(ctx, accessrules.Grant{Tag: "a", Agent: agent}), want)
		}
		wantError(t, p.Close(ctx, accessrules.Grant{}), "the tag")
		wantError(t, p.Share(ctx, accessrules.Share{Tag: "a", URL: p.Storage + "dco-consent/../doc"}), "not a resource in")
		wantError(t, p.Isolate(ctx, p.Storage), "not a resource in")
		wantError(t, p.Isolate(ctx, p.Storage+"dco-consent/owner"), "not a container")
		return nil
	})
	if requests != 0 {
		t.Errorf("%d requests were made", requests)
	}
}

// withReplyFor replaces the server's answer to the reads, or the writes, of one URL.
func withReplyFor(ctx context.Context, url string, writes bool, code int, body string) context.Context {
	return accesstest.WithHook(ctx, func(r *http.Request, next http.RoundTripper) (*http.Response, error) {
		if r.URL.String() != url || accesstest.IsWrite(r) != writes {
			return next.RoundTrip(r)
		}
		return &http.Response{StatusCode: code, Request: r, Header: http.Header{"Content-Type": {"text/turtle"}}, Body: io.NopCloser(strings.NewReader(body))}, nil
	})
}

func TestDocumentThatCannotBeParsedIsLeftAlone(t *testing.T) {
	eachPod(t, func(t *testing.T, p *accesstest.Pod) {
		p.Put("in/bad", "in/good", "dco-consent/owner")
		p.OwnRules("in/bad")
		p.OwnRules("in/good")
		g := p.MustOpen("a", p.App, vocab.Read, "in/")
		before := p.Rules("in/bad")

		ctx := withReplyFor(t.Context(), p.RulesURL("in/bad"), false, http.StatusOK, "<#owner> a")
		wantError(t, p.Open(ctx, p.Grant("b", p.App, vocab.Read, "in/bad")), p.RulesURL("in/bad"), "cannot be parsed")
		wantError(t, p.Close(ctx, g), p.RulesURL("in/bad"), "cannot be parsed")
		p.WantRules(before, "in/bad")
		p.WantReads(p.App, "!in/", "!in/good")

		ctx = withReplyFor(t.Context(), p.RulesURL("dco-consent/"), false, http.StatusOK, "<#owner> a")
		wantError(t, p.Isolate(ctx, p.Base+"dco-consent/"), "cannot be parsed")
		p.WantRules("", "dco-consent/")
	})
}

func TestProfileStaysGuardedWhileARuleAboveCannotBeRemoved(t *testing.T) {
	p := accesstest.NewPod(t, fakeServer(t, false))
	p.Must(p.Owner.Delete(t.Context(), p.RulesURL("profile/card"), podhttp.Precondition{}))
	g := p.MustOpen("a", p.App, vocab.Read|vocab.Write, "profile/")
	p.WantReads(p.App, "profile/card")

	wantError(t, p.Close(withReplyFor(t.Context(), p.RulesURL("profile/"), true, http.StatusForbidden, ""), g), "403")
	p.WantWrites(p.App, "profile/", "!profile/card")
	p.MustClose(g)
	p.WantRules("", "profile/", "profile/card")
}

func TestCopiesKeepWhatIsNotUnderstoodAndAddControl(t *testing.T) {
	p := accesstest.NewPod(t, fakeServer(t, false))
	p.Put("in/doc")
	p.SetRules("in/", fmt.Sprintf(`@prefix acl: <http://www.w3.org/ns/auth/acl#>.
		[] a acl:Authorization; acl:default <./>; acl:agentClass acl:AuthenticatedAgent; acl:mode acl:Read, acl:Control;
			acl:condition [ <http://example.org/client> <#trusted> ].
		<#trusted> <http://example.org/name> "A client".
		<#here> a acl:Authorization; acl:accessTo <./>; acl:agent <%s>; acl:mode acl:Write.
		<#untyped> acl:default <./>; acl:agent <%[1]s>; acl:mode acl:Write.`, p.Other.WebID()))
	g := p.MustOpen("a", p.App, vocab.Read, "in/doc")
	p.WantWrites(p.Other, "!in/doc")
	p.WantWrites(p.Owner, "!in/doc")
	for _, part := range []string{"acl:condition", "http://example.org/client", `"A client"`, p.Owner.WebID()} {
		if rules := p.Rules("in/doc"); !strings.Contains(rules, part) {
			t.Errorf("the copy lacks %s:\n%s", part, rules)
		}
	}
	p.MustClose(g)
	p.WantRules("", "in/doc")
}

func TestOwnersDocumentHoweverItWasSaved(t *testing.T) {
	eachPod(t, func(_ *testing.T, p *accesstest.Pod) {
		for name, save := range map[string]func(string) string{
			"crlf":    func(s string) string { return strings.ReplaceAll(s, "\n", "\r\n") },
			"comment": func(s string) string { return s + "# with no line end" },
			"base":    func(s string) string { return s + "@base <http://example.org/>. @prefix acl: <http://example.org/>." },
			"bom":     func(s string) string { return "\uFEFF" + s },
		} {
			p.Put(name)
			text := save(p.OwnRules(name, p.Other.WebID()))
			p.SetRules(name, text)
			g := p.MustOpen("a", p.App, vocab.Read, name)
			p.WantReads(p.App, name)
			p.MustClose(g)
			p.WantReads(p.App, "!"+name)
			p.WantRules(text, name)
		}
	})
}

func TestServerThatNamesAccessDocumentsItsOwnWay(t *testing.T) {
	eachPod(t, func(t *testing.T, p *accesstest.Pod) {
		suffix := strings.TrimPrefix(p.RulesURL(""), p.Base)
		ctx := accesstest.WithHook(t.Context(), func(r *http.Request, next http.RoundTripper) (*http.Response, error) {
			if strings.HasSuffix(r.URL.Path, suffix) {
				t.Errorf("%s was guessed", r.URL)
			}
			inner := r.Clone(r.Context())
			inner.URL.Path = strings.Replace(r.URL.Path, "-rules", suffix, 1)
			resp, err := next.RoundTrip(inner)
			if err == nil {
				resp.Request = r
				for i, link := range resp.Header["Link"] {
					resp.Header["Link"][i] = strings.ReplaceAll(link, suffix+">", "-rules>")
				}
			}
			return resp, err
		})
		p.Put("in/doc")
		g := p.Grant("a", p.App, vocab.Read, "in/doc")
		p.Must(p.Open(ctx, g))
		p.WantReads(p.App, "in/doc")
		p.Must(p.Close(ctx, g))
		p.WantRules("", "in/doc")
	})
}

func TestRacingManagersLoseNoRule(t *testing.T) {
	eachPod(t, func(t *testing.T, p *accesstest.Pod) {
		p.Put("doc")
		old := p.MustOpen("old", p.Other, vocab.Write, "doc")
		var wg sync.WaitGroup
		for _, f := range []func(*accessrules.Manager) error{
			func(m *accessrules.Manager) error { return accesstest.Close(t.Context(), m, old) },
			func(m *accessrules.Manager) error {
				return accesstest.Open(t.Context(), m, p.Grant("a", p.App, vocab.Read, "doc"))
			},
			func(m *accessrules.Manager) error {
				return accesstest.Open(t.Context(), m, p.Grant("b", p.App, vocab.Write, "doc"))
			},
			func(m *accessrules.Manager) error {
				return accesstest.Open(t.Context(), m, p.Grant("c", p.Other, vocab.Read, "doc"))
			},
		} {
			wg.Go(func() {
				if err := f(p.NewManager()); err != nil {
					t.Error(err)
				}
			})
		}
		wg.Wait()
		p.WantReads(p.App, "doc")
		p.WantWrites(p.App, "doc")
		p.WantReads(p.Other, "doc")
		p.WantWrites(p.Other, "!doc")
	})
}

func TestRemainingAgreesWithTheServer(t *testing.T) {
	const header = `@prefix acl: <http://www.w3.org/ns/auth/acl#>. @prefix acp: <http://www.w3.org/ns/solid/acp#>.
		<#r> a acl:Authorization; acl:accessTo <doc>; acl:mode acl:Read; acp:resource <doc>; acp:accessControl [ acp:apply <#p>, <#q> ].
		<#p> acp:allow acl:Read. <#q> acp:deny acl:Read.
		<#app> acp:agent <APP>. <#all> acp:agent acp:AuthenticatedAgent. <#client> acp:client <http://example.org/client>.`
	for _, test := range []struct {
		acp        bool
		rules, via string
		unsure     bool // the access depends on more than the agent, who lacks it here
	}{
		{rules: `<#r> acl:agentClass acl:AuthenticatedAgent.`, via: "authenticated"},
		{rules: `<#r> acl:agentGroup <groups#in>.`, via: "group"},
		{rules: `<#r> acl:agentGroup <groups#out>, <gone#in>.`},
		{rules: `<#r> acl:agentGroup <../other/private#in>.`, via: "group", unsure: true},
		{acp: true, rules: `<#p> acp:anyOf <#all>.`, via: "authenticated"},
		{acp: true, rules: `<#p> acp:allOf <#all>, <#app>.`, via: "agent"},
		{acp: true, rules: `<#p> acp:anyOf <#all>; acp:noneOf <#app>.`},
		{acp: true, rules: `<#p> acp:noneOf <#client>.`},
		{acp: true, rules: `<#p> acp:anyOf <#all>. <#q> acp:anyOf <#app>.`},
		{acp: true, rules: `<#p> acp:anyOf <#app>. <#q> acp:anyOf <#client>.`, via: "agent"},
		{acp: true, rules: `<#p> acp:allOf <#app>, <#client>.`, via: "agent", unsure: true},
	} {
		t.Run(test.rules, func(t *testing.T) {
			p := accesstest.NewPod(t, fakeServer(t, test.acp))
			members := "<#in> <http://www.w3.org/2006/vcard/ns#hasMember> <" + p.App.WebID() + ">."
			p.Must(p.Owner.Put(t.Context(), p.Base+"groups", "text/turtle", []byte(members), podhttp.Precondition{}))
			p.OwnRules("groups", accessrules.Public)
			p.Put("doc")
			p.SetRules("doc", p.OwnRules("doc")+strings.ReplaceAll(header, "APP", p.App.WebID())+test.rules)

			var want []accessrules.Leftover
			if test.via != "" {
				want = []accessrules.Leftover{{Tag: "a", Resource: p.Base + "doc", Rules: p.RulesURL("doc"), Modes: vocab.Read, Via: test.via}}
			}
			got, err := p.Remaining(t.Context(), p.Grant("a", p.App, vocab.Read, "doc"))
			p.Must(err)
			if diff := cmp.Diff(want, got); diff != "" {
				t.Errorf("Remaining (-want +got):\n%s", diff)
			}
			if reads := p.Reads(p.App, "doc"); reads != (test.via != "" && !test.unsure) {
				t.Errorf("the agent can read: %t", reads)
			}
		})
	}
}
