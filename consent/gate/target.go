package gate

import (
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/solid-dco/dco/internal/encoding/podurl"
)

const (
	headerPrefix = "Dco-"
	// maxDepth is the most slashes in a URL. It limits the container look-ups that one
	// request can cause.
	maxDepth = 60
)

var errOtherServer = errors.New("the request is not for this server")

// targetURL returns the normalised URL that a request is for. It trusts no header
// but Host.
func (s *scope) targetURL(r *http.Request) (string, error) {
	path := r.URL.EscapedPath()
	if r.URL.RawPath != "" { // as it was sent: EscapedPath would hide a backslash
		if decoded, err := url.PathUnescape(r.URL.RawPath); err == nil && decoded == r.URL.Path {
			path = strings.NewReplacer("#", "%23", "?", "%3F").Replace(r.URL.RawPath)
		}
	}
	if !strings.HasPrefix(path, "/") || strings.ContainsAny(r.Host, `/\?#`) {
		return "", errors.New("the request names no path on a host")
	}
	target, err := podurl.Normalize(s.scheme + "://" + r.Host + path)
	switch {
	case err != nil:
		return "", err
	case !podurl.Covers(s.base, target):
		return "", errOtherServer
	case strings.Count(target, "/") > maxDepth:
		return "", fmt.Errorf("the URL has over %d slashes", maxDepth)
	}
	return target, nil
}

// overrideHeaders are removed from every request. With them a client could make
// the server act on another URL or method than the one that was decided, or switch
// protocols.
var overrideHeaders = []string{
	"Forwarded", "X-Original-Url", "X-Original-Uri", "X-Rewrite-Url",
	"X-Http-Method", "X-Http-Method-Override", "X-Method-Override", "Connection", "Upgrade",
}

// rewriteRequest returns a copy of r for target, without anything that could make
// the server take it for another URL.
func (s *scope) rewriteRequest(r *http.Request, target string) *http.Request {
	out := r.Clone(r.Context())
	path := target[len(s.origin()):]
	decoded, _ := url.PathUnescape(path) // target is normalised, so its escapes are valid
	// The query is kept, since it cannot change which resource the server finds.
	out.URL = &url.URL{Path: decoded, RawPath: path, RawQuery: r.URL.RawQuery}
	out.Host, out.RequestURI = s.host, out.URL.RequestURI()
	if out.Header == nil {
		out.Header = http.Header{}
	}
	for name := range out.Header {
		forwarding := strings.HasPrefix(name, "X-Forwarded-") && name != "X-Forwarded-For"
		if forwarding || strings.HasPrefix(name, headerPrefix) || slices.Contains(overrideHeaders, name) {
			delete(out.Header, name)
		}
	}
	out.Header.Set("X-Forwarded-Host", s.host)
	out.Header.Set("X-Forwarded-Proto", s.scheme)
	return out
}

func isRead(method string) bool { return method == http.MethodGet || method == http.MethodHead }

func isPreflight(r *http.Request) bool {
	return r.Method == http.MethodOptions && r.Header.Get("Origin") != "" && r.Header.Get("Access-Control-Request-Method") != ""
}

// isLoginPath reports whether path, relative to the base URL, belongs to the
// server's identity provider, which checks its own credentials.
func isLoginPath(path string) bool {
	return path == ".well-known/openid-configuration" || strings.HasPrefix(path, ".oidc/") || strings.HasPrefix(path, ".account/")
}

// isAssetPath reports whether path, relative to the base URL, is a static file of
// the login pages.
func isAssetPath(path string) bool {
	return path == "favicon.ico" || strings.HasPrefix(path, ".well-known/css/")
}

// describedResource returns the resource that url describes, by removing every
// ".meta" suffix. Any other url is returned as it is.
func describedResource(url string) string {
	const suffix = ".meta"
	for strings.EqualFold(url[len(url)-len(suffix):], suffix) && strings.Count(url, "/") > len("//") {
		url = url[:len(url)-len(suffix)]
	}
	return url
}

// slugURLs returns the URLs that a POST's Slug headers ask for in a container.
func slugURLs(container string, h http.Header) ([]string, error) {
	var urls []string
	for _, slug := range h["Slug"] {
		name := strings.TrimRight(slug, "/")
		if name == "" {
			continue
		}
		child, err := podurl.Normalize(asContainer(container) + name)
		if err != nil || strings.ContainsAny(name, `/\?#`) || strings.HasSuffix(child, "/") {
			return nil, errors.New("the Slug is not a plain name")
		}
		urls = append(urls, child)
	}
	return urls, nil
}
