package conformance

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/solid-dco/dco/internal/interop/rig"
	"github.com/solid-dco/dco/internal/testkit/scenario"
)

func TestEveryReplyIsDated(t *testing.T) {
	onAllServers(t, func(env *testEnv) {
		for _, r := range []*reply{env.owner.get(env.dir), env.anonymous.get(env.dir), env.owner.put(env.dir+"doc", "")} {
			if date, err := http.ParseTime(r.header.Get("Date")); err != nil || time.Since(date).Abs() > time.Minute {
				env.Errorf("%s %s (%d) is dated %v, %v", r.method, r.url, r.status, date, err)
			}
		}
	})
}

func TestSomeNamesHaveTwoSpellings(t *testing.T) {
	onAllServers(t, func(env *testEnv) {
		const written, listed = "%3C%3E%3A%22%7C%3F*", "%253C%253E%253A%2522%257C%253F%252A"
		doc := env.dir + written + "/" + written
		env.owner.put(doc, "").wantStatus(201).wantHeader("Location", doc)
		wantEqual(env, "the listing", objects(env.owner.get(env.dir).graph(), env.dir, ldpNS+"contains"), env.dir+listed+"/")
		for _, dir := range []string{env.dir + written + "/", env.dir + listed + "/"} {
			wantEqual(env, "the listing", objects(env.owner.get(dir).graph(), dir, ldpNS+"contains"), env.dir+listed+"/"+listed)
			for _, url := range []string{dir + written, dir + listed} {
				env.owner.put(url, "").wantStatus(205)
				env.owner.get(url).wantStatus(200).wantLinks("acl", env.rulesURL(url))
			}
			env.owner.get(dir + strings.ReplaceAll(listed, "%25", "%2525")).wantStatus(404)
			env.owner.post(dir, "", "Slug", "a:b").wantStatus(201).wantHeader("Location", dir+"a%3Ab")
			env.owner.delete(dir + "a%253Ab").wantStatus(205)
		}
		env.owner.delete(env.dir + listed + "/" + listed).wantStatus(205)
		env.owner.get(doc).wantStatus(404)
	})
}

func TestARuleAppliesUnderTheSpellingThatItNames(t *testing.T) {
	onAllServers(t, func(env *testEnv) {
		written, listed := env.dir+"a%3Ab/10%3A30", env.dir+"a%253Ab/10%253A30"
		mixed := env.dir + "a%253Ab/10%3A30"
		statuses := func() [3]int {
			return [...]int{env.app.get(written).status, env.app.get(mixed).status, env.app.get(listed).status}
		}
		rule := func(url string) string {
			if env.acp {
				return acrWithPolicy(url, "acp:allow acl:Read; acp:anyOf [ acp:agent <"+env.app.WebID+"> ]")
			}
			return authorization("app", url, "acl:agent <"+env.app.WebID+">", "acl:Read", false)
		}
		env.owner.put(written, "").wantStatus(201)
		for names, want := range map[string][3]int{written: {200, 403, 403}, listed: {403, 403, 200}, "./10%3A30": {200, 200, 403}} {
			env.setRules(written, rule(names))
			wantEqual(env, "a rule that names "+names, statuses(), want)
		}

		env.setRules(written, rule(written))
		env.owner.patch(env.rulesURL(written), "solid:inserts { <#a> <#b> <#c> }").wantStatus(205)
		wantEqual(env, "after a patch, which makes IRIs relative", statuses(), [...]int{200, 200, 403})
	})
}

// withProviders runs f on the fake and on the real server with quotas, in a new Pod.
func withProviders(t *testing.T, f func(t *testing.T, p scenario.Provider, owner agent)) {
	t.Parallel()
	for name, start := range map[string]func(*testing.T) scenario.Provider{
		"fake": func(t *testing.T) scenario.Provider { return rig.Fake(t, rig.WAC) },
		"real": func(t *testing.T) scenario.Provider { return rig.NewProvider(t, rig.WAC) },
	} {
		t.Run(name, func(t *testing.T) {
			p := start(t)
			f(t, p, newAgent(t, p.URL(), "owner"))
		})
	}
}

func TestAWriteMustFitTheQuota(t *testing.T) {
	withProviders(t, func(_ *testing.T, p scenario.Provider, owner agent) {
		pod := owner.Storage
		put := func(name string, size int) *reply {
			return owner.send("PUT", pod+name, turtle, strings.Repeat(" ", size))
		}
		put("a", 100).wantStatus(201)
		put("b", 100).wantStatus(201)

		p.SetQuota(pod, p.Usage(pod)+10)
		put("a", 111).wantStatus(413)
		put("a", 110).wantStatus(205)
		put("a", 110).wantStatus(205)
		put("c", 1).wantStatus(413)
		put("b.acl", 1).wantStatus(413)
		owner.post(pod, " ").wantStatus(413)
		owner.patch(pod+"a", `solid:inserts { <#a> <#b> "`+strings.Repeat("x", 110)+`" }`).wantStatus(413)

		p.SetQuota(pod, p.Usage(pod)-50)
		put("a", 61).wantStatus(413)
		wantEqual(owner.t, "the size after a refused write", len(owner.get(pod+"a").body), 110)
		put("c", 0).wantStatus(413)
		owner.do("PUT", pod+"empty/", "").wantStatus(201)
		owner.delete(pod + "empty/").wantStatus(205)
		owner.delete(pod + "b").wantStatus(205)
		put("c", 10).wantStatus(201)

		p.SetQuota(pod, p.Usage(pod))
		put("x/y", 1).wantStatus(413)
		owner.get(pod + "x/").wantStatus(200)
	})
}
