package fakepod

import (
	"strings"
	"time"

	"github.com/solid-dco/dco/internal/encoding/rdf"
)

const metaSuffix = ".meta"

// A node is a document or a container.
type node struct {
	url      string
	parent   *node
	modified int64 // in milliseconds
	storage  bool  // only a Pod's root: a client cannot declare one

	content // of a document

	children map[string]*node // of a container, access documents included
	members  int              // children that are not access documents
}

// content is one version of a document. Its parts are never modified.
type content struct {
	mediaType string
	params    string // the rest of the Content-Type, from its semicolon on
	body      []byte
	graph     rdf.Graph // the parsed body, where a write has had to work it out
}

// tree holds the resources. The server's lock guards it.
type tree struct {
	base        string
	acp         bool
	rulesSuffix string
	now         func() time.Time
	changed     func(activity, topic, member string)

	nodes map[string]*node
	rules map[string]*rules // by the URL that they govern, which need not exist

	coarse  bool
	deleted int64 // the latest modification time of anything deleted
}

func (t *tree) init(base string, acp bool, now func() time.Time, changed func(activity, topic, member string)) {
	*t = tree{base: base, acp: acp, rulesSuffix: ".acl", now: now, changed: changed, rules: map[string]*rules{}}
	if acp {
		t.rulesSuffix = ".acr"
	}
	t.nodes = map[string]*node{base: {url: base, children: map[string]*node{}}}
}

func isContainer(url string) bool { return strings.HasSuffix(url, "/") }
func isMeta(url string) bool      { return strings.HasSuffix(url, metaSuffix) }

func (t *tree) isRules(url string) bool     { return strings.HasSuffix(url, t.rulesSuffix) }
func (t *tree) isAuxiliary(url string) bool { return t.isRules(url) || isMeta(url) }

// exists counts a description resource as existing when its subject does.
func (t *tree) exists(url string) bool {
	return t.nodes[strings.TrimSuffix(url, metaSuffix)] != nil
}

// twin returns the node whose URL differs from url by a trailing slash. A file
// system cannot hold both.
func (t *tree) twin(url string) *node {
	if isContainer(url) {
		return t.nodes[url[:len(url)-1]]
	}
	return t.nodes[url+"/"]
}

// parentURL returns "" for the server's root.
func (t *tree) parentURL(url string) string {
	if len(url) <= len(t.base) {
		return ""
	}
	return url[:strings.LastIndexByte(url[:len(url)-1], '/')+1]
}

// storageOf returns the nearest storage at or above url, or nil.
func (t *tree) storageOf(url string) *node {
	for ; url != ""; url = t.parentURL(url) {
		if n := t.nodes[url]; n != nil && n.storage {
			return n
		}
	}
	return nil
}

// touch dates a change. A real server takes milliseconds over each write, so
// its versions never share a time; here that must hold on a stopped clock too.
func (t *tree) touch(n *node) {
	now := t.now().UnixMilli()
	if t.coarse {
		n.modified = now
		return
	}
	n.modified = max(now, n.modified+1)
}

// modified returns n's modification time as clients see it.
func (t *tree) modified(n *node) time.Time {
	if t.coarse {
		return time.Unix(n.modified/1000, 0).UTC()
	}
	return time.UnixMilli(n.modified).UTC()
}

// blocked reports whether a document stands where url needs a container.
func (t *tree) blocked(url string) bool {
	for url = t.parentURL(url); url != "" && t.nodes[url] == nil; url = t.parentURL(url) {
		if t.twin(url) != nil {
			return true
		}
	}
	return false
}

// put creates or replaces a resource, and creates the containers above it. An
// access document must come with its graph.
func (t *tree) put(url string, c content) {
	n, activity := t.nodes[url], "Update"
	if n == nil {
		n, activity = t.insert(url), "Create"
	}
	n.content = c
	t.touch(n)
	if subject, ok := strings.CutSuffix(url, t.rulesSuffix); ok {
		t.rules[subject] = compileRules(c.graph, subject, t.acp)
	}
	t.changed(activity, url, "")
}

func (t *tree) insert(url string) *node {
	above := t.parentURL(url)
	parentExisted := t.nodes[above] != nil
	if !parentExisted {
		t.put(above, content{})
	}
	n := &node{url: url, parent: t.nodes[above], modified: t.deleted}
	if isContainer(url) {
		n.children = map[string]*node{}
	}
	t.nodes[url] = n
	n.parent.children[url] = n
	if !t.isRules(url) {
		n.parent.members++
	}
	t.touch(n.parent)
	if parentExisted {
		t.changed("Add", above, url)
	}
	return n
}

// remove deletes a document or an empty container, with its access document.
func (t *tree) remove(n *node) {
	if rules := t.nodes[n.url+t.rulesSuffix]; rules != nil && !t.isRules(n.url) {
		t.unlink(rules)
		t.changed("Delete", rules.url, "")
	}
	for _, orphan := range n.children { // rules for resources that do not exist
		t.unlink(orphan)
	}
	t.unlink(n)
	t.touch(n.parent)
	t.changed("Remove", n.parent.url, n.url)
	t.changed("Delete", n.url, "")
}

func (t *tree) unlink(n *node) {
	delete(t.nodes, n.url)
	delete(n.parent.children, n.url)
	if subject, ok := strings.CutSuffix(n.url, t.rulesSuffix); ok {
		delete(t.rules, subject)
	} else {
		n.parent.members--
	}
	t.deleted = max(t.deleted, n.modified)
}
