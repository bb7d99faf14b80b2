package fakepod

import (
	"strings"
	"time"

	"github.com/solid-dco/dco/internal/encoding/rdf"
)

const metaSuffix = ".meta"

// A node is a document or a container.
type node struct {
	url       string // as it is listed
	parent    *node
	modified  int64 // in milliseconds
	isStorage bool  // only a Pod's root: a client cannot declare one

	content // of a document

	children map[string]*node // of a container, access documents included
	members  int              // children that are not access documents
}

// walk calls f for n and everything beneath it. n may be nil.
func (n *node) walk(f func(*node)) {
	if n == nil {
		return
	}
	f(n)
	for _, child := range n.children {
		child.walk(f)
	}
}

// content is one version of a document. Its parts are never modified.
type content struct {
	mediaType string
	params    string // the rest of the Content-Type, from its semicolon on
	body      []byte
	graph     rdf.Graph // the parsed body, if the write had to parse it; otherwise nil
}

// A tree holds the documents and containers. Server.mu guards it.
type tree struct {
	base        string
	acp         bool
	rulesSuffix string
	now         func() time.Time
	onChange    func(activity, topic, member string)

	nodes  map[string]*node          // by listed URL; see tree.node
	rules  map[string]*compiledRules // by the URL that they govern, which need not exist; see tree.rulesOf
	quotas map[string]int64          // by storage

	coarseETags   bool  // see Server.SetCoarseETags
	latestDeleted int64 // the latest modification time of anything deleted, so that a recreated resource gets a new ETag
	latestLost    int64 // the same for anything that a restored backup replaced
}

func (t *tree) init(base string, acp bool, now func() time.Time, changed func(activity, topic, member string)) {
	*t = tree{base: base, acp: acp, rulesSuffix: ".acl", now: now, onChange: changed, rules: map[string]*compiledRules{}}
	t.quotas = map[string]int64{}
	if acp {
		t.rulesSuffix = ".acr"
	}
	t.nodes = map[string]*node{base: {url: base, children: map[string]*node{}}}
}

func isContainer(url string) bool { return strings.HasSuffix(url, "/") }
func isMeta(url string) bool      { return strings.HasSuffix(url, metaSuffix) }

func (t *tree) isRules(url string) bool     { return strings.HasSuffix(url, t.rulesSuffix) }
func (t *tree) isAuxiliary(url string) bool { return t.isRules(url) || isMeta(url) }

// exists reports whether a resource exists. A description resource exists whenever
// the resource that it describes does.
func (t *tree) exists(url string) bool {
	return t.node(strings.TrimSuffix(url, metaSuffix)) != nil
}

// slashVariant returns the node whose URL differs from url by a trailing slash. A file
// system cannot hold both.
func (t *tree) slashVariant(url string) *node {
	if isContainer(url) {
		return t.node(url[:len(url)-1])
	}
	return t.node(url + "/")
}

// parentURL returns the URL of the container that holds url, or "" for the server's
// root.
func (t *tree) parentURL(url string) string {
	if len(url) <= len(t.base) {
		return ""
	}
	return url[:strings.LastIndexByte(url[:len(url)-1], '/')+1]
}

// storageOf returns the nearest storage at or above url, or nil.
func (t *tree) storageOf(url string) *node {
	for ; url != ""; url = t.parentURL(url) {
		if n := t.node(url); n != nil && n.isStorage {
			return n
		}
	}
	return nil
}

// touch updates n's modification time. Unless coarseETags is set, it always moves
// forward by at least a millisecond, so that two versions have different ETags even
// on a stopped clock. On a real server, each write takes that long.
func (t *tree) touch(n *node) {
	now := t.now().UnixMilli()
	if t.coarseETags {
		n.modified = now
		return
	}
	n.modified = max(now, n.modified+1, t.latestLost+1)
}

// modTime returns n's modification time as clients see it.
func (t *tree) modTime(n *node) time.Time {
	if t.coarseETags {
		return time.Unix(n.modified/1000, 0).UTC()
	}
	return time.UnixMilli(n.modified).UTC()
}

// hasDocumentAsAncestor reports whether a container that url needs cannot be
// created, because a document has its name.
func (t *tree) hasDocumentAsAncestor(url string) bool {
	for url = t.parentURL(url); url != "" && t.node(url) == nil; url = t.parentURL(url) {
		if t.slashVariant(url) != nil {
			return true
		}
	}
	return false
}

// put creates or replaces a resource, and creates the containers above it. An
// access document must come with its graph.
func (t *tree) put(url string, c content) {
	n, activity := t.node(url), "Update"
	if n == nil {
		n, activity = t.insert(url), "Create"
	}
	if hasEscapes(url) {
		c.graph = nil // it depends on the spelling under which it is read
	}
	n.content = c
	t.touch(n)
	t.index(n)
	t.onChange(activity, url, "")
}

// index makes n, and its rules if it is an access document, available by URL.
func (t *tree) index(n *node) {
	t.nodes[n.url] = n
	if subject, ok := strings.CutSuffix(n.url, t.rulesSuffix); ok {
		t.rules[subject] = compileRules(n.graph, subject, t.acp)
	}
}

// unindex undoes index.
func (t *tree) unindex(n *node) {
	delete(t.nodes, n.url)
	if subject, ok := strings.CutSuffix(n.url, t.rulesSuffix); ok {
		delete(t.rules, subject)
	}
}

// insert adds an empty node, and any missing containers above it.
func (t *tree) insert(url string) *node {
	parent := t.parentURL(url)
	parentExisted := t.node(parent) != nil
	if !parentExisted {
		t.put(parent, content{})
	}
	n := &node{url: t.listedURL(url), parent: t.node(parent), modified: t.latestDeleted}
	if isContainer(url) {
		n.children = map[string]*node{}
	}
	t.nodes[n.url] = n
	n.parent.children[n.url] = n
	if !t.isRules(url) {
		n.parent.members++
	}
	t.touch(n.parent)
	if parentExisted {
		t.onChange("Add", parent, url)
	}
	return n
}

// remove deletes a document or an empty container, with its access document.
func (t *tree) remove(url string) {
	n := t.node(url)
	if rules := t.node(n.url + t.rulesSuffix); rules != nil && !t.isRules(n.url) {
		t.unlink(rules)
		t.onChange("Delete", url+t.rulesSuffix, "")
	}
	for _, orphan := range n.children { // rules for resources that do not exist
		t.unlink(orphan)
	}
	t.unlink(n)
	t.touch(n.parent)
	t.onChange("Remove", t.parentURL(url), url)
	t.onChange("Delete", url, "")
}

// unlink takes one node out of the tree, and notifies nobody.
func (t *tree) unlink(n *node) {
	t.unindex(n)
	delete(n.parent.children, n.url)
	if !t.isRules(n.url) {
		n.parent.members--
	}
	t.latestDeleted = max(t.latestDeleted, n.modified)
}
