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

// agent is who asks. The zero agent is anonymous.
type agent struct{ webID, client, issuer string }

// rules is an access document, compiled when it was written.
type rules struct {
	own, inherited wacGrants
	acrs           []acr
}

func compileRules(g rdf.Graph, subject string, acp bool) *rules {
	if acp {
		return &rules{acrs: compileACP(g)}
	}
	return compileWAC(g, subject)
}

// granted returns what the access documents give who on an ordinary resource.
func (t *tree) granted(who agent, url string) modes {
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

// permissions returns who's modes on url. It includes modeCreate and modeDelete
// only where want asks about them.
func (s *Server) permissions(who agent, url string, want modes) modes {
	t := &s.tree
	url = strings.TrimSuffix(url, metaSuffix)
	var m modes
	if subject, ok := strings.CutSuffix(url, t.rulesSuffix); !ok {
		m = t.granted(who, url)
	} else if s.owns(who, url) {
		return allModes // an owner cannot be locked out
	} else if t.granted(who, subject)&modeControl != 0 {
		m = modeRead | modeAppend | modeWrite | modeControl
	}
	if want&(modeCreate|modeDelete) != 0 {
		above := t.granted(who, t.parentURL(url))
		if above&modeAppend != 0 {
			m |= modeCreate
		}
		if above&m&modeWrite != 0 {
			m |= modeDelete
		}
	}
	return m
}

// authorize returns a refusal unless who has all of need on url, and on the
// containers that the request would create or reveal.
func (s *Server) authorize(who agent, url string, need modes) reply {
	t := &s.tree
	if have := s.permissions(who, url, need); have&need != need {
		switch {
		case have&modeRead != 0 && need&modeCreate == 0 && !t.exists(url):
			return failure(http.StatusNotFound, "")
		case who == agent{}:
			return failure(http.StatusUnauthorized, "")
		}
		return failure(http.StatusForbidden, "")
	}
	switch above := t.parentURL(url); {
	case above == "":
	case need&modeCreate != 0 && !t.exists(above):
		return s.authorize(who, above, modeCreate)
	case need&modeDelete != 0 && !t.exists(url):
		return s.authorize(who, above, modeRead)
	}
	return reply{}
}

// publicGraph returns the document that an anonymous request for iri would get,
// or nil. The real server reads profiles and groups by such requests.
func (t *tree) publicGraph(iri string) rdf.Graph {
	url, _, _ := strings.Cut(iri, "#")
	n := t.nodes[url]
	if n == nil || t.isRules(url) || t.granted(agent{}, url)&modeRead == 0 {
		return nil
	}
	g, _ := n.parse(url) // a broken document says nothing
	return g
}
