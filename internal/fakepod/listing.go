package fakepod

import (
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/solid-dco/dco/internal/encoding/rdf"
)

// isoTime is the layout of JavaScript's Date.toISOString.
const isoTime = "2006-01-02T15:04:05.000Z"

const listingPrefixes = "@prefix dc: <" + dcNS + ">.\n@prefix ldp: <" + ldpNS + ">.\n" +
	"@prefix posix: <" + posixNS + ">.\n@prefix xsd: <" + rdf.XSD + ">.\n\n"

// describeAsTurtle returns a container's listing, or if meta is set, the content of
// n's description resource. As on the real server, its IRIs are relative. Names need
// no escaping, since they have been normalised.
func (t *tree) describeAsTurtle(n *node, meta bool) []byte {
	b := make([]byte, 0, 512+256*n.members)
	b = append(b, listingPrefixes...)
	self := n.url[strings.LastIndexByte(n.url, '/')+1:]
	if meta && self == "" {
		self = "./"
	}
	b = t.appendMetadata(b, self, n)
	if n.isStorage {
		b = append(b, "<"+self+"> a <"+storageType+">.\n"...)
	}
	for _, url := range slices.Sorted(maps.Keys(n.children)) {
		if t.isRules(url) {
			continue
		}
		name := url[len(n.url):]
		if hasEscapes(n.url) {
			name = url // it has the listed spelling, whichever one the container is read under
		}
		b = append(b, "<"+self+"> ldp:contains <"+name+">.\n"...)
		if !meta {
			b = t.appendMetadata(b, name, n.children[url])
		}
	}
	return b
}

// appendMetadata appends Turtle for n's types, size and modification time, with name
// as the subject.
func (t *tree) appendMetadata(b []byte, name string, n *node) []byte {
	b = append(b, "<"+name+"> a ldp:Resource"...)
	if isContainer(n.url) {
		b = append(b, ", ldp:Container, ldp:BasicContainer"...)
	} else {
		b = append(b, "; posix:size "...)
		b = strconv.AppendInt(b, int64(len(n.body)), 10)
	}
	modified := t.modTime(n)
	b = append(b, `; dc:modified "`...)
	b = modified.AppendFormat(b, isoTime)
	b = append(b, `"^^xsd:dateTime; posix:mtime `...)
	b = strconv.AppendInt(b, modified.Unix(), 10)
	return append(b, ".\n"...)
}
