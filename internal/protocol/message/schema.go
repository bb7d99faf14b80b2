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
	inRequest          = kindSet(1) << Request
	inReceipt          = kindSet(1) << Receipt
	inRequestOrReceipt = inRequest | inReceipt
	inNoticeOrAck      = kindSet(1)<<Notice | kindSet(1)<<Acknowledgement
	inEnding           = inNoticeOrAck | kindSet(1)<<Relinquishment
	inAll              = inRequestOrReceipt | inEnding | kindSet(1)<<Cancellation | kindSet(1)<<Refusal
)

func (s kindSet) has(k Kind) bool { return s&(1<<k) != 0 }

// A keyDef defines a JSON key, with the meaning that vocab/context.jsonld gives it.
type keyDef struct {
	key       string
	predicate string
	form      form
	isArray   bool     // the value is an array of the given form
	members   []keyDef // the keys of a value that is an object

	// For a top-level key: the kinds of message that allow it, and that require it.
	allowed, required kindSet
}

// topLevelKeys lists a message's keys. Any other is an application's field or an error.
var topLevelKeys = []keyDef{
	{key: "@context", form: formContext, allowed: inAll},
	{key: "type", predicate: proof.RDFType, form: formName, allowed: inAll},
	{key: "consentReceiptID", predicate: dco + "consentID", form: formID, allowed: inAll &^ inRequest, required: inAll &^ inRequest},
	{key: "requestID", predicate: dco + "requestID", form: formID, allowed: inRequestOrReceipt, required: inRequest},
	{key: "record", predicate: dco + "record", form: formIRI, allowed: inReceipt | inEnding, required: inEnding},
	{key: "dataSubject", predicate: dco + "dataSubject", form: formIRI, allowed: inAll, required: inAll},
	{key: "dataController", predicate: dco + "dataController", form: formIRI, allowed: inAll, required: inAll},
	{key: "resources", predicate: dco + "resource", form: formIRI, isArray: true, allowed: inRequestOrReceipt},
	{key: "resourcePatterns", predicate: dco + "resourcePattern", isArray: true, allowed: inRequestOrReceipt},
	{key: "accessModes", predicate: dco + "accessMode", form: formMode, isArray: true, allowed: inRequestOrReceipt},
	{key: "purposes", predicate: dco + "purpose", form: formName, isArray: true, allowed: inRequestOrReceipt},
	{key: "conditions", form: formNest, members: conditionsKeys, allowed: inRequestOrReceipt},
	{key: "timestamp", predicate: dco + "timestamp", form: formTime, allowed: inAll, required: inAll},
	{key: "proof", form: formProof, allowed: inAll},
	{key: "signature", form: formProof, allowed: inAll},
	{key: "dataCategories", predicate: dco + "dataCategory", form: formName, isArray: true, allowed: inRequestOrReceipt},
	{key: "explicitConsent", predicate: dco + "explicitConsent", form: formBool, allowed: inRequestOrReceipt},
	{key: "controllerName", predicate: dco + "controllerName", allowed: inRequestOrReceipt},
	{key: "controllerContact", predicate: dco + "controllerContact", allowed: inRequestOrReceipt},
	{key: "subjectName", predicate: dco + "subjectName", allowed: inRequestOrReceipt},
	{key: "subjectContact", predicate: dco + "subjectContact", allowed: inRequestOrReceipt},
	{key: "description", predicate: dco + "description", allowed: inRequestOrReceipt},
	{key: "privacyNotice", predicate: dco + "privacyNotice", form: formIRI, allowed: inRequestOrReceipt},
	{key: "language", predicate: dco + "language", allowed: inRequestOrReceipt},
	{key: "jurisdiction", predicate: dco + "jurisdiction", allowed: inRequestOrReceipt},
	{key: "parentReceipt", predicate: dco + "parentReceipt", form: formIRI, allowed: inReceipt},
	{key: "delegatedBy", predicate: dco + "delegatedBy", form: formIRI, allowed: inReceipt},
	{key: "replaces", predicate: dco + "replaces", form: formID, allowed: inRequestOrReceipt},
	{key: "resourceAccess", predicate: dco + "resourceAccess", form: formNode, isArray: true, members: accessKeys, allowed: inRequestOrReceipt},
	{key: "cause", predicate: dco + "cause", form: formID, allowed: inNoticeOrAck, required: inNoticeOrAck},
}

var conditionsKeys = []keyDef{
	{key: "temporalConstraints", predicate: dco + "temporalConstraint", form: formNode, members: []keyDef{
		{key: "startTime", predicate: dco + "startTime", form: formTime},
		{key: "endTime", predicate: dco + "endTime", form: formTime},
	}},
	{key: "processingConstraints", predicate: dco + "processingCondition", form: formNameOrNode, isArray: true, members: []keyDef{
		{key: "type", predicate: proof.RDFType, form: formName},
		{key: "maxRetention", predicate: dco + "maxRetention", form: formDuration},
		{key: "permittedValues", predicate: dco + "permittedValue", isArray: true},
	}},
	{key: "delegation", predicate: dco + "delegation", form: formNameOrNode, members: []keyDef{
		{key: "type", predicate: proof.RDFType, form: formName},
		{key: "maxDepth", predicate: dco + "maxDepth", form: formCount},
		{key: "permittedRecipients", predicate: dco + "permittedRecipient", form: formIRI, isArray: true},
	}},
}

// contextTerms has every term that the context defines. None can be used as a bare
// name, because JSON-LD would expand it by its definition and not into the DCO
// namespace.
var contextTerms = func() map[string]bool {
	names := map[string]bool{}
	for _, name := range []string{
		"id", "status", "grantedAt", "withdrawnAt", "Read", "Append", "Write",
		proof.TypeDataIntegrity, proof.PurposeAssertion,
		"cryptosuite", "created", "verificationMethod", "proofPurpose", "proofValue", "signatureValue",
	} {
		names[name] = true
	}
	var add func([]keyDef)
	add = func(terms []keyDef) {
		for _, t := range terms {
			names[t.key] = true
			add(t.members)
		}
	}
	add(topLevelKeys)
	return names
}()

var modes = [...]struct {
	mode vocab.Mode
	name string
}{{vocab.Read, "Read"}, {vocab.Append, "Append"}, {vocab.Write, "Write"}}
