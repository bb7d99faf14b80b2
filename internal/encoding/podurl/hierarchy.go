package podurl

import "strings"

// Document returns iri without its fragment.
func Document(iri string) string {
	doc, _, _ := strings.Cut(iri, "#")
	return doc
}

// Parent returns the container that holds url, or false at the root of a host.
func Parent(url string) (string, bool) {
	path := pathOf(url)
	if len(path) < 2 {
		return "", false
	}
	return url[:strings.LastIndexByte(url[:len(url)-1], '/')+1], true
}

// Covers reports whether url is resource, or lies beneath a resource that ends
// in a slash.
func Covers(resource, url string) bool {
	n := len(resource)
	if n == len(url) {
		return resource == url
	}
	// A resource such as "https://" also ends in a slash, but must not cover every
	// host.
	return n > len("https:/") && n < len(url) && resource[n-1] == '/' && resource[n-2] != '/' && url[:n] == resource
}

// pathOf returns the path of url with its leading slash, or "" if it has none.
func pathOf(url string) string {
	hostStart := strings.IndexByte(url, '/') + len("//")
	if hostStart > len(url) {
		return ""
	}
	hostLen := strings.IndexByte(url[hostStart:], '/')
	if hostLen < 0 {
		return ""
	}
	return url[hostStart+hostLen:]
}
