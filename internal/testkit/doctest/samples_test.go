package doctest

import (
	"fmt"
	"go/scanner"
	"go/token"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/solid-dco/dco/internal/testkit/testenv"
)

func TestGoSamplesAreCompiled(t *testing.T) {
	files := compiledFiles(t)
	all := readAllPages(t, os.DirFS(testenv.Root(t)))
	samples := 0
	for _, name := range slices.Sorted(maps.Keys(all)) {
		for _, b := range all[name].Blocks {
			if !b.IsGo() {
				continue
			}
			samples++
			if b.IsProgram() {
				if err := buildProgram(t, b.Code); err != nil {
					t.Errorf("%s:%d: the program does not build: %v", name, b.Line, err)
				}
			} else if !slices.ContainsFunc(files, func(source string) bool { return isExcerpt(b.Code, source) }) {
				t.Errorf("%s:%d: the sample is no excerpt of a compiled file; copy it from an Example or a test", name, b.Line)
			}
		}
	}
	if samples == 0 {
		t.Error("found no Go sample")
	}
}

func TestABrokenProgramIsCaught(t *testing.T) {
	err := buildProgram(t, "package main\n\nfunc main() { missing() }\n")
	if err == nil || !strings.Contains(err.Error(), "undefined: missing") {
		t.Errorf("got %v, want the compiler's complaint", err)
	}
}

func TestOnlyWholeLinesOfCodeAreAnExcerpt(t *testing.T) {
	const source = "package p\r\n\r\nfunc f() {\r\n\ta := 1\r\n\tif a > 0 {\r\n\t\tuse(a)\r\n\t}\r\n" +
		"\t/*\r\n\tcommented()\r\n\t*/\r\n\t_ = `\r\n\tquoted()\r\n\t`\r\n}\r\n"
	for sample, want := range map[string]bool{
		"a := 1\nif a > 0 {\n    use(a)\n}\n": true,
		"_ = `\nquoted()\n`\n":                true,
		"a := 2\n":                            false,
		"a := 1\nuse(a)\n":                    false,
		"a > 0\n":                             false,
		"commented()\n":                       false,
		"quoted()\n":                          false,
		"\n":                                  false,
	} {
		if got := isExcerpt(sample, source); got != want {
			t.Errorf("%q: got %t, want %t", sample, got, want)
		}
	}
}

// buildProgram compiles a program from outside the module's tree, so that it
// cannot import internal packages, just as a reader's program cannot.
func buildProgram(t *testing.T, program string) error {
	t.Helper()
	file := filepath.Join(t.TempDir(), "main.go")
	if err := os.WriteFile(file, []byte(program), 0o600); err != nil {
		t.Fatal(err)
	}
	_, err := goCommand(t, "build", "-o", os.DevNull, file)
	return err
}

// compiledFiles returns the text of each file in the module's build and tests.
func compiledFiles(t *testing.T) []string {
	t.Helper()
	const each = `}}{{$.Dir}}/{{.}}{{"\n"}}{{end}}`
	const format = "{{range .GoFiles" + each + "{{range .TestGoFiles" + each + "{{range .XTestGoFiles" + each
	names, err := goCommand(t, "list", "-find", "-f", format, "./...")
	if err != nil {
		t.Fatal(err)
	}
	var files []string
	for name := range strings.Lines(names) {
		data, err := os.ReadFile(strings.TrimSpace(name))
		if err != nil {
			t.Fatal(err)
		}
		files = append(files, string(data))
	}
	return files
}

func goCommand(t *testing.T, args ...string) (string, error) {
	t.Helper()
	var stderr strings.Builder
	cmd := exec.CommandContext(t.Context(), "go", args...)
	cmd.Dir, cmd.Stderr = testenv.Root(t), &stderr
	out, err := cmd.Output()
	if err != nil {
		return "", fmt.Errorf("go %s: %w\n%s", args[0], err, &stderr)
	}
	return string(out), nil
}

// isExcerpt reports whether sample matches consecutive whole lines of source,
// ignoring indentation, that do not begin inside a comment or a string.
func isExcerpt(sample, source string) bool {
	want := trimmedLines(sample)
	if len(want) == 0 || !strings.Contains(source, want[0]) {
		return false
	}
	source = strings.TrimSpace(source)
	lines := trimmedLines(source)
	for i := range len(lines) - len(want) + 1 {
		if slices.Equal(lines[i:i+len(want)], want) && !startsInsideToken(source, i+1) {
			return true
		}
	}
	return false
}

func trimmedLines(text string) []string {
	var lines []string
	for line := range strings.Lines(strings.TrimSpace(text)) {
		lines = append(lines, strings.TrimSpace(line))
	}
	return lines
}

// startsInsideToken reports whether a line begins inside a comment or a string.
func startsInsideToken(source string, line int) bool {
	file := token.NewFileSet().AddFile("", -1, len(source))
	var s scanner.Scanner
	s.Init(file, []byte(source), nil, scanner.ScanComments)
	for {
		pos, kind, text := s.Scan()
		first := file.Line(pos)
		if kind == token.EOF || first >= line {
			return false
		}
		if kind != token.SEMICOLON && first+strings.Count(text, "\n") >= line {
			return true
		}
	}
}
