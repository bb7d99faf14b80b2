package scenario

import (
	"net/http"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/solid-dco/dco/internal/testkit/fixture"
	"github.com/solid-dco/dco/internal/testkit/othertools"
	"github.com/solid-dco/dco/vocab"
)

// sharingCases have another tool rewrite the rules while a consent is in force.
func sharingCases() useCases {
	cases := useCases{
		variant + "the friend joins the consent's rule": friendJoinsTheRule,
		variant + "a consent to write":                  renamedWriteRule,
		variant + "a delegate":                          renamedDelegateRule,
		"two consents":                                  renamedRuleOfTwoConsents,
		variant + "the friend is un-shared later":       friendUnsharedLater,
	}
	for name, c := range map[string]struct{ granted, shared string }{
		"the same file":                      {"a/b/c.ttl", "a/b/c.ttl"},
		"the same folder":                    {"a/", "a/"},
		"a member of the folder":             {"a/", "a/b/c.ttl"},
		variant + "a folder in the folder":   {"a/", "a/b/"},
		variant + "a match of the pattern":   {"a/*/*.ttl", "a/b/c.ttl"},
		variant + "a folder under a pattern": {"a/**", "a/b/"},
	} {
		cases[name] = func(p *podInUse) {
			file := paths("a/b/c.ttl")
			p.put(file...)
			id := p.grant(c.granted)
			p.share(c.shared, p.friend, othertools.Read)
			p.wantReaders(file, p.App, p.friend)
			p.withdrawAll(id)
			p.wantReaders(append(file, c.shared), p.friend)
		}
	}
	return cases
}

func friendJoinsTheRule(p *podInUse) {
	p.put("file", "a/file")
	for _, path := range paths("file", "a/") {
		id := p.grant(path)
		p.Must(p.tools.AddToRule(p.t.Context(), p.url(path), p.friend.WebID, othertools.Read))
		p.wantReaders(paths(path), p.App, p.friend)
		p.withdrawAll(id)
		p.wantReaders(paths(path), p.friend)
	}
}

func renamedWriteRule(p *podInUse) {
	p.put("a/file")
	id := p.AskAndGrant(p.request("a/").Write(p.folder + "a/")).ID
	p.share("a/file", p.friend, othertools.Read|othertools.Write)
	p.wantWriter("a/file", p.App, true)
	p.withdrawAll(id)
	p.wantReaders(paths("a/file"), p.friend)
	p.wantWriter("a/file", p.App, false)
	p.wantWriter("a/new", p.App, false)
	p.wantWriter("a/file", p.friend, true)
	p.wantWriter("a/file", p.Alice, true)
}

func renamedDelegateRule(p *podInUse) {
	p.put("a/file")
	lab := p.Party("lab")
	labClient := lab.Client()
	granted := p.AskAndGrant(p.request("a/").Delegable(1, lab.WebID))
	terms := granted.Terms
	terms.Controller, terms.Resources, terms.Delegation = lab.WebID, paths(p.url("a/file")), vocab.Delegation{}
	chain, err := p.Client.Delegate(p.t.Context(), granted.ID, terms)
	p.Must(err)
	_, err = labClient.Add(p.t.Context(), chain)
	p.Must(err)
	p.Reconcile()
	p.share("a/file", p.friend, othertools.Read)
	lab.WantStatus(p.url("a/file"), http.StatusOK)

	p.withdrawAll(granted.ID)
	lab.WantStatus(p.url("a/file"), http.StatusForbidden)
	p.wantReaders(paths("a/file"), p.friend)
}

func renamedRuleOfTwoConsents(p *podInUse) {
	p.put("a/both", "a/one")
	folder, file := p.grant("a/"), p.grant("a/both")
	p.share("a/", p.friend, othertools.Read)
	p.share("a/both", p.friend, othertools.Read)
	before := p.controller(folder).OtherConsents
	after := p.Withdraw(folder).Recipients[0]
	if diff := cmp.Diff([][]string{{file}, {file}}, [][]string{before, after.OtherConsents}); diff != "" {
		p.t.Errorf("the other consents, before and after (-want +got):\n%s", diff)
	}
	p.wantRemaining(after)
	p.wantReaders(paths("a/both"), p.App, p.friend)
	p.wantReaders(paths("a/", "a/one"), p.friend)

	p.withdrawAll(file)
	p.wantReaders(paths("a/both"), p.friend)
}

// Under WAC the granted file has a copy of the folder's rules, which must follow them.
func friendUnsharedLater(p *podInUse) {
	p.put("a/file")
	p.share("a/", p.friend, othertools.Read)
	id := p.grant("a/file")
	p.wantReaders(paths("a/file"), p.App, p.friend)
	p.Must(p.tools.Unshare(p.t.Context(), p.url("a/"), p.friend.WebID))
	p.reconcileLater()
	p.wantReaders(paths("a/file"), p.App)
	p.withdrawAll(id)
	p.wantReaders(paths("a/file"))
}

// otherAccessCases give the application access that does not come from the consent.
func otherAccessCases() useCases {
	return useCases{
		"a rule from before the grant": func(p *podInUse) {
			p.put("file")
			p.share("file", p.App, othertools.Read)
			id := p.grant("file")
			p.share("file", p.friend, othertools.Read)
			p.wantRemaining(p.Withdraw(id).Recipients[0], "file read agent")
			p.wantReaders(paths("file"), p.App, p.friend)
			p.removeRemaining(id)
			p.wantReaders(paths("file"), p.friend)
		},
		variant + "a rule from before, on one member": func(p *podInUse) {
			p.put("a/old", "a/other")
			p.share("a/old", p.App, othertools.Read)
			id := p.grant("a/")
			p.share("a/", p.friend, othertools.Read)
			p.wantRemaining(p.Withdraw(id).Recipients[0], "a/old read agent")
			p.App.WantStatus(p.url("a/old"), http.StatusOK)
			p.wantReaders(paths("a/other"), p.friend)
			p.removeRemaining(id)
			p.App.WantStatus(p.url("a/old"), http.StatusForbidden)
		},
		"reading from before, and a consent to write": func(p *podInUse) {
			p.put("file")
			p.share("file", p.App, othertools.Read)
			id := p.AskAndGrant(p.request("file").Write(p.folder + "file")).ID
			p.share("file", p.friend, othertools.Read|othertools.Write)
			p.wantRemaining(p.Withdraw(id).Recipients[0], "file read agent")
			p.wantReaders(paths("file"), p.App, p.friend)
			p.wantWriter("file", p.App, false)
			p.wantWriter("file", p.friend, true)
		},
		variant + "a rule on the folder above": func(p *podInUse) {
			p.put("a/file", "a/other")
			id := p.grant("a/file")
			p.share("a/", p.App, othertools.Read)
			p.share("a/", p.friend, othertools.Read)
			p.wantRemaining(p.Withdraw(id).Recipients[0], "a/file read agent")
			p.wantReaders(paths("a/", "a/file", "a/other"), p.App, p.friend)
			p.removeRemaining(id)
			p.wantReaders(paths("a/", "a/file", "a/other"), p.friend)
		},
		variant + "the file is made public": func(p *podInUse) {
			p.put("file")
			id := p.grant("file")
			p.Must(p.tools.Share(p.t.Context(), p.url("file"), othertools.Public, othertools.Read))
			p.Withdraw(id)
			c, err := p.Owner.RemoveRemaining(p.t.Context(), id)
			p.Must(err)
			p.wantRemaining(c.Recipients[0], "file read public")
			p.wantReaders(paths("file"), p.App, p.friend)
			p.Must(p.tools.Unshare(p.t.Context(), p.url("file"), othertools.Public))
			p.wantRemaining(p.controller(id))
			p.wantReaders(paths("file"))
		},
		variant + "removing what remains spares another consent": func(p *podInUse) {
			p.put("a/ended", "a/kept")
			p.share("a/", p.App, othertools.Read)
			ended := p.grant("a/ended")
			kept := p.grant("a/kept")
			p.Withdraw(ended)
			p.removeRemaining(ended)
			p.wantReaders(paths("a/", "a/ended"))
			p.wantReaders(paths("a/kept"), p.App)
			p.withdrawAll(kept)
			p.wantReaders(paths("a/kept"))
		},
	}
}

// SetAgentAccess sets an agent's modes on a resource, as Inrupt's library does.
type SetAgentAccess func(person *fixture.Party, resource, agent string, modes othertools.Modes) error

// RunSetAgentAccess runs the scenarios in which set edits the rules while a consent
// is in force. The friend can then read the edited resource, and the application can
// reach nothing once the consent is withdrawn.
func RunSetAgentAccess(t *testing.T, server string, set SetAgentAccess) {
	cases := useCases{}
	for name, granted := range map[string]string{"a file": "a/file", "a folder": "a/"} {
		cases[name] = func(p *podInUse) {
			p.put("a/file")
			id := p.grant(granted)
			p.Must(set(p.Alice, p.url(granted), p.App.WebID, othertools.Read))
			p.Must(set(p.Alice, p.url(granted), p.friend.WebID, othertools.Read))
			p.wantReaders(paths(granted), p.App, p.friend)
			p.App.WantStatus(p.url("a/file"), http.StatusOK)

			p.withdrawAll(id)
			p.wantReaders(paths(granted), p.friend)
			p.App.WantStatus(p.url("a/file"), http.StatusForbidden)
		}
	}
	cases["a mode that the consent does not give"] = func(p *podInUse) {
		p.put("file")
		id := p.grant("file")
		p.Must(set(p.Alice, p.url("file"), p.App.WebID, othertools.Read|othertools.Write))
		p.Withdraw(id)
		p.wantReaders(paths("file"))
		p.wantWriter("file", p.App, true)
	}
	cases.run(t, server)
}
