package accesstest

import (
	"context"
	"net/http"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/solid-dco/dco/internal/solid/accessrules"
	"github.com/solid-dco/dco/internal/solid/podhttp"
	"github.com/solid-dco/dco/vocab"
)

func keepsInherited(_ *testing.T, p *Pod) {
	const doc = "in/caf%C3%A9%20(1)%3A%3E.ttl"
	p.Put(doc, "in/sibling")
	p.OwnRules("", p.Other.WebID())
	g := p.MustOpen("a", p.App, 0, "in/./café (1):>.ttl")
	p.WantReads(p.App, doc, "!in/sibling", "!in/")
	p.WantWrites(p.App, "!"+doc)
	p.WantReads(p.Other, doc)
	p.WantWrites(p.Owner, doc)
	p.WantReads(p.Owner, doc+p.suffix)

	p.MustClose(g)
	p.WantReads(p.App, "!"+doc)
	p.WantRules("", doc)
}

func reachesDescendants(_ *testing.T, p *Pod) {
	p.Put("plain", "own/deep")
	container, document := p.OwnRules("own/"), p.OwnRules("own/deep")
	g := p.MustOpen("a", p.App, vocab.Read, "")
	p.Put("own/later")
	p.WantReads(p.App, "", "plain", "own/", "own/deep", "own/later")

	p.MustClose(g)
	p.WantReads(p.App, "!plain", "!own/deep", "!own/later")
	p.WantRules("", "")
	p.WantRules(container, "own/")
	p.WantRules(document, "own/deep")
}

func removesCopies(_ *testing.T, p *Pod) {
	p.Put("doc")
	outer := p.MustOpen("outer", p.App, vocab.Read, "")
	inner := p.MustOpen("inner", p.Other, vocab.Read, "doc")
	p.WantReads(p.App, "doc")

	p.MustClose(outer)
	p.WantReads(p.App, "!doc")
	p.WantReads(p.Other, "doc")
	p.MustClose(inner)
	p.WantRules("", "", "doc")
}

func grantedTwice(t *testing.T, p *Pod) {
	p.Put("doc")
	g := p.MustOpen("a", p.App, vocab.Read, "doc")
	if _, writes := p.Count(func(ctx context.Context) error { return p.Open(ctx, g) }); writes != 0 {
		t.Errorf("opening again made %d writes", writes)
	}
	p.MustClose(g)
	p.WantReads(p.App, "!doc")
	p.WantRules("", "doc")
	if _, writes := p.Count(func(ctx context.Context) error { return p.Close(ctx, g) }); writes != 0 {
		t.Errorf("closing again made %d writes", writes)
	}
}

func twoConsents(_ *testing.T, p *Pod) {
	p.Put("doc")
	text := p.OwnRules("doc", p.Other.WebID())
	write := p.MustOpen("a", p.App, vocab.Read|vocab.Write, "doc")
	read := p.MustOpen("a-2", p.App, vocab.Read, "doc")
	p.WantWrites(p.App, "doc")

	p.MustClose(write)
	p.WantWrites(p.App, "!doc")
	p.WantReads(p.App, "doc")
	p.WantReads(p.Other, "doc")
	p.MustClose(read)
	p.WantRules(text, "doc")
}

func reopens(_ *testing.T, p *Pod) {
	p.Put("doc")
	p.MustOpen("a", p.App, vocab.Write, "doc")
	p.WantWrites(p.App, "doc")
	p.WantReads(p.App, "!doc", "!doc"+p.suffix) // Write is neither Read nor Control

	g := p.MustOpen("a", p.Other, vocab.Append, "doc")
	p.WantWrites(p.App, "!doc")
	p.WantWrites(p.Other, "!doc")
	p.MustClose(g)
	p.WantRules("", "doc")
}

func refreshesCopies(_ *testing.T, p *Pod) {
	p.Put("in/doc")
	p.OwnRules("", p.Other.WebID())
	p.MustOpen("a", p.App, vocab.Append, "in/")
	p.MustOpen("b", p.App, vocab.Read, "in/doc")
	p.OwnRules("")

	p.MustOpen("b", p.App, vocab.Read, "in/doc")
	p.WantReads(p.Other, "!in/doc", "!in/")
	p.WantReads(p.App, "in/doc")
}

func keepsEdits(t *testing.T, p *Pod) {
	p.Put("doc")
	g := p.MustOpen("a", p.App, vocab.Read, "doc")
	p.SetRules("doc", p.Rules("doc")+p.Rule("doc", "friend", p.Other.WebID(), "acl:Read"))

	p.Must(p.Open(t.Context(), g))
	p.MustClose(g)
	p.WantReads(p.Other, "doc")
	p.WantReads(p.App, "!doc")
	p.WantWrites(p.Owner, "doc")
}

func patterns(t *testing.T, p *Pod) {
	p.Put("a.ttl", "a.txt", "in/b.ttl")
	some := p.MustOpen("some", p.App, vocab.Read, "*.ttl")
	all := p.MustOpen("all", p.Other, vocab.Read, "in/**")
	p.Put("new.ttl", "in/new")
	p.WantReads(p.App, "a.ttl", "!a.txt", "!", "!in/b.ttl", "!new.ttl")
	p.WantReads(p.Other, "in/b.ttl", "in/new", "!in/")
	if !p.NeedsReopening(some) || p.NeedsReopening(all) {
		t.Errorf("NeedsReopening = %t for *.ttl and %t for **, want true and false", p.NeedsReopening(some), p.NeedsReopening(all))
	}

	p.Must(p.Open(t.Context(), some))
	p.WantReads(p.App, "new.ttl")
	p.MustClose(some, all)
	p.WantRules("", "a.ttl", "new.ttl", "in/")
}

func awaitsResource(_ *testing.T, p *Pod) {
	p.Put("seed")
	before := p.MustOpen("before", p.Other, vocab.Read, "")
	early := p.MustOpen("early", p.App, vocab.Read, "later")
	after := p.MustOpen("after", p.App, vocab.Write, "")
	p.MustClose(before)

	p.Put("later")
	p.WantReads(p.App, "later")
	p.WantWrites(p.App, "later")
	p.WantReads(p.Other, "!later")
	p.MustClose(early, after)
	p.WantRules("", "later")
}

func removesCreatedContainers(t *testing.T, p *Pod) {
	g := p.MustOpen("a", p.App, vocab.Read, "unused/deep/doc", "used/", "never")
	p.Put("used/doc")
	p.WantReads(p.App, "used/doc", "never")
	p.MustClose(g)
	p.WantReads(p.App, "!never")
	p.WantRules("", "never")
	for url, want := range map[string]int{
		p.Base + "used/doc":               0,
		p.Base + "never":                  http.StatusNotFound,
		p.Base + "unused/":                http.StatusNotFound,
		p.Storage + "dco-consent/awaited": http.StatusNotFound,
	} {
		if _, err := p.Owner.Head(t.Context(), url); podhttp.Status(err) != want {
			t.Errorf("HEAD %s: %v, want status %d", url, err, want)
		}
	}
}

func remaining(t *testing.T, p *Pod) {
	p.Put("closed", "public", "in/doc")
	p.OwnRules("public", accessrules.Public)
	p.OwnRules("in/", p.App.WebID(), p.Other.WebID())
	another := p.MustOpen("another", p.App, vocab.Read, "closed")

	check := func(path string, want ...accessrules.Leftover) {
		t.Helper()
		got, err := p.Remaining(t.Context(), p.Grant("a", p.App, vocab.Read, path), another)
		p.Must(err)
		if diff := cmp.Diff(want, got); diff != "" {
			t.Errorf("Remaining(%q) (-want +got):\n%s", path, diff)
		}
	}
	leftover := func(path, rules, via string) accessrules.Leftover {
		return accessrules.Leftover{Tag: "a", Resource: p.Base + path, Rules: p.RulesURL(rules), Modes: vocab.Read, Via: via}
	}
	check("closed")
	check("in/doc", leftover("in/doc", "in/", "agent"))
	check("", leftover("in/", "in/", "agent"), leftover("public", "public", "public"))
	p.WantReads(p.App, "in/doc", "public")
}

func fewRequests(t *testing.T, p *Pod) {
	p.Put("doc")
	p.MustClose(p.Grant("detect", p.App, vocab.Read))
	g := p.Grant("a", p.App, vocab.Read, "doc")
	opening, _ := p.Count(func(ctx context.Context) error { return p.Open(ctx, g) })
	closing, _ := p.Count(func(ctx context.Context) error { return p.Close(ctx, g) })
	// Each reads back what it wrote. Closing, and opening under WAC, also read the
	// documents of the two containers above.
	want := 6
	if p.ACP {
		want = 4
	}
	if opening != want || closing != 5 {
		t.Errorf("%d requests to open and %d to close, want %d and 5", opening, closing, want)
	}
}

func wholePod(t *testing.T, p *Pod) {
	p.Must(p.Isolate(t.Context(), p.Base+"dco-consent/"))
	p.Put("doc", "dco-consent/secret", "backup/doc", "backup/dco-consent/secret")
	root := p.Rules("")
	p.Must(p.Open(t.Context(), p.Grant("named", p.App, vocab.Write, "profile/card", "dco-consent/secret", "doc"+p.suffix)))
	g := p.MustOpen("a", p.App, vocab.Read|vocab.Write, "")
	p.WantWrites(p.App, "doc", "backup/doc", "README", "!profile/card", "!dco-consent/secret")
	p.WantReads(p.App, "doc", "!dco-consent/", "!dco-consent/secret", "!backup/dco-consent/secret", "!"+p.suffix, "!doc"+p.suffix)
	if p.NeedsReopening(g) != p.ACP {
		t.Errorf("NeedsReopening = %t, want %t", !p.ACP, p.ACP)
	}

	p.MustClose(g)
	p.WantWrites(p.App, "!doc", "!README")
	p.WantRules(root, "")
	p.WantRules("", "doc", "backup/dco-consent/", "profile/")
}

func shares(t *testing.T, p *Pod) {
	ctx := t.Context()
	share := func(tag, path string, modes vocab.Mode, inherit bool, agents ...string) {
		t.Helper()
		p.Must(p.Share(ctx, accessrules.Share{Tag: tag, URL: p.Base + path, Agents: agents, Modes: modes, Inherit: inherit}))
	}
	p.Put("owner", "inbox/old", "records/1", "records/2")
	p.OwnRules("records/2", p.App.WebID())
	p.Must(p.Isolate(ctx, p.Base))
	share("public", "owner", vocab.Read, false, accessrules.Public)
	share("inbox", "inbox/", vocab.Append, false, accessrules.Authenticated)
	share("one", "records/1", vocab.Read, false, p.App.WebID())
	share("gate", "records/", vocab.Read, true, p.Other.WebID())
	share("two", "records/2", vocab.Read, false, p.Owner.WebID())
	if _, writes := p.Count(func(ctx context.Context) error { return p.Isolate(ctx, p.Base) }); writes != 0 {
		t.Errorf("isolating again made %d writes", writes)
	}

	anonymous := p.App.Anonymous()
	p.WantReads(anonymous, "owner", "!")
	p.WantReads(p.App, "records/1", "!records/2", "!records/", "!inbox/", "!inbox/old")
	p.WantReads(p.Other, "records/1", "records/2")
	for agent, want := range map[*podhttp.Client]bool{p.App: true, anonymous: false} {
		if _, err := agent.Post(ctx, p.Base+"inbox/", "", "text/plain", []byte("hello")); p.allowed(err) != want {
			t.Errorf("%q posting to the inbox: %v, want allowed to be %t", agent.WebID(), err, want)
		}
	}

	share("gate", "records/", vocab.Read, true)
	p.WantReads(p.Other, "!records/1", "!records/2")
	p.WantReads(p.App, "records/1")

	// A rule above is cut off under WAC, and reported under ACP.
	top := p.In(t, "")
	root := top.Rules("")
	top.SetRules("", root+top.Rule("", "writer", p.Other.WebID(), "acl:Write"))
	defer top.SetRules("", root)
	err := p.Isolate(ctx, p.Base)
	if !p.ACP {
		p.Must(err)
		p.WantWrites(p.Other, "!records/1")
	} else if err == nil || !strings.Contains(err.Error(), top.RulesURL("")+" lets "+p.Other.WebID()+" write") {
		t.Errorf("Isolate: %v, want an error that names the policy's document and the writer", err)
	}
}
