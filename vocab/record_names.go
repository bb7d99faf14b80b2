package vocab

import (
	"slices"
	"strings"

	"github.com/solid-dco/dco/internal/encoding/rdf"
)

// The properties of a record and of its parts.
const (
	propID         = Namespace + "consentID"
	propRequest    = Namespace + "requestID"
	propSubject    = Namespace + "dataSubject"
	propController = Namespace + "dataController"
	propResource   = Namespace + "resource"
	propPattern    = Namespace + "resourcePattern"
	propMode       = Namespace + "accessMode"
	propAccess     = Namespace + "resourceAccess"
	propPurpose    = Namespace + "purpose"
	propCategory   = Namespace + "dataCategory"
	propExplicit   = Namespace + "explicitConsent"
	propTime       = Namespace + "temporalConstraint"
	propCondition  = Namespace + "processingCondition"
	propDelegation = Namespace + "delegation"
	propNotice     = Namespace + "privacyNotice"
	propStatus     = Namespace + "status"
	propGranted    = Namespace + "grantedAt"
	propWithdrawn  = Namespace + "withdrawnAt"

	propStart     = Namespace + "startTime"
	propEnd       = Namespace + "endTime"
	propRetention = Namespace + "maxRetention"
	propValue     = Namespace + "permittedValue"
	propDepth     = Namespace + "maxDepth"
	propRecipient = Namespace + "permittedRecipient"
)

// The classes of a record and of its parts, and the other IRIs that it uses.
const (
	classRecord     = Namespace + "ConsentRecord"
	classAccess     = Namespace + "ResourceAccess"
	classTime       = Namespace + "TimeConstraint"
	classCondition  = Namespace + "ProcessingCondition"
	classDelegation = Namespace + "DelegationRule"
	classUnread     = Namespace + "UnreadConstraint"
	noDelegation    = Namespace + "NoDelegation"

	nsACL      = "http://www.w3.org/ns/auth/acl#"
	nsDPV      = "https://w3id.org/dpv#"
	nsGConsent = "https://w3id.org/GConsent#"

	dpvWithdrawn = nsDPV + "ConsentWithdrawn"
)

var modeIRIs = [...]struct {
	mode Mode
	iri  string
}{{Read, nsACL + "Read"}, {Append, nsACL + "Append"}, {Write, nsACL + "Write"}}

// iris returns the IRIs of the modes that m states.
func (m Mode) iris() (iris []string) {
	for _, known := range modeIRIs {
		if m&known.mode != 0 {
			iris = append(iris, known.iri)
		}
	}
	return iris
}

type textProperty struct {
	iri   string
	value *string
}

// textProperties pairs the record's free-text properties with their fields.
func (r *Record) textProperties() [9]textProperty {
	d := &r.Terms.Disclosure
	return [...]textProperty{
		{propID, &r.ID},
		{propRequest, &r.Request},
		{Namespace + "controllerName", &d.ControllerName},
		{Namespace + "controllerContact", &d.ControllerContact},
		{Namespace + "subjectName", &d.SubjectName},
		{Namespace + "subjectContact", &d.SubjectContact},
		{Namespace + "description", &d.Description},
		{Namespace + "language", &d.Language},
		{Namespace + "jurisdiction", &d.Jurisdiction},
	}
}

// isAnnotation reports whether t only labels a part of a record.
func isAnnotation(t *rdf.Triple) bool {
	const rdfs, dct = "http://www.w3.org/2000/01/rdf-schema#", "http://purl.org/dc/terms/"
	switch t.P.Value {
	case rdfs + "label", rdfs + "comment", dct + "title", dct + "description",
		"http://www.w3.org/2004/02/skos/core#prefLabel":
		return t.O.Kind == rdf.KindLiteral
	}
	return false
}

// looksLikeDCO reports whether iri is in the namespace or a misspelling of it.
func looksLikeDCO(iri string) bool {
	iri = strings.ToLower(iri)
	return strings.Contains(iri, "//example.org/dco") || strings.Contains(iri, "//www.example.org/dco") ||
		strings.HasPrefix(iri, "dco:")
}

// mayRestrict reports whether a property that the reader does not know could limit
// a consent. That is so if it looks like DCO's, is not an absolute IRI, or has the
// local name of a restriction in DCO, DPV, GConsent, ODRL, PROV, Dublin Core,
// schema.org or the security vocabulary.
func mayRestrict(property string) bool {
	switch strings.ToLower(property[strings.LastIndexAny(property, "#/:")+1:]) {
	case "temporalconstraint", "temporalconstraints", "starttime", "endtime",
		"processingcondition", "processingconstraints", "maxretention", "permittedvalue",
		"accessmode", "datacategory", "withdrawnat",
		"hasduration", "hasexpiry", "hasprocessingcondition", "hasstoragecondition",
		"hasprohibition", "hasobligation", "hasrule",
		"constraint", "prohibition", "obligation", "duty", "haspolicy",
		"valid", "validfrom", "validuntil", "validthrough", "startdate", "enddate",
		"expires", "expiration", "expirationdate", "invalidatedattime", "revoked":
		return true
	}
	return looksLikeDCO(property) || !rdf.IsAbsolute(property)
}

// namesRestriction reports whether t is a DCO term whose only use is to restrict or
// end a consent.
func namesRestriction(t rdf.Term) bool {
	name, ok := strings.CutPrefix(t.Value, Namespace)
	return ok && t.Kind == rdf.KindIRI && slices.Contains([]string{
		"Revoked", "TimeConstraint", "ProcessingCondition", "LocalProcessingOnly", "RetentionPeriod",
		"PermittedLocations", "PermittedOperations", "UnreadConstraint", "DelegationRule", "NoDelegation",
	}, name)
}

// A foreignStatus is how another vocabulary gives the status of a consent.
type foreignStatus struct {
	property, withdrawn string
	given               []string
}

var foreignStatuses = [...]foreignStatus{
	{nsDPV + "hasConsentStatus", dpvWithdrawn, []string{nsDPV + "ConsentGiven", nsDPV + "RenewedConsentGiven"}},
	{nsGConsent + "hasStatus", nsGConsent + "ConsentStatusWithdrawn", []string{nsGConsent + "ConsentStatusExplicitlyGiven"}},
}

// foreignStatusOf returns the entry of foreignStatuses for t's property, or nil.
func foreignStatusOf(t *rdf.Triple) *foreignStatus {
	for i := range foreignStatuses {
		if t.P.Value == foreignStatuses[i].property {
			return &foreignStatuses[i]
		}
	}
	return nil
}
