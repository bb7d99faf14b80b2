package fakepod

import (
	"errors"
	"net/http"
	"regexp"
	"slices"
	"strings"
)

var (
	mediaTypeSyntax = regexp.MustCompile(`^[\w!#$%&'*+.^|~-]+/[\w!#$%&'*+.^|~-]+$`)
	containerLink   = regexp.MustCompile(`<` + regexp.QuoteMeta(ldpNS) + `(Basic)?Container>\s*;\s*rel="?type\b`)
)

// handleWrite serves every method that changes something. Each handler makes its
// checks in the real server's order, since that decides which error wins.
func (s *Server) handleWrite(x *exchange, who agent) reply {
	c := content{body: x.body}
	header := x.Header.Get("Content-Type")
	name, _, _ := strings.Cut(header, ";")
	c.mediaType, c.params = strings.TrimSpace(name), header[len(name):]
	if (header != "" || len(x.body) > 0) && !mediaTypeSyntax.MatchString(c.mediaType) {
		return errorReply(http.StatusBadRequest, "a body needs a valid Content-Type")
	}
	switch x.Method {
	case http.MethodPut:
		return s.handlePut(x, who, c)
	case http.MethodPost:
		return s.handlePost(x, who, c)
	case http.MethodPatch:
		return s.handlePatch(x, who, c)
	case http.MethodDelete:
		return s.handleDelete(x, who)
	}
	return errorReply(http.StatusMethodNotAllowed, x.Method+" is not supported")
}

// asksForContainer reads the request's type links. Other types are ignored.
func (x *exchange) asksForContainer() bool {
	return slices.ContainsFunc(x.Header["Link"], containerLink.MatchString)
}

func (s *Server) handlePut(x *exchange, who agent, c content) reply {
	t := &s.tree
	need := modeWrite
	if !t.exists(x.target) {
		need = modeAppend | modeCreate
	}
	if rep := s.authorize(who, x.target, need); rep.failed() {
		return rep
	}
	n, container := t.node(x.target), isContainer(x.target)
	switch {
	case c.mediaType == "" && !container:
		return errorReply(http.StatusBadRequest, "PUT needs a Content-Type")
	case isMeta(x.target):
		return errorReply(http.StatusMethodNotAllowed, "a description resource cannot be replaced")
	case n != nil && container:
		return errorReply(http.StatusConflict, "the container exists")
	case t.slashVariant(x.target) != nil:
		return errorReply(http.StatusConflict, "a document and a container cannot share a name")
	case !container && x.asksForContainer():
		return errorReply(http.StatusBadRequest, "a container's URL must end in a slash")
	case !t.preconditionsHold(x.Request, n, ""):
		return errorReply(http.StatusPreconditionFailed, "")
	}
	return s.storeResource(x, x.target, c)
}

// storeResource finishes a PUT, POST or PATCH. It checks that an access document
// parses, that the containers above url can exist and that there is room, and then writes c.
func (s *Server) storeResource(x *exchange, url string, c content) reply {
	t := &s.tree
	switch {
	case isContainer(url):
		c = content{}
	case t.isRules(url):
		var err error
		if c.graph, err = c.parse(url); errors.Is(err, errNotRDF) {
			return errorReply(http.StatusNotImplemented, err.Error())
		} else if err != nil {
			return errorReply(http.StatusBadRequest, err.Error())
		}
	}
	if t.hasDocumentAsAncestor(url) {
		return errorReply(http.StatusForbidden, "a document stands where a container is needed")
	}
	if !isContainer(url) && t.exceedsQuota(url, c.body) {
		if parent := t.parentURL(url); t.node(parent) == nil {
			t.put(parent, content{}) // the real server has made it by now
		}
		return errorReply(http.StatusRequestEntityTooLarge, "Quota exceeded")
	}
	existed := t.node(url) != nil
	t.put(url, c)
	if existed {
		return reply{status: http.StatusResetContent}
	}
	x.replyHeader["Location"] = []string{url}
	return reply{status: http.StatusCreated}
}

func (s *Server) handlePost(x *exchange, who agent, c content) reply {
	if rep := s.authorize(who, x.target, modeAppend); rep.failed() {
		return rep
	}
	t := &s.tree
	container := x.asksForContainer()
	parent := t.node(x.target)
	if parent == nil {
		parent = t.slashVariant(x.target)
	}
	slug := x.Header.Get("Slug")
	name, err := reencodePath(strings.TrimRight(slug, "/"))
	switch {
	case c.mediaType == "" && !container:
		return errorReply(http.StatusBadRequest, "POST needs a Content-Type")
	case parent == nil:
		return errorReply(http.StatusNotFound, "")
	case !isContainer(parent.url):
		return errorReply(http.StatusMethodNotAllowed, "the target is not a container")
	case !t.preconditionsHold(x.Request, parent, ""):
		return errorReply(http.StatusPreconditionFailed, "")
	case err != nil:
		return errorReply(http.StatusInternalServerError, err.Error())
	case isContainer(slug) && !container, strings.Contains(name, "/"), name == "..":
		return errorReply(http.StatusBadRequest, "a Slug must be one path segment")
	case t.isAuxiliary(name) && !container:
		return errorReply(http.StatusForbidden, "a Slug cannot name an auxiliary resource")
	}
	dir := strings.TrimSuffix(x.target, "/") + "/"
	url := dir + strings.ReplaceAll(name, `\`, "%5C")
	if name == "." || t.node(url) != nil || t.slashVariant(url) != nil {
		url = dir + newUUID()
	}
	if container {
		url += "/"
	}
	return s.storeResource(x, url, c)
}

func (s *Server) handlePatch(x *exchange, who agent, c content) reply {
	if c.mediaType != n3Type {
		return errorReply(http.StatusUnsupportedMediaType, "PATCH takes "+n3Type)
	}
	p, err := parsePatch(c.body, x.target)
	if errors.Is(err, errPatchShape) {
		return errorReply(http.StatusUnprocessableEntity, err.Error())
	} else if err != nil {
		return errorReply(http.StatusBadRequest, err.Error())
	}
	t := &s.tree
	need := p.requiredModes()
	if !t.exists(x.target) {
		need |= modeCreate
	}
	if rep := s.authorize(who, x.target, need); rep.failed() {
		return rep
	}
	n := t.node(x.target)
	switch {
	case !t.preconditionsHold(x.Request, n, ""):
		return errorReply(http.StatusPreconditionFailed, "")
	case isMeta(x.target):
		return errorReply(http.StatusNotImplemented, "the fake Pod does not edit description resources")
	case isContainer(x.target), t.slashVariant(x.target) != nil:
		return errorReply(http.StatusConflict, "a container cannot be patched")
	}
	old := content{mediaType: turtleType}
	if n != nil {
		old = n.content
	}
	g, err := old.parse(x.target)
	if errors.Is(err, errNotRDF) {
		return errorReply(http.StatusNotImplemented, err.Error())
	} else if err != nil {
		return errorReply(http.StatusBadRequest, err.Error())
	}
	patched := content{mediaType: old.mediaType}
	if patched.graph, err = p.apply(g); err != nil {
		return errorReply(http.StatusConflict, err.Error())
	}
	if patched.body, err = serialize(asPatched(patched.graph, x.target, patched.mediaType), patched.mediaType); err != nil {
		return errorReply(http.StatusInternalServerError, err.Error())
	}
	return s.storeResource(x, x.target, patched)
}

func (s *Server) handleDelete(x *exchange, who agent) reply {
	need := modeDelete
	if isContainer(x.target) {
		need |= modeRead
	}
	if rep := s.authorize(who, x.target, need); rep.failed() {
		return rep
	}
	t := &s.tree
	n := t.node(x.target)
	switch {
	case isMeta(x.target):
		return errorReply(http.StatusConflict, "a description resource goes with its subject")
	case n == nil:
		return errorReply(http.StatusNotFound, "")
	case t.node(strings.TrimSuffix(x.target, t.rulesSuffix)) == nil:
		return errorReply(http.StatusNotFound, "") // an access document whose resource is missing cannot be deleted
	case n.parent.isStorage && n.url == n.parent.url+t.rulesSuffix:
		return errorReply(http.StatusMethodNotAllowed, "a storage must keep its access document")
	case n.members > 0:
		return errorReply(http.StatusConflict, "the container is not empty")
	case !t.preconditionsHold(x.Request, n, ""):
		return errorReply(http.StatusPreconditionFailed, "")
	}
	t.remove(x.target)
	return reply{status: http.StatusResetContent}
}
