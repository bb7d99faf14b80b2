package doctest

import (
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
)

// Apostrophes stand for backquotes, which a raw string cannot hold.
var samplePage = strings.ReplaceAll(`# Keys, and 'SaveKey'
See ['a'](a.md#top "title") and ![b](<b c.png>), but not 'f[T](x)'.
- In a list:
  '''Go
  # [no](link.md)
  '''
## Keys, and 'SaveKey'
~~~~
~~~
~~~~
[c]: ../c.md
<img src="d.png">
`, "'", "`")

func TestParseFindsBlocksLinksAndAnchors(t *testing.T) {
	want := Page{
		Blocks: []Block{
			{Line: 4, Section: "Keys, and `SaveKey`", Language: "go", Code: "  # [no](link.md)\n"},
			{Line: 8, Section: "Keys, and `SaveKey`", Code: "~~~\n"},
		},
		Links:   []Link{{2, "a.md#top"}, {2, "b c.png"}, {11, "../c.md"}, {12, "d.png"}},
		Anchors: []string{"keys-and-savekey", "keys-and-savekey-1"},
	}
	for _, text := range []string{samplePage, "\ufeff" + strings.ReplaceAll(samplePage, "\n", "\r\n")} {
		got, err := Parse(text)
		if err != nil {
			t.Fatal(err)
		}
		if diff := cmp.Diff(want, got); diff != "" {
			t.Errorf("(-want +got):\n%s", diff)
		}
	}
}

func TestParseRefusesAnUnclosedBlock(t *testing.T) {
	if _, err := Parse("text\n```go\nx := 1\n"); err == nil || !strings.Contains(err.Error(), "line 2") {
		t.Errorf("got %v, want an error that names line 2", err)
	}
}

func FuzzParse(f *testing.F) {
	f.Add(samplePage)
	f.Fuzz(func(t *testing.T, text string) {
		page, _ := Parse(text)
		lines := strings.Split(text, "\n")
		for _, b := range page.Blocks {
			if line := lines[b.Line-1]; !strings.Contains(line, "```") && !strings.Contains(line, "~~~") {
				t.Errorf("a block opens at line %d, which is %q", b.Line, line)
			}
		}
	})
}
