package vocab_test

import (
	"encoding/binary"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
	"unicode/utf16"

	"github.com/solid-dco/dco/internal/encoding/rdf"
	"github.com/solid-dco/dco/vocab"
)

// fullRecord uses every field. Each file in testdata/records holds this record.
func fullRecord() *vocab.Record {
	return &vocab.Record{
		IRI: recordURL + "#record", ID: "CR-1", Request: "R-1", Status: vocab.Revoked,
		Granted:   time.Date(2025, 1, 1, 9, 30, 0, 0, time.UTC),
		Withdrawn: time.Date(2025, 7, 1, 0, 0, 0, 0, time.UTC),
		Terms: vocab.Terms{
			Subject: "https://pod.example/card#me", Controller: "https://app.example/#app",
			Resources: []string{"https://pod.example/caf%C3%A9/", "https://pod.example/steps.ttl"},
			Patterns:  []string{"https://pod.example/runs/*.gpx"},
			Modes:     vocab.Read | vocab.Append,
			Purposes:  []vocab.Purpose{"https://app.example/terms#Coaching", vocab.ServiceProvision},
			Start:     time.Date(2025, 1, 1, 0, 0, 0, 0, time.UTC),
			End:       time.Date(2025, 12, 31, 23, 59, 59, 0, time.UTC),
			Conditions: []vocab.Condition{
				vocab.Locations("DE", "IE"), vocab.Operations(vocab.OpAnalyse), vocab.Retention(30 * 24 * time.Hour),
				{Type: "https://app.example/terms#Audited"},
			},
			Delegation: vocab.Delegation{Depth: 1, Recipients: []string{"https://lab.example/#lab"}},
			Categories: []vocab.Category{vocab.DataHealth}, Explicit: true,
			Disclosure: vocab.Disclosure{
				ControllerName: "Example App", ControllerContact: "privacy@app.example",
				SubjectName: "Zoë Example", SubjectContact: "zoe@pod.example",
				Description: "Weekly \"coaching\" 🏃", NoticeURL: "https://app.example/privacy",
				Language: "en", Jurisdiction: "IE",
			},
		},
	}
}

func recordFixtures(t testing.TB) map[string]string {
	t.Helper()
	paths, err := filepath.Glob("testdata/records/*")
	if err != nil || len(paths) == 0 {
		t.Fatalf("found no records: %v", err)
	}
	docs := map[string]string{}
	for _, path := range paths {
		data, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		docs[filepath.Base(path)] = string(data)
	}
	return docs
}

func TestRecordReadsTheSameHoweverItIsWritten(t *testing.T) {
	wide := func(order binary.AppendByteOrder, s string) string {
		var out []byte
		for _, unit := range utf16.Encode([]rune(s)) {
			out = order.AppendUint16(out, unit)
		}
		return string(out)
	}
	docs := recordFixtures(t)
	graph, err := rdf.ParseTurtle([]byte(docs["v1.ttl"]), "")
	if err != nil {
		t.Fatal(err)
	}
	rand.New(rand.NewPCG(1, 2)).Shuffle(len(graph), func(i, j int) { graph[i], graph[j] = graph[j], graph[i] })
	ntriples, err := append(graph, graph...).NTriples()
	if err != nil {
		t.Fatal(err)
	}
	docs["shuffled and repeated N-Triples"] = string(ntriples)

	for name, doc := range docs {
		for saved, text := range map[string]string{
			"plain":             doc,
			"BOM":               "\uFEFF" + doc,
			"CRLF":              strings.ReplaceAll(doc, "\n", "\r\n"),
			"CR":                strings.ReplaceAll(doc, "\n", "\r"),
			"UTF-16LE":          wide(binary.LittleEndian, "\uFEFF"+doc),
			"UTF-16BE":          wide(binary.BigEndian, "\uFEFF"+doc),
			"UTF-16LE, no mark": wide(binary.LittleEndian, doc),
			"UTF-16BE, no mark": wide(binary.BigEndian, doc),
		} {
			t.Run(name+"/"+saved, func(t *testing.T) {
				if diff := diffRecords(fullRecord(), readRecord(t, text)); diff != "" {
					t.Errorf("(-want +got):\n%s", diff)
				}
			})
		}
	}
}

func TestRecordInJSONLDLosesNoConstraint(t *testing.T) {
	const head = `"@type": "dco:ConsentRecord", "dco:status": {"@id": "dco:Active"},
		"dco:dataSubject": {"@id": "https://pod.example/card#me"}, "dco:dataController": {"@id": "https://app.example/#app"},
		"dco:resource": {"@id": "https://pod.example/a"}, "dco:purpose": {"@id": "https://w3id.org/dpv#Marketing"}`
	const inline, ours = `{"dco": "http://example.org/dco#"}`, `["https://example.org/dco/v1", {"dco": "http://example.org/dco#"}]`
	for _, context := range []string{inline, ours} {
		doc := func(more string) []byte {
			return []byte(`{"@context": ` + context + `, "@id": "#r", ` + head + more + `}`)
		}
		if got := recordDenial(readRecord(t, string(doc(""))), recordUse); got != "" {
			t.Fatalf("the plain record is denied for %q", got)
		}
		for _, more := range []string{
			`"expiry": "2020-01-01T00:00:00Z"`,
			`"dco:temporalConstraint": {"until": "2020-01-01T00:00:00Z"}`,
			`"dco:temporalConstraint": {"@set": [{"until": "2020-01-01T00:00:00Z"}]}`,
			`"dco:temporalConstraint": {"dco:endTime": "2020-01-01T00:00:00Z", "dco:endTime": "2030-01-01T00:00:00Z"}`,
			`"dco:processingCondition": {"@id": "relative"}`,
			`"dco:processingCondition": {"@id": "relative", "@type": "Relative"}`,
			`"dco:processingCondition": {"@id": "@future"}`,
			`"dco:processingCondition": {"@type": "https://a.b.example/x"}`,
			`"dco:processingCondition": {"@list": [{"@type": "dco:LocalProcessingOnly"}]}`,
			`"dco:processingCondition": "LocalProcessingOnly"`,
			`"other:processingCondition": {"@id": "other:Local"}`,
			`"@graph": {"@id": "#r", "dco:status": {"@id": "dco:Revoked"}}`,
			`"@included": {"@id": "#r", "dco:status": {"@id": "dco:Revoked"}}`,
			`"@included": {"@id": "dco:Revoked", "@reverse": {"dco:status": {"@id": "#r"}}}`,
			`"@included": {"@id": "#second", "@type": "dco:ConsentRecord"}`,
			`"@none": {"dco:status": {"@id": "dco:Revoked"}}`,
		} {
			for _, base := range []string{recordURL, ""} {
				if r, err := vocab.ParseRecord(doc(", "+more), base); err == nil && recordDenial(r, recordUse) == "" {
					t.Errorf("with the context %s and the base %q, this allows: %s", context, base, more)
				}
			}
		}
	}
}

func randomRecord(rng *rand.Rand) *vocab.Record {
	pieces := []string{"a", "Z", " ", `"`, `"""`, "'", `\`, "\n", "\r", "\t", "\x00", "\x7f", "é", "\u2028", "🏃", "> .", "#", "@en", "^^", `\u0041`}
	text := func() (s string) {
		for range rng.IntN(5) {
			s += pieces[rng.IntN(len(pieces))]
		}
		return s
	}
	some := func(f func() string) (out []string) {
		for range rng.IntN(4) {
			out = append(out, f())
		}
		return out
	}
	pick := func(from ...string) string { return from[rng.IntN(len(from))] }
	url := func() string {
		return "https://pod.example/" + pick("", "a", "a/", "é", "a%2Fb", "x.y~z", "a:b", "(1)")
	}
	iri := func() string {
		return pick("https://w3id.org/dpv#", vocab.Namespace, "urn:x:", "https://app.example/é#") + pick("A", "b-c", "1", "d.", "-e", "f/g")
	}
	when := func() time.Time {
		if rng.IntN(3) == 0 {
			return time.Time{}
		}
		return time.Unix(rng.Int64N(1<<35), rng.Int64N(2)*rng.Int64N(1e9)).In(time.FixedZone("", 900*(rng.IntN(96)-48)))
	}

	r := fullRecord()
	r.ID, r.Request, r.Granted = text(), text(), when().UTC()
	if rng.IntN(2) == 0 {
		r.Status, r.Withdrawn = vocab.Status(pick(string(vocab.Active), "", iri())), time.Time{}
	}
	terms := &r.Terms
	terms.Resources = some(url)
	terms.Patterns = some(func() string { return "https://pod.example/" + pick("*", "**", "a/*.ttl", "**/b") })
	terms.Modes, terms.Explicit = vocab.Mode(rng.IntN(8)), rng.IntN(2) == 0
	terms.Start, terms.End = when(), when()
	terms.Purposes, terms.Categories, terms.Conditions, terms.Delegation = nil, nil, nil, vocab.Delegation{}
	for range rng.IntN(4) {
		terms.Purposes = append(terms.Purposes, vocab.Purpose(iri()))
		terms.Categories = append(terms.Categories, vocab.Category(iri()))
		terms.Conditions = append(terms.Conditions, []vocab.Condition{
			vocab.LocalOnly(), vocab.Locations("x" + text()), vocab.Operations(vocab.Operation(iri())),
			vocab.Retention(time.Duration(1+rng.IntN(1e5)) * []time.Duration{time.Second, 24 * time.Hour}[rng.IntN(2)]),
			{Type: iri(), Values: some(func() string { return text() + "x" })},
		}[rng.IntN(5)])
	}
	if depth := rng.IntN(3); depth > 0 {
		terms.Delegation = vocab.Delegation{Depth: depth, Recipients: some(func() string { return url() + "#me" })}
	}
	d := &terms.Disclosure
	d.ControllerName, d.ControllerContact, d.SubjectName, d.SubjectContact = text(), text(), text(), text()
	d.Description, d.Jurisdiction = text(), text()
	return r
}

func TestRecordReadsBackAsItWasWritten(t *testing.T) {
	for seed := range uint64(500) {
		want := randomRecord(rand.New(rand.NewPCG(seed, 0)))
		doc := writeRecord(t, want)
		var err error
		if want.Terms, err = want.Terms.Normalize(); err != nil {
			t.Fatal(err)
		}
		got := readRecord(t, doc)
		if diff := diffRecords(want, got); diff != "" {
			t.Fatalf("seed %d (-want +got):\n%s", seed, diff)
		}
		if again := writeRecord(t, got); again != doc {
			t.Fatalf("seed %d: wrote\n%s\nand then\n%s", seed, doc, again)
		}
	}
}

func FuzzParseRecord(f *testing.F) {
	for _, doc := range recordFixtures(f) {
		f.Add(doc)
	}
	f.Add(activeRecordHead + `ex:n [ ex:m 1 ] ; dco:processingCondition [ a ex:C ; ex:p 2 ] .`)
	f.Fuzz(func(t *testing.T, doc string) {
		r, err := vocab.ParseRecord([]byte(doc), recordURL)
		if err != nil || len(doc) > 1<<14 {
			return
		}
		again := readRecord(t, writeRecord(t, r))
		again.IRI = r.IRI
		if diff := diffRecords(r, again); diff != "" {
			t.Errorf("rewriting changed the record:\n%s", diff)
		}
	})
}
