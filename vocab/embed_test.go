package vocab_test

import (
	"io/fs"
	"maps"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/solid-dco/dco/internal/encoding/rdf"
	"github.com/solid-dco/dco/internal/testkit/testenv"
	"github.com/solid-dco/dco/vocab"
)

// A termSet holds names in the DCO namespace.
type termSet map[string]bool

func (s termSet) addMatches(pattern string, text []byte) termSet {
	for _, match := range regexp.MustCompile(pattern).FindAllSubmatch(text, -1) {
		s[string(match[1])] = true
	}
	return s
}

// termsAt collects the DCO terms that pick finds in a Turtle document.
func termsAt(t *testing.T, turtle []byte, pick func(rdf.Triple) []rdf.Term) termSet {
	t.Helper()
	graph, err := rdf.ParseTurtle(turtle, "")
	if err != nil {
		t.Fatal(err)
	}
	set := termSet{}
	for _, triple := range graph {
		for _, term := range pick(triple) {
			if name, ok := strings.CutPrefix(term.Value, vocab.Namespace); ok && term.Kind == rdf.KindIRI {
				set[name] = true
			}
		}
	}
	return set
}

func anywhereInTriple(t rdf.Triple) []rdf.Term { return []rdf.Term{t.S, t.P, t.O} }

// termsInGo collects the DCO terms that the module's code spells.
func termsInGo(t *testing.T) termSet {
	t.Helper()
	set, root := termSet{}, os.DirFS(testenv.Root(t))
	err := fs.WalkDir(root, ".", func(path string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case entry.IsDir() && (path == "examples" || path == "internal/interop" || path != "." && strings.HasPrefix(entry.Name(), ".")):
			return fs.SkipDir
		case !strings.HasSuffix(path, ".go") || strings.HasSuffix(path, "_test.go"):
			return nil
		}
		source, err := fs.ReadFile(root, path)
		set.addMatches(`(?:\b(?:Namespace|dco) ?\+ ?"|"http://example\.org/dco#)(\w+)"`, source)
		if path == "internal/protocol/message/message.go" {
			set.addMatches(`\{"[a-z]+", "([A-Z]\w+)"\}`, source)
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	return set
}

func TestVocabularyFilesAreInStepWithTheCode(t *testing.T) {
	described := func(property string) termSet {
		return termsAt(t, vocab.Ontology(), func(t rdf.Triple) []rdf.Term {
			if t.P.Value != property {
				return nil
			}
			return []rdf.Term{t.S}
		})
	}
	const rdfs = "http://www.w3.org/2000/01/rdf-schema#"
	defined := described(rdf.Type)
	inGo := termsInGo(t)
	inContext := termSet{}.addMatches(`"http://example\.org/dco#(\w+)"`, vocab.Context())
	written := termsAt(t, []byte(writeRecord(t, fullRecord())+writeRecord(t, enrolmentRecord())), func(t rdf.Triple) []rdf.Term { return []rdf.Term{t.P} })
	constrained := termsAt(t, vocab.Shapes(), func(t rdf.Triple) []rdf.Term {
		if t.P.Value != "http://www.w3.org/ns/shacl#path" {
			return nil
		}
		return []rdf.Term{t.O}
	})

	within := func(complaint string, part, whole termSet) {
		t.Helper()
		if len(part) == 0 {
			t.Errorf("found nothing to check for: %s", complaint)
		}
		for _, name := range slices.Sorted(maps.Keys(part)) {
			if !whole[name] {
				t.Errorf("dco:%s %s", name, complaint)
			}
		}
	}
	within("is in the code but not in dco.ttl", inGo, defined)
	within("is in context.jsonld but not in dco.ttl", inContext, defined)
	within("is in context.jsonld but not in the code", inContext, inGo)
	within("is in shapes.ttl but not in dco.ttl", termsAt(t, vocab.Shapes(), anywhereInTriple), defined)
	within("is used in dco.ttl but not defined there", termsAt(t, vocab.Ontology(), anywhereInTriple), defined)
	within("has no label in dco.ttl", defined, described(rdfs+"label"))
	within("has no comment in dco.ttl", defined, described(rdfs+"comment"))
	within("is written in records but not in context.jsonld", written, inContext)
	within("is written in records but not in shapes.ttl", written, constrained)
	within("is in shapes.ttl but never written", constrained, written)

	// Only these classes exist just to organise the ontology.
	maps.Copy(inGo, termSet{"ConsentStatement": true, "Status": true, "Purpose": true})
	within("is in dco.ttl but not in the code", defined, inGo)
}

func TestRecordFormatHasNotChanged(t *testing.T) {
	if diff := cmp.Diff(recordFixtures(t)["v1.ttl"], writeRecord(t, fullRecord())); diff != "" {
		t.Errorf("(-want +got):\n%s", diff)
	}
}
