package fakepod

import (
	"net/http"
	"strconv"
	"strings"
	"time"
)

// etag is the modification time and the media type. It is no hash of the content.
func (t *tree) etag(n *node, mediaType string) string {
	return `"` + strconv.FormatInt(t.modified(n).UnixMilli(), 10) + "-" + mediaType + `"`
}

// satisfied evaluates a request's preconditions against n, which is nil for a
// missing resource. A read passes the media type that it would answer with; a
// write passes "", and has only the time of a tag compared.
func (t *tree) satisfied(r *http.Request, n *node, mediaType string) bool {
	ifMatch, ifNoneMatch := r.Header["If-Match"], r.Header["If-None-Match"]
	if n == nil {
		// So a stale If-Match does not stop a PUT from reviving a deleted resource.
		return !anyTag(ifMatch, func(tag string) bool { return tag == "*" })
	}
	modified := t.modified(n)
	current := func(tag string) bool {
		if len(tag) < 2 {
			return tag == "*"
		}
		// Splitting at hyphens is why a type such as application/n-triples
		// never matches. Dropping the ends unseen is why a weak tag never does.
		parts := strings.Split(tag[1:len(tag)-1], "-")
		return parts[0] == strconv.FormatInt(modified.UnixMilli(), 10) &&
			(mediaType == "" || len(parts) > 1 && parts[1] == mediaType)
	}
	if ifMatch != nil && !anyTag(ifMatch, current) || anyTag(ifNoneMatch, current) {
		return false
	}
	second := modified.Truncate(time.Second)
	if since, ok := headerTime(r, "If-Unmodified-Since"); ok && ifMatch == nil && second.After(since) {
		return false
	}
	if since, ok := headerTime(r, "If-Modified-Since"); ok && ifNoneMatch == nil && isRead(r.Method) {
		return second.After(since)
	}
	return true
}

func anyTag(header []string, f func(tag string) bool) bool {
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
