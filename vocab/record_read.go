package vocab

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/solid-dco/dco/internal/encoding/rdf"
)

const maxRecordSize = 1 << 20

// ParseRecord reads the one consent record in a Turtle, N-Triples or JSON-LD
// document of up to 1 MiB, in UTF-8 or UTF-16. base is the document's URL, and
// may be empty. Nothing is fetched. The terms come back normalised.
//
// What is ambiguous is refused, with the line where there is one. A record
// that holds something that may restrict it, but is not understood, opens and
// denies every use: its terms get a condition of the type dco:UnreadConstraint,
// whose values name what was not understood.
func ParseRecord(data []byte, base string) (*Record, error) {
	record, err := parseRecord(data, base)
	if err != nil {
		return nil, fmt.Errorf("vocab: reading the record: %w", err)
	}
	return record, nil
}

func parseRecord(data []byte, base string) (*Record, error) {
	if len(data) > maxRecordSize {
		return nil, fmt.Errorf("its %d bytes are over the limit of %d MiB", len(data), maxRecordSize>>20)
	}
	graph, err := rdf.Options{
		Base:     base,
		Prefixes: map[string]string{"xsd": rdf.XSD},
		Contexts: map[string]string{ContextURL: contextJSONLD},
		Lossless: true,
	}.Parse(data)
	if err != nil {
		return nil, err
	}
	r := recordReader{Record: new(Record), graph: graph, taken: make([]bool, len(graph))}
	if err := r.read(); err != nil {
		return nil, err
	}
	var problems []error
	if r.Terms, problems = r.Terms.normalize(); len(problems) > 0 {
		return nil, errors.Join(problems...)
	}
	return r.Record, nil
}

// A recordReader fills a Record from a graph. Every statement is taken into a
// field, kept for rewriting or refused: none is passed over.
type recordReader struct {
	*Record
	graph  rdf.Graph
	taken  []bool             // by index in graph
	about  map[rdf.Term][]int // the statements of nodes that may be parts
	single map[string]string  // the value of each property that may have only one
	parts  map[rdf.Term]string
}

func (r *recordReader) read() error {
	node, err := r.findNode()
	if err != nil {
		return err
	}
	r.kept.node = node
	if node.Kind == rdf.KindIRI {
		r.IRI = node.Value
	}
	r.about, r.single, r.parts = make(map[rdf.Term][]int), make(map[string]string), make(map[rdf.Term]string)
	for i := range r.graph {
		if s := r.graph[i].S; s != node {
			r.about[s] = append(r.about[s], i)
		}
	}
	for i := range r.graph {
		if t := &r.graph[i]; t.S == node {
			if r.taken[i], err = r.property(t); err != nil {
				return err
			}
		}
	}
	switch {
	case r.Terms.Subject == "":
		err = errors.New("it has no dco:dataSubject")
	case r.Terms.Controller == "":
		err = errors.New("it has no dco:dataController")
	}
	if !r.Withdrawn.IsZero() {
		r.Status = Revoked
	}
	return errors.Join(err, r.keepRest())
}

func (r *recordReader) findNode() (rdf.Term, error) {
	var found *rdf.Triple
	for i := range r.graph {
		t := &r.graph[i]
		if t.P.Value != rdf.Type || t.O != rdf.IRI(classRecord) {
			continue
		}
		if found != nil && found.S != t.S {
			return rdf.Term{}, atLine(t, "a document holds one record, and this has two: %v and %v", found.S, t.S)
		}
		found = t
	}
	if found == nil {
		return rdf.Term{}, errors.New("nothing in the document has the type <" + classRecord + ">")
	}
	return found.S, nil
}

// property reads one statement of the record's own node, and reports whether a
// field now holds all that it says.
func (r *recordReader) property(t *rdf.Triple) (taken bool, err error) {
	terms := &r.Terms
	switch t.P.Value {
	case rdf.Type:
		return t.O == rdf.IRI(classRecord), nil
	case propSubject:
		err = r.oneIRI(t, &terms.Subject)
	case propController:
		err = r.oneIRI(t, &terms.Controller)
	case propNotice:
		err = r.oneIRI(t, &terms.Disclosure.NoticeURL)
	case propResource:
		err = appendIRI(t, &terms.Resources)
	case propPurpose:
		err = appendIRI(t, &terms.Purposes)
	case propCategory:
		err = appendIRI(t, &terms.Categories)
	case propPattern:
		var pattern string
		pattern, err = textValue(t)
		terms.Patterns = append(terms.Patterns, pattern)
	case propMode:
		err = r.mode(t)
	case propExplicit:
		if terms.Explicit, err = boolValue(t); err == nil {
			err = r.once(t, fmt.Sprint(terms.Explicit))
		}
	case propGranted:
		err = r.oneTime(t, &r.Granted)
	case propWithdrawn:
		err = r.oneTime(t, &r.Withdrawn)
	case propStatus:
		err = r.status(t)
	case propTime:
		err = r.timeConstraint(t)
	case propDelegation:
		err = r.delegation(t)
	case propCondition:
		return r.condition(t)
	default:
		for _, p := range r.texts() {
			if p.iri == t.P.Value {
				return true, r.oneText(t, p.value)
			}
		}
		return false, nil
	}
	return true, err
}

func (r *recordReader) mode(t *rdf.Triple) error {
	for _, m := range modeIRIs {
		if t.O == rdf.IRI(m.iri) {
			r.Terms.Modes |= m.mode
			return nil
		}
	}
	return wrongValue(t, "acl:Read, acl:Append or acl:Write")
}

// status settles several statuses on the one that allows least, in any order.
func (r *recordReader) status(t *rdf.Triple) error {
	iri, err := iriValue(t)
	switch status := Status(iri); {
	case r.Status == Revoked:
	case status == Revoked || status == dpvWithdrawn:
		r.Status = Revoked
	case r.Status == "" || r.Status == Active || status != Active && status < r.Status:
		r.Status = status
	}
	return err
}

// keepRest sets aside the statements that no field holds, and finds those of
// them that may restrict the consent.
func (r *recordReader) keepRest() error {
	left := 0
	for _, taken := range r.taken {
		if !taken {
			left++
		}
	}
	r.kept.rest = slices.Grow(r.kept.rest, left)
	var stray *rdf.Triple
	for i := range r.graph {
		if r.taken[i] {
			continue
		}
		t := &r.graph[i]
		r.kept.rest = append(r.kept.rest, rdf.Triple{S: t.S, P: t.P, O: t.O})
		if t.S == r.kept.node {
			r.unknownProperty(t)
		} else if stray == nil && isStray(t) {
			stray = t
		}
	}
	if len(r.kept.unread) > 0 {
		// Stray statements may belong to what is unread, which denies anyway.
		slices.Sort(r.kept.unread)
		r.kept.unread = slices.Compact(r.kept.unread)
		r.Terms.Conditions = append(r.Terms.Conditions, Condition{Type: classUnread, Values: r.kept.unread})
		return nil
	}
	if stray != nil {
		return atLine(stray, "%s %v is said of %v, which is not the record or one of its constraints",
			prefixedName(stray.P.Value), stray.O, stray.S)
	}
	return nil
}

func (r *recordReader) unknownProperty(t *rdf.Triple) {
	p, o := t.P.Value, t.O
	switch status := foreignStatusOf(t); {
	case p == propCondition: // condition has named what it could not read
	case status != nil && o == rdf.IRI(status.withdrawn),
		p == rdf.Type && (o == rdf.IRI(string(Revoked)) || o == rdf.IRI(dpvWithdrawn)):
		r.Status = Revoked
	case status != nil && slices.Contains(status.given, o.Value):
	case p == rdf.Type && looksLikeDCO(o.Value):
		r.kept.unread = append(r.kept.unread, o.Value)
	case status != nil || mayRestrict(p) || namesRestriction(o):
		r.kept.unread = append(r.kept.unread, p)
	}
}

// isStray reports whether t, about some other node, speaks of consent.
func isStray(t *rdf.Triple) bool {
	if name, _ := strings.CutPrefix(t.P.Value, Namespace); name == "subjectInbox" || name == "recipientInbox" {
		return false
	}
	return looksLikeDCO(t.P.Value) || namesRestriction(t.O)
}
