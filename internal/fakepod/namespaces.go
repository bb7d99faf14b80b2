package fakepod

import "github.com/solid-dco/dco/internal/encoding/rdf"

// Namespaces.
const (
	aclNS    = "http://www.w3.org/ns/auth/acl#"
	acpNS    = "http://www.w3.org/ns/solid/acp#"
	dcNS     = "http://purl.org/dc/terms/"
	foafNS   = "http://xmlns.com/foaf/0.1/"
	ldpNS    = "http://www.w3.org/ns/ldp#"
	notifyNS = "http://www.w3.org/ns/solid/notifications#"
	posixNS  = "http://www.w3.org/ns/posix/stat#"
	solidNS  = "http://www.w3.org/ns/solid/terms#"
	vcardNS  = "http://www.w3.org/2006/vcard/ns#"

	storageType = "http://www.w3.org/ns/pim/space#Storage"
)

// Media types.
const (
	turtleType   = "text/turtle"
	jsonLDType   = "application/ld+json"
	jsonType     = "application/json"
	nTriplesType = "application/n-triples"
	nQuadsType   = "application/n-quads"
	n3Type       = "text/n3"
)

// objectValues returns the text of each object of s and p.
func objectValues(g rdf.Graph, s rdf.Term, p string) []string {
	var out []string
	for _, t := range g {
		if t.S == s && t.P.Value == p {
			out = append(out, t.O.Value)
		}
	}
	return out
}
