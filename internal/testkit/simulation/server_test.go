package simulation

import (
	"io"
	"net/http"
	"net/url"
	"strings"

	"github.com/solid-dco/dco/internal/encoding/rdf"
	"github.com/solid-dco/dco/internal/fakepod"
	"github.com/solid-dco/dco/internal/testkit/othertools"
	"github.com/solid-dco/dco/vocab"
)

const (
	aclNS = "http://www.w3.org/ns/auth/acl#"
	acpNS = "http://www.w3.org/ns/solid/acp#"
)

var (
	allModes  = []vocab.Mode{vocab.Read, vocab.Append, vocab.Write}
	modeOfIRI = map[string]vocab.Mode{aclNS + "Read": vocab.Read, aclNS + "Append": vocab.Append, aclNS + "Write": vocab.Write}

	// The server lists some characters of a name escaped twice. Both spellings reach the file.
	asListed  = strings.NewReplacer("%3A", "%253A", "%3F", "%253F", "%7C", "%257C", "%22", "%2522").Replace
	asWritten = strings.NewReplacer("%253A", "%3A", "%253F", "%3F", "%257C", "%7C", "%2522", "%22").Replace
)

// A server lets the oracle ask the fake server who can do what. Its requests change nothing.
type server struct {
	fake        *fakepod.Server
	owner       string
	rulesSuffix string
}

// request sends a request with no body, as an agent or as the public.
func (s server) request(agent, method, target string) (status int, body []byte) {
	u, err := url.Parse(target)
	if err != nil {
		panic(err) // the simulation has only well-formed URLs
	}
	transport := s.fake.Transport()
	if agent != othertools.Public {
		transport = s.fake.BearerLogin()(agent, transport)
	}
	resp, err := transport.RoundTrip(&http.Request{Method: method, URL: u, Header: http.Header{}})
	if err != nil {
		panic(err) // outages are the network's, so the server always answers
	}
	defer resp.Body.Close()
	if method == http.MethodGet {
		body, _ = io.ReadAll(resp.Body) // it is in memory
	}
	return resp.StatusCode, body
}

// allows reports whether a request gets past the server's access control.
func (s server) allows(agent, method, url string) bool {
	status, _ := s.request(agent, method, url)
	return status != http.StatusUnauthorized && status != http.StatusForbidden && status != http.StatusNotFound
}

// exists asks in a way that works even where the owner may not read.
func (s server) exists(url string) bool {
	status, _ := s.request(s.owner, http.MethodHead, url)
	return status != http.StatusNotFound
}

func (s server) refusesOwner(url string) bool {
	status, _ := s.request(s.owner, http.MethodHead, url)
	return status == http.StatusForbidden
}

// modes returns what an agent can do to a resource that exists. The server checks
// access first, and then refuses these writes because they have no media type.
func (s server) modes(agent, url string) (modes vocab.Mode) {
	if s.allows(agent, http.MethodHead, url) {
		modes |= vocab.Read
	}
	if s.allows(agent, http.MethodPost, url) {
		modes |= vocab.Append
		if s.allows(agent, http.MethodPut, url) {
			modes |= vocab.Write
		}
	}
	return modes
}

// A rule is one mode that an access document gives one agent, on its resource or on the members.
type rule struct {
	agent   string
	mode    vocab.Mode
	members bool
}

// document returns a resource's own access document, or nil if it has none.
func (s server) document(resource string) rdf.Graph {
	status, body := s.request(s.owner, http.MethodGet, resource+s.rulesSuffix)
	if status == http.StatusNotFound {
		return nil
	}
	g, err := rdf.Parse(body, resource+s.rulesSuffix)
	if err != nil {
		panic(err) // the server accepts no access document that it cannot parse
	}
	return g
}

// statements is document, as a set.
func (s server) statements(resource string) map[[3]rdf.Term]bool {
	set := map[[3]rdf.Term]bool{}
	for _, t := range s.document(resource) {
		set[[3]rdf.Term{t.S, t.P, t.O}] = true
	}
	return set
}

// rules returns the rules in a resource's own access document. A rule's value is
// true if it is there under a name other than a grant's.
func (s server) rules(resource string) map[rule]bool {
	g := s.document(resource)
	rules, self := map[rule]bool{}, rdf.IRI(resource)
	add := func(node rdf.Term, members bool, agents, modes []rdf.Term) {
		for _, agent := range agents {
			for _, mode := range modes {
				r := rule{strings.Replace(agent.Value, acpNS+"PublicAgent", othertools.Public, 1), modeOfIRI[mode.Value], members}
				if r.mode != 0 {
					rules[r] = rules[r] || !strings.Contains(node.Value, "#dco-grant-")
				}
			}
		}
	}
	for members, property := range map[bool]string{false: "accessTo", true: "default"} {
		for _, node := range g.Subjects(aclNS+property, self) {
			add(node, members, append(g.Objects(node, aclNS+"agent"), g.Objects(node, aclNS+"agentClass")...), g.Objects(node, aclNS+"mode"))
		}
	}
	follow := func(nodes []rdf.Term, property string) (next []rdf.Term) {
		for _, node := range nodes {
			next = append(next, g.Objects(node, acpNS+property)...)
		}
		return next
	}
	for members, property := range map[bool]string{false: "accessControl", true: "memberAccessControl"} {
		for _, policy := range follow(follow(g.Subjects(acpNS+"resource", self), property), "apply") {
			one := []rdf.Term{policy}
			add(policy, members, follow(append(follow(one, "anyOf"), follow(one, "allOf")...), "agent"), follow(one, "allow"))
		}
	}
	return rules
}

func isFolder(url string) bool { return strings.HasSuffix(url, "/") }

// contains reports whether url is the resource, or lies beneath it.
func contains(resource, url string) bool {
	return url == resource || isFolder(resource) && strings.HasPrefix(url, resource)
}

func parentOf(url string) string { return url[:strings.LastIndexByte(url[:len(url)-1], '/')+1] }

// implied returns the modes with what they imply: writing includes appending.
func implied(modes vocab.Mode) vocab.Mode {
	if modes&vocab.Write != 0 {
		modes |= vocab.Append
	}
	return modes
}
