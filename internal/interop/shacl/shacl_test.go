package shacl

import (
	"bytes"
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/solid-dco/dco/internal/encoding/rdf"
	"github.com/solid-dco/dco/internal/interop/rig"
	"github.com/solid-dco/dco/internal/testkit/testenv"
	"github.com/solid-dco/dco/vocab"
)

func TestMain(m *testing.M) { rig.Main(m) }

const recordURL = "https://pod.example/dco-consent/records/CR-1"

type document struct {
	Text string `json:"text"`
	Base string `json:"base"`
}

type result struct {
	NTriples   string
	Violations []string
}

// runValidator runs check.mjs, and returns one result for each document.
func runValidator(t *testing.T, shapes []byte, documents []document) []result {
	t.Helper()
	input, err := json.Marshal(map[string]any{"shapes": string(shapes), "documents": documents})
	if err != nil {
		t.Fatal(err)
	}
	cmd := exec.CommandContext(t.Context(), "node", "check.mjs")
	cmd.Stdin, cmd.Stderr = bytes.NewReader(input), t.Output()
	output, err := cmd.Output()
	if err != nil {
		t.Fatalf("node check.mjs: %v (has npm ci been run in %s?)", err, rig.Dir())
	}
	var results []result
	if err := json.Unmarshal(output, &results); err != nil || len(results) != len(documents) {
		t.Fatalf("got %d results for %d documents: %v", len(results), len(documents), err)
	}
	return results
}

func parse(t *testing.T, text []byte, base string) *vocab.Record {
	t.Helper()
	r, err := vocab.ParseRecord(text, base)
	if err != nil {
		t.Fatalf("%v in\n%s", err, text)
	}
	return r
}

// recordTurtle applies change to the record that uses every field, and returns it
// as Turtle.
func recordTurtle(t *testing.T, change func(*vocab.Record)) string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(testenv.Root(t), "vocab", "testdata", "records", "v1.ttl"))
	if err != nil {
		t.Fatal(err)
	}
	r := parse(t, text, recordURL)
	change(r)
	if text, err = r.Turtle(); err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func unchanged(*vocab.Record) {}

func setTextThatNeedsEscapes(r *vocab.Record) {
	r.Terms.Disclosure.Description = "\"\"\" ' \\ \\u0041 \r\n\t\x00\x1b\x7f \u2028 🏃 > . # <urn:a>"
}

func TestValidatorAcceptsOurRecords(t *testing.T) {
	documents := []document{{"@prefix xsd: <" + rdf.XSD + "> .\n" + string(testenv.ReadShared(t, "paper", "record.ttl")), recordURL}}
	for _, change := range []func(*vocab.Record){
		unchanged,
		setTextThatNeedsEscapes,
		func(r *vocab.Record) { r.Status, r.Withdrawn = vocab.Active, time.Time{} },
		func(r *vocab.Record) { r.Terms.Resources, r.Terms.Start = nil, time.Time{} },
		func(r *vocab.Record) { r.Terms.Start = r.Terms.End },
		func(r *vocab.Record) { r.Terms.End = r.Terms.End.Add(time.Nanosecond) },
		func(r *vocab.Record) { r.Terms.Modes, r.Terms.Delegation = vocab.Write, vocab.Delegation{Depth: 3} },
		func(r *vocab.Record) {
			r.Terms.Delegation = vocab.Delegation{}
			r.Terms.Conditions = []vocab.Condition{
				vocab.LocalOnly(), vocab.Retention(90 * time.Second), {Type: "urn:x:own", Values: []string{"a"}},
			}
		},
		func(r *vocab.Record) {
			t := r.Terms
			*r = vocab.Record{Status: vocab.Active, Terms: vocab.Terms{
				Subject: t.Subject, Controller: t.Controller, Resources: t.Resources, Purposes: t.Purposes,
			}}
		},
	} {
		documents = append(documents, document{recordTurtle(t, change), recordURL})
	}
	for i, got := range runValidator(t, vocab.Shapes(), documents) {
		text := documents[i].Text
		if len(got.Violations) > 0 {
			t.Errorf("%q in\n%s", got.Violations, text)
		}
		checkSameRecord(t, parse(t, []byte(text), recordURL), parse(t, []byte(got.NTriples), ""))
	}
}

func checkSameRecord(t *testing.T, want, got *vocab.Record) {
	t.Helper()
	wantText, err := want.Turtle()
	if err != nil {
		t.Fatal(err)
	}
	if gotText, err := got.Turtle(); err != nil || !bytes.Equal(gotText, wantText) {
		t.Errorf("got %v and\n%s\nwant\n%s", err, gotText, wantText)
	}
}

func TestValidatorRejectsBrokenRecords(t *testing.T) {
	const end = `"2025-12-31T23:59:59Z"^^xsd:dateTime`
	cases := []struct{ old, new, want string }{
		{"dco:status dco:Revoked ;", "", "#status"},
		{"dco:Revoked", "dco:Revoked, dco:Active", "#status"},
		{"dco:Revoked", "dco:Paused", "#status"},
		{"dco:Revoked", "dco:Active", "#NodeConstraintComponent"},
		{"dco:dataSubject", "dco:dataSubject <https://other.example/#me>,", "#dataSubject"},
		{"dco:dataController", "<urn:x:other>", "#dataController"},
		{"dco:resource <", "dco:resource 'text', <", "#resource"},
		{"dco:resource", "dco:gone", "#NodeConstraintComponent"},
		{`"https://pod.example/runs/*.gpx"`, `"*.gpx"`, "#resourcePattern"},
		{"dco:purpose", "<urn:x:other>", "#purpose"},
		{"dpv:ServiceProvision", `"ServiceProvision"`, "#purpose"},
		{"acl:Append", "acl:Control", "#accessMode"},
		{"dco:explicitConsent true", `dco:explicitConsent "yes"`, "#explicitConsent"},
		{"23:59:59Z", "23:59:59", "#temporalConstraint"},
		{"2025-12-31", "2024-12-31", "#temporalConstraint"},
		{end, end + `, "2026-01-01T00:00:00Z"^^xsd:dateTime`, "#temporalConstraint"},
		{"dco:endTime", "dco:endtime", "#temporalConstraint"},
		{"P30D", "P1Y", "#maxRetention"},
		{"P30D", "P0D", "#maxRetention"},
		{"dco:permittedValue", "<http://www.w3.org/2000/01/rdf-schema#label>", "#permittedValue"},
		{"a <https://app.example/terms#Audited>", "", "#processingCondition"},
		{"a <https://app.example/terms#Audited>", "a <urn:x:own> ; <urn:x:rate> 1", "#processingCondition"},
		{"<https://app.example/terms#Audited>", "dco:LocalProcessingOnly", "#NodeConstraintComponent"},
		{"dco:maxDepth 1", "dco:maxDepth 0", "#delegation"},
		{"dco:delegation", "dco:delegation dco:NoDelegation,", "#delegation"},
	}
	good := recordTurtle(t, unchanged)
	var documents []document
	for _, c := range cases {
		documents = append(documents, document{strings.ReplaceAll(good, c.old, c.new), recordURL})
	}
	for i, got := range runValidator(t, vocab.Shapes(), documents) {
		if c := cases[i]; !strings.Contains(strings.Join(got.Violations, "\n"), c.want) {
			t.Errorf("with %s as %s: got %q, want a violation at %s", c.old, c.new, got.Violations, c.want)
		}
	}
}
