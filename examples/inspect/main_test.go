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
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"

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

// wantExit runs the command and checks its exit code, and that want is in what
// it prints. It returns the standard output.
func wantExit(t *testing.T, code int, want string, flags string, files ...string) string {
	t.Helper()
	var stdout, stderr strings.Builder
	got := run(append(strings.Fields(flags), files...), &stdout, &stderr)
	if got != code || !strings.Contains(stdout.String()+stderr.String(), want) {
		t.Errorf("inspect %s %s: exit %d, want %d with %s:\n%s%s", flags, files, got, code, want, &stdout, &stderr)
	}
	if (stderr.Len() == 0) != (got == exitOK) || (stdout.Len() == 0) != (got == exitUsage) {
		t.Errorf("inspect %s %s: exit %d with the output %q and the error %q", flags, files, got, &stdout, &stderr)
	}
	return stdout.String()
}

func writeTempFile(t *testing.T, data []byte) string {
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
	wantExit(t, exitOK, `"decision": "allowed"`, what+when+meets, "testdata/record.ttl")
	for flags, reason := range map[string]string{
		what + meets: "expired",
		what + when:  "condition",
		what + when + meets + "-meets RetentionPeriod=P31D":                                "condition",
		what + when + meets + "-mode write":                                                "mode",
		when + meets + "-resource https://pod.example/runs/../a -purpose ServiceProvision": "resource",
		when + meets + "-resource https://pod.example/runs/ -purpose dpv:Marketing":        "purpose",
	} {
		wantExit(t, exitRefused, `"reason": "`+reason+`"`, flags, "testdata/record.ttl")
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
	wantExit(t, exitOK, "allowed", use+"IE", writeTempFile(t, record))
	wantExit(t, exitRefused, "denied", use+"US", writeTempFile(t, record))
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
		wantExit(t, exitUsage, want, args)
	}
	for content, want := range map[string]string{
		"":                              "is empty",
		"\xff\xfe\x00\x00<\x00\x00\x00": "UTF-32",
		"\xff\xfe<\x00a":                "odd number of bytes",
		`{"@context": "https://example.org/dco/v1", "type": "Record", "consentReceiptID": "CR-1"}`: "nothing in the document has the type",
		"\n\n<a> <b> .":                "line 3",
		"{\n\"proof\": ":               "line 2",
		"<a> <b> 'caf\xe9' .":          "save the document as UTF-8",
		`{"consentReceiptID": "CR-1"}`: "malformed",
		strings.Repeat(" ", 9<<20):     "over the limit",
	} {
		wantExit(t, exitUsage, want, "", writeTempFile(t, []byte(content)))
	}
	wantExit(t, exitOK, "IRI=VALUE", "-h")
}

func TestPrintsTheSameHoweverTheFileWasSaved(t *testing.T) {
	record, err := os.ReadFile("testdata/record.ttl")
	if err != nil {
		t.Fatal(err)
	}
	want := wantExit(t, exitOK, "CR-1", "", "testdata/record.ttl")
	for name, saved := range map[string]encoding.Encoding{
		"UTF-8 with a mark":    unicode.UTF8BOM,
		"UTF-16LE with a mark": unicode.UTF16(unicode.LittleEndian, unicode.UseBOM),
		"UTF-16BE":             unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
	} {
		encodedFile := func(text string) string {
			data, err := saved.NewEncoder().Bytes([]byte(text))
			if err != nil {
				t.Fatal(err)
			}
			return writeTempFile(t, data)
		}
		if diff := cmp.Diff(want, wantExit(t, exitOK, "CR-1", "", encodedFile(string(record)))); diff != "" {
			t.Errorf("%s (-want +got):\n%s", name, diff)
		}
		wantExit(t, exitUsage, "is empty", "", encodedFile("\r\n"))
		wantExit(t, exitUsage, "receipt: malformed", "", encodedFile(`{"consentReceiptID": "CR-1"}`))
	}
}

// newProfile returns a new key, and the file of a profile that gives it to webID.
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
	return key, writeTempFile(t, profile)
}

func TestVerifiesAReceipt(t *testing.T) {
	const subject = "https://pod.example/card#me"
	key, profile := newProfile(t, subject)
	_, otherProfile := newProfile(t, subject)
	signed, err := receipt.Issue(receipt.Receipt{
		Record:   "https://pod.example/dco-consent/records/CR-1",
		Replaces: "CR-0",
		Issued:   time.Date(2025, 1, 1, 0, 0, 0, 0, time.UTC),
		Terms: vocab.Terms{
			Subject: subject, Controller: "https://app.example/#app",
			Resources: []string{"https://pod.example/steps"}, Purposes: []vocab.Purpose{vocab.Marketing},
		},
	}, key)
	if err != nil {
		t.Fatal(err)
	}
	good, forged := writeTempFile(t, signed), writeTempFile(t, bytes.Replace(signed, []byte("/steps"), []byte("/diary"), 1))
	const steps, diary = "-resource https://pod.example/steps -purpose dpv:Marketing -keys", "-resource https://pod.example/diary -purpose dpv:Marketing -keys"

	wantExit(t, exitOK, `"signature": "unverified"`, "", good)
	wantExit(t, exitOK, `"replaces": "CR-0"`, "", good)
	wantExit(t, exitOK, `"signature": "verified"`, "-keys", profile, good)
	wantExit(t, exitOK, `"signature": "verified"`, "-keys", profile, writeTempFile(t, []byte("\uFEFF["+string(signed)+"]\r\n")))
	wantExit(t, exitOK, `"decision": "allowed"`, steps, profile, good)
	wantExit(t, exitRefused, `"decision": "denied"`, diary, profile, good)
	wantExit(t, exitRefused, `"signature": "failed"`, "-keys", otherProfile, good)
	if out := wantExit(t, exitRefused, `"signature": "failed"`, diary, profile, forged); strings.Contains(out, "decision") {
		t.Errorf("decided by a forged receipt:\n%s", out)
	}
	wantExit(t, exitUsage, "line 1", "-keys", writeTempFile(t, []byte("not a profile")), good)
}
