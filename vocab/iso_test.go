package vocab_test

import (
	"os"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/solid-dco/dco/internal/encoding/podurl"
	"github.com/solid-dco/dco/internal/encoding/rdf"
	"github.com/solid-dco/dco/internal/testkit/testenv"
	"github.com/solid-dco/dco/vocab"
)

const isoRecordURL = podRoot + podurl.RecordsPath + "CR-7"

// disclosedRecord returns a record with every field that an ISO export requires.
func disclosedRecord(edits ...edit) *vocab.Record {
	terms := healthTerms(covering("health/", "photos/*.jpg"), inCategories(vocab.DataHealth), withExplicit, requiring(
		vocab.Retention(60*oneDay), vocab.Retention(30*oneDay), vocab.Locations("IE", "DE"), vocab.Locations("IE", "FR"),
		vocab.Operations(vocab.OpAnalyse), vocab.Condition{Type: encrypted, Values: []string{"aes"}}))
	terms.Disclosure = vocab.Disclosure{
		ControllerName: `Example "App" <Ltd>`, SubjectName: "Alice",
		ControllerContact: "privacy@app.example\r\nhttps://app.example/contact\r\ntel:+353-0\r\n1 Example Street\r\nDublin\r\n",
		Description:       "Weekly summary", NoticeURL: "https://app.example/privacy", Language: "en", Jurisdiction: "IE",
	}
	for _, e := range edits {
		e(&terms)
	}
	return &vocab.Record{IRI: isoRecordURL + "#record", ID: "CR-7", Terms: terms, Status: vocab.Active, Granted: yearStart}
}

var isoPrefixes = strings.NewReplacer(
	"dpv:", "https://w3id.org/dpv#", "dct:", "http://purl.org/dc/terms/", "schema:", "https://schema.org/",
	"rdf:", "http://www.w3.org/1999/02/22-rdf-syntax-ns#", "dco:", vocab.Namespace)

// checkExport parses doc as lossless JSON-LD. Each key of want is a path of
// properties from the node of the given class, and its value lists the values at
// the end of that path, joined by "|".
func checkExport(t *testing.T, doc []byte, class string, want map[string]string) {
	t.Helper()
	g, err := rdf.Options{Lossless: true}.Parse(doc)
	if err != nil {
		t.Fatalf("%v in:\n%s", err, doc)
	}
	for path, values := range want {
		nodes := g.Subjects(rdf.Type, rdf.IRI(isoPrefixes.Replace(class)))
		for property := range strings.FieldsSeq(isoPrefixes.Replace(path)) {
			var next []rdf.Term
			for _, n := range nodes {
				next = append(next, g.Objects(n, property)...)
			}
			nodes = next
		}
		var got []string
		for _, n := range nodes {
			got = append(got, n.Value)
		}
		if strings.Join(got, "|") != isoPrefixes.Replace(values) {
			t.Errorf("%s is %q, want %s", path, got, values)
		}
	}
}

func TestISORecordHasEveryRequiredField(t *testing.T) {
	doc, missing, err := disclosedRecord().ISORecord()
	if err != nil || missing != nil {
		t.Fatal(missing, err)
	}
	const process, controller = "dpv:hasProcess ", "dpv:hasProcess dpv:hasDataController "
	checkExport(t, doc, "dpv:ConsentRecord", map[string]string{
		"dct:conformsTo":                  "https://w3id.org/dpv/schema/dpv-27560#record",
		"dpv:hasIdentifier":               "CR-7",
		"dpv:hasDataSubject dpv:hasName":  "Alice",
		"dpv:hasNotice":                   "https://app.example/privacy",
		"dpv:hasNotice dct:language":      "en",
		"dpv:hasEntity dpv:hasIdentifier": subjectID + "|" + appID,
		"dpv:hasEntity rdf:type":          "dpv:DataSubject|dpv:DataController",

		process + "dpv:hasPurpose":                                      "dpv:ServiceProvision",
		process + "dpv:hasPersonalData":                                 string(vocab.DataHealth),
		process + "dpv:hasPersonalData rdf:type":                        "dpv:PersonalData|dpv:SpecialCategoryPersonalData",
		process + "dpv:hasProcessing":                                   "dpv:Analyse",
		process + "dpv:hasStorageCondition dpv:hasLocation dpv:hasName": "IE",
		process + "dpv:hasStorageCondition dpv:hasDuration rdf:value":   "P30D",
		process + "dpv:hasRecipient":                                    appID,
		process + "dpv:hasConsentControl dpv:isExercisedAt":             isoRecordURL,
		process + "dpv:hasRight dpv:isExercisedAt":                      isoRecordURL,
		process + "dpv:hasJurisdiction":                                 "IE",

		process + "dco:resource":                               podRoot + "health/",
		process + "dco:resourcePattern":                        podRoot + "photos/*.jpg",
		process + "dco:accessMode":                             "http://www.w3.org/ns/auth/acl#Read",
		process + "dco:temporalConstraint dco:startTime":       "2025-01-01T00:00:00Z",
		process + "dco:processingCondition dco:permittedValue": "DE|IE|FR|IE|dpv:Analyse|aes",
		process + "dco:delegation":                             "dco:NoDelegation",

		controller + "dpv:hasName":                              `Example "App" <Ltd>`,
		controller + "schema:contactPoint schema:email":         "privacy@app.example",
		controller + "schema:contactPoint schema:url":           "https://app.example/contact",
		controller + "schema:contactPoint schema:telephone":     "+353-0",
		controller + "schema:contactPoint schema:streetAddress": "1 Example Street, Dublin",

		"dpv:hasConsentStatus rdf:type":                  "dpv:ConsentGiven",
		"dpv:hasConsentStatus dpv:hasLegalBasis":         "dpv:ExplicitlyExpressedConsent",
		"dpv:hasConsentStatus dpv:isIndicatedBy":         subjectID,
		"dpv:hasConsentStatus dpv:isIndicatedAtTime":     "2025-01-01T00:00:00Z",
		"dpv:hasConsentStatus dpv:hasDuration rdf:value": "2025-12-31T23:59:59Z",
	})
}

func TestISOReceiptWrapsAWithdrawnRecord(t *testing.T) {
	record := disclosedRecord(delegable(2))
	record.Status, record.Withdrawn = vocab.Revoked, midYear
	doc, missing, err := record.ISOReceipt(yearEnd.In(time.FixedZone("", 3600)))
	if err != nil || missing != nil {
		t.Fatal(missing, err)
	}
	const in = "dpv:hasRecordOfActivity "
	checkExport(t, doc, "dpv:ConsentReceipt", map[string]string{
		"dct:conformsTo":                     "https://w3id.org/dpv/schema/dpv-27560#receipt",
		"dpv:hasIdentifier":                  "CR-7",
		"dct:created":                        "2025-12-31T23:59:59Z",
		in + "dpv:hasConsentStatus rdf:type": "dpv:ConsentGiven|dpv:ConsentWithdrawn",
		in + "dpv:hasConsentStatus dpv:isIndicatedAtTime": "2025-01-01T00:00:00Z|2025-07-01T12:00:00Z",
		in + "dpv:hasProcess dpv:hasRecipient":            appID + "|dpv:ThirdParty",
		in + "dpv:hasProcess dco:delegation dco:maxDepth": "2",
	})
}

func TestISOExportNamesWhatThePapersRecordLacks(t *testing.T) {
	data, err := os.ReadFile(testenv.Shared(t, "paper", "record.ttl"))
	if err != nil {
		t.Fatal(err)
	}
	record, err := vocab.ParseRecord(data, "")
	if err != nil {
		t.Fatal(err)
	}
	doc, missing, err := record.ISOReceipt(time.Time{})
	want := []string{
		"privacy notice", "notice language", "personal data category", "jurisdiction", "retention period", "subject name",
		"controller name", "controller contact", "controller postal address", "time of consent", "receipt creation time",
	}
	if diff := cmp.Diff(want, missing); err != nil || diff != "" {
		t.Fatalf("%v (-want +got):\n%s", err, diff)
	}
	checkExport(t, doc, "dpv:ConsentRecord", map[string]string{
		"dpv:hasIdentifier":                                      "http://example.org/consent123",
		"dpv:hasNotice":                                          "",
		"dpv:hasEntity dpv:hasName":                              "",
		"dpv:hasConsentStatus dpv:isIndicatedAtTime":             "",
		"dpv:hasProcess dpv:hasStorageCondition dpv:hasLocation": "dpv:LocalLocation",
	})
}

func TestISOExportNeverCallsADoubtfulConsentGiven(t *testing.T) {
	paused := disclosedRecord()
	paused.Status = vocab.Namespace + "Paused"
	for lacks, record := range map[string]*vocab.Record{
		"consent status":    paused,
		"explicit consent":  disclosedRecord(func(t *vocab.Terms) { t.Explicit = false }),
		"record identifier": {},
	} {
		doc, missing, err := record.ISORecord()
		if err != nil || len(missing) == 0 || missing[0] != lacks {
			t.Fatalf("%s: %v, %v", lacks, missing, err)
		}
		checkExport(t, doc, "dpv:ConsentRecord", map[string]string{"dpv:hasConsentStatus rdf:type": "dpv:ConsentUnknown"})
	}
}

func TestISOExportRefusesWhatItWouldMisstate(t *testing.T) {
	_, _, err := disclosedRecord(forPurposes("dpv:Marketing")).ISORecord()
	wantError(t, "a prefixed name", err, "prefixed name")

	data, err := disclosedRecord().Turtle()
	if err != nil {
		t.Fatal(err)
	}
	data = append(data, "<"+isoRecordURL+"#record> <"+vocab.Namespace+"maxUses> 3 ."...)
	record, err := vocab.ParseRecord(data, isoRecordURL)
	if err != nil {
		t.Fatal(err)
	}
	_, _, err = record.ISORecord()
	wantError(t, "an unknown restriction", err, "maxUses")
}
