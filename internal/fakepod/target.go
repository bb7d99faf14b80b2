package fakepod

import (
	"fmt"
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"unicode/utf8"
)

// targetURL returns the normalised URL that r asks for.
func (s *Server) targetURL(r *http.Request) (string, error) {
	path, err := normalizePath(rawPath(r))
	if err != nil {
		return "", err
	}
	scheme, host := proxiedOrigin(r)
	if header := r.Header.Get("Forwarded"); header != "" {
		scheme, host = forwardedOrigin(r, header)
	}
	target := s.origin + path
	if scheme != s.scheme || canonicalHost(scheme, host) != s.host || !strings.HasPrefix(target, s.base) {
		return "", fmt.Errorf("%s://%s%s is not under the server's base URL, %s", scheme, host, path, s.base)
	}
	return target, nil
}

// rawPath returns the path as it was sent, before net/http decoded it.
func rawPath(r *http.Request) string {
	uri := r.RequestURI
	if !strings.HasPrefix(uri, "/") {
		uri = r.URL.RequestURI()
	}
	path, _, _ := strings.Cut(uri, "?")
	return path
}

// directOrigin returns the scheme and host of the request itself, ignoring proxy
// headers.
func directOrigin(r *http.Request) (scheme, host string) {
	if r.TLS != nil {
		return "https", r.Host
	}
	return "http", r.Host
}

// proxiedOrigin is directOrigin, overridden by X-Forwarded-Proto and
// X-Forwarded-Host.
func proxiedOrigin(r *http.Request) (scheme, host string) {
	scheme, host = directOrigin(r)
	if v, _, _ := strings.Cut(r.Header.Get("X-Forwarded-Proto"), ","); v != "" {
		scheme = strings.TrimSpace(v)
	}
	if v, _, _ := strings.Cut(r.Header.Get("X-Forwarded-Host"), ","); v != "" {
		host = strings.TrimSpace(v)
	}
	return scheme, host
}

// forwardedOrigin is directOrigin, overridden by a Forwarded header. Like the real
// server, it does not understand quoted values.
func forwardedOrigin(r *http.Request, header string) (scheme, host string) {
	scheme, host = directOrigin(r)
	first, _, _ := strings.Cut(header, ",")
	for pair := range strings.SplitSeq(first, ";") {
		switch name, value, _ := strings.Cut(strings.TrimSpace(pair), "="); name {
		case "proto":
			scheme = value
		case "host":
			host = value
		}
	}
	return scheme, host
}

func canonicalHost(scheme, host string) string {
	if scheme == "https" {
		return strings.TrimSuffix(strings.ToLower(host), ":443")
	}
	return strings.TrimSuffix(strings.ToLower(host), ":80")
}

var (
	// delimiter matches slashes and backslashes, however often they are encoded.
	delimiter = regexp.MustCompile(`(?i)/|\\|%(?:25)*(?:2f|5c)`)
	slashes   = regexp.MustCompile(`//+`)
)

// normalizePath takes the real server's steps in the real server's order: re-encode,
// collapse repeated slashes, turn backslashes into slashes, and resolve "." and
// "..".
func normalizePath(path string) (string, error) {
	if isPlainPath(path) {
		return path, nil
	}
	path, err := reencodePath(path)
	if err != nil {
		return "", err
	}
	path = strings.ReplaceAll(slashes.ReplaceAllString(path, "/"), `\`, "/")

	var kept []string
	segments := strings.Split(strings.TrimPrefix(path, "/"), "/")
	for i, segment := range segments {
		switch segment {
		case "..":
			kept = kept[:max(0, len(kept)-1)]
		case ".":
		default:
			kept = append(kept, segment)
			continue
		}
		if i == len(segments)-1 {
			kept = append(kept, "")
		}
	}
	// Doubled backslashes leave empty segments, which the file system ignores.
	return slashes.ReplaceAllString("/"+strings.Join(kept, "/"), "/"), nil
}

// isPlainPath is a quick test that normalizePath would leave path unchanged.
func isPlainPath(path string) bool {
	for i := range len(path) {
		if path[i] != '/' && !isUnescaped(path[i]) {
			return false
		}
	}
	return strings.HasPrefix(path, "/") && !strings.HasSuffix(path, ".") &&
		!strings.Contains(path, "//") && !strings.Contains(path, "./")
}

// reencodePath gives path one canonical percent-encoding. It decodes the text
// between delimiters and encodes it again as encodeURIComponent does.
func reencodePath(path string) (string, error) {
	var b strings.Builder
	start := 0
	for _, d := range append(delimiter.FindAllStringIndex(path, -1), []int{len(path), len(path)}) {
		part, err := url.PathUnescape(path[start:d[0]])
		if err != nil || !utf8.ValidString(part) {
			return "", fmt.Errorf("%q is not percent-encoded UTF-8", path)
		}
		for i := range len(part) {
			if isUnescaped(part[i]) {
				b.WriteByte(part[i])
			} else {
				fmt.Fprintf(&b, "%%%02X", part[i])
			}
		}
		b.WriteString(strings.ToUpper(path[d[0]:d[1]]))
		start = d[1]
	}
	return b.String(), nil
}

// isUnescaped reports whether JavaScript's encodeURIComponent leaves c alone.
func isUnescaped(c byte) bool {
	return 'a' <= c && c <= 'z' || 'A' <= c && c <= 'Z' || '0' <= c && c <= '9' ||
		strings.IndexByte("-_.!~*'()", c) >= 0
}
