package podurl

import (
	"net/url"
	"regexp"
	"strings"
)

// escapedSeparator matches a slash or backslash that is escaped once or more. It is the
// same in a name as in a URL, as it is on a file-backed server's disk.
var escapedSeparator = regexp.MustCompile(`%(25)*(2F|5C)`)

// Name returns the file name that a segment of a normal URL stands for, such as "my notes"
// for "my%20notes". It has no slash or backslash.
func Name(segment string) string {
	return aroundSeparators(segment, func(s string) string {
		name, _ := url.PathUnescape(s) // a normal URL has only valid escapes
		return name
	})
}

// Join returns the normal URL for a path of file names beneath a container. The path
// must satisfy fs.ValidPath, and not be ".".
func Join(container, path string) (string, error) {
	segments := strings.Split(path, "/")
	for i, name := range segments {
		segments[i] = aroundSeparators(name, url.PathEscape)
	}
	return Normalize(container + strings.Join(segments, "/"))
}

// aroundSeparators applies f to the parts of s that lie between its escaped separators.
func aroundSeparators(s string, f func(string) string) string {
	var out strings.Builder
	done := 0
	for _, match := range escapedSeparator.FindAllStringIndex(s, -1) {
		out.WriteString(f(s[done:match[0]]))
		out.WriteString(s[match[0]:match[1]])
		done = match[1]
	}
	return out.String() + f(s[done:])
}
