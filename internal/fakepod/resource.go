package fakepod

import (
	"net/http"
	"strings"
)

// resource serves a request for a document or a container.
func (s *Server) resource(x *exchange) reply {
	who := s.authenticate(x)
	var rep reply
	if isRead(x.Method) {
		s.mu.RLock()
		defer s.mu.RUnlock()
		rep = s.read(x, who)
	} else {
		s.mu.Lock()
		defer s.mu.Unlock()
		rep = s.write(x, who)
	}
	if rep.failed() {
		// An error names the auxiliary resources, but not the storage description.
		s.linkAuxiliaries(x)
	}
	return rep
}

func (x *exchange) link(target, rel string) {
	x.out["Link"] = append(x.out["Link"], "<"+target+`>; rel="`+rel+`"`)
}

func (s *Server) linkAuxiliaries(x *exchange) {
	if !s.tree.isAuxiliary(x.target) {
		x.link(x.target+metaSuffix, "describedby")
		x.link(x.target+s.tree.rulesSuffix, "acl")
	}
}

func (s *Server) read(x *exchange, who agent) reply {
	if rep := s.authorize(who, x.target, modeRead); rep.failed() {
		return rep
	}
	t := &s.tree
	subject, meta := strings.CutSuffix(x.target, metaSuffix)
	n := t.nodes[subject]
	if n == nil {
		return failure(http.StatusNotFound, "")
	}
	c, generated := n.content, meta || isContainer(subject)
	if generated {
		c = content{mediaType: turtleType, body: t.describe(n, meta)}
	}
	rep, mediaType := c.negotiate(x.target, x.Header.Get("Accept"), generated)
	if rep.failed() {
		return rep
	}
	s.describeInHeaders(x, who, n, meta)
	if meta {
		return rep
	}
	x.out["Etag"] = []string{t.etag(n, mediaType)}
	x.out["Last-Modified"] = []string{t.modified(n).Format(http.TimeFormat)}
	if !t.satisfied(x.Request, n, mediaType) {
		return reply{status: http.StatusNotModified} // for a failed If-Match too
	}
	return rep
}

func (s *Server) describeInHeaders(x *exchange, who agent, n *node, meta bool) {
	if x.out["Link"] == nil {
		x.out["Link"] = make([]string, 0, 8)
	}
	allow := "OPTIONS, HEAD, GET, PATCH, PUT, DELETE"
	switch {
	case meta:
		allow = "OPTIONS, HEAD, GET, PATCH"
		x.link("urn:npm:solid:community-server:meta:DescriptionResource", "type")
	case isContainer(n.url):
		allow = "OPTIONS, HEAD, GET, POST"
		if n.members == 0 && !n.storage {
			allow += ", DELETE"
		}
		x.link(ldpNS+"Container", "type")
		x.link(ldpNS+"BasicContainer", "type")
	}
	x.link(ldpNS+"Resource", "type")
	x.out["Allow"] = []string{allow}
	if !isContainer(x.target) {
		x.out["Accept-Patch"] = []string{n3Type}
	}
	if n.storage && !meta {
		x.link(storageType, "type")
	}
	s.linkAuxiliaries(x)
	if storage := s.tree.storageOf(n.url); storage != nil {
		x.link(storage.url+descriptionPath, solidNS+"storageDescription")
	}
	if p := s.accounts.pods[x.target]; p != nil {
		for _, webID := range p.visibleOwners() {
			x.link(webID, solidNS+"owner")
		}
	}
	if !s.acp {
		header := `user="` + s.permissions(who, x.target, 0).String() + `"`
		if public := s.permissions(agent{}, x.target, 0); public != 0 {
			header += `,public="` + public.String() + `"`
		}
		x.out["Wac-Allow"] = []string{header}
	}
}
