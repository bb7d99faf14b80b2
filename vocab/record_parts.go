package vocab

import (
	"fmt"
	"slices"

	"github.com/solid-dco/dco/internal/encoding/rdf"
)

const owlIndividual = "http://www.w3.org/2002/07/owl#NamedIndividual"

// enter reports whether the part that link leads to is still to be read.
// Reading each part once keeps the work linear.
func (r *recordReader) enter(link *rdf.Triple) (first bool, err error) {
	if link.O.Kind == rdf.KindLiteral {
		return false, wrongValue(link, "a node")
	}
	if link.O == r.kept.node {
		return false, atLine(link, "%s leads back to the record", prefixedName(link.P.Value))
	}
	earlier, seen := r.parts[link.O]
	if seen && earlier != link.P.Value {
		return false, atLine(link, "%v is the value of both %s and %s", link.O, prefixedName(earlier), prefixedName(link.P.Value))
	}
	r.parts[link.O] = link.P.Value
	return !seen, nil
}

// part takes every statement of the node that link leads to: its class and
// labels here, and the rest through read.
func (r *recordReader) part(link *rdf.Triple, class string, read func(*rdf.Triple) error) error {
	for _, i := range r.about[link.O] {
		t := &r.graph[i]
		r.taken[i] = true
		switch {
		case isAnnotation(t):
			r.kept.annotate(class, t)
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
		return atLine(t, "the type %s of %s is not understood", prefixedName(t.O.Value), where)
	}
	return atLine(t, "the property %s of %s is not understood", prefixedName(t.P.Value), where)
}

func (r *recordReader) timeConstraint(link *rdf.Triple) error {
	if first, err := r.enter(link); !first {
		return err
	}
	bounded := false
	err := r.part(link, classTime, func(t *rdf.Triple) error {
		bounded = true
		switch t.P.Value {
		case propStart:
			return r.oneTime(t, &r.Terms.Start)
		case propEnd:
			return r.oneTime(t, &r.Terms.End)
		}
		return notUnderstood(t, "a time constraint")
	})
	if err == nil && !bounded {
		return atLine(link, "the time constraint, %v, has no dco:startTime or dco:endTime in this document", link.O)
	}
	return err
}

func (r *recordReader) delegation(link *rdf.Triple) error {
	if first, err := r.enter(link); !first {
		return err
	}
	if _, ok := r.single[propDelegation]; ok {
		return atLine(link, "dco:delegation has two values")
	}
	r.single[propDelegation] = ""
	if link.O == rdf.IRI(noDelegation) {
		return nil
	}
	rule, none := &r.Terms.Delegation, false
	err := r.part(link, classDelegation, func(t *rdf.Triple) (err error) {
		switch {
		case t.P.Value == propRecipient:
			return appendIRI(t, &rule.Recipients)
		case t.P.Value == propDepth:
			if rule.Depth, err = countValue(t); err != nil {
				return err
			}
			return r.once(t, fmt.Sprint(rule.Depth))
		case t.P.Value == rdf.Type && t.O == rdf.IRI(noDelegation):
			none = true
			return nil
		}
		return notUnderstood(t, "a delegation rule")
	})
	_, hasDepth := r.single[propDepth]
	switch named := len(rule.Recipients) > 0; {
	case err != nil:
		return err
	case none && (named || rule.Depth > 0):
		return atLine(link, "the delegation rule is dco:NoDelegation, yet allows delegation")
	case none || hasDepth:
	case named:
		rule.Depth = 1
	default:
		return atLine(link, "the delegation rule, %v, has no dco:maxDepth or dco:permittedRecipient in this document", link.O)
	}
	return nil
}

// condition reads the condition that link leads to. One that it does not fully
// understand is left in the graph, to be kept as it was written.
func (r *recordReader) condition(link *rdf.Triple) (taken bool, err error) {
	statements := r.about[link.O]
	if first, err := r.enter(link); !first {
		return len(statements) == 0 || r.taken[statements[0]], err
	}
	var c Condition
	var types, unknown []string
	delete(r.single, propRetention)
	for _, i := range statements {
		switch t := &r.graph[i]; {
		case isAnnotation(t):
		case t.P.Value == rdf.Type:
			if t.O != rdf.IRI(classCondition) && t.O != rdf.IRI(owlIndividual) {
				err = appendIRI(t, &types)
			}
		case t.P.Value == propRetention:
			if c.Retention, err = durationValue(t); err == nil {
				err = r.once(t, c.Retention.String())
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
	if types = slices.Compact(types); len(types) == 0 {
		if link.O.Kind == rdf.KindBlank {
			return false, atLine(link, "a processing condition has no type")
		}
		// As in a receipt, a condition can be given as its class alone.
		types = []string{link.O.Value}
	}
	_, retains := r.single[propRetention]
	switch {
	case len(unknown) > 0, retains && types[0] != retentionType, len(types) > 1 && (retains || c.Values != nil):
		r.kept.unread = append(append(r.kept.unread, types...), unknown...)
		return false, nil
	case !retains && slices.Contains(types, retentionType):
		return false, atLine(link, "a dco:RetentionPeriod has no dco:maxRetention")
	}
	for _, c.Type = range types {
		r.Terms.Conditions = append(r.Terms.Conditions, c)
	}
	return true, r.part(link, types[0], func(*rdf.Triple) error { return nil })
}
