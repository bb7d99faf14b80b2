package accessrules

import (
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"github.com/solid-dco/dco/internal/encoding/rdf"
)

const (
	aclNS = "http://www.w3.org/ns/auth/acl#"
	acpNS = "http://www.w3.org/ns/solid/acp#"
	ourNS = "http://example.org/dco/access#" // notes that mean nothing to a server

	aclRead    = aclNS + "Read"
	aclAppend  = aclNS + "Append"
	aclWrite   = aclNS + "Write"
	aclControl = aclNS + "Control"
)

// Public and Authenticated stand in Share.Agents for everyone, and for
// everyone who is logged in.
const (
	Public        = "http://xmlns.com/foaf/0.1/Agent"
	Authenticated = aclNS + "AuthenticatedAgent"
)

// The nodes that DCO writes are named "#LABEL.KIND". A label is a tag behind
// the prefix of its family, so that a grant and a share can have the same tag.
const (
	grantPrefix = "dco-grant-"
	sharePrefix = "dco-share-"
	ownerLabel  = "dco-owner"

	kindSelf           = "self"      // access to the document's own resource
	kindMembers        = "members"   // access to all beneath it
	kindInherited      = "inherited" // WAC: a copy of a members rule from above
	kindFence          = "fence"     // WAC: keeps a document that stops a rule from above
	kindMembersPending = "spreading" // the documents beneath are not yet up to date
)

// A rule gives agents access to a resource or its members. One with no modes
// is only a note.
type rule struct {
	kind   string
	agents []string
	modes  []string // IRIs
}

// parseRuleName returns the label and kind of a node that DCO wrote, or empty strings.
// Only the fragment counts, so a rule is still known after another tool has
// copied it to a new document.
func parseRuleName(node rdf.Term) (label, kind string) {
	if node.Kind != rdf.KindIRI {
		return "", ""
	}
	_, fragment, _ := strings.Cut(node.Value, "#")
	label, kind, ok := strings.Cut(fragment, ".")
	if !ok || label != ownerLabel && !strings.HasPrefix(label, grantPrefix) && !strings.HasPrefix(label, sharePrefix) {
		return "", ""
	}
	kind, _, _ = strings.Cut(kind, "-")
	return label, kind
}

// ruleNameOf returns the label and kind of the rule that a statement belongs to.
func ruleNameOf(t rdf.Triple) (label, kind string) {
	if t.P.Value == acpAccessControl || t.P.Value == acpMemberAccessControl {
		return parseRuleName(t.O)
	}
	return parseRuleName(t.S)
}

// A selector picks statements by the rule that they belong to. The label is
// empty for those that are not DCO's.
type selector func(label, kind string) bool

func isOurs(label, _ string) bool                { return label != "" }
func isTheirs(label, _ string) bool              { return label == "" }
func isOursAndNotCopied(label, kind string) bool { return label != "" && kind != kindInherited }

func (s selector) filter(g rdf.Graph) rdf.Graph {
	return slices.DeleteFunc(slices.Clone(g), func(t rdf.Triple) bool { return !s(ruleNameOf(t)) })
}

func (s selector) matchesAny(g rdf.Graph) bool {
	return slices.ContainsFunc(g, func(t rdf.Triple) bool { return s(ruleNameOf(t)) })
}

func hasRule(g rdf.Graph, label, kind string) bool {
	return selector(func(l, k string) bool { return l == label && k == kind }).matchesAny(g)
}

func hasLabel(g rdf.Graph, label string) bool {
	return selector(func(l, _ string) bool { return l == label }).matchesAny(g)
}

func kindFor(members bool) string {
	if members {
		return kindMembers
	}
	return kindSelf
}

func checkTag(tag string) error {
	const allowed = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_"
	if tag == "" || strings.Trim(tag, allowed) != "" {
		return fmt.Errorf("the tag %q must be made of letters, digits, '-' and '_'", tag)
	}
	return nil
}

// CheckAgent fails for what a rule would not take for one agent's WebID.
func CheckAgent(webID string) error { return checkAgents([]string{webID}) }

// checkAgents refuses whatever is not one agent's WebID. Under ACP a class of
// agents is written just as an agent is, and would open the resource to all.
func checkAgents(agents []string) error {
	var errs []error
	for _, agent := range agents {
		u, err := url.Parse(agent)
		switch {
		case err != nil || u.Host == "" || u.Scheme != "https" && u.Scheme != "http" || strings.ContainsAny(agent, " <>\"{}|^`\\"):
			errs = append(errs, fmt.Errorf("the agent %q is not a WebID", agent))
		case isClass(agent) || strings.HasPrefix(agent, acpNS):
			errs = append(errs, fmt.Errorf("%s is a class of agents, not a WebID", agent))
		}
	}
	return errors.Join(errs...)
}

func isClass(agent string) bool { return agent == Public || agent == Authenticated }
