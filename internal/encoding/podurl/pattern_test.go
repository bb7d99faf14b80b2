package podurl

import (
	"fmt"
	"math/rand/v2"
	"regexp"
	"strings"
	"testing"
)

func mustParse(tb testing.TB, s string) Pattern {
	tb.Helper()
	p, err := ParsePattern(s)
	if err != nil {
		tb.Fatal(err)
	}
	return p
}

var patternCases = []struct {
	pattern, root   string
	matches, misses string
}{
	{"h/*", "h/", "h/a h/.b h/a%2Fb", "h/ h h/a/ h/a/b g/a"},
	{"h/*.ttl", "h/", "h/a.ttl h/.ttl", "h/a.ttl/ h/a/b.ttl h/a.ttlx h/a.TTL"},
	{"h/**", "h/", "h/a h/a/ h/a/b/c", "h/ h hh/a"},
	{"h/**/*.ttl", "h/", "h/a.ttl h/a/b/c.ttl", "h/a/ h/a.ttl/b"},
	{"h/*/", "h/", "h/a/", "h/ h/a h/a/b"},
	{"h/20*/**/x", "h/", "h/20/x h/2025/a/b/x", "h/2025/a/xx h/19/x"},
	{"**/a/b/**/c", "", "a/b/c a/a/b/b/c", "a/c/b/c a/b"},
	{"a*a", "", "aa aba", "a"},
	{"h/x", "h/", "h/x", "h/xy h/x/"},
	{"h/", "h/", "h/", "h/x"},
	{"é/./*é", "%C3%A9/", "%C3%A9/caf%C3%A9", "%C3%A9/cafe"},
	{"*20", "", "a20 %2020", "a%20"},
	{"*2*", "", "%202", "a%20b"},
}

func TestPatternsMatch(t *testing.T) {
	for _, c := range patternCases {
		p := mustParse(t, origin+c.pattern)
		if p.Root() != origin+c.root {
			t.Errorf("the root of %s is %s", p, p.Root())
		}
		for path := range strings.FieldsSeq(c.matches) {
			if !p.Match(origin + path) {
				t.Errorf("%s misses %s", p, path)
			}
		}
		for path := range strings.FieldsSeq(c.misses) {
			if p.Match(origin + path) {
				t.Errorf("%s matches %s", p, path)
			}
		}
	}
	if (Pattern{}).Match(origin) {
		t.Error("the zero Pattern matches")
	}
}

func TestInvalidOrAmbiguousPatternsAreRefusedWithTheCause(t *testing.T) {
	for s, cause := range map[string]string{
		"health/*":                           "https://",
		"https://*.example/x":                "in its host",
		"https://pod.example*":               "in its host",
		"https://pod.example:*/":             "port",
		origin + "h/?.ttl":                   "only wildcards",
		origin + "h/*#x":                     "only wildcards",
		origin + "h/%2a":                     "escaped *",
		origin + "h/**.ttl":                  "whole segment",
		origin + "h/***":                     "whole segment",
		origin + "h/*/../x":                  "removes a wildcard",
		origin + "h/%*0":                     "hexadecimal",
		origin + "**/a/b/c/d/e/**":           "4 segments",
		origin + strings.Repeat("*a", 10000): "longer",
	} {
		if p, err := ParsePattern(s); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("ParsePattern(%.80q) = %v, %v; want an error about %q", s, p, err, cause)
		}
	}
}

// regexpMatcher translates p to a regular expression, as an independent check of
// Match.
func regexpMatcher(p Pattern) func(url string) bool {
	const char = `(?:%..|[^%/])`
	expr := regexp.QuoteMeta(p.Root())
	segments := strings.Split(strings.TrimPrefix(p.String(), p.Root()), "/")
	for i, segment := range segments {
		last := i == len(segments)-1
		switch {
		case segment == "**" && last:
			expr += `.+`
		case segment == "**":
			expr += `(?:[^/]+/)*`
		case segment == "*":
			expr += char + "+"
		default:
			expr += strings.ReplaceAll(regexp.QuoteMeta(segment), `\*`, char+"*")
		}
		if segment != "**" && !last {
			expr += "/"
		}
	}
	return regexp.MustCompile("^" + expr + "$").MatchString
}

func randomURL(r *rand.Rand, segments ...string) string {
	path := make([]string, 1+r.IntN(5))
	for i := range path {
		path[i] = segments[r.IntN(len(segments))]
	}
	return origin + strings.Join(path, "/") + []string{"", "", "/"}[r.IntN(3)]
}

func TestMatchAndIncludesAgreeWithARegularExpression(t *testing.T) {
	r := rand.New(rand.NewPCG(2, 2))
	urls := []string{origin}
	for range 500 {
		urls = append(urls, randomURL(r, "a", "a", "0", "a0", "0a0", "%20", "a%200", "**"))
	}
	patterns := make([]Pattern, 250)
	matched := make([][]bool, len(patterns))
	for i := range patterns {
		patterns[i] = mustParse(t, randomURL(r, "a", "0", "*", "**", "**", "**", "a*", "*0", "*0*", "*a*0", "*%20*"))
		want := regexpMatcher(patterns[i])
		for _, url := range urls {
			got := patterns[i].Match(url)
			if got != want(url) {
				t.Fatalf("%s matches %s: %v", patterns[i], url, got)
			}
			matched[i] = append(matched[i], got)
		}
	}
	inclusions := 0
	for i, p := range patterns {
		if !p.Includes(p) {
			t.Errorf("%s does not include itself", p)
		}
		for j, q := range patterns {
			if p == q || !p.Includes(q) {
				continue
			}
			inclusions++
			for k, url := range urls {
				if matched[j][k] && !matched[i][k] {
					t.Fatalf("%s claims to include %s, but misses %s", p, q, url)
				}
			}
		}
	}
	if inclusions < 1000 {
		t.Errorf("only %d inclusions were tried", inclusions)
	}
}

func FuzzPattern(f *testing.F) {
	for _, c := range patternCases {
		for path := range strings.FieldsSeq(c.matches + " " + c.misses) {
			f.Add(origin+c.pattern, origin+path)
		}
	}
	f.Fuzz(func(t *testing.T, pattern, raw string) {
		p, err := ParsePattern(pattern)
		if err != nil {
			return
		}
		if again, err := ParsePattern(p.String()); err != nil || again != p {
			t.Fatalf("%q becomes %s, and then %s, %v", pattern, p, again, err)
		}
		url, err := Normalize(raw)
		if err != nil {
			return
		}
		if got := p.Match(url); got != regexpMatcher(p)(url) || got && !Covers(p.Root(), url) {
			t.Fatalf("%s matches %s: %v", p, url, got)
		}
	})
}

// BenchmarkWorstPatterns shows that the patterns which make a backtracking
// matcher take exponential time cost the same per byte at ten times the length.
// The floor is one pass of normalisation over a URL of that length.
func BenchmarkWorstPatterns(b *testing.B) {
	for _, size := range []int{800, 8000} {
		deep, long := origin+strings.Repeat("a/", size/2), origin+strings.Repeat("a", size)
		b.Run(fmt.Sprint(size, "/floor"), func(b *testing.B) {
			b.SetBytes(int64(size))
			buf := make([]byte, 0, MaxLength)
			for b.Loop() {
				_, _ = appendNormal(buf, deep)
			}
		})
		for _, c := range []struct{ name, pattern, url string }{
			{"stars", strings.Repeat("*a", size/2-2) + "*b*", long},
			{"long-literal", "*" + strings.Repeat("a", size/2) + "b*", long},
			{"double-stars", strings.Repeat("**/a/", size/10) + "b", deep},
			{"near-misses", "**/*a*/*a*/*a*/*b*/**", deep},
			{"long-tail", "**/" + strings.Repeat("*a*/", size/8) + "b", deep},
			{"star-runs", "**/" + strings.Repeat(strings.Repeat("*a", 10)+"/", 3) + "*b*/**", origin + strings.Repeat("aaaaaaaaaa/", size/11)},
			{"inside-escapes", "*0" + strings.Repeat("%20", size/6) + "*", origin + strings.Repeat("%20", size/3)},
		} {
			p := mustParse(b, origin+c.pattern)
			b.Run(fmt.Sprint(size, "/", c.name), func(b *testing.B) {
				b.SetBytes(int64(size))
				for b.Loop() {
					if p.Match(c.url) {
						b.Fatal("the pattern should fail, and only at the end")
					}
				}
			})
		}
	}
}
