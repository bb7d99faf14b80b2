package podurl

import (
	"io/fs"
	"strings"
	"testing"
)

const namesRoot = "https://pod.example/alice/"

var segmentsByName = map[string]string{
	"steps.txt": "steps.txt", "my notes ": "my%20notes%20", "é+#?.txt": "%C3%A9%2B%23%3F.txt", "100%": "100%25",
	"%2e%2e": "%252e%252e", "a%2Fb": "a%2Fb", "a%252Fb": "a%252Fb", "%%5C": "%25%5C", "a\nb": "a%0Ab", "(*)": "(*)",
}

func TestNamesAndSegmentsCorrespond(t *testing.T) {
	for name, segment := range segmentsByName {
		if got := Name(segment); got != name {
			t.Errorf("Name(%q) = %q, want %q", segment, got, name)
		}
		if got, err := Join(namesRoot, "a/"+name); err != nil || got != namesRoot+"a/"+segment {
			t.Errorf("Join(%q) = %q, %v, want the segment %q", name, got, err, segment)
		}
	}
}

func FuzzAPathStaysBeneathItsContainerAndItsNamesLeadBack(f *testing.F) {
	for name := range segmentsByName {
		f.Add("a/" + name)
	}
	f.Add(`..\..\bob`)
	f.Fuzz(func(t *testing.T, path string) {
		if !fs.ValidPath(path) || path == "." {
			return
		}
		url, err := Join(namesRoot, path)
		if err != nil {
			return
		}
		rest, beneath := strings.CutPrefix(url, namesRoot)
		if !beneath || strings.Count(rest, "/") != strings.Count(path, "/") {
			t.Fatalf("%q leads to %s", path, url)
		}
		for segment := range strings.SplitSeq(rest, "/") {
			name := Name(segment)
			again, err := Join(namesRoot, name)
			if err != nil || again != namesRoot+segment || !fs.ValidPath(name) || strings.ContainsAny(name, `/\`) {
				t.Fatalf("the segment %q has the name %q, which leads to %q, %v", segment, name, again, err)
			}
		}
	})
}
