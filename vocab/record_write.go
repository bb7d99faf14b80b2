package vocab

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/solid-dco/dco/internal/encoding/rdf"
)

// extraStatements is what a document said beyond the fields of a Record.
type extraStatements struct {
	node        rdf.Term             // the record's node in statements
	statements  rdf.Graph            // about the record and about other nodes
	annotations map[string]rdf.Graph // labels of the record's parts, by class
	unread      []string             // IRIs in statements that may restrict the consent
}

// annotate keeps t, a label or comment on a part of the given class.
func (k *extraStatements) annotate(class string, t *rdf.Triple) {
	if k.annotations == nil {
		k.annotations = make(map[string]rdf.Graph)
	}
	k.annotations[class] = append(k.annotations[class], rdf.Triple{P: t.P, O: t.O})
}

// Turtle writes the record with its terms normalised. The same record always
// gives the same bytes. It fails rather than write a document that
// [ParseRecord] would refuse.
func (r *Record) Turtle() ([]byte, error) {
	data, err := r.turtle()
	if err != nil {
		return nil, fmt.Errorf("vocab: writing the record: %w", err)
	}
	return data, nil
}

func (r *Record) turtle() (data []byte, err error) {
	w := recordWriter{Record: *r, node: rdf.IRI(cmp.Or(r.IRI, "#record")), annotated: make(map[string]bool)}
	if w.Terms, err = r.Terms.Normalize(); err != nil {
		return nil, err
	}
	w.write()
	data, err = w.graph.Turtle(map[string]string{
		"dco": Namespace, "acl": nsACL, "dpv": nsDPV, "pd": "https://w3id.org/dpv/pd#", "xsd": rdf.XSD,
	})
	if err != nil {
		return nil, err
	}
	_, err = parseRecord(data, "")
	return data, err
}

// recordWriter builds the graph of a copy of a Record, whose terms are normalised.
type recordWriter struct {
	Record
	graph     rdf.Graph
	node      rdf.Term
	partCount int
	annotated map[string]bool // classes whose annotations have been written
}

func (w *recordWriter) write() {
	terms := &w.Terms
	addIRIs(w, w.node, rdf.Type, classRecord)
	addIRIs(w, w.node, propStatus, w.Status)
	w.addTime(w.node, propGranted, w.Granted)
	w.addTime(w.node, propWithdrawn, w.Withdrawn)
	addIRIs(w, w.node, propSubject, terms.Subject)
	addIRIs(w, w.node, propController, terms.Controller)
	w.addAccess()
	addIRIs(w, w.node, propPurpose, terms.Purposes...)
	addIRIs(w, w.node, propCategory, terms.Categories...)
	if terms.Explicit {
		w.graph.Add(w.node, propExplicit, rdf.Typed("true", rdf.XSD+"boolean"))
	}
	w.addConstraints()
	for _, p := range w.textProperties() {
		if *p.value != "" {
			w.graph.Add(w.node, p.iri, rdf.String(*p.value))
		}
	}
	addIRIs(w, w.node, propNotice, terms.Disclosure.NoticeURL)
	w.addExtraStatements()
}

func (w *recordWriter) addConstraints() {
	terms := &w.Terms
	if !terms.Start.IsZero() || !terms.End.IsZero() {
		window := w.addPart(propTime, classTime)
		w.addTime(window, propStart, terms.Start)
		w.addTime(window, propEnd, terms.End)
	}
	for _, c := range terms.Conditions {
		if c.Type == classUnread && len(w.extra.unread) > 0 && slices.Equal(c.Values, w.extra.unread) {
			continue // addExtraStatements writes the statements that caused it
		}
		node := w.addPart(propCondition, c.Type)
		if c.Type == retentionType {
			w.graph.Add(node, propRetention, rdf.Duration(c.Retention))
		}
		w.addStrings(node, propValue, c.Values)
	}
	if terms.Delegation.Depth == 0 {
		addIRIs(w, w.node, propDelegation, noDelegation)
		return
	}
	rule := w.addPart(propDelegation, classDelegation)
	w.graph.Add(rule, propDepth, rdf.Typed(strconv.Itoa(terms.Delegation.Depth), rdf.XSD+"integer"))
	addIRIs(w, rule, propRecipient, terms.Delegation.Recipients...)
}

// addPart adds a blank node of the class as a value of the record's property.
func (w *recordWriter) addPart(property, class string) rdf.Term {
	w.partCount++
	node := rdf.Blank("part" + strconv.Itoa(w.partCount))
	w.graph.Add(w.node, property, node)
	addIRIs(w, node, rdf.Type, class)
	if !w.annotated[class] {
		w.annotated[class] = true
		for _, t := range w.extra.annotations[class] {
			w.graph.Add(node, t.P.Value, t.O)
		}
	}
	return node
}

// addExtraStatements adds the statements that no field holds, renaming the record's
// node to w.node.
func (w *recordWriter) addExtraStatements() {
	for _, t := range w.extra.statements {
		if t.S == w.extra.node {
			t.S = w.node
			// A withdrawn record must not say in another vocabulary that consent is given.
			if s := foreignStatusOf(&t); s != nil && w.Status == Revoked && slices.Contains(s.given, t.O.Value) {
				t.O = rdf.IRI(s.withdrawn)
			}
		}
		if t.O == w.extra.node {
			t.O = w.node
		}
		w.graph = append(w.graph, t)
	}
}

func (w *recordWriter) addTime(node rdf.Term, property string, t time.Time) {
	if !t.IsZero() {
		w.graph.Add(node, property, rdf.Time(t))
	}
}

func (w *recordWriter) addStrings(node rdf.Term, property string, values []string) {
	for _, v := range values {
		w.graph.Add(node, property, rdf.String(v))
	}
}

// addIRIs adds each of iris that is not empty as a value of node's property.
func addIRIs[S ~string](w *recordWriter, node rdf.Term, property string, iris ...S) {
	for _, iri := range iris {
		if iri != "" {
			w.graph.Add(node, property, rdf.IRI(string(iri)))
		}
	}
}
