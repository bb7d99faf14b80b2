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

// write serves every method that changes something. Each handler makes its
// checks in the real server's order, since that decides which error wins.
func (s *Server) write(x *exchange, who agent) reply {
	c := content{body: x.body}
	header := x.Header.Get("Content-Type")
	name, _, _ := strings.Cut(header, ";")
	c.mediaType, c.params = strings.TrimSpace(name), header[len(name):]
	if (header != "" || len(x.body) > 0) && !mediaTypeSyntax.MatchString(c.mediaType) {
		return failure(http.StatusBadRequest, "a body needs a valid Content-Type")
	}
	switch x.Method {
	case http.MethodPut:
		return s.put(x, who, c)
	case http.MethodPost:
		return s.post(x, who, c)
	case http.MethodPatch:
		return s.patch(x, who, c)
	case http.MethodDelete:
		return s.delete(x, who)
	}
	return failure(http.StatusMethodNotAllowed, x.Method+" is not supported")
}

// asksForContainer reads the request's type links. Other types are ignored.
func (x *exchange) asksForContainer() bool {
	return slices.ContainsFunc(x.Header["Link"], containerLink.MatchString)
}

func (s *Server) put(x *exchange, who agent, c content) reply {
	t := &s.tree
	need := modeWrite
	if !t.exists(x.target) {
		need = modeAppend | modeCreate
	}
	if rep := s.authorize(who, x.target, need); rep.failed() {
		return rep
	}
	n, container := t.nodes[x.target], isContainer(x.target)
	switch {
	case c.mediaType == "" && !container:
		return failure(http.StatusBadRequest, "PUT needs a Content-Type")
	case isMeta(x.target):
		return failure(http.StatusMethodNotAllowed, "a description resource cannot be replaced")
	case n != nil && container:
		return failure(http.StatusConflict, "the container exists")
	case t.twin(x.target) != nil:
		return failure(http.StatusConflict, "a document and a container cannot share a name")
	case !container && x.asksForContainer():
		return failure(http.StatusBadRequest, "a container's URL must end in a slash")
	case !t.satisfied(x.Request, n, ""):
		return failure(http.StatusPreconditionFailed, "")
	}
	return s.store(x, x.target, c)
}

// store makes the last checks on a write, and makes it.
func (s *Server) store(x *exchange, url string, c content) reply {
	t := &s.tree
	switch {
	case isContainer(url):
		c = content{}
	case t.isRules(url):
		var err error
		if c.graph, err = c.parse(url); errors.Is(err, errNotRDF) {
			return failure(http.StatusNotImplemented, err.Error())
		} else if err != nil {
			return failure(http.StatusBadRequest, err.Error())
		}
	}
	if t.blocked(url) {
		return failure(http.StatusForbidden, "a document stands where a container is needed")
	}
	existed := t.nodes[url] != nil
	t.put(url, c)
	if existed {
		return reply{status: http.StatusResetContent}
	}
	x.out["Location"] = []string{url}
	return reply{status: http.StatusCreated}
}

func (s *Server) post(x *exchange, who agent, c content) reply {
	if rep := s.authorize(who, x.target, modeAppend); rep.failed() {
		return rep
	}
	t := &s.tree
	container := x.asksForContainer()
	parent := t.nodes[x.target]
	if parent == nil {
		parent = t.twin(x.target)
	}
	slug := x.Header.Get("Slug")
	name, err := respell(strings.TrimRight(slug, "/"))
	switch {
	case c.mediaType == "" && !container:
		return failure(http.StatusBadRequest, "POST needs a Content-Type")
	case parent == nil:
		return failure(http.StatusNotFound, "")
	case !isContainer(parent.url):
		return failure(http.StatusMethodNotAllowed, "the target is not a container")
	case !t.satisfied(x.Request, parent, ""):
		return failure(http.StatusPreconditionFailed, "")
	case err != nil:
		return failure(http.StatusInternalServerError, err.Error())
	case isContainer(slug) && !container, strings.Contains(name, "/"), name == "..":
		return failure(http.StatusBadRequest, "a Slug must be one path segment")
	case t.isAuxiliary(name) && !container:
		return failure(http.StatusForbidden, "a Slug cannot name an auxiliary resource")
	}
	url := parent.url + strings.ReplaceAll(name, `\`, "%5C")
	if name == "." || t.nodes[url] != nil || t.twin(url) != nil {
		url = parent.url + newUUID()
	}
	if container {
		url += "/"
	}
	return s.store(x, url, c)
}

func (s *Server) patch(x *exchange, who agent, c content) reply {
	if c.mediaType != n3Type {
		return failure(http.StatusUnsupportedMediaType, "PATCH takes "+n3Type)
	}
	p, err := parsePatch(c.body, x.target)
	if errors.Is(err, errPatchShape) {
		return failure(http.StatusUnprocessableEntity, err.Error())
	} else if err != nil {
		return failure(http.StatusBadRequest, err.Error())
	}
	t := &s.tree
	need := p.needs()
	if !t.exists(x.target) {
		need |= modeCreate
	}
	if rep := s.authorize(who, x.target, need); rep.failed() {
		return rep
	}
	n := t.nodes[x.target]
	switch {
	case !t.satisfied(x.Request, n, ""):
		return failure(http.StatusPreconditionFailed, "")
	case isMeta(x.target):
		return failure(http.StatusNotImplemented, "the fake Pod does not edit description resources")
	case isContainer(x.target), t.twin(x.target) != nil:
		return failure(http.StatusConflict, "a container cannot be patched")
	}
	old := content{mediaType: turtleType}
	if n != nil {
		old = n.content
	}
	g, err := old.parse(x.target)
	if errors.Is(err, errNotRDF) {
		return failure(http.StatusNotImplemented, err.Error())
	} else if err != nil {
		return failure(http.StatusBadRequest, err.Error())
	}
	patched := content{mediaType: old.mediaType}
	if patched.graph, err = p.apply(g); err != nil {
		return failure(http.StatusConflict, err.Error())
	}
	if patched.body, err = serialize(patched.graph, patched.mediaType); err != nil {
		return failure(http.StatusInternalServerError, err.Error())
	}
	return s.store(x, x.target, patched)
}

func (s *Server) delete(x *exchange, who agent) reply {
	need := modeDelete
	if isContainer(x.target) {
		need |= modeRead
	}
	if rep := s.authorize(who, x.target, need); rep.failed() {
		return rep
	}
	t := &s.tree
	n := t.nodes[x.target]
	switch {
	case isMeta(x.target):
		return failure(http.StatusConflict, "a description resource goes with its subject")
	case n == nil:
		return failure(http.StatusNotFound, "")
	case t.nodes[strings.TrimSuffix(x.target, t.rulesSuffix)] == nil:
		return failure(http.StatusNotFound, "") // and the rules of the missing resource stay
	case n.parent.storage && n.url == n.parent.url+t.rulesSuffix:
		return failure(http.StatusMethodNotAllowed, "a storage must keep its access document")
	case n.members > 0:
		return failure(http.StatusConflict, "the container is not empty")
	case !t.satisfied(x.Request, n, ""):
		return failure(http.StatusPreconditionFailed, "")
	}
	t.remove(n)
	return reply{status: http.StatusResetContent}
}
