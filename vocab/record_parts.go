package vocab

import (
	"fmt"
	"slices"

	"github.com/solid-dco/dco/internal/encoding/rdf"
)

// A part is a node that the record links to: a time constraint, a delegation rule
// or a processing condition. In this file, link is the statement from the record to
// the part.

const owlIndividual = "http://www.w3.org/2002/07/owl#NamedIndividual"

// visitPart marks the part that link leads to as visited, and reports whether this
// is the first visit. Reading each part only once keeps the work linear. It refuses
// a literal, the record itself, and a node that two different properties link to.
func (r *recordReader) visitPart(link *rdf.Triple) (first bool, err error) {
	if link.O.Kind == rdf.KindLiteral {
		return false, wrongValue(link, "a node")
	}
	if link.O == r.extra.node {
		return false, errorAtLine(link, "%s leads back to the record", prefixedName(link.P.Value))
	}
	earlier, seen := r.linkedBy[link.O]
	if seen && earlier != link.P.Value {
		return false, errorAtLine(link, "%v is the value of both %s and %s", link.O, prefixedName(earlier), prefixedName(link.P.Value))
	}
	r.linkedBy[link.O] = link.P.Value
	return !seen, nil
}

// readPart marks every statement of the part as consumed. It handles the part's
// class and labels itself, and calls read for each other statement.
func (r *recordReader) readPart(link *rdf.Triple, class string, read func(*rdf.Triple) error) error {
	for _, i := range r.bySubject[link.O] {
		t := &r.graph[i]
		r.consumed[i] = true
		switch {
		case isAnnotation(t):
			r.extra.annotate(class, t)
		case t.P.Value == rdf.Type && (t.O == rdf.IRI(class) || t.O == rdf.IRI(owlIndividual)):
		default:
			if err := read(t); err != nil {
				return err
			}
		}
	}
	return nil
}

func notUnderstood(t *rdf.Triple, where string) error {
	if t.P.Value == rdf.Type {
		return errorAtLine(t, "the type %s of %s is not understood", prefixedName(t.O.Value), where)
	}
	return errorAtLine(t, "the property %s of %s is not understood", prefixedName(t.P.Value), where)
}

// readTimeConstraint sets the terms' Start and End. The part must give at least one
// of them, and nothing else.
func (r *recordReader) readTimeConstraint(link *rdf.Triple) error {
	if first, err := r.visitPart(link); !first {
		return err
	}
	hasLimit := false
	err := r.readPart(link, classTime, func(t *rdf.Triple) error {
		hasLimit = true
		switch t.P.Value {
		case propStart:
			return r.readSingleTime(t, &r.Terms.Start)
		case propEnd:
			return r.readSingleTime(t, &r.Terms.End)
		}
		return notUnderstood(t, "a time constraint")
	})
	if err == nil && !hasLimit {
		return errorAtLine(link, "the time constraint, %v, has no dco:startTime or dco:endTime in this document", link.O)
	}
	return err
}

// readDelegation sets the terms' Delegation. A rule that names recipients but no
// depth gets a depth of 1.
func (r *recordReader) readDelegation(link *rdf.Triple) error {
	if first, err := r.visitPart(link); !first {
		return err
	}
	if _, ok := r.singleValues[propDelegation]; ok {
		return errorAtLine(link, "dco:delegation has two values")
	}
	r.singleValues[propDelegation] = ""
	if link.O == rdf.IRI(noDelegation) {
		return nil
	}
	rule, isNoDelegation := &r.Terms.Delegation, false
	err := r.readPart(link, classDelegation, func(t *rdf.Triple) (err error) {
		switch {
		case t.P.Value == propRecipient:
			return appendIRI(t, &rule.Recipients)
		case t.P.Value == propDepth:
			if rule.Depth, err = countValue(t); err != nil {
				return err
			}
			return r.checkSingleValue(t, fmt.Sprint(rule.Depth))
		case t.P.Value == rdf.Type && t.O == rdf.IRI(noDelegation):
			isNoDelegation = true
			return nil
		}
		return notUnderstood(t, "a delegation rule")
	})
	_, hasDepth := r.singleValues[propDepth]
	switch hasRecipients := len(rule.Recipients) > 0; {
	case err != nil:
		return err
	case isNoDelegation && (hasRecipients || rule.Depth > 0):
		return errorAtLine(link, "the delegation rule is dco:NoDelegation, yet allows delegation")
	case isNoDelegation || hasDepth:
	case hasRecipients:
		rule.Depth = 1
	default:
		return errorAtLine(link, "the delegation rule, %v, has no dco:maxDepth or dco:permittedRecipient in this document", link.O)
	}
	return nil
}

// readCondition appends a condition for each type of the part, and reports whether
// it consumed the part. If it does not fully understand the part, it adds the
// part's IRIs to extra.unread and leaves its statements to be kept as written.
func (r *recordReader) readCondition(link *rdf.Triple) (consumed bool, err error) {
	statements := r.bySubject[link.O]
	if first, err := r.visitPart(link); !first {
		return len(statements) == 0 || r.consumed[statements[0]], err
	}
	var c Condition
	var types, unknown []string
	delete(r.singleValues, propRetention)
	for _, i := range statements {
		switch t := &r.graph[i]; {
		case isAnnotation(t):
		case t.P.Value == rdf.Type:
			if t.O != rdf.IRI(classCondition) && t.O != rdf.IRI(owlIndividual) {
				err = appendIRI(t, &types)
			}
		case t.P.Value == propRetention:
			if c.Retention, err = durationValue(t); err == nil {
				err = r.checkSingleValue(t, c.Retention.String())
			}
		case t.P.Value == propValue && t.O.Kind == rdf.KindIRI:
			err = appendIRI(t, &c.Values)
		case t.P.Value == propValue:
			var value string
			value, err = textValue(t)
			c.Values = append(c.Values, value)
		default:
			unknown = append(unknown, t.P.Value)
		}
		if err != nil {
			return false, err
		}
	}
	slices.Sort(types)
	types = slices.Compact(types)
	if len(types) == 0 {
		if link.O.Kind == rdf.KindBlank {
			return false, errorAtLine(link, "a processing condition has no type")
		}
		// As in a receipt, a condition can be given as its class alone.
		types = []string{link.O.Value}
	}
	_, hasRetention := r.singleValues[propRetention]
	switch {
	case len(unknown) > 0, hasRetention && types[0] != retentionType, len(types) > 1 && (hasRetention || c.Values != nil):
		r.extra.unread = append(append(r.extra.unread, types...), unknown...)
		return false, nil
	case !hasRetention && slices.Contains(types, retentionType):
		return false, errorAtLine(link, "a dco:RetentionPeriod has no dco:maxRetention")
	}
	for _, c.Type = range types {
		r.Terms.Conditions = append(r.Terms.Conditions, c)
	}
	return true, r.readPart(link, types[0], func(*rdf.Triple) error { return nil })
}
