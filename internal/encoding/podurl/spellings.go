package podurl

import (
	"slices"
	"strings"
)

// A file-backed Community Solid Server stores the characters < > : " | ? and *
// escaped, and its listings escape them once more. The file that was written as
// 10%3A30.txt is listed as 10%253A30.txt. Both URLs reach that file and share
// its access document, but a rule applies only under the spelling that it names.
var (
	escapeTwice = strings.NewReplacer("%3C", "%253C", "%3E", "%253E", "%3A", "%253A", "%22", "%2522", "%7C", "%257C", "%3F", "%253F", "*", "%252A")
	escapeOnce  = strings.NewReplacer("%253C", "%3C", "%253E", "%3E", "%253A", "%3A", "%2522", "%22", "%257C", "%7C", "%253F", "%3F", "%252A", "*")
)

// maxSpellings bounds the mixed spellings, which double with each such segment.
const maxSpellings = 16

// AsWritten returns the URL under which a resource was written, if the server
// is one that lists it as url. On other servers that is another resource.
func AsWritten(url string) string {
	path := pathOf(url)
	return url[:len(url)-len(path)] + escapeOnce.Replace(path)
}

// Spellings returns url, and then the other URLs that may reach the same file:
// each segment as it was written or as it is listed.
func Spellings(url string) []string {
	written := AsWritten(url)
	path := pathOf(written)
	origin := written[:len(written)-len(path)]
	listed := origin + escapeTwice.Replace(path)
	if listed == written {
		return []string{url}
	}
	mixed := []string{origin}
	for segment := range strings.SplitAfterSeq(path, "/") {
		var longer []string
		for _, start := range mixed[:min(len(mixed), maxSpellings)] {
			longer = append(longer, start+segment, start+escapeTwice.Replace(segment))
		}
		mixed = slices.Compact(longer)
	}
	all := []string{url}
	for _, spelling := range append(mixed, listed) {
		if !slices.Contains(all, spelling) {
			all = append(all, spelling)
		}
	}
	return all
}
