package accessrules_test

import (
	"context"
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/solid-dco/dco/internal/solid/accessrules"
	"github.com/solid-dco/dco/internal/solid/podhttp"
	"github.com/solid-dco/dco/internal/testkit/accesstest"
	"github.com/solid-dco/dco/vocab"
)

var seeds = flag.Uint64("seeds", 10, "how many random histories to run under each access system")

var (
	existing = []string{
		"", "top.ttl", "a/", "a/x.ttl", "a/y.txt", "a/b/", "a/b/z.ttl", "c/", "c/w.ttl",
		"c/dco-consent/", "c/dco-consent/k.ttl", "dco-consent/", "dco-consent/r.ttl", "profile/", "profile/card",
	}
	notYetCreated = []string{"a/later", "a/b/n/later"}

	// matches spells each pattern out, so that the model shares no code with
	// what it checks.
	matches = map[string][]string{
		"a/*":       {"a/x.ttl", "a/y.txt"},
		"*/*.ttl":   {"a/x.ttl", "c/w.ttl"},
		"**/*.ttl":  {"top.ttl", "a/x.ttl", "a/b/z.ttl", "c/w.ttl"},
		"a/**":      {"a/x.ttl", "a/y.txt", "a/b/", "a/b/z.ttl", "a/later", "a/b/n/later"},
		"profile/*": {"profile/card"},
	}
	places = slices.Concat(existing, notYetCreated, []string{"a/*", "*/*.ttl", "**/*.ttl", "a/**", "profile/*"})
)

func within(place, path string) bool {
	return place == path || (place == "" || strings.HasSuffix(place, "/")) && strings.HasPrefix(path, place)
}

// A model says what each agent should be able to do.
type model struct {
	acp    bool
	own    map[string]*podhttp.Client // the owner's access documents, and whom else each lets read
	grants []modelGrant
}

type modelGrant struct {
	accessrules.Grant
	to    *podhttp.Client
	paths map[string]vocab.Mode
}

func (m *model) modes(agent *podhttp.Client, path string) (modes vocab.Mode) {
	for _, g := range m.grants {
		for place, given := range g.paths {
			covered := within(place, path) || slices.Contains(matches[place], path)
			// A pattern reaches a missing resource only if the same grant gives that a rule.
			covered = covered || place == "a/*" && path == "a/later" && g.paths[path] != 0
			if g.to == agent && covered && !strings.Contains(path, "dco-consent") {
				modes |= given
			}
		}
	}
	if path == "profile/card" {
		modes &= vocab.Read
	}
	nearest := ""
	for place, reader := range m.own {
		if within(place, path) && len(place) > len(nearest) {
			nearest = place
		}
		if m.acp && within(place, path) && reader == agent {
			modes |= vocab.Read
		}
	}
	if m.own[nearest] == agent {
		modes |= vocab.Read
	}
	return modes
}

func TestAgentsReachExactlyWhatIsOpenToThem(t *testing.T) {
	eachSystem(t, func(t *testing.T, acp bool) {
		for seed := range *seeds {
			t.Run(fmt.Sprint(seed), func(t *testing.T) { randomHistory(t, acp, rand.New(rand.NewPCG(seed, 1))) })
		}
	})
}

func randomHistory(t *testing.T, acp bool, rng *rand.Rand) {
	p := accesstest.NewPod(t, fakeServer(t, acp))
	agents := []*podhttp.Client{p.App, p.Other}
	m := &model{acp: acp, own: map[string]*podhttp.Client{"": p.Owner}}
	p.Put(slices.DeleteFunc(slices.Clone(existing), func(path string) bool { return !strings.Contains(path, ".") })...)
	p.Must(p.Owner.Delete(t.Context(), p.RulesURL("profile/card"), podhttp.Precondition{}))
	texts := map[string]string{"": p.OwnRules("")}
	for _, path := range existing[1:] {
		if rng.IntN(5) == 0 {
			m.own[path] = []*podhttp.Client{p.Owner, p.App, p.Other}[rng.IntN(3)]
			texts[path] = p.OwnRules(path, m.own[path].WebID())
		}
	}

	// Some operations are cut off first, and finished by the next.
	run := func(f func(context.Context, accessrules.Grant) error, g accessrules.Grant) {
		if rng.IntN(3) > 0 || p.Crash(rng.IntN(3), func(ctx context.Context) error { return f(ctx, g) }) {
			p.Must(f(t.Context(), g))
		}
	}
	for step := 0; (step < 10 || len(m.grants) > 0) && !t.Failed(); step++ {
		if step >= 10 || len(m.grants) > 0 && rng.IntN(3) == 0 {
			i := rng.IntN(len(m.grants))
			t.Logf("close %s", m.grants[i].Tag)
			run(func(ctx context.Context, g accessrules.Grant) error { return p.Close(ctx, g) }, m.grants[i].Grant)
			m.grants = slices.Delete(m.grants, i, i+1)
		} else {
			g := randomGrant(rng, p, fmt.Sprint("g", step), agents[rng.IntN(2)])
			t.Logf("open %s: %q for %s", g.Tag, g.paths, g.to.WebID())
			run(p.Open, g.Grant)
			m.grants = append(m.grants, g)
			if _, writes := p.Count(func(ctx context.Context) error { return p.Open(ctx, g.Grant) }); writes != 0 {
				t.Errorf("opening again made %d writes", writes)
			}
		}
		m.check(t, p, agents)
	}
	for _, path := range slices.Concat(existing, notYetCreated) {
		p.WantRules(texts[path], path)
	}
}

// randomGrant returns a grant with one set of modes or, as often, with several.
func randomGrant(rng *rand.Rand, p *accesstest.Pod, tag string, to *podhttp.Client) modelGrant {
	g := modelGrant{to: to, paths: map[string]vocab.Mode{}}
	sets := max(1, rng.IntN(4))
	for range sets {
		modes := []vocab.Mode{vocab.Read, vocab.Write, vocab.Read | vocab.Write, vocab.Read | vocab.Append}[rng.IntN(4)]
		for range 1 + rng.IntN(2) {
			g.paths[places[rng.IntN(len(places))]] |= modes
		}
	}
	g.Grant = p.Grant(tag, to, 0, slices.Sorted(maps.Keys(g.paths))...)
	byURL := map[string]vocab.Mode{}
	for path, modes := range g.paths {
		g.Modes, byURL[p.Base+path] = g.Modes|modes, modes
	}
	if sets > 1 {
		g.ResourceModes = byURL
	}
	return g
}

func (m *model) check(t *testing.T, p *accesstest.Pod, agents []*podhttp.Client) {
	for _, agent := range agents {
		for _, path := range slices.Concat(existing, notYetCreated) {
			want := m.modes(agent, path)
			if got := p.Reads(agent, path); got != (want&vocab.Read != 0) {
				t.Errorf("%s can read %q: %t", agent.WebID(), path, got)
			}
			if slices.Contains(notYetCreated, path) {
				continue
			}
			if got := p.Writes(agent, path); got != (want&vocab.Write != 0) {
				t.Errorf("%s can write %q: %t", agent.WebID(), path, got)
			}
		}
	}
}
