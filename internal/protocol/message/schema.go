package message

import (
	"github.com/solid-dco/dco/internal/protocol/proof"
	"github.com/solid-dco/dco/vocab"
)

const (
	dco = vocab.Namespace
	xsd = "http://www.w3.org/2001/XMLSchema#"
	acl = "http://www.w3.org/ns/auth/acl#"

	// dataIntegrityContext may follow ours, since some signers add it. It
	// defines the terms of a proof as ours does.
	dataIntegrityContext = "https://w3id.org/security/data-integrity/v2"
)

// A form is how a JSON value becomes the object of a statement.
type form uint8

const (
	formText form = iota
	formID        // text in the form of an ID
	formIRI
	formName // an IRI, or a bare name in the DCO namespace
	formMode
	formTime
	formDuration
	formCount
	formBool
	formNode       // an object that is a node of its own
	formNameOrNode // formName or formNode
	formNest       // an object whose keys belong to the node around it
	formContext
	formProof
)

// A kindSet has one bit for each Kind.
type kindSet uint8

const (
	inRequest = kindSet(1) << Request
	inReceipt = kindSet(1) << Receipt
	inTerms   = inRequest | inReceipt
	inEndings = kindSet(1)<<Notice | kindSet(1)<<Acknowledgement
	inAll     = inTerms | inEndings | kindSet(1)<<Cancellation | kindSet(1)<<Refusal
)

func (s kindSet) has(k Kind) bool { return s&(1<<k) != 0 }

// A term is a JSON key with the meaning that vocab/context.jsonld gives it.
type term struct {
	key       string
	predicate string
	form      form
	set       bool   // the value is an array
	members   []term // of an object

	// The kinds of message that may, and that must, have a top-level key.
	may, must kindSet
}

// topLevel lists a message's keys. Any other is an application's field or an error.
var topLevel = []term{
	{key: "@context", form: formContext, may: inAll},
	{key: "type", predicate: proof.RDFType, form: formName, may: inAll},
	{key: "consentReceiptID", predicate: dco + "consentID", form: formID, may: inAll &^ inRequest, must: inAll &^ inRequest},
	{key: "requestID", predicate: dco + "requestID", form: formID, may: inTerms, must: inRequest},
	{key: "record", predicate: dco + "record", form: formIRI, may: inReceipt | inEndings, must: inEndings},
	{key: "dataSubject", predicate: dco + "dataSubject", form: formIRI, may: inAll, must: inAll},
	{key: "dataController", predicate: dco + "dataController", form: formIRI, may: inAll, must: inAll},
	{key: "resources", predicate: dco + "resource", form: formIRI, set: true, may: inTerms},
	{key: "resourcePatterns", predicate: dco + "resourcePattern", set: true, may: inTerms},
	{key: "accessModes", predicate: dco + "accessMode", form: formMode, set: true, may: inTerms},
	{key: "purposes", predicate: dco + "purpose", form: formName, set: true, may: inTerms},
	{key: "conditions", form: formNest, members: conditionsTerms, may: inTerms},
	{key: "timestamp", predicate: dco + "timestamp", form: formTime, may: inAll, must: inAll},
	{key: "proof", form: formProof, may: inAll},
	{key: "signature", form: formProof, may: inAll},
	{key: "dataCategories", predicate: dco + "dataCategory", form: formName, set: true, may: inTerms},
	{key: "explicitConsent", predicate: dco + "explicitConsent", form: formBool, may: inTerms},
	{key: "controllerName", predicate: dco + "controllerName", may: inTerms},
	{key: "controllerContact", predicate: dco + "controllerContact", may: inTerms},
	{key: "subjectName", predicate: dco + "subjectName", may: inTerms},
	{key: "subjectContact", predicate: dco + "subjectContact", may: inTerms},
	{key: "description", predicate: dco + "description", may: inTerms},
	{key: "privacyNotice", predicate: dco + "privacyNotice", form: formIRI, may: inTerms},
	{key: "language", predicate: dco + "language", may: inTerms},
	{key: "jurisdiction", predicate: dco + "jurisdiction", may: inTerms},
	{key: "parentReceipt", predicate: dco + "parentReceipt", form: formIRI, may: inReceipt},
	{key: "delegatedBy", predicate: dco + "delegatedBy", form: formIRI, may: inReceipt},
	{key: "cause", predicate: dco + "cause", form: formID, may: inEndings, must: inEndings},
}

var conditionsTerms = []term{
	{key: "temporalConstraints", predicate: dco + "temporalConstraint", form: formNode, members: []term{
		{key: "startTime", predicate: dco + "startTime", form: formTime},
		{key: "endTime", predicate: dco + "endTime", form: formTime},
	}},
	{key: "processingConstraints", predicate: dco + "processingCondition", form: formNameOrNode, set: true, members: []term{
		{key: "type", predicate: proof.RDFType, form: formName},
		{key: "maxRetention", predicate: dco + "maxRetention", form: formDuration},
		{key: "permittedValues", predicate: dco + "permittedValue", set: true},
	}},
	{key: "delegation", predicate: dco + "delegation", form: formNameOrNode, members: []term{
		{key: "type", predicate: proof.RDFType, form: formName},
		{key: "maxDepth", predicate: dco + "maxDepth", form: formCount},
		{key: "permittedRecipients", predicate: dco + "permittedRecipient", form: formIRI, set: true},
	}},
}

// contextTerms has every term that the context defines. Used as a bare name,
// JSON-LD would expand one by its definition and not into the DCO namespace.
var contextTerms = func() map[string]bool {
	names := map[string]bool{}
	for _, name := range []string{
		"id", "status", "grantedAt", "withdrawnAt", "Read", "Append", "Write",
		proof.TypeDataIntegrity, proof.PurposeAssertion,
		"cryptosuite", "created", "verificationMethod", "proofPurpose", "proofValue", "signatureValue",
	} {
		names[name] = true
	}
	var add func([]term)
	add = func(terms []term) {
		for _, t := range terms {
			names[t.key] = true
			add(t.members)
		}
	}
	add(topLevel)
	return names
}()

var modes = [...]struct {
	mode vocab.Mode
	name string
}{{vocab.Read, "Read"}, {vocab.Append, "Append"}, {vocab.Write, "Write"}}
