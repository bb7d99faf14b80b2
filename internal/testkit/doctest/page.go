// Package doctest reads the project's Markdown pages. Its tests hold README.md
// and docs/ to two rules: every Go sample is compiled, and every relative link
// resolves.
//
// A sample in package main is built as it is. Any other must match consecutive
// whole lines, ignoring indentation, of a file that this module compiles.
package doctest

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
)

// Page is what the checks need from a Markdown document.
type Page struct {
	Blocks  []Block
	Links   []Link
	Anchors []string // of the headings, as GitHub makes them
}

// Block is a fenced code block.
type Block struct {
	Line     int    // of the opening fence
	Section  string // the nearest heading above
	Language string // in lower case
	Code     string
}

// Link is a link, an image or a link definition.
type Link struct {
	Line   int
	Target string
}

var (
	openingFence    = regexp.MustCompile("^\\s*(```+|~~~+)\\s*(\\w*)[^`]*$")
	heading         = regexp.MustCompile(`^#{1,6}\s+(.*?)[\s#]*$`)
	codeSpan        = regexp.MustCompile("``.*?``|`[^`]*`")
	link            = regexp.MustCompile(`(?:\]\(\s*|^\s*\[[^\]^]+\]:\s+|\b(?:src|href)=")(?:<([^>]*)>|([^\s)"]+))`)
	linkDestination = regexp.MustCompile(`\]\([^)]*\)`)
	punctuation     = regexp.MustCompile(`[^\pL\pN _-]`)
	mainClause      = regexp.MustCompile(`(?m)^\s*package main\b`)
)

// Parse reads a page. It fails only on a code block that is never closed.
func Parse(text string) (Page, error) {
	var (
		page    Page
		section string
		fence   string // of the block being read, if any
		block   Block
	)
	text = strings.ReplaceAll(strings.TrimPrefix(text, "\ufeff"), "\r\n", "\n")
	for i, line := range strings.Split(text, "\n") {
		if fence != "" {
			if isClosingFence(line, fence) {
				page.Blocks, fence = append(page.Blocks, block), ""
			} else {
				block.Code += line + "\n"
			}
			continue
		}
		if m := openingFence.FindStringSubmatch(line); m != nil {
			fence, block = m[1], Block{Line: i + 1, Section: section, Language: strings.ToLower(m[2])}
			continue
		}
		if m := heading.FindStringSubmatch(line); m != nil {
			section = m[1]
			page.addAnchor(section)
		}
		for _, m := range link.FindAllStringSubmatch(codeSpan.ReplaceAllString(line, "code"), -1) {
			page.Links = append(page.Links, Link{Line: i + 1, Target: m[1] + m[2]})
		}
	}
	if fence != "" {
		return Page{}, fmt.Errorf("the code block at line %d is never closed", block.Line)
	}
	return page, nil
}

// IsGo reports whether the block is a Go sample.
func (b Block) IsGo() bool { return b.Language == "go" || b.Language == "golang" }

// IsProgram reports whether the block is a whole Go program.
func (b Block) IsProgram() bool { return b.IsGo() && mainClause.MatchString(b.Code) }

func isClosingFence(line, fence string) bool {
	line = strings.TrimSpace(line)
	return strings.HasPrefix(line, fence) && strings.Trim(line, fence[:1]) == ""
}

// addAnchor adds the anchor that GitHub makes for a heading: lower case, with no
// punctuation, hyphens for spaces, and a number if the anchor is already taken.
func (p *Page) addAnchor(title string) {
	base := punctuation.ReplaceAllString(linkDestination.ReplaceAllString(title, ""), "")
	base = strings.ReplaceAll(strings.ToLower(base), " ", "-")
	anchor := base
	for n := 1; slices.Contains(p.Anchors, anchor); n++ {
		anchor = fmt.Sprintf("%s-%d", base, n)
	}
	p.Anchors = append(p.Anchors, anchor)
}
