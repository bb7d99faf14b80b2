package fakepod

import (
	"net/http"
	"strings"

	"github.com/solid-dco/dco/internal/encoding/rdf"
)

// modes is a set of permissions.
type modes uint8

const (
	modeRead modes = 1 << iota
	modeAppend
	modeWrite
	modeControl
	modeCreate // follows from Append on the parent
	modeDelete // follows from Write on the resource and on its parent

	allModes = modeDelete<<1 - 1
)

func parseModes(iris []string) modes {
	var m modes
	for _, iri := range iris {
		switch iri {
		case aclNS + "Read":
			m |= modeRead
		case aclNS + "Append":
			m |= modeAppend
		case aclNS + "Write":
			m |= modeWrite
		case aclNS + "Control":
			m |= modeControl
		}
	}
	return m
}

// String lists the modes as a WAC-Allow header does.
func (m modes) String() string {
	names := make([]string, 0, 4)
	for _, e := range [...]struct {
		mode modes
		name string
	}{{modeAppend, "append"}, {modeControl, "control"}, {modeRead, "read"}, {modeWrite, "write"}} {
		if m&e.mode != 0 {
			names = append(names, e.name)
		}
	}
	return strings.Join(names, " ")
}

// An agent is the authenticated sender of a request. The zero agent is anonymous.
type agent struct{ webID, client, issuer string }

// compiledRules is an access document, parsed when it was written. WAC uses own
// (acl:accessTo) and inherited (acl:default), and ACP uses acrs.
type compiledRules struct {
	own, inherited wacGrants
	acrs           []accessControlResource
}

func compileRules(g rdf.Graph, subject string, acp bool) *compiledRules {
	if acp {
		return &compiledRules{acrs: compileACP(g)}
	}
	return compileWAC(g, subject)
}

// grantedModes returns the modes that the access documents give who on a resource
// that is not auxiliary. Write includes Append.
func (t *tree) grantedModes(who agent, url string) modes {
	var m modes
	if t.acp {
		m = t.acpModes(who, url)
	} else {
		m = t.wacModes(who, url)
	}
	if m&modeWrite != 0 {
		m |= modeAppend
	}
	return m
}

// permissions returns who's modes on any URL. A description resource has the modes
// of the resource that it describes, and an access document needs Control on the
// resource that it governs. modeCreate and modeDelete are worked out only if want
// has one of them.
func (s *Server) permissions(who agent, url string, want modes) modes {
	t := &s.tree
	url = strings.TrimSuffix(url, metaSuffix)
	var m modes
	if subject, ok := strings.CutSuffix(url, t.rulesSuffix); !ok {
		m = t.grantedModes(who, url)
	} else if s.owns(who, url) {
		return allModes // an owner cannot be locked out
	} else if t.grantedModes(who, subject)&modeControl != 0 {
		m = modeRead | modeAppend | modeWrite | modeControl
	}
	if want&(modeCreate|modeDelete) != 0 {
		onParent := t.grantedModes(who, t.parentURL(url))
		if onParent&modeAppend != 0 {
			m |= modeCreate
		}
		if onParent&m&modeWrite != 0 {
			m |= modeDelete
		}
	}
	return m
}

// authorize returns the zero reply if who has all of need on url, and otherwise an
// error reply. Creating a resource also needs permission to create each missing
// container above it. Deleting a missing one needs Read on its parent, since the 404
// reveals that it is missing.
func (s *Server) authorize(who agent, url string, need modes) reply {
	t := &s.tree
	if have := s.permissions(who, url, need); have&need != need {
		switch {
		case have&modeRead != 0 && need&modeCreate == 0 && !t.exists(url):
			return errorReply(http.StatusNotFound, "")
		case who == agent{}:
			return errorReply(http.StatusUnauthorized, "")
		}
		return errorReply(http.StatusForbidden, "")
	}
	switch parent := t.parentURL(url); {
	case parent == "":
	case need&modeCreate != 0 && !t.exists(parent):
		return s.authorize(who, parent, modeCreate)
	case need&modeDelete != 0 && !t.exists(url):
		return s.authorize(who, parent, modeRead)
	}
	return reply{}
}

// publicGraph returns the document that an anonymous request for iri would get,
// or nil. The real server reads profiles and groups by such requests.
func (t *tree) publicGraph(iri string) rdf.Graph {
	url, _, _ := strings.Cut(iri, "#")
	n := t.node(url)
	if n == nil || t.isRules(url) || t.grantedModes(agent{}, url)&modeRead == 0 {
		return nil
	}
	g, _ := n.parse(url) // a document that does not parse counts as empty
	return g
}
