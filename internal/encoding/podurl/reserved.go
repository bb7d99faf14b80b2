package podurl

import "strings"

// The checks in this file exclude resources from every consent, so they must match
// every URL that may reach the same file. They ignore case, as some file systems
// do. They also allow for a file-backed server, which serves the resource x from
// any file named x$.ext.
const (
	extensionMarker = "%24."  // "$.", as a normal URL spells it
	metaSuffix      = ".meta" // names a resource's description
)

// Reserved reports whether url is one that no consent covers.
func Reserved(url string) bool { return IsAccessControl(url) || InConsentDir(url) }

// IsAccessControl reports whether url is an .acl or .acr document, describes
// one, or lies in a container that would take the place of one.
func IsAccessControl(url string) bool {
	path := pathOf(url)
	for {
		dot := strings.IndexByte(path, '.')
		if dot < 0 {
			return false
		}
		path = path[dot+1:]
		if (hasPrefixFold(path, "acl") || hasPrefixFold(path, "acr")) && isSameResourceSuffix(path[3:]) {
			return true
		}
	}
}

// InConsentDir reports whether any segment of url is a consent directory.
func InConsentDir(url string) bool {
	const nameLen = len(ConsentDir) - 1
	path := pathOf(url)
	for {
		slash := strings.IndexByte(path, '/')
		if slash < 0 {
			return false
		}
		path = path[slash+1:]
		if hasPrefixFold(path, ConsentDir[:nameLen]) && (len(path) == nameLen || path[nameLen] == '/') {
			return true
		}
	}
}

// WriteMayChange reports whether a write to url may change the document doc: url is
// doc, its description, or another name for the file of either.
func WriteMayChange(url, doc string) bool {
	if !hasPrefixFold(url, doc) {
		return false
	}
	rest := url[len(doc):]
	return rest == "" || rest[0] != '/' && isSameResourceSuffix(rest)
}

// MayReplaceAnotherFile reports whether a file-backed server may serve what is written to url
// in place of another resource.
func MayReplaceAnotherFile(url string) bool {
	return strings.Contains(url, extensionMarker)
}

// isSameResourceSuffix reports whether a name followed by rest still refers to that
// name's resource, its description, its file or something beneath it. That is so if
// rest, after any ".meta", is empty or starts with "/" or "$.".
func isSameResourceSuffix(rest string) bool {
	for hasPrefixFold(rest, metaSuffix) {
		rest = rest[len(metaSuffix):]
	}
	return rest == "" || rest[0] == '/' || strings.HasPrefix(rest, extensionMarker)
}
