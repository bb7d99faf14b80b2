package message

import (
	"fmt"
	"maps"
	"slices"
	"strconv"

	"github.com/solid-dco/dco/internal/protocol/proof"
	"github.com/solid-dco/dco/vocab"
)

// An objectWriter builds a JSON object, with its members in the order in which they
// are added. A member whose value is empty is left out. The slice holds the text
// between the braces.
type objectWriter []byte

func (o *objectWriter) addRaw(key string, value []byte) {
	if len(value) == 0 {
		return
	}
	if len(*o) > 0 {
		*o = append(*o, ',')
	}
	*o = append(append(append(*o, quote(key)...), ':'), value...)
}

func (o *objectWriter) addString(key, value string) {
	if value != "" {
		o.addRaw(key, quote(value))
	}
}

// json returns the finished object, or nil if it has no members.
func (o objectWriter) json() []byte { return enclose('{', o, '}') }

// enclose puts body between two brackets, or returns nil if body is empty.
func enclose(open byte, body []byte, end byte) []byte {
	if len(body) == 0 {
		return nil
	}
	return slices.Concat([]byte{open}, body, []byte{end})
}

func encodeArray[T any](values []T, encode func(T) []byte) []byte {
	var body []byte
	for i, v := range values {
		if i > 0 {
			body = append(body, ',')
		}
		body = append(body, encode(v)...)
	}
	return enclose('[', body, ']')
}

// quote writes a JSON string. Broken UTF-8 passes through, for Parse to refuse.
func quote(s string) []byte {
	b := append(make([]byte, 0, len(s)+2), '"')
	for i := range len(s) {
		switch c := s[i]; {
		case c == '"' || c == '\\':
			b = append(b, '\\', c)
		case c == '\n':
			b = append(b, `\n`...)
		case c < ' ' || c == 0x7F:
			b = fmt.Appendf(b, `\u%04x`, c)
		default:
			b = append(b, c)
		}
	}
	return append(b, '"')
}

// quoteName writes an IRI as a JSON string, using its bare name if it has one.
func quoteName[T ~string](iri T) []byte { return quote(compactIRI(string(iri))) }

// encode writes everything but the proof. The terms must be normalised.
func (m *Message) encode() objectWriter {
	var o objectWriter
	o.addString("@context", vocab.ContextURL)
	o.addString("type", kinds[m.Kind].class)
	o.addString("consentReceiptID", m.ID)
	o.addString("requestID", m.Request)
	o.addString("replaces", m.Replaces)
	o.addString("record", m.Record)
	o.addString("parentReceipt", m.Parent)
	o.addString("delegatedBy", m.DelegatedBy)
	o.addString("dataSubject", m.Terms.Subject)
	o.addString("dataController", m.Terms.Controller)
	if m.Kind.hasTerms() {
		o.addTerms(&m.Terms)
	}
	o.addString("cause", m.Cause)
	for _, key := range slices.Sorted(maps.Keys(m.Fields)) {
		o.addRaw(key, quote(m.Fields[key]))
	}
	o.addString("timestamp", formatTime(m.Time))
	return o
}

func (o *objectWriter) addTerms(t *vocab.Terms) {
	o.addAccess(t)
	o.addRaw("purposes", encodeArray(t.Purposes, quoteName))
	o.addRaw("dataCategories", encodeArray(t.Categories, quoteName))
	if t.Explicit {
		o.addRaw("explicitConsent", []byte("true"))
	}

	var window, conditions objectWriter
	window.addString("startTime", formatTime(t.Start))
	window.addString("endTime", formatTime(t.End))
	conditions.addRaw("temporalConstraints", window.json())
	conditions.addRaw("processingConstraints", encodeArray(t.Conditions, encodeCondition))
	conditions.addRaw("delegation", encodeDelegation(t.Delegation))
	o.addRaw("conditions", conditions.json())

	d := &t.Disclosure
	o.addString("controllerName", d.ControllerName)
	o.addString("controllerContact", d.ControllerContact)
	o.addString("subjectName", d.SubjectName)
	o.addString("subjectContact", d.SubjectContact)
	o.addString("description", d.Description)
	o.addString("privacyNotice", d.NoticeURL)
	o.addString("language", d.Language)
	o.addString("jurisdiction", d.Jurisdiction)
}

func encodeCondition(c vocab.Condition) []byte {
	if c.Retention == 0 && len(c.Values) == 0 {
		return quoteName(c.Type)
	}
	var o objectWriter
	o.addRaw("type", quoteName(c.Type))
	o.addString("maxRetention", formatDuration(c.Retention))
	o.addRaw("permittedValues", encodeArray(c.Values, quote))
	return o.json()
}

func encodeDelegation(d vocab.Delegation) []byte {
	if d.Depth == 0 {
		return quote("NoDelegation")
	}
	var o objectWriter
	o.addString("type", "DelegationRule")
	o.addRaw("maxDepth", []byte(strconv.Itoa(d.Depth)))
	o.addRaw("permittedRecipients", encodeArray(d.Recipients, quote))
	return o.json()
}

func (o *objectWriter) addProof(p *proof.Proof) {
	key, valueKey := "proof", "proofValue"
	if p.Type == proof.TypeRSA {
		key, valueKey = "signature", "signatureValue"
	}
	var block objectWriter
	block.addString("type", p.Type)
	block.addString("cryptosuite", p.Cryptosuite)
	block.addString("created", p.Created)
	block.addString("verificationMethod", p.VerificationMethod)
	block.addString("proofPurpose", p.Purpose)
	block.addString(valueKey, p.Value)
	o.addRaw(key, block.json())
}
