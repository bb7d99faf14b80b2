package fakepod

import (
	"net/http"
	"strconv"
	"strings"
	"time"
)

// etag returns n's ETag. As on the real server, that is the modification time and
// the media type, and not a hash of the content.
func (t *tree) etag(n *node, mediaType string) string {
	return `"` + strconv.FormatInt(t.modTime(n).UnixMilli(), 10) + "-" + mediaType + `"`
}

// preconditionsHold evaluates a request's If-* headers against n, which is nil for a
// missing resource. A read passes the media type that it would answer with. A write
// passes "", and then only the time in an ETag is compared.
func (t *tree) preconditionsHold(r *http.Request, n *node, mediaType string) bool {
	ifMatch, ifNoneMatch := r.Header["If-Match"], r.Header["If-None-Match"]
	if n == nil {
		// Only "If-Match: *" fails here. So, as on the real server, a PUT with a stale
		// ETag recreates a deleted resource.
		return !anyETag(ifMatch, func(tag string) bool { return tag == "*" })
	}
	modified := t.modTime(n)
	matchesCurrent := func(tag string) bool {
		if len(tag) < 2 {
			return tag == "*"
		}
		// Two quirks of the real server: it splits at every hyphen, so a type such as
		// application/n-triples never matches, and it assumes that the first and last
		// characters are quotes, so a weak tag never matches.
		parts := strings.Split(tag[1:len(tag)-1], "-")
		return parts[0] == strconv.FormatInt(modified.UnixMilli(), 10) &&
			(mediaType == "" || len(parts) > 1 && parts[1] == mediaType)
	}
	if ifMatch != nil && !anyETag(ifMatch, matchesCurrent) || anyETag(ifNoneMatch, matchesCurrent) {
		return false
	}
	modifiedSecond := modified.Truncate(time.Second)
	if since, ok := headerTime(r, "If-Unmodified-Since"); ok && ifMatch == nil && modifiedSecond.After(since) {
		return false
	}
	if since, ok := headerTime(r, "If-Modified-Since"); ok && ifNoneMatch == nil && isRead(r.Method) {
		return modifiedSecond.After(since)
	}
	return true
}

func anyETag(header []string, f func(tag string) bool) bool {
	for _, line := range header {
		for tag := range strings.SplitSeq(line, ",") {
			if f(strings.TrimSpace(tag)) {
				return true
			}
		}
	}
	return false
}

func headerTime(r *http.Request, name string) (time.Time, bool) {
	value := r.Header.Get(name)
	if value == "" {
		return time.Time{}, false
	}
	t, err := http.ParseTime(value)
	return t, err == nil
}
