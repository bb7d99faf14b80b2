package vocab_test

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/solid-dco/dco/internal/encoding/rdf"
	"github.com/solid-dco/dco/internal/testkit/testenv"
	"github.com/solid-dco/dco/vocab"
)

const (
	recordURL = "https://pod.example/dco-consent/records/CR-1"

	// recordHead is six lines long, and leaves its last statement open.
	recordHead = `@prefix dco: <http://example.org/dco#> . @prefix ex: <http://example.org/> .
@prefix dpv: <https://w3id.org/dpv#> . @prefix rdfs: <http://www.w3.org/2000/01/rdf-schema#> .
<#record> a dco:ConsentRecord ;
  dco:dataSubject <https://pod.example/card#me> ;
  dco:dataController <https://app.example/#app> ;
  dco:resource <https://pod.example/a> ; dco:purpose dpv:Marketing ;
`
	activeRecordHead = recordHead + "dco:status dco:Active ; "
)

var (
	recordUse     = vocab.Use{Resource: "https://pod.example/a", Purpose: vocab.Marketing}
	recordUseTime = time.Date(2025, 6, 1, 0, 0, 0, 0, time.UTC)
)

func readRecord(t testing.TB, doc string) *vocab.Record {
	t.Helper()
	r, err := vocab.ParseRecord([]byte(doc), recordURL)
	if err != nil {
		t.Fatalf("%v in\n%s", err, doc)
	}
	return r
}

func writeRecord(t testing.TB, r *vocab.Record) string {
	t.Helper()
	data, err := r.Turtle()
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

// diffRecords compares field by field, as Terms.Equal would not.
func diffRecords(want, got *vocab.Record) string {
	type fields vocab.Terms
	return cmp.Diff(want, got, cmpopts.IgnoreFields(vocab.Record{}, "Terms"), cmpopts.IgnoreUnexported(vocab.Record{})) +
		cmp.Diff(fields(want.Terms), fields(got.Terms))
}

// recordDenial returns the reason why r denies use, or "" if it allows it.
func recordDenial(r *vocab.Record, use vocab.Use) vocab.Reason {
	if denial, ok := errors.AsType[*vocab.Denial](r.Decide(use, recordUseTime)); ok {
		return denial.Reason
	}
	return ""
}

func TestPaperRecordReadsAsPrinted(t *testing.T) {
	data := testenv.ReadShared(t, "paper", "record.ttl")
	if _, err := rdf.ParseTurtle(data, ""); err == nil {
		t.Error("the strict parser supplied xsd:")
	}
	want := &vocab.Record{IRI: "http://example.org/consent123", Status: vocab.Active, Terms: vocab.Terms{
		Subject:    "https://alice.pod.example/profile/card#me",
		Controller: "https://app.example/#controller",
		Resources:  []string{"https://alice.pod.example/health/fitness.ttl"},
		Modes:      vocab.Read,
		Purposes:   []vocab.Purpose{"http://example.org/FitnessAnalysis", vocab.ServiceProvision},
		Start:      time.Date(2025, 1, 1, 0, 0, 0, 0, time.UTC),
		End:        time.Date(2025, 12, 31, 23, 59, 59, 0, time.UTC),
		Conditions: []vocab.Condition{vocab.LocalOnly()},
	}}
	if diff := diffRecords(want, readRecord(t, string(data))); diff != "" {
		t.Errorf("(-want +got):\n%s", diff)
	}
}

func TestRecordRefusesWhatIsAmbiguous(t *testing.T) {
	const day1, day2 = `"2025-01-01T00:00:00Z"^^xsd:dateTime`, `"2025-01-02T00:00:00Z"^^xsd:dateTime`
	end := func(value string) string { return "dco:temporalConstraint [ dco:endTime " + value + " ]" }
	retain := func(value string) string {
		return `dco:processingCondition [ a dco:RetentionPeriod ; dco:maxRetention ` + value + ` ]`
	}
	for tail, want := range map[string]string{
		end(`"2025-01-01T00:00:00"^^xsd:dateTime`): `line 7: dco:endTime "2025-01-01T00:00:00" has no time zone`,
		end(`"2025-01-01"^^xsd:date`):              "line 7: dco:endTime must be an xsd:dateTime",
		end(`"2025-02-30T00:00:00Z"`):              "must be an xsd:dateTime",
		end(`"2025-01-01T24:00:01Z"`):              "must be an xsd:dateTime",
		end(`"0001-01-01T00:00:00Z"`):              "after the start of the year 1",
		end(`[]`):                                  "not a blank node",
		end(day1 + ",\n" + day2):                   "line 8: dco:endTime has two values",
		end(day1) + ";\n\n" + end(day2):            "line 9: dco:endTime has two values",
		end(day1 + "; ex:weekdays true"):           "the property <http://example.org/weekdays> of a time constraint is not understood",
		end(day1 + "; a ex:Blackout"):              "the type <http://example.org/Blackout> of a time constraint",
		end(day1 + "; dco:starttime " + day1):      "dco:starttime of a time constraint is not understood",

		"dco:temporalConstraint <https://else.example/#when>": "has no dco:startTime or dco:endTime in this document",
		"dco:temporalConstraint " + day1:                      "must be a node",
		"dco:temporalConstraint <#record>":                    "leads back to the record",

		"dco:dataSubject <https://bob.example/#me>":    "line 7: dco:dataSubject has two values",
		"dco:dataController <https://bob.example/#me>": "line 7: dco:dataController has two values",
		`dco:purpose "Marketing"`:                      `dco:purpose must be an IRI, not "Marketing"`,
		"dco:resource ( <a> <b> )":                     "dco:resource must be an IRI",
		"dco:resource <mailto:a@pod.example>":          "mailto:a@pod.example",
		"dco:resourcePattern <a*>":                     "must be a string",
		"dco:accessMode ex:Control":                    "must be acl:Read, acl:Append or acl:Write",
		"dco:explicitConsent true, false":              "dco:explicitConsent has two values",
		`dco:explicitConsent "yes"`:                    "must be true or false",
		`dco:consentID "a", "b"`:                       "dco:consentID has two values",
		`dco:status "Revoked"`:                         "dco:status must be an IRI",

		"dco:processingCondition []":                         "a processing condition has no type",
		"dco:processingCondition dco:RetentionPeriod":        "has no dco:maxRetention",
		"dco:processingCondition [a dco:PermittedLocations]": "at least one permitted value",
		retain(`"P1Y"`):              "give it in days",
		retain(`"P1D", "P2D"`):       "dco:maxRetention has two values",
		retain(`"-P1D"`):             "must be an xsd:duration",
		retain(`"PT0.5S"`):           "must be an xsd:duration",
		retain(`"PT1M1H"`):           "must be an xsd:duration",
		retain(`"P9999999D"`):        "must be an xsd:duration",
		retain(`"P99999999999999D"`): "must be an xsd:duration",
		retain(`30`):                 "must be an xsd:duration",
		retain(`"PT0S"`):             "positive period",

		"dco:delegation dco:NoDelegation, [ dco:maxDepth 1 ]":                   "dco:delegation has two values",
		"dco:delegation [ dco:maxDepth 1, 2 ]":                                  "dco:maxDepth has two values",
		"dco:delegation [ dco:maxDepth -1 ]":                                    "a whole number from 0 up",
		"dco:delegation [ dco:maxDepth 1 ; ex:onlyIn ex:EU ]":                   "of a delegation rule is not understood",
		"dco:delegation [ a dco:NoDelegation; dco:maxDepth 1 ]":                 "yet allows delegation",
		"dco:delegation dco:Anyone":                                             "has no dco:maxDepth or dco:permittedRecipient",
		"dco:delegation _:n ; dco:processingCondition _:n . _:n dco:maxDepth 1": "the value of both",

		". <#other> a dco:ConsentRecord":        "line 7: a document holds one record, and this has two",
		". <#recrd> dco:status dco:Revoked":     "line 7: dco:status <http://example.org/dco#Revoked> is said of",
		". <#when> dco:endTime " + day1:         "which is not the record or one of its constraints",
		"ex:also [ a dco:LocalProcessingOnly ]": "which is not the record or one of its constraints",
		"foaf:name 'x'":                         `line 7: the prefix "foaf:" is not declared`,
	} {
		_, err := vocab.ParseRecord([]byte(activeRecordHead+tail+" ."), recordURL)
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s\n got %v\nwant %s", tail, err, want)
		}
	}
}

func TestRecordNeedsItsNodeAndParties(t *testing.T) {
	for doc, want := range map[string]string{
		"": "nothing in the document has the type",
		strings.Replace(recordHead, "dco:dataSubject", "ex:about", 1) + ".": "no dco:dataSubject",
		strings.Replace(recordHead, "dco:dataController", "ex:to", 1) + ".": "no dco:dataController",
		recordHead + "dco:purpose <Other> .":                                "must be an absolute IRI",
		recordHead + "." + strings.Repeat(" ", 1<<20):                       "over the limit of 1 MiB",
	} {
		if _, err := vocab.ParseRecord([]byte(doc), ""); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestRecordAllowsOnlyWhenActiveAndUnderstood(t *testing.T) {
	const active = "dco:status dco:Active ; "
	const gc = "https://w3id.org/GConsent#"
	for tail, want := range map[string]vocab.Reason{
		active: "",
		active + `rdfs:label "mine" ; a ex:Favourite ; ex:seenBy [ ex:name "x" ]`: "",
		active + "dpv:hasConsentStatus dpv:ConsentGiven":                          "",
		active + ". <https://pod.example/card#me> dco:subjectInbox <inbox/>":      "",

		"":                                      vocab.ReasonStatus,
		"dco:status ex:Paused":                  vocab.ReasonStatus,
		"dco:status dco:Active, ex:Paused":      vocab.ReasonStatus,
		"dco:status ex:Paused, dco:Active":      vocab.ReasonStatus,
		"dpv:hasConsentStatus dpv:ConsentGiven": vocab.ReasonStatus,

		"dco:status dco:Active, dco:Revoked":                                vocab.ReasonWithdrawn,
		"dco:status dco:Revoked, dco:Active, dco:Paused":                    vocab.ReasonWithdrawn,
		"dco:status dpv:ConsentWithdrawn":                                   vocab.ReasonWithdrawn,
		"dco:status dco:Revoked ; dco:revokedBy ex:me":                      vocab.ReasonWithdrawn,
		active + "a dco:Revoked":                                            vocab.ReasonWithdrawn,
		active + `dco:withdrawnAt "2030-01-01T00:00:00Z"`:                   vocab.ReasonWithdrawn,
		active + "dpv:hasConsentStatus dpv:ConsentWithdrawn":                vocab.ReasonWithdrawn,
		active + "<" + gc + "hasStatus> <" + gc + "ConsentStatusWithdrawn>": vocab.ReasonWithdrawn,

		active + "dco:processingCondition [ a ex:Audited ]":                      vocab.ReasonCondition,
		active + "dco:processingCondition <https://else.example/#terms>":         vocab.ReasonCondition,
		active + "dco:maxUses 3":                                                 vocab.ReasonCondition,
		active + `dco:endTime "2020-01-01T00:00:00Z"`:                            vocab.ReasonCondition,
		active + `dco:TemporalConstraint [ dco:endTime "2020-01-01T00:00:00Z" ]`: vocab.ReasonCondition,
		active + "<https://example.org/dco#status> ex:Off":                       vocab.ReasonCondition,
		active + "ex:temporalConstraint []":                                      vocab.ReasonCondition,
		active + "ex:only dco:LocalProcessingOnly":                               vocab.ReasonCondition,
		active + "<http://www.w3.org/ns/odrl/2/constraint> []":                   vocab.ReasonCondition,
		active + "dpv:hasConsentStatus dpv:ConsentExpired":                       vocab.ReasonCondition,
		active + "a dco:DraftRecord":                                             vocab.ReasonCondition,
	} {
		first := readRecord(t, recordHead+tail+" .")
		again := readRecord(t, writeRecord(t, first))
		if diff := diffRecords(first, again); diff != "" {
			t.Errorf("%s changed on rewriting:\n%s", tail, diff)
		}
		for _, r := range []*vocab.Record{first, again} {
			if got := recordDenial(r, recordUse); got != want {
				t.Errorf("%s: denied for %q, want %q", tail, got, want)
			}
			if want == vocab.ReasonCondition && r.Terms.Allows(recordUse, recordUseTime) {
				t.Errorf("%s: the terms alone allow the use", tail)
			}
		}
	}
}

func TestRecordConditionWithAnUnknownParameterCannotBeMet(t *testing.T) {
	use := recordUse
	use.Meets = []vocab.Condition{vocab.LocalOnly(), {Type: "http://example.org/Sampled"}}
	for node, want := range map[string]vocab.Reason{
		`a ex:Sampled ; rdfs:label "sampled"`:                            "",
		`a ex:Sampled, dco:LocalProcessingOnly, dco:ProcessingCondition`: "",
		`a ex:Sampled, ex:Other`:                                         vocab.ReasonCondition,
		`a ex:Sampled ; ex:rate 0.1`:                                     vocab.ReasonCondition,
		`a ex:Sampled ; dco:maxRetention "P1D"`:                          vocab.ReasonCondition,
		`a dco:LocalProcessingOnly ; ex:device [ ex:kind "phone" ]`:      vocab.ReasonCondition,
	} {
		r := readRecord(t, activeRecordHead+"dco:processingCondition [ "+node+" ] .")
		if got := recordDenial(r, use); got != want || r.Terms.Allows(use, recordUseTime) != (want == "") {
			t.Errorf("%s: denied for %q, want %q", node, got, want)
		}
	}
}

func TestRecordDeniesAUseThatClaimsToMeetWhatIsUnread(t *testing.T) {
	r := readRecord(t, activeRecordHead+"dco:maxUses 3 .")
	use := recordUse
	use.Meets = r.Terms.Conditions
	if err := r.Decide(use, recordUseTime); err == nil || !strings.Contains(err.Error(), "not understood: dco:maxUses") {
		t.Errorf("got %v", err)
	}
}

func TestRecordDenialNamesTheConsent(t *testing.T) {
	r := readRecord(t, activeRecordHead+`dco:consentID "CR-1" .`)
	got, _ := errors.AsType[*vocab.Denial](r.Decide(vocab.Use{Resource: recordUse.Resource, Purpose: vocab.ServiceProvision}, recordUseTime))
	if got == nil || got.Consent != "CR-1" || got.Reason != vocab.ReasonPurpose {
		t.Errorf("got %+v", got)
	}
}

func TestRecordKeepsOtherStatementsOnRewrite(t *testing.T) {
	r := readRecord(t, strings.Replace(activeRecordHead, "<#record>", "_:r", 1)+`
		dpv:hasConsentStatus dpv:ConsentGiven ;
		ex:note "Für die Ärztin"@de, [ ex:by ex:me ] ;
		dco:temporalConstraint [ dco:endTime "2030-01-01T00:00:00Z" ; rdfs:comment "five years" ] ;
		dco:processingCondition [ a ex:Sampled ; ex:rate 0.1 ] .
		ex:index ex:lists _:r .`)
	r.Status, r.Withdrawn = vocab.Revoked, recordUseTime
	const want = `<#record> a dco:ConsentRecord ;
    dco:status dco:Revoked ;
    dco:withdrawnAt "2025-06-01T00:00:00Z"^^xsd:dateTime ;
    dco:dataSubject <https://pod.example/card#me> ;
    dco:dataController <https://app.example/#app> ;
    dco:resource <https://pod.example/a> ;
    dco:accessMode acl:Read ;
    dco:purpose dpv:Marketing ;
    dco:temporalConstraint [
        a dco:TimeConstraint ;
        <http://www.w3.org/2000/01/rdf-schema#comment> "five years" ;
        dco:endTime "2030-01-01T00:00:00Z"^^xsd:dateTime
    ] ;
    dco:delegation dco:NoDelegation ;
    dpv:hasConsentStatus dpv:ConsentWithdrawn ;
    <http://example.org/note> "Für die Ärztin"@de, [
        <http://example.org/by> <http://example.org/me>
    ] ;
    dco:processingCondition [
        a <http://example.org/Sampled> ;
        <http://example.org/rate> "0.1"^^xsd:decimal
    ] .

<http://example.org/index> <http://example.org/lists> <#record> .
`
	_, got, _ := strings.Cut(writeRecord(t, r), "\n\n")
	if diff := cmp.Diff(want, got); diff != "" {
		t.Errorf("(-want +got):\n%s", diff)
	}
}

func TestRecordIsNotWrittenIfItCouldNotBeRead(t *testing.T) {
	for name, breakRecord := range map[string]func(*vocab.Record){
		"no subject":        func(r *vocab.Record) { r.Terms.Subject = "" },
		"markup in the IRI": func(r *vocab.Record) { r.IRI = "https://x.example/> a <https://x.example/" },
		"a relative status": func(r *vocab.Record) { r.Status = "Active" },
		"a far-off time":    func(r *vocab.Record) { r.Granted = time.Date(12000, 1, 1, 0, 0, 0, 0, time.UTC) },
		"too large":         func(r *vocab.Record) { r.Terms.Disclosure.Description = strings.Repeat("x", 1<<20) },
	} {
		r := readRecord(t, activeRecordHead+".")
		breakRecord(r)
		if data, err := r.Turtle(); err == nil || data != nil {
			t.Errorf("%s: got %d bytes and the error %v", name, len(data), err)
		}
	}
}
