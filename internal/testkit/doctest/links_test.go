package doctest

import (
	"fmt"
	"io/fs"
	"maps"
	"net/url"
	"os"
	"path"
	"slices"
	"testing"
	"testing/fstest"

	"github.com/solid-dco/dco/internal/testkit/testenv"
)

func TestRelativeLinksResolve(t *testing.T) {
	tree := os.DirFS(testenv.Root(t))
	all := readAllPages(t, tree)
	for _, name := range slices.Sorted(maps.Keys(all)) {
		for _, l := range all[name].Links {
			if err := checkLink(tree, name, l.Target); err != nil {
				t.Errorf("%s:%d: link %s: %v", name, l.Line, l.Target, err)
			}
		}
	}
}

func TestABrokenLinkIsCaught(t *testing.T) {
	tree := fstest.MapFS{
		"README.md":   {Data: []byte("# Install")},
		"docs/a.md":   {Data: []byte("# One topic")},
		"docs/b c.md": {},
	}
	for target, want := range map[string]bool{
		"../README.md#install":  true,
		"/README.md":            true,
		"#one-topic":            true,
		"b%20c.md":              true,
		"../docs/":              true,
		"https://pod.example/x": true,
		"README.md":             false,
		"../README.md#usage":    false,
		"#install":              false,
		"../../README.md":       false,
	} {
		if err := checkLink(tree, "docs/a.md", target); (err == nil) != want {
			t.Errorf("%s: got %v, want it to resolve: %t", target, err, want)
		}
	}
}

// checkLink returns an error if a relative link in the page named from leads to
// no file of tree, or to no heading in that file. It ignores absolute URLs.
func checkLink(tree fs.FS, from, target string) error {
	u, err := url.Parse(target)
	if err != nil || u.IsAbs() || u.Host != "" {
		return err
	}
	name := from
	if path.IsAbs(u.Path) {
		name = path.Join(".", u.Path)
	} else if u.Path != "" {
		name = path.Join(path.Dir(from), u.Path)
	}
	if _, err := fs.Stat(tree, name); err != nil || u.Fragment == "" || path.Ext(name) != ".md" {
		return err
	}
	page, err := readPage(tree, name)
	if err == nil && !slices.Contains(page.Anchors, u.Fragment) {
		return fmt.Errorf("%s has no such heading", name)
	}
	return err
}

// readAllPages returns README.md and the pages under docs/, by path.
func readAllPages(t *testing.T, tree fs.FS) map[string]Page {
	t.Helper()
	all := map[string]Page{}
	for _, top := range []string{"README.md", "docs"} {
		err := fs.WalkDir(tree, top, func(name string, _ fs.DirEntry, err error) error {
			if err == nil && path.Ext(name) == ".md" {
				all[name], err = readPage(tree, name)
			}
			return err
		})
		if err != nil {
			t.Fatal(err)
		}
	}
	return all
}

func readPage(tree fs.FS, name string) (Page, error) {
	data, err := fs.ReadFile(tree, name)
	if err != nil {
		return Page{}, err
	}
	page, err := Parse(string(data))
	if err != nil {
		return Page{}, fmt.Errorf("%s: %w", name, err)
	}
	return page, nil
}
