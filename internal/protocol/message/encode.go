package message

import (
	"fmt"
	"maps"
	"slices"
	"strconv"

	"github.com/solid-dco/dco/internal/protocol/proof"
	"github.com/solid-dco/dco/vocab"
)

// An object is the members of a JSON object, being written. Its methods leave
// out a member whose value is empty, and keep the order of calls.
type object []byte

func (o *object) raw(key string, value []byte) {
	if len(value) == 0 {
		return
	}
	if len(*o) > 0 {
		*o = append(*o, ',')
	}
	*o = append(append(append(*o, quote(key)...), ':'), value...)
}

func (o *object) text(key, value string) {
	if value != "" {
		o.raw(key, quote(value))
	}
}

func (o object) json() []byte { return enclose('{', o, '}') }

func enclose(open byte, body []byte, end byte) []byte {
	if len(body) == 0 {
		return nil
	}
	return slices.Concat([]byte{open}, body, []byte{end})
}

func array[T any](values []T, encode func(T) []byte) []byte {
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

func quoteName[T ~string](iri T) []byte { return quote(compact(string(iri))) }

// encode writes everything but the proof. The terms must be normalised.
func (m *Message) encode() object {
	var o object
	o.text("@context", vocab.ContextURL)
	o.text("type", kinds[m.Kind].class)
	o.text("consentReceiptID", m.ID)
	o.text("requestID", m.Request)
	o.text("record", m.Record)
	o.text("parentReceipt", m.Parent)
	o.text("delegatedBy", m.DelegatedBy)
	o.text("dataSubject", m.Terms.Subject)
	o.text("dataController", m.Terms.Controller)
	if m.Kind.hasTerms() {
		o.terms(&m.Terms)
	}
	o.text("cause", m.Cause)
	for _, key := range slices.Sorted(maps.Keys(m.Fields)) {
		o.raw(key, quote(m.Fields[key]))
	}
	o.text("timestamp", formatTime(m.Time))
	return o
}

func (o *object) terms(t *vocab.Terms) {
	var modeNames []string
	for _, m := range modes {
		if t.Modes&m.mode != 0 {
			modeNames = append(modeNames, m.name)
		}
	}
	o.raw("resources", array(t.Resources, quote))
	o.raw("resourcePatterns", array(t.Patterns, quote))
	o.raw("accessModes", array(modeNames, quote))
	o.raw("purposes", array(t.Purposes, quoteName))
	o.raw("dataCategories", array(t.Categories, quoteName))
	if t.Explicit {
		o.raw("explicitConsent", []byte("true"))
	}

	var window, conditions object
	window.text("startTime", formatTime(t.Start))
	window.text("endTime", formatTime(t.End))
	conditions.raw("temporalConstraints", window.json())
	conditions.raw("processingConstraints", array(t.Conditions, encodeCondition))
	conditions.raw("delegation", encodeDelegation(t.Delegation))
	o.raw("conditions", conditions.json())

	d := &t.Disclosure
	o.text("controllerName", d.ControllerName)
	o.text("controllerContact", d.ControllerContact)
	o.text("subjectName", d.SubjectName)
	o.text("subjectContact", d.SubjectContact)
	o.text("description", d.Description)
	o.text("privacyNotice", d.NoticeURL)
	o.text("language", d.Language)
	o.text("jurisdiction", d.Jurisdiction)
}

func encodeCondition(c vocab.Condition) []byte {
	if c.Retention == 0 && len(c.Values) == 0 {
		return quoteName(c.Type)
	}
	var o object
	o.raw("type", quoteName(c.Type))
	o.text("maxRetention", formatDuration(c.Retention))
	o.raw("permittedValues", array(c.Values, quote))
	return o.json()
}

func encodeDelegation(d vocab.Delegation) []byte {
	if d.Depth == 0 {
		return quote("NoDelegation")
	}
	var o object
	o.text("type", "DelegationRule")
	o.raw("maxDepth", []byte(strconv.Itoa(d.Depth)))
	o.raw("permittedRecipients", array(d.Recipients, quote))
	return o.json()
}

func (o *object) proof(p *proof.Proof) {
	key, valueKey := "proof", "proofValue"
	if p.Type == proof.TypeRSA {
		key, valueKey = "signature", "signatureValue"
	}
	var block object
	block.text("type", p.Type)
	block.text("cryptosuite", p.Cryptosuite)
	block.text("created", p.Created)
	block.text("verificationMethod", p.VerificationMethod)
	block.text("proofPurpose", p.Purpose)
	block.text(valueKey, p.Value)
	o.raw(key, block.json())
}
