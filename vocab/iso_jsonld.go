package vocab

import (
	"encoding/json"
	"time"

	"github.com/solid-dco/dco/internal/encoding/rdf"
)

// isoContext is written into each export, so that reading one fetches nothing.
// absoluteIRI refuses a value that starts with one of its prefixes.
const isoContext = `{
	"acl": "` + nsACL + `",
	"dco": "` + Namespace + `",
	"dct": "http://purl.org/dc/terms/",
	"dpv": "` + nsDPV + `",
	"rdf": "http://www.w3.org/1999/02/22-rdf-syntax-ns#",
	"schema": "https://schema.org/",
	"xsd": "` + rdf.XSD + `"
}`

// An isoNode is any object in an export. Its fields are in the order in which a
// person would want to read them.
type isoNode struct {
	Context json.RawMessage `json:"@context,omitempty"`
	ID      string          `json:"@id,omitempty"`
	Types   []string        `json:"@type,omitempty"`

	ConformsTo    *isoNode  `json:"dct:conformsTo,omitempty"`
	Identifier    string    `json:"dpv:hasIdentifier,omitempty"`
	DCTIdentifier string    `json:"dct:identifier,omitempty"`
	Title         string    `json:"dct:title,omitempty"`
	Description   string    `json:"dct:description,omitempty"`
	Language      string    `json:"dct:language,omitempty"`
	Created       *isoValue `json:"dct:created,omitempty"`

	Record   *isoNode  `json:"dpv:hasRecordOfActivity,omitempty"`
	Subject  *isoNode  `json:"dpv:hasDataSubject,omitempty"`
	Notice   *isoNode  `json:"dpv:hasNotice,omitempty"`
	Process  *isoNode  `json:"dpv:hasProcess,omitempty"`
	Entities []isoNode `json:"dpv:hasEntity,omitempty"`
	Events   []isoNode `json:"dpv:hasConsentStatus,omitempty"`

	Purposes     []isoNode `json:"dpv:hasPurpose,omitempty"`
	Data         []isoNode `json:"dpv:hasPersonalData,omitempty"`
	Processing   []isoNode `json:"dpv:hasProcessing,omitempty"`
	Storage      []isoNode `json:"dpv:hasStorageCondition,omitempty"`
	Controller   *isoNode  `json:"dpv:hasDataController,omitempty"`
	Recipients   []isoNode `json:"dpv:hasRecipient,omitempty"`
	LegalBasis   *isoNode  `json:"dpv:hasLegalBasis,omitempty"`
	Control      *isoNode  `json:"dpv:hasConsentControl,omitempty"`
	Right        *isoNode  `json:"dpv:hasRight,omitempty"`
	Jurisdiction string    `json:"dpv:hasJurisdiction,omitempty"`
	Locations    []isoNode `json:"dpv:hasLocation,omitempty"`
	ExercisedAt  *isoNode  `json:"dpv:isExercisedAt,omitempty"`

	Name      string    `json:"dpv:hasName,omitempty"`
	Contacts  []isoNode `json:"schema:contactPoint,omitempty"`
	Email     string    `json:"schema:email,omitempty"`
	Telephone string    `json:"schema:telephone,omitempty"`
	URL       string    `json:"schema:url,omitempty"`
	Address   string    `json:"schema:streetAddress,omitempty"`

	IndicatedBy *isoNode  `json:"dpv:isIndicatedBy,omitempty"`
	IndicatedAt *isoValue `json:"dpv:isIndicatedAtTime,omitempty"`
	Duration    *isoNode  `json:"dpv:hasDuration,omitempty"`
	Value       *isoValue `json:"rdf:value,omitempty"`

	// The profile has no field for these parts of the terms.
	Access     []isoNode `json:"dco:resourceAccess,omitempty"`
	Resources  []isoNode `json:"dco:resource,omitempty"`
	Patterns   []string  `json:"dco:resourcePattern,omitempty"`
	Modes      []isoNode `json:"dco:accessMode,omitempty"`
	Window     *isoNode  `json:"dco:temporalConstraint,omitempty"`
	Start      *isoValue `json:"dco:startTime,omitempty"`
	End        *isoValue `json:"dco:endTime,omitempty"`
	Conditions []isoNode `json:"dco:processingCondition,omitempty"`
	Retention  *isoValue `json:"dco:maxRetention,omitempty"`
	Permitted  []string  `json:"dco:permittedValue,omitempty"`
	Delegation *isoNode  `json:"dco:delegation,omitempty"`
	Depth      int       `json:"dco:maxDepth,omitempty"`
	Delegates  []isoNode `json:"dco:permittedRecipient,omitempty"`
}

// An isoValue is a typed literal.
type isoValue struct {
	Type  string `json:"@type"`
	Value string `json:"@value"`
}

func isoTime(t time.Time) *isoValue {
	if t.IsZero() {
		return nil
	}
	return &isoValue{"xsd:dateTime", t.UTC().Format(time.RFC3339Nano)}
}

func isoPeriod(d time.Duration) *isoValue {
	if d == 0 {
		return nil
	}
	return &isoValue{"xsd:duration", rdf.Duration(d).Value}
}

func isoLink(iri string) *isoNode {
	if iri == "" {
		return nil
	}
	return &isoNode{ID: iri}
}

func isoLinks[T ~string](iris []T) []isoNode {
	return mapEach(iris, func(iri T) isoNode { return isoNode{ID: string(iri)} })
}

// document returns n as a whole JSON-LD document, with the context inline.
func (n *isoNode) document() ([]byte, error) {
	n.Context = json.RawMessage(isoContext)
	doc, err := json.MarshalIndent(n, "", "  ")
	if err != nil {
		return nil, err
	}
	return append(doc, '\n'), nil
}
