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
// with a possible restriction that is not understood is still returned, but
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
	r := recordReader{Record: new(Record), graph: graph, consumed: make([]bool, len(graph))}
	if err := r.read(); err != nil {
		return nil, err
	}
	var problems []error
	if r.Terms, problems = r.Terms.normalize(); len(problems) > 0 {
		return nil, errors.Join(problems...)
	}
	return r.Record, nil
}

// A recordReader fills a Record from a graph. It ignores no statement:
//
//  1. findNode finds the one node of the type dco:ConsentRecord.
//  2. readProperty reads that node's statements, and those of its parts, into the
//     Record's fields, and marks them as consumed.
//  3. collectExtraStatements keeps the others, for Record.Turtle to write again. If
//     any may restrict the consent, it adds a condition that no use can meet.
type recordReader struct {
	*Record
	graph        rdf.Graph
	consumed     []bool              // by index in graph
	bySubject    map[rdf.Term][]int  // indexes in graph, for every node but the record
	singleValues map[string]string   // the value of each property that may have only one
	linkedBy     map[rdf.Term]string // the property that links to each visited part
	accessParts  []Terms             // what each dco:resourceAccess says
}

func (r *recordReader) read() error {
	node, err := r.findNode()
	if err != nil {
		return err
	}
	r.extra.node = node
	if node.Kind == rdf.KindIRI {
		r.IRI = node.Value
	}
	r.bySubject, r.singleValues, r.linkedBy = make(map[rdf.Term][]int), make(map[string]string), make(map[rdf.Term]string)
	for i := range r.graph {
		if s := r.graph[i].S; s != node {
			r.bySubject[s] = append(r.bySubject[s], i)
		}
	}
	for i := range r.graph {
		if t := &r.graph[i]; t.S == node {
			if r.consumed[i], err = r.readProperty(t); err != nil {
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
	return errors.Join(err, r.joinAccessParts(), r.collectExtraStatements())
}

func (r *recordReader) findNode() (rdf.Term, error) {
	var found *rdf.Triple
	for i := range r.graph {
		t := &r.graph[i]
		if t.P.Value != rdf.Type || t.O != rdf.IRI(classRecord) {
			continue
		}
		if found != nil && found.S != t.S {
			return rdf.Term{}, errorAtLine(t, "a document holds one record, and this has two: %v and %v", found.S, t.S)
		}
		found = t
	}
	if found == nil {
		return rdf.Term{}, errors.New("nothing in the document has the type <" + classRecord + ">")
	}
	return found.S, nil
}

// readProperty reads one statement of the record's own node, and reports whether a
// field now holds all that it says.
func (r *recordReader) readProperty(t *rdf.Triple) (consumed bool, err error) {
	terms := &r.Terms
	switch t.P.Value {
	case rdf.Type:
		return t.O == rdf.IRI(classRecord), nil
	case propSubject:
		err = r.readSingleIRI(t, &terms.Subject)
	case propController:
		err = r.readSingleIRI(t, &terms.Controller)
	case propNotice:
		err = r.readSingleIRI(t, &terms.Disclosure.NoticeURL)
	case propResource, propPattern, propMode:
		return readAccessProperty(t, terms)
	case propAccess:
		err = r.readResourceAccess(t)
	case propPurpose:
		err = appendIRI(t, &terms.Purposes)
	case propCategory:
		err = appendIRI(t, &terms.Categories)
	case propExplicit:
		if terms.Explicit, err = boolValue(t); err == nil {
			err = r.checkSingleValue(t, fmt.Sprint(terms.Explicit))
		}
	case propGranted:
		err = r.readSingleTime(t, &r.Granted)
	case propWithdrawn:
		err = r.readSingleTime(t, &r.Withdrawn)
	case propStatus:
		err = r.readStatus(t)
	case propTime:
		err = r.readTimeConstraint(t)
	case propDelegation:
		err = r.readDelegation(t)
	case propCondition:
		return r.readCondition(t)
	default:
		for _, p := range r.textProperties() {
			if p.iri == t.P.Value {
				return true, r.readSingleText(t, p.value)
			}
		}
		return false, nil
	}
	return true, err
}

// readStatus reads one dco:status. Of several, the one that allows least wins,
// whatever their order: Revoked, then an unknown status (the first in sort order),
// then Active.
func (r *recordReader) readStatus(t *rdf.Triple) error {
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

// collectExtraStatements copies the statements that no field holds into r.extra. If
// any of the record's own may restrict the consent, it adds a dco:UnreadConstraint
// condition. Otherwise it refuses a misplaced statement.
func (r *recordReader) collectExtraStatements() error {
	unconsumed := 0
	for _, consumed := range r.consumed {
		if !consumed {
			unconsumed++
		}
	}
	r.extra.statements = slices.Grow(r.extra.statements, unconsumed)
	var misplaced *rdf.Triple
	for i := range r.graph {
		if r.consumed[i] {
			continue
		}
		t := &r.graph[i]
		r.extra.statements = append(r.extra.statements, rdf.Triple{S: t.S, P: t.P, O: t.O})
		if t.S == r.extra.node {
			r.checkUnknownProperty(t)
		} else if misplaced == nil && isMisplaced(t) {
			misplaced = t
		}
	}
	if len(r.extra.unread) > 0 {
		// Misplaced statements may be part of what was not understood. They need no error,
		// since this condition denies every use.
		slices.Sort(r.extra.unread)
		r.extra.unread = slices.Compact(r.extra.unread)
		r.Terms.Conditions = append(r.Terms.Conditions, Condition{Type: classUnread, Values: r.extra.unread})
		return nil
	}
	if misplaced != nil {
		return errorAtLine(misplaced, "%s %v is said of %v, which is not the record or one of its constraints",
			prefixedName(misplaced.P.Value), misplaced.O, misplaced.S)
	}
	return nil
}

// checkUnknownProperty looks at a statement about the record that no field holds. A
// withdrawal in another vocabulary sets the status to Revoked, and anything that
// may restrict the consent is added to extra.unread.
func (r *recordReader) checkUnknownProperty(t *rdf.Triple) {
	p, o := t.P.Value, t.O
	switch status := foreignStatusOf(t); {
	case p == propCondition: // readCondition has already added it to extra.unread
	case status != nil && o == rdf.IRI(status.withdrawn),
		p == rdf.Type && (o == rdf.IRI(string(Revoked)) || o == rdf.IRI(dpvWithdrawn)):
		r.Status = Revoked
	case status != nil && slices.Contains(status.given, o.Value):
	case p == rdf.Type && looksLikeDCO(o.Value):
		r.extra.unread = append(r.extra.unread, o.Value)
	case status != nil || mayRestrict(p) || namesRestriction(o):
		r.extra.unread = append(r.extra.unread, p)
	}
}

// isMisplaced reports whether t, whose subject is neither the record nor one of its
// parts, uses a DCO property or names a restriction. Its author probably meant it
// to apply to the record. Links to inboxes are allowed anywhere.
func isMisplaced(t *rdf.Triple) bool {
	if name, _ := strings.CutPrefix(t.P.Value, Namespace); name == "subjectInbox" || name == "recipientInbox" {
		return false
	}
	return looksLikeDCO(t.P.Value) || namesRestriction(t.O)
}
