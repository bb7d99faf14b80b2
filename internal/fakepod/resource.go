package fakepod

import (
	"net/http"
	"strings"
)

// handleResource serves a request for a document or a container.
func (s *Server) handleResource(x *exchange) reply {
	who := s.authenticate(x)
	var rep reply
	if isRead(x.Method) {
		s.mu.RLock()
		defer s.mu.RUnlock()
		rep = s.handleRead(x, who)
	} else {
		s.mu.Lock()
		defer s.mu.Unlock()
		rep = s.handleWrite(x, who)
	}
	if rep.failed() {
		// An error names the auxiliary resources, but not the storage description.
		s.addAuxiliaryLinks(x)
	}
	return rep
}

func (x *exchange) addLink(target, rel string) {
	x.replyHeader["Link"] = append(x.replyHeader["Link"], "<"+target+`>; rel="`+rel+`"`)
}

// addAuxiliaryLinks links to the target's description resource and access document,
// unless it is one of those itself.
func (s *Server) addAuxiliaryLinks(x *exchange) {
	if !s.tree.isAuxiliary(x.target) {
		x.addLink(x.target+metaSuffix, "describedby")
		x.addLink(x.target+s.tree.rulesSuffix, "acl")
	}
}

func (s *Server) handleRead(x *exchange, who agent) reply {
	if rep := s.authorize(who, x.target, modeRead); rep.failed() {
		return rep
	}
	t := &s.tree
	subject, meta := strings.CutSuffix(x.target, metaSuffix)
	n := t.node(subject)
	if n == nil {
		return errorReply(http.StatusNotFound, "")
	}
	c, generated := n.content, meta || isContainer(subject)
	if generated {
		c = content{mediaType: turtleType, body: t.describeAsTurtle(n, meta)}
	}
	rep, mediaType := c.negotiate(x.target, x.Header.Get("Accept"), generated)
	if rep.failed() {
		return rep
	}
	s.setReadHeaders(x, who, n, meta)
	if meta {
		return rep
	}
	x.replyHeader["Etag"] = []string{t.etag(n, mediaType)}
	x.replyHeader["Last-Modified"] = []string{t.modTime(n).Format(http.TimeFormat)}
	if !t.preconditionsHold(x.Request, n, mediaType) {
		return reply{status: http.StatusNotModified} // for a failed If-Match too
	}
	return rep
}

// setReadHeaders sets the Link, Allow, Accept-Patch and WAC-Allow headers of a
// successful read. meta is set if the target is n's description resource.
func (s *Server) setReadHeaders(x *exchange, who agent, n *node, meta bool) {
	if x.replyHeader["Link"] == nil {
		x.replyHeader["Link"] = make([]string, 0, 8)
	}
	allow := "OPTIONS, HEAD, GET, PATCH, PUT, DELETE"
	switch {
	case meta:
		allow = "OPTIONS, HEAD, GET, PATCH"
		x.addLink("urn:npm:solid:community-server:meta:DescriptionResource", "type")
	case isContainer(n.url):
		allow = "OPTIONS, HEAD, GET, POST"
		if n.members == 0 && !n.isStorage {
			allow += ", DELETE"
		}
		x.addLink(ldpNS+"Container", "type")
		x.addLink(ldpNS+"BasicContainer", "type")
	}
	x.addLink(ldpNS+"Resource", "type")
	x.replyHeader["Allow"] = []string{allow}
	if !isContainer(x.target) {
		x.replyHeader["Accept-Patch"] = []string{n3Type}
	}
	if n.isStorage && !meta {
		x.addLink(storageType, "type")
	}
	s.addAuxiliaryLinks(x)
	if storage := s.tree.storageOf(n.url); storage != nil {
		x.addLink(storage.url+storageDescriptionPath, solidNS+"storageDescription")
	}
	if p := s.accounts.pods[x.target]; p != nil {
		for _, webID := range p.visibleOwners() {
			x.addLink(webID, solidNS+"owner")
		}
	}
	if !s.acp {
		header := `user="` + s.permissions(who, x.target, 0).String() + `"`
		if public := s.permissions(agent{}, x.target, 0); public != 0 {
			header += `,public="` + public.String() + `"`
		}
		x.replyHeader["Wac-Allow"] = []string{header}
	}
}
