package podurl

import "strings"

// The checks in this file keep things out of a consent, so they take in every
// URL that may reach the same file. They ignore case, as some file systems do,
// and they know that a file-backed server looks for x in any file named x$.ext.
const (
	storedAs    = "%24."
	description = ".meta"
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
		if (hasPrefixFold(path, "acl") || hasPrefixFold(path, "acr")) && endsName(path[3:]) {
			return true
		}
	}
}

// InConsentDir reports whether any segment of url is a consent directory.
func InConsentDir(url string) bool {
	const name = len(ConsentDir) - 1
	path := pathOf(url)
	for {
		slash := strings.IndexByte(path, '/')
		if slash < 0 {
			return false
		}
		path = path[slash+1:]
		if hasPrefixFold(path, ConsentDir[:name]) && (len(path) == name || path[name] == '/') {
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
	return rest == "" || rest[0] != '/' && endsName(rest)
}

// MayReplaceAnotherFile reports whether a file-backed server may serve what is written to url
// in place of another resource.
func MayReplaceAnotherFile(url string) bool {
	return strings.Contains(url, storedAs)
}

// endsName reports whether rest adds nothing to the name before it that would
// make it an unrelated resource.
func endsName(rest string) bool {
	for hasPrefixFold(rest, description) {
		rest = rest[len(description):]
	}
	return rest == "" || rest[0] == '/' || strings.HasPrefix(rest, storedAs)
}
