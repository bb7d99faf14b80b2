package shacl

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/solid-dco/dco/internal/encoding/rdf"
	"github.com/solid-dco/dco/internal/interop/rig"
	"github.com/solid-dco/dco/internal/solid/login"
	"github.com/solid-dco/dco/internal/solid/podhttp"
	"github.com/solid-dco/dco/internal/testkit/testenv"
	"github.com/solid-dco/dco/vocab"
)

// N3.js must read the same statements in a document as in our rewriting of it.
// Neither side of that comparison is read back by our parser.
func TestN3AgreesWithOurReaderAndWriter(t *testing.T) {
	paths, err := filepath.Glob(filepath.Join(testenv.Shared(t, "w3c-turtle"), "*.ttl"))
	if err != nil || len(paths) == 0 {
		t.Fatalf("found no documents: %v", err)
	}
	texts := [][]byte{vocab.Ontology(), vocab.Shapes()}
	for _, path := range paths {
		text, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		texts = append(texts, text)
	}
	var pairs []document
	for _, text := range texts {
		graph, err := rdf.ParseTurtle(text, recordURL)
		if err != nil {
			continue // the suite has invalid documents too
		}
		ours, err := graph.Turtle(map[string]string{"": "http://a.example/", "dco": vocab.Namespace})
		if err != nil {
			t.Fatal(err)
		}
		pairs = append(pairs, document{string(text), recordURL}, document{string(ours), recordURL})
	}
	if valid := 219 + 2; len(pairs) < 2*valid {
		t.Fatalf("read %d documents, want at least %d", len(pairs)/2, valid)
	}
	for pair := range slices.Chunk(runValidator(t, nil, pairs), 2) {
		if diff := cmp.Diff(withoutBlankLabels(pair[0].NTriples), withoutBlankLabels(pair[1].NTriples)); diff != "" {
			t.Errorf("(-original +ours):\n%s", diff)
		}
	}
}

// withoutBlankLabels sorts N-Triples, with every blank node's label left out.
func withoutBlankLabels(ntriples string) []string {
	lines := strings.Split(blankNode.ReplaceAllString(ntriples, "_:"), "\n")
	slices.Sort(lines)
	return lines
}

var blankNode = regexp.MustCompile(`_:\S+`)

func TestRecordSurvivesTheServersConversions(t *testing.T) {
	server := rig.CSS(t, rig.WAC)
	account := rig.Account(t, server, "records")
	host := strings.Trim(strings.TrimPrefix(server, "http://"), "/")
	client := podhttp.New(podhttp.Options{
		WebID: account.WebID, Login: login.ClientCredentials(account.ClientID, account.ClientSecret), AllowHosts: []string{host},
	})
	defer client.Close()

	url := account.Storage + "record"
	text := []byte(recordTurtle(t, func(r *vocab.Record) { r.IRI = ""; setTextThatNeedsEscapes(r) }))
	if err := client.Put(t.Context(), url, "text/turtle", text, podhttp.Precondition{}); err != nil {
		t.Fatal(err)
	}
	for _, format := range []string{"text/turtle", "application/n-triples", "application/ld+json"} {
		doc, err := client.Get(t.Context(), url, format)
		if err != nil {
			t.Fatal(err)
		}
		if !strings.HasPrefix(doc.ContentType, format) {
			t.Errorf("asked for %s and got %s", format, doc.ContentType)
		}
		checkSameRecord(t, parse(t, text, url), parse(t, doc.Body, url))
	}
}
