package main

import (
	"bytes"
	"crypto"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/solid-dco/dco/internal/testkit/testenv"
	"github.com/solid-dco/dco/receipt"
	"github.com/solid-dco/dco/vocab"
)

func Example() {
	run(strings.Fields(`-resource https://pod.example/runs/1.gpx -purpose dpv:ServiceProvision
		-at 2025-06-01T12:00:00Z -meets dco:LocalProcessingOnly -meets dco:RetentionPeriod=P7D
		testdata/record.ttl`), os.Stdout, os.Stderr)
	// Output:
	// {
	//   "kind": "record",
	//   "id": "CR-1",
	//   "status": "http://example.org/dco#Active",
	//   "terms": {
	//     "subject": "https://pod.example/card#me",
	//     "controller": "https://app.example/#app",
	//     "resources": [
	//       "https://pod.example/runs/"
	//     ],
	//     "modes": [
	//       "read"
	//     ],
	//     "purposes": [
	//       "https://w3id.org/dpv#ServiceProvision"
	//     ],
	//     "end": "2025-12-31T23:59:59Z",
	//     "conditions": [
	//       {
	//         "type": "http://example.org/dco#LocalProcessingOnly"
	//       },
	//       {
	//         "type": "http://example.org/dco#RetentionPeriod",
	//         "retention": "P30D"
	//       }
	//     ],
	//     "delegation": {
	//       "depth": 0
	//     }
	//   },
	//   "decision": "allowed"
	// }
}

// expect runs the command and checks its exit code, and that want is in what
// it prints. It returns the standard output.
func expect(t *testing.T, code int, want string, flags string, files ...string) string {
	t.Helper()
	var stdout, stderr strings.Builder
	got := run(append(strings.Fields(flags), files...), &stdout, &stderr)
	if got != code || !strings.Contains(stdout.String()+stderr.String(), want) {
		t.Errorf("inspect %s %s: exit %d, want %d with %s:\n%s%s", flags, files, got, code, want, &stdout, &stderr)
	}
	if (stderr.Len() == 0) != (got == exitFine) || (stdout.Len() == 0) != (got == exitUsage) {
		t.Errorf("inspect %s %s: exit %d with the output %q and the error %q", flags, files, got, &stdout, &stderr)
	}
	return stdout.String()
}

func save(t *testing.T, data []byte) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "file")
	if err := os.WriteFile(path, data, 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestDecidesAUse(t *testing.T) {
	const (
		what  = "-resource https://pod.example/runs/1.gpx -purpose ServiceProvision "
		when  = "-at 2025-12-31T23:59:59Z "
		meets = "-meets http://example.org/dco#LocalProcessingOnly -meets RetentionPeriod=PT720H "
	)
	expect(t, exitFine, `"decision": "allowed"`, what+when+meets, "testdata/record.ttl")
	for flags, reason := range map[string]string{
		what + meets: "expired",
		what + when:  "condition",
		what + when + meets + "-meets RetentionPeriod=P31D":                                "condition",
		what + when + meets + "-mode write":                                                "mode",
		when + meets + "-resource https://pod.example/runs/../a -purpose ServiceProvision": "resource",
		when + meets + "-resource https://pod.example/runs/ -purpose dpv:Marketing":        "purpose",
	} {
		expect(t, exitRefused, `"reason": "`+reason+`"`, flags, "testdata/record.ttl")
	}
}

func TestMeetsTakesValues(t *testing.T) {
	record, err := (&vocab.Record{Status: vocab.Active, Terms: vocab.Terms{
		Subject: "https://pod.example/#me", Controller: "https://app.example/#app",
		Resources: []string{"https://pod.example/a"}, Purposes: []vocab.Purpose{vocab.Marketing},
		Conditions: []vocab.Condition{
			vocab.Locations("DE", "IE"), vocab.Operations(vocab.OpAnalyse),
			{Type: "https://app.example/?rule=7", Values: []string{"k=5"}},
		},
	}}).Turtle()
	if err != nil {
		t.Fatal(err)
	}
	const use = "-resource https://pod.example/a -purpose dpv:Marketing -meets PermittedOperations=dpv:Analyse " +
		"-meets https://app.example/?rule=7=k=5 -meets PermittedLocations=DE -meets PermittedLocations="
	expect(t, exitFine, "allowed", use+"IE", save(t, record))
	expect(t, exitRefused, "denied", use+"US", save(t, record))
}

func TestRefusesBadUsageAndUnreadableInput(t *testing.T) {
	const use, record = "-resource https://pod.example/a -purpose Marketing ", " testdata/record.ttl"
	for args, want := range map[string]string{
		"":                                         "give one file",
		record + " -at now":                        "after the flags",
		"-unknown" + record:                        "-unknown",
		"-resource https://a.example/" + record:    "both -resource and -purpose",
		"-meets LocalProcessingOnly" + record:      "both -resource and -purpose",
		use + "-purpose Other" + record:            "give it once",
		use + "-mode delete" + record:              "unknown access mode",
		use + "-at 2025-06-01T12:00:00" + record:   "zone",
		use + "-meets RetentionPeriod=30" + record: "xsd:duration",
		"-keys=" + record:                          "with a value",
		"-keys" + record + record:                  "is a record, which is not signed",
		"testdata/absent":                          "testdata/absent",
		"testdata":                                 "testdata",
	} {
		expect(t, exitUsage, want, args)
	}
	for content, want := range map[string]string{
		"": "is empty",
		`{"@context": "https://example.org/dco/v1", "type": "Record", "consentReceiptID": "CR-1"}`: "nothing in the document has the type",
		"\n\n<a> <b> .":                "line 3",
		"{\n\"proof\": ":               "line 2",
		"<a> <b> 'caf\xe9' .":          "save the document as UTF-8",
		`{"consentReceiptID": "CR-1"}`: "malformed",
		strings.Repeat(" ", 9<<20):     "over the limit",
	} {
		expect(t, exitUsage, want, "", save(t, []byte(content)))
	}
	expect(t, exitFine, "IRI=VALUE", "-h")
}

func TestPrintsTheSameForEverySpelling(t *testing.T) {
	dir := filepath.Join(testenv.Root(t), "vocab", "testdata", "records")
	want := expect(t, exitFine, `"withdrawn": "2025-07-01T00:00:00Z"`, "", filepath.Join(dir, "v1.ttl"))
	for _, name := range []string{"compacted.jsonld", "flattened.jsonld", "expanded-split.jsonld"} {
		if diff := cmp.Diff(want, expect(t, exitFine, "record", "", filepath.Join(dir, name))); diff != "" {
			t.Errorf("%s (-want +got):\n%s", name, diff)
		}
	}
}

func newProfile(t *testing.T, webID string) (key crypto.Signer, path string) {
	t.Helper()
	key, err := receipt.GenerateKey()
	if err != nil {
		t.Fatal(err)
	}
	profile, err := receipt.KeyTurtle(webID, key.Public())
	if err != nil {
		t.Fatal(err)
	}
	return key, save(t, profile)
}

func TestVerifiesAReceipt(t *testing.T) {
	const subject = "https://pod.example/card#me"
	key, profile := newProfile(t, subject)
	_, otherProfile := newProfile(t, subject)
	signed, err := receipt.Issue(receipt.Receipt{
		Record: "https://pod.example/dco-consent/records/CR-1",
		Issued: time.Date(2025, 1, 1, 0, 0, 0, 0, time.UTC),
		Terms: vocab.Terms{
			Subject: subject, Controller: "https://app.example/#app",
			Resources: []string{"https://pod.example/steps"}, Purposes: []vocab.Purpose{vocab.Marketing},
		},
	}, key)
	if err != nil {
		t.Fatal(err)
	}
	good, forged := save(t, signed), save(t, bytes.Replace(signed, []byte("/steps"), []byte("/diary"), 1))
	const steps, diary = "-resource https://pod.example/steps -purpose dpv:Marketing -keys", "-resource https://pod.example/diary -purpose dpv:Marketing -keys"

	expect(t, exitFine, `"signature": "unverified"`, "", good)
	expect(t, exitFine, `"signature": "verified"`, "-keys", profile, good)
	expect(t, exitFine, `"signature": "verified"`, "-keys", profile, save(t, []byte("\uFEFF["+string(signed)+"]\r\n")))
	expect(t, exitFine, `"decision": "allowed"`, steps, profile, good)
	expect(t, exitRefused, `"decision": "denied"`, diary, profile, good)
	expect(t, exitRefused, `"signature": "failed"`, "-keys", otherProfile, good)
	if out := expect(t, exitRefused, `"signature": "failed"`, diary, profile, forged); strings.Contains(out, "decision") {
		t.Errorf("decided by a forged receipt:\n%s", out)
	}
	expect(t, exitUsage, "line 1", "-keys", save(t, []byte("not a profile")), good)
}

func TestReadsThePaperSamples(t *testing.T) {
	const use = "-resource https://alice.pod.example/health/fitness.ttl -purpose http://example.org/dco#ServiceProvision -at 2025-06-01T00:00:00Z "
	for _, name := range []string{"record.ttl", "receipt.json"} {
		file := testenv.Shared(t, "paper", name)
		expect(t, exitFine, "allowed", use+"-meets http://example.org/dco#LocalProcessingOnly", file)
		expect(t, exitRefused, `"reason": "condition"`, use, file)
	}
	_, profile := newProfile(t, "https://alice.pod.example/profile/card#me")
	expect(t, exitRefused, "malformed", "-keys", profile, testenv.Shared(t, "paper", "receipt.json"))
}
