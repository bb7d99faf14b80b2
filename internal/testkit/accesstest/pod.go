// Package accesstest holds the tests that package accessrules must pass on every
// server, fake or real. They judge a rule by what the server then answers.
package accesstest

import (
	"context"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/solid-dco/dco/internal/encoding/podurl"
	"github.com/solid-dco/dco/internal/fakepod/account"
	"github.com/solid-dco/dco/internal/solid/accessrules"
	"github.com/solid-dco/dco/internal/solid/podhttp"
	"github.com/solid-dco/dco/vocab"
)

// A Login logs an agent's requests in.
type Login = func(webID string, base http.RoundTripper) http.RoundTripper

// A Server is a Solid server that tests can make accounts on.
type Server struct {
	NewAccount func(name string) account.Account
	Login      func(account.Account) Login
	Transport  http.RoundTripper // nil for the network
}

// A Pod is one owner's storage and two other agents. Its methods take paths
// relative to Base and fail the test on an error.
type Pod struct {
	*accessrules.Manager
	Owner, App, Other *podhttp.Client
	Storage, Base     string
	ACP               bool

	t            *testing.T
	suffix       string
	otherStorage string
}

// NewPod makes the three accounts.
func NewPod(t *testing.T, s Server) *Pod {
	t.Helper()
	client := func(a account.Account) *podhttp.Client {
		storage, err := url.Parse(a.Storage)
		if err != nil {
			t.Fatal(err)
		}
		login := s.Login(a)
		c := podhttp.New(podhttp.Options{
			WebID: a.WebID, Transport: s.Transport, AllowHosts: []string{storage.Host},
			Login: func(webID string, base http.RoundTripper) http.RoundTripper { return hooked{login(webID, base)} },
		})
		t.Cleanup(c.Close)
		return c
	}
	owner, other := s.NewAccount("owner"), s.NewAccount("other")
	p := &Pod{
		Owner: client(owner), App: client(s.NewAccount("app")), Other: client(other),
		Storage: owner.Storage, Base: owner.Storage, t: t, otherStorage: other.Storage,
	}
	head, err := p.Owner.Head(t.Context(), p.Storage)
	p.Must(err)
	p.suffix = strings.TrimPrefix(head.Links("acl")[0], p.Storage)
	p.ACP = p.suffix == ".acr"
	p.Manager = p.NewManager()
	return p
}

// In returns the same Pod for a subtest that works in one container.
func (p *Pod) In(t *testing.T, container string) *Pod {
	sub := *p
	sub.t, sub.Base = t, p.Storage+container
	return &sub
}

// NewManager returns a Manager that shares nothing with the others but the Pod.
func (p *Pod) NewManager() *accessrules.Manager {
	return accessrules.New(p.Owner, p.Storage, p.Owner.WebID())
}

// Must fails the test on an error.
func (p *Pod) Must(err error) {
	p.t.Helper()
	if err != nil {
		p.t.Fatal(err)
	}
}

// Put creates documents.
func (p *Pod) Put(paths ...string) {
	p.t.Helper()
	for _, path := range paths {
		p.Must(p.Owner.Put(p.t.Context(), p.Base+path, "text/turtle", []byte("<#a> <#b> <#c>."), podhttp.Precondition{}))
	}
}

// Grant returns a grant to one agent. A path with a * is a pattern.
func (p *Pod) Grant(tag string, to *podhttp.Client, modes vocab.Mode, paths ...string) accessrules.Grant {
	g := accessrules.Grant{Tag: tag, Agent: to.WebID(), Modes: modes}
	for _, path := range paths {
		if strings.Contains(path, "*") {
			g.Patterns = append(g.Patterns, p.Base+path)
		} else {
			g.Resources = append(g.Resources, p.Base+path)
		}
	}
	return g
}

// Open opens a grant with no Tracker. A grant with no Prior awaits its resources.
func (p *Pod) Open(ctx context.Context, g accessrules.Grant) error { return Open(ctx, p.Manager, g) }

// Close closes a grant with no Tracker, as a withdrawal does.
func (p *Pod) Close(ctx context.Context, g accessrules.Grant) error { return Close(ctx, p.Manager, g) }

// Remaining returns what the agent of a grant can reach, but for the other grants.
func (p *Pod) Remaining(ctx context.Context, g accessrules.Grant, others ...accessrules.Grant) ([]accessrules.Leftover, error) {
	return p.Manager.Close(ctx, accessrules.Closing{Grants: []accessrules.Grant{g}, Others: Others(others...)})
}

// Open is Pod.Open for any Manager.
func Open(ctx context.Context, m *accessrules.Manager, g accessrules.Grant) error {
	if g.Prior == nil {
		g.Prior = new(accessrules.Prior)
		for _, raw := range g.Resources {
			url, _ := podurl.Normalize(raw) // Open reports a bad one
			for ok := true; ok; url, ok = podurl.Parent(url) {
				g.Prior.Missing = append(g.Prior.Missing, url)
			}
		}
	}
	return m.Open(ctx, g, accessrules.Tracker{})
}

// Close is Pod.Close for any Manager.
func Close(ctx context.Context, m *accessrules.Manager, g accessrules.Grant) error {
	_, err := m.Close(ctx, accessrules.Closing{Grants: []accessrules.Grant{g}, Removal: accessrules.RemoveGained})
	return err
}

// Others returns an accessrules.Others for fixed grants.
func Others(grants ...accessrules.Grant) accessrules.Others {
	return func(context.Context) ([]accessrules.Grant, error) { return grants, nil }
}

// MustOpen opens a grant and returns it.
func (p *Pod) MustOpen(tag string, to *podhttp.Client, modes vocab.Mode, paths ...string) accessrules.Grant {
	p.t.Helper()
	g := p.Grant(tag, to, modes, paths...)
	p.Must(p.Open(p.t.Context(), g))
	return g
}

// MustClose closes grants.
func (p *Pod) MustClose(grants ...accessrules.Grant) {
	p.t.Helper()
	for _, g := range grants {
		p.Must(p.Close(p.t.Context(), g))
	}
}

// RulesURL returns the URL of a resource's access document.
func (p *Pod) RulesURL(path string) string { return p.Base + path + p.suffix }

// Rules returns a resource's access document, or "" if it has none.
func (p *Pod) Rules(path string) string {
	p.t.Helper()
	d, err := p.Owner.Get(p.t.Context(), p.RulesURL(path), "text/turtle")
	if podhttp.Status(err) == http.StatusNotFound {
		return ""
	}
	p.Must(err)
	return string(d.Body)
}

// SetRules replaces a resource's access document, as its owner might.
func (p *Pod) SetRules(path, text string) {
	p.t.Helper()
	p.Must(p.Owner.Put(p.t.Context(), p.RulesURL(path), "text/turtle", []byte(text), podhttp.Precondition{}))
}

// Rule returns the Turtle of a rule that gives an agent, or accessrules.Public,
// modes such as "acl:Read" on a resource and all beneath it.
func (p *Pod) Rule(path, name, agent, modes string) string {
	target, inherit := p.Base+path, strings.HasSuffix(p.Base+path, "/")
	text := "\n@prefix acl: <http://www.w3.org/ns/auth/acl#>.\n@prefix acp: <http://www.w3.org/ns/solid/acp#>.\n# The owner's comment.\n"
	if p.ACP {
		if agent == accessrules.Public {
			agent = "http://www.w3.org/ns/solid/acp#PublicAgent"
		}
		if inherit {
			text += fmt.Sprintf("<#root> acp:memberAccessControl <#%s>.\n", name)
		}
		return text + fmt.Sprintf("<#root> acp:resource <%s>; acp:accessControl <#%s>.\n<#%[2]s> acp:apply [ acp:allow %s; acp:anyOf [ acp:agent <%s> ] ].\n", target, name, modes, agent)
	}
	property := "acl:agent"
	if agent == accessrules.Public {
		property = "acl:agentClass"
	}
	if inherit {
		text += fmt.Sprintf("<#%s> acl:default <%s>.\n", name, target)
	}
	return text + fmt.Sprintf("<#%s> a acl:Authorization; acl:accessTo <%s>; %s <%s>; acl:mode %s.\n", name, target, property, agent, modes)
}

// OwnRules gives a resource an access document of the owner's, in which the
// readers may read, and returns its text.
func (p *Pod) OwnRules(path string, readers ...string) string {
	p.t.Helper()
	text := p.Rule(path, "owner", p.Owner.WebID(), "acl:Read, acl:Write, acl:Control")
	for i, reader := range readers {
		text += p.Rule(path, fmt.Sprint("reader", i), reader, "acl:Read")
	}
	p.SetRules(path, text)
	return text
}

// allowed tells a refusal from the answers that come after authorisation.
func (p *Pod) allowed(err error, past ...int) bool {
	p.t.Helper()
	code := podhttp.Status(err)
	if code == http.StatusUnauthorized || code == http.StatusForbidden {
		return false
	}
	if !slices.Contains(past, code) {
		p.Must(err)
	}
	return true
}

// Reads reports whether the server lets the agent read.
func (p *Pod) Reads(agent *podhttp.Client, path string) bool {
	p.t.Helper()
	_, err := agent.Head(p.t.Context(), p.Base+path)
	return p.allowed(err, http.StatusNotFound)
}

// Writes reports whether the server would let the agent replace a resource that
// exists. The write itself is made to fail.
func (p *Pod) Writes(agent *podhttp.Client, path string) bool {
	p.t.Helper()
	err := agent.Put(p.t.Context(), p.Base+path, "text/turtle", nil, podhttp.Precondition{IfAbsent: true})
	return p.allowed(err, http.StatusPreconditionFailed, http.StatusConflict)
}

// WantReads checks that the agent can read each path, or cannot where the path
// is marked with a leading '!'.
func (p *Pod) WantReads(agent *podhttp.Client, paths ...string) {
	p.t.Helper()
	p.want("read", p.Reads, agent, paths)
}

// WantWrites is WantReads for writing.
func (p *Pod) WantWrites(agent *podhttp.Client, paths ...string) {
	p.t.Helper()
	p.want("write", p.Writes, agent, paths)
}

func (p *Pod) want(verb string, can func(*podhttp.Client, string) bool, agent *podhttp.Client, paths []string) {
	p.t.Helper()
	for _, path := range paths {
		path, refused := strings.CutPrefix(path, "!")
		if can(agent, path) == refused {
			p.t.Errorf("%q can %s %q: %t, want %t", agent.WebID(), verb, path, refused, !refused)
		}
	}
}

// WantRules checks that each resource's access document is text, byte for byte.
func (p *Pod) WantRules(text string, paths ...string) {
	p.t.Helper()
	for _, path := range paths {
		if got := p.Rules(path); got != text {
			p.t.Errorf("the rules of %q are\n%s\nwant\n%s", path, got, text)
		}
	}
}

// otherPod returns the Pod of Other, where the owner is the other agent.
func (p *Pod) otherPod(t *testing.T) *Pod {
	sub := *p
	sub.t, sub.Owner, sub.Other = t, p.Other, p.Owner
	sub.Storage, sub.Base = p.otherStorage, p.otherStorage
	sub.Manager = sub.NewManager()
	return &sub
}
