package accessrules_test

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/solid-dco/dco/internal/solid/accessrules"
	"github.com/solid-dco/dco/internal/solid/podhttp"
	"github.com/solid-dco/dco/internal/testkit/accesstest"
	"github.com/solid-dco/dco/vocab"
)

// randomRules returns an access document for in/ in which the owner, the
// application and a friend share rules, and under ACP matchers too.
func randomRules(p *accesstest.Pod, rng *rand.Rand) string {
	some := func(items ...string) string {
		rng.Shuffle(len(items), func(i, j int) { items[i], items[j] = items[j], items[i] })
		return strings.Join(items[:1+rng.IntN(len(items))], ", ")
	}
	agents := func() string { return some("<"+p.App.WebID()+">", "<"+p.Other.WebID()+">", "<"+p.Owner.WebID()+">") }
	modes := func() string { return some("acl:Read", "acl:Write", "acl:Append") }
	text := p.Rule("in/", "owner", p.Owner.WebID(), "acl:Read, acl:Write, acl:Control")
	for i := range 3 {
		if !p.ACP {
			link := []string{"acl:accessTo <./>", "acl:default <./>", "acl:accessTo <./>; acl:default <./>"}[rng.IntN(3)]
			text += fmt.Sprintf("<#r%d> a acl:Authorization; %s; acl:agent %s; acl:mode %s.\n", i, link, agents(), modes())
			continue
		}
		link := []string{"acp:accessControl <#c%d>", "acp:memberAccessControl <#c%d>", "acp:accessControl <#c%d>; acp:memberAccessControl <#c%[1]d>"}[rng.IntN(3)]
		text += fmt.Sprintf("<#root> "+link+".\n", i)
		text += fmt.Sprintf("<#c%d> acp:apply <#p%[1]d>. <#m%[1]d> acp:agent %s.\n<#p%[1]d> acp:allow %[3]s; %s %s.\n",
			i, agents(), modes(), []string{"acp:anyOf", "acp:allOf"}[rng.IntN(2)], some("<#m0>", "<#m1>", "<#m2>"))
		if rng.IntN(4) == 0 {
			text += fmt.Sprintf("<#p%d> acp:noneOf <#m%d>.\n", i, rng.IntN(3))
		}
	}
	if p.ACP && rng.IntN(3) == 0 {
		text += fmt.Sprintf("<#c0> acp:apply [ acp:deny acl:Write; acp:anyOf <#m%d>; acp:noneOf [ acp:agent <%s> ] ].\n", rng.IntN(3), p.Owner.WebID())
	}
	return text
}

// abilities asks the server what an agent can do with in/ and a member of it.
func abilities(p *accesstest.Pod, agent *podhttp.Client) map[string]bool {
	can := map[string]bool{}
	for _, path := range []string{"in/", "in/doc"} {
		can["read "+path], can["write "+path] = p.Reads(agent, path), p.Writes(agent, path)
	}
	return can
}

func TestClosingTakesOnlyTheGrantsModesFromOnlyItsAgent(t *testing.T) {
	eachPod(t, func(t *testing.T, p *accesstest.Pod) {
		p.Put("in/doc")
		for seed := range 20 * *seeds {
			rng := rand.New(rand.NewPCG(seed, 2))
			text := randomRules(p, rng)
			p.SetRules("in/", text)
			g := p.Grant("a", p.App, []vocab.Mode{vocab.Read, vocab.Write}[rng.IntN(2)], "in/")
			g.Prior = new(accessrules.Prior)
			want := []map[string]bool{abilities(p, p.App), abilities(p, p.Other), abilities(p, p.Owner)}
			want[0][g.Modes.String()+" in/"], want[0][g.Modes.String()+" in/doc"] = false, false

			p.MustClose(g)
			got := []map[string]bool{abilities(p, p.App), abilities(p, p.Other), abilities(p, p.Owner)}
			if diff := cmp.Diff(want, got); diff != "" {
				t.Fatalf("seed %d, closing %v (-want +got):\n%s\nbefore:\n%s\nafter:\n%s", seed, g.Modes, diff, text, p.Rules("in/"))
			}
		}
	})
}

func TestClosingKeepsWhatTheAgentHadBefore(t *testing.T) {
	eachPod(t, func(t *testing.T, p *accesstest.Pod) {
		p.Put("in/doc")
		for seed := range 10 * *seeds {
			text := randomRules(p, rand.New(rand.NewPCG(seed, 3)))
			p.SetRules("in/", text)
			want := abilities(p, p.App)
			g := p.Grant("a", p.App, vocab.Read|vocab.Write, "in/")
			var err error
			g.Prior, err = p.Inspect(t.Context(), g, nil)
			p.Must(err)
			p.Must(p.Open(t.Context(), g))
			p.SetRules("in/", strings.ReplaceAll(p.Rules("in/"), "#dco-grant-", "#renamed-"))

			p.MustClose(g)
			if diff := cmp.Diff(want, abilities(p, p.App)); diff != "" {
				t.Fatalf("seed %d (-before +after):\n%s\nbefore:\n%s\nafter:\n%s", seed, diff, text, p.Rules("in/"))
			}
		}
	})
}

func TestAFriendWhoWasAddedToOurRuleKeepsAccess(t *testing.T) {
	eachPod(t, func(t *testing.T, p *accesstest.Pod) {
		p.Put("doc")
		g := p.MustOpen("a", p.App, vocab.Read, "doc")
		app := "<" + p.App.WebID() + ">"
		p.SetRules("doc", strings.ReplaceAll(p.Rules("doc"), app, app+", <"+p.Other.WebID()+">"))
		p.Must(p.Open(t.Context(), g))
		p.WantReads(p.Other, "doc")
		p.MustClose(g)
		p.WantReads(p.Other, "doc")
		p.WantReads(p.App, "!doc")
	})
}

func TestClosingAGrantToTheOwnerLeavesTheOwnersRules(t *testing.T) {
	eachPod(t, func(t *testing.T, p *accesstest.Pod) {
		p.Put("doc")
		text := p.OwnRules("doc")
		g := p.MustOpen("a", p.Owner, vocab.Read|vocab.Write, "doc")
		g.Prior = new(accessrules.Prior)
		_, err := p.Manager.Close(t.Context(), accessrules.Closing{Grants: []accessrules.Grant{g}, Removal: accessrules.RemoveAll})
		p.Must(err)
		p.WantRules(text, "doc")
	})
}

func TestAFileThatAlreadyInheritsEnoughGetsNoCopyOfTheRules(t *testing.T) {
	p := accesstest.NewPod(t, fakeServer(t, false))
	p.Put("in/doc")
	p.OwnRules("in/", accessrules.Public)
	g := p.MustOpen("a", p.App, vocab.Read, "in/doc")
	p.OwnRules("in/")
	p.WantReads(p.Other, "!in/doc")
	p.Must(p.Open(t.Context(), g))
	p.WantReads(p.App, "in/doc")
}
