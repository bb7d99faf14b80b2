package main

import (
	"bytes"
	"os"
	"testing"
	"time"

	"github.com/solid-dco/dco/receipt"
	"github.com/solid-dco/dco/receipt/vc"
	"github.com/solid-dco/dco/vocab"
)

const fixtures = "../../receipt/testdata/v1/"

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func TestNamesOurOtherFiles(t *testing.T) {
	record := must(vocab.ParseRecord(must(os.ReadFile("testdata/record.ttl")), ""))
	isoRecord, _, err := record.ISORecord()
	wantExit(t, exitUsage, "DCO's ISO/IEC TS 27560 export", "", writeTempFile(t, must(isoRecord, err)))
	isoReceipt, _, err := record.ISOReceipt(time.Now())
	wantExit(t, exitUsage, "DCO's ISO/IEC TS 27560 export", "", writeTempFile(t, must(isoReceipt, err)))

	credential := must(vc.Issue(must(os.ReadFile(fixtures+"eddsa.json")), must(receipt.GenerateKey())))
	wantExit(t, exitUsage, "Verifiable Credential that carries a DCO receipt", "", writeTempFile(t, credential))

	for _, kind := range []string{"request", "cancellation", "refusal", "notice", "acknowledgement"} {
		wantExit(t, exitUsage, "a signed "+kind+", not a receipt", "", fixtures+kind+".json")
	}
	wantExit(t, exitUsage, "profile.ttl is a WebID profile", "-keys", fixtures+"eddsa.json", fixtures+"profile.ttl")
}

func TestNamesFilesThatAreNotOurs(t *testing.T) {
	const dpv = "in the terms of DPV, which is not DCO's"
	for content, want := range map[string]string{
		`{"version": "KI-CR-v1.1.0", "consentReceiptID": "c1", "piiPrincipalId": "Bo"}`: "Kantara consent receipt, which is not DCO's",
		"eyJhbGciOiJSUzI1NiJ9.eyJqdGkiOiIxIn0.c2ln\n":                                   "JSON Web Token",

		`{"@context": {"dpv": "https://w3id.org/dpv#"}, "@type": "dpv:ConsentReceipt"}`:             dpv,
		`{"@type": "dpv:ConsentRecord", "dct:conformsTo": "https://w3id.org/dpv/schema/dpv-27560"}`: dpv,
		`<#r> a <https://w3id.org/dpv#ConsentRecord> .`:                                             dpv,

		`{"type": ["VerifiableCredential", "SolidAccessGrant"], "proof": {}}`: "Verifiable Credential that is not DCO's",
		"```json\n{}\n```":                       "Markdown fence",
		"<!DOCTYPE html>\n<title>Log in</title>": "a web page",
	} {
		wantExit(t, exitUsage, want, "", writeTempFile(t, []byte(content)))
	}
	wantExit(t, exitUsage, "-keys takes the WebID profile", "-keys", writeTempFile(t, []byte("-----BEGIN PUBLIC KEY-----\n")), fixtures+"eddsa.json")
}

func TestADamagedFileOfOursKeepsTheParsersError(t *testing.T) {
	for _, path := range []string{"testdata/record.ttl", fixtures + "eddsa.json"} {
		whole := bytes.TrimSpace(must(os.ReadFile(path)))
		wantExit(t, exitUsage, "line ", "", writeTempFile(t, whole[:len(whole)-1]))
	}
	profile := append(must(os.ReadFile(fixtures+"profile.ttl")), "<a> <b> ."...)
	wantExit(t, exitUsage, "line ", "-keys", writeTempFile(t, profile), fixtures+"eddsa.json")
}

func TestWhatElseAProfileHoldsDoesNotStopVerification(t *testing.T) {
	profile := append(must(os.ReadFile(fixtures+"profile.ttl")), "<#me> <#name> 'Zo\xeb' ."...)
	wantExit(t, exitOK, `"signature": "verified"`, "-keys", writeTempFile(t, profile), fixtures+"eddsa.json")
}

func TestAURLIsNotFetched(t *testing.T) {
	const url = "http://localhost:3000/alice/profile/card#me"
	wantExit(t, exitUsage, "save it to a file", "", url)
	wantExit(t, exitUsage, "-keys: "+url+" is a URL", "-keys", url, fixtures+"eddsa.json")
}
