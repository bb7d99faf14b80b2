// Package vocab says what a consent is and what follows from it. It does no I/O.
//
// Start with [Terms]: who may do what with which data, why, for how long and on
// what conditions. The rules are its methods, and the client, the owner and the
// gate all use the same ones:
//
//   - [Terms.Decide] and [Terms.Allows] check one [Use].
//   - [Terms.Within] and [Terms.DelegatedFrom] check that terms were narrowed or
//     passed on without being widened.
//   - [Terms.Review] finds contradictions and things to warn a person about.
//   - [Terms.Explain] puts the terms in plain sentences.
//
// A [Record] is the copy of a consent that the subject's Pod keeps, with its
// status. It is read from Turtle or JSON-LD, and exported as ISO/IEC TS 27560.
//
// Purposes, operations and data categories are IRIs. Those of the W3C Data
// Privacy Vocabulary (DPV) 2.3 are constants, and any other IRI works wherever
// they do. They match exactly: a purpose never implies a narrower one.
//
// No rule changes its arguments, so terms may be shared between goroutines.
package vocab

//go:generate go run ./internal/dpvgen ../../shared/testdata/dpv-2.3 dpv_table.go

const (
	// Namespace is the prefix of every DCO term's IRI.
	Namespace = "http://example.org/dco#"
	// ContextURL names the JSON-LD context of receipts. It is never fetched.
	ContextURL = "https://example.org/dco/v1"
)
