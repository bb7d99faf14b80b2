package fakepod

import (
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
)

// The documents of a new Pod. $owner and $issuer are filled in.
const (
	readme = "# A Pod\n\nThis storage belongs to $owner.\n"

	profile = `@prefix foaf: <` + foafNS + `>.
@prefix solid: <` + solidNS + `>.

<> a foaf:PersonalProfileDocument; foaf:maker <$owner>; foaf:primaryTopic <$owner>.
<$owner> a foaf:Person; solid:oidcIssuer <$issuer>.
`

	// wacRules lets everyone read $self, and gives its owner everything.
	wacRules = `@prefix acl: <` + aclNS + `>.
@prefix foaf: <` + foafNS + `>.

<#public> a acl:Authorization; acl:accessTo <$self>; acl:agentClass foaf:Agent; acl:mode acl:Read.
<#owner> a acl:Authorization; acl:accessTo <$self>; acl:agent <$owner>; acl:mode acl:Read, acl:Write, acl:Control.
`
	wacRootRules = wacRules + "<#owner> acl:default <./>.\n"

	acpPublicRead = `@prefix acl: <` + aclNS + `>.
@prefix acp: <` + acpNS + `>.

<#publicReadAccess> a acp:AccessControl;
    acp:apply [ a acp:Policy; acp:allow acl:Read; acp:anyOf [ a acp:Matcher; acp:agent acp:PublicAgent ] ].
`
	acpRules = acpPublicRead +
		"<#card> a acp:AccessControlResource; acp:resource <$self>; acp:accessControl <#publicReadAccess>.\n"
	acpRootRules = acpPublicRead + `<#fullOwnerAccess> a acp:AccessControl;
    acp:apply [ a acp:Policy; acp:allow acl:Read, acl:Write, acl:Control; acp:anyOf [ a acp:Matcher; acp:agent <$owner> ] ].
<#root> a acp:AccessControlResource; acp:resource <./>;
    acp:accessControl <#fullOwnerAccess>, <#publicReadAccess>; acp:memberAccessControl <#fullOwnerAccess>.
`
)

var nonWord = regexp.MustCompile(`\W+`)

// A pod is a storage that an account made.
type pod struct {
	url, webID string
	owners     map[string]bool // by WebID; true if the Pod's Link headers name that owner
}

func (p *pod) visibleOwners() []string {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(p.owners)), func(webID string) bool { return !p.owners[webID] })
}

// owns reports whether who is an owner of the Pod that holds url.
func (s *Server) owns(who agent, url string) bool {
	storage := s.tree.storageOf(url)
	if storage == nil || s.accounts.pods[storage.url] == nil {
		return false
	}
	_, ok := s.accounts.pods[storage.url].owners[who.webID]
	return ok
}

// createPod makes a storage with a README, a profile and their access rules. As
// on the real server, there is no inbox, and the profile has no pim:storage link.
func (s *Server) createPod(name string) (*pod, error) {
	t := &s.tree
	root := s.base + nonWord.ReplaceAllString(name, "-") + "/"
	if name == "" || t.nodes[root] != nil {
		return nil, fmt.Errorf("the Pod name %q is empty or taken", name)
	}
	p := &pod{url: root, webID: root + "profile/card#me"}
	p.owners = map[string]bool{p.webID: false}
	rules, rootRules := wacRules, wacRootRules
	if s.acp {
		rules, rootRules = acpRules, acpRootRules
	}
	t.put(root, content{})
	t.nodes[root].isStorage = true
	for _, d := range [...]struct{ path, mediaType, text, self string }{
		{t.rulesSuffix, turtleType, rootRules, "./"},
		{"README", "text/markdown", readme, ""},
		{"README" + t.rulesSuffix, turtleType, rules, "./README"},
		{"profile/card", turtleType, profile, ""},
		{"profile/card" + t.rulesSuffix, turtleType, rules, "./card"},
	} {
		text := strings.ReplaceAll(d.text, "$self", d.self)
		text = strings.ReplaceAll(text, "$issuer", s.base)
		c := content{mediaType: d.mediaType, body: []byte(strings.ReplaceAll(text, "$owner", p.webID))}
		if t.isRules(d.path) {
			var err error
			if c.graph, err = c.parse(root + d.path); err != nil {
				return nil, err
			}
		}
		t.put(root+d.path, c)
	}
	s.accounts.pods[root] = p
	return p, nil
}
