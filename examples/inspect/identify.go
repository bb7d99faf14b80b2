package main

import (
	"fmt"
	"regexp"
	"slices"
)

// What a file can mention, in Turtle or in JSON.
var (
	dcoRecord  = regexp.MustCompile(`dco[:#]ConsentRecord\b`)
	dcoTerms   = regexp.MustCompile(`example\.org\\?/dco\b`)
	isoProfile = regexp.MustCompile(`dpv-27560`)
	dpvTerms   = regexp.MustCompile(`(w3id\.org|w3\.org\\?/ns)\\?/dpv|\bdpv:`)
	consent    = regexp.MustCompile(`Consent`)
	credential = regexp.MustCompile(`"Verifiable(Credential|Presentation)"`)
)

// otherKinds lists the files that people mistake for a record or a receipt. A file is
// of the first kind whose patterns all match, unless that kind's exception does.
var otherKinds = []struct {
	patterns    []*regexp.Regexp
	exception   *regexp.Regexp
	description string
}{
	{
		patterns: []*regexp.Regexp{credential, regexp.MustCompile(`"signedReceipt"`)},
		description: "a Verifiable Credential that carries a DCO receipt: verify it with package receipt/vc, " +
			"or take the receipt out, as with `jq -r .signedReceipt`, and inspect that",
	},
	{
		patterns:    []*regexp.Regexp{credential},
		description: "a Verifiable Credential that is not DCO's" + readsOnly,
	},
	{
		patterns: []*regexp.Regexp{isoProfile, dcoTerms}, exception: dcoRecord,
		description: "DCO's ISO/IEC TS 27560 export, which is unsigned and is for other systems to read: " +
			"inspect the consent's signed receipt or its record instead",
	},
	{
		patterns:    []*regexp.Regexp{regexp.MustCompile(`"(piiPrincipalId|piiControllers|KI-CR-v[\d.]+)"`)},
		description: "a Kantara consent receipt, which is not DCO's" + readsOnly,
	},
	{
		patterns: []*regexp.Regexp{dpvTerms, consent}, exception: regexp.MustCompile(dcoTerms.String() + `|\bdco:|"dataSubject"`),
		description: "a consent record or receipt in the terms of DPV, which is not DCO's" + readsOnly,
	},
	{
		patterns:    []*regexp.Regexp{regexp.MustCompile(`^\s*eyJ[\w-]+\.[\w-]+\.[\w-]*\s*$`)},
		description: "a JSON Web Token, such as a Kantara consent receipt, which is not DCO's" + readsOnly,
	},
	{
		patterns: []*regexp.Regexp{regexp.MustCompile(`oidcIssuer|publicKey(Multibase|Pem)`)}, exception: dcoRecord,
		description: "a WebID profile: give it to -keys, followed by the receipt to verify",
	},
	{
		patterns:    []*regexp.Regexp{regexp.MustCompile(`^\s*-----BEGIN `)},
		description: "a PEM key or certificate" + readsOnly,
	},
	{
		patterns:    []*regexp.Regexp{regexp.MustCompile(`(?i)^\s*<(!doctype html|html)`)},
		description: "a web page: download the file itself, as Turtle or JSON",
	},
	{
		patterns:    []*regexp.Regexp{regexp.MustCompile("^\\s*(```|//|/\\*)")},
		description: "neither Turtle nor JSON, since it starts with a Markdown fence or a comment: remove that",
	},
}

const readsOnly = ": inspect reads only DCO's records and signed receipts"

// explainUnreadable returns the error for a file that a parser refused with err. If
// the file is of another kind it names that kind, since err would only be about
// the first thing that the parser did not expect.
func explainUnreadable(path string, text []byte, err error) error {
	isAbsent := func(pattern *regexp.Regexp) bool { return !pattern.Match(text) }
	for _, kind := range otherKinds {
		if !slices.ContainsFunc(kind.patterns, isAbsent) && (kind.exception == nil || isAbsent(kind.exception)) {
			return fmt.Errorf("%s is %s", path, kind.description)
		}
	}
	return fmt.Errorf("%s: %w", path, err)
}
