package vocab

import (
	"errors"

	"github.com/solid-dco/dco/internal/encoding/rdf"
)

// A record whose resources have different modes has a dco:ResourceAccess for each
// set of modes, and no resource, pattern or mode of its own. A reader that does not
// know the class therefore finds nothing that it could allow.

// readAccessProperty reads a dco:resource, dco:resourcePattern or dco:accessMode into
// terms, and reports whether t is one of those.
func readAccessProperty(t *rdf.Triple, terms *Terms) (isOne bool, err error) {
	switch t.P.Value {
	case propResource:
		return true, appendIRI(t, &terms.Resources)
	case propPattern:
		pattern, err := textValue(t)
		terms.Patterns = append(terms.Patterns, pattern)
		return true, err
	case propMode:
		for _, m := range modeIRIs {
			if t.O == rdf.IRI(m.iri) {
				terms.Modes |= m.mode
				return true, nil
			}
		}
		return true, wrongValue(t, "acl:Read, acl:Append or acl:Write")
	}
	return false, nil
}

// readResourceAccess reads a part into r.accessParts. It must name some data and its modes.
func (r *recordReader) readResourceAccess(link *rdf.Triple) error {
	if first, err := r.visitPart(link); !first {
		return err
	}
	var part Terms
	err := r.readPart(link, classAccess, func(t *rdf.Triple) error {
		if isOne, err := readAccessProperty(t, &part); isOne {
			return err
		}
		return notUnderstood(t, "a resource access")
	})
	if err == nil && (part.Modes == 0 || len(part.Resources)+len(part.Patterns) == 0) {
		return errorAtLine(link, "the resource access, %v, needs a dco:accessMode, and a dco:resource or dco:resourcePattern, in this document", link.O)
	}
	r.accessParts = append(r.accessParts, part)
	return err
}

// joinAccessParts puts r.accessParts into the terms. It refuses what is ambiguous.
func (r *recordReader) joinAccessParts() error {
	terms := &r.Terms
	if len(r.accessParts) == 0 {
		return nil
	}
	if terms.Modes != 0 || len(terms.Resources)+len(terms.Patterns) > 0 {
		return errors.New("it has dco:resourceAccess, so its resources, patterns and modes belong in there")
	}
	terms.ResourceModes = map[string]Mode{}
	for _, part := range r.accessParts {
		terms.Modes |= part.Modes
		terms.Resources, terms.Patterns = append(terms.Resources, part.Resources...), append(terms.Patterns, part.Patterns...)
		for _, place := range append(part.Resources, part.Patterns...) {
			if earlier, ok := terms.ResourceModes[place]; ok && earlier != part.Modes {
				return errors.New("it gives " + quoteShort(place) + " two different sets of modes")
			}
			terms.ResourceModes[place] = part.Modes
		}
	}
	return nil
}

// addAccess writes the resources, patterns and modes.
func (w *recordWriter) addAccess() {
	for _, part := range w.Terms.split() {
		node := w.node
		if w.Terms.ResourceModes != nil {
			node = w.addPart(propAccess, classAccess)
		}
		addIRIs(w, node, propResource, part.Resources...)
		w.addStrings(node, propPattern, part.Patterns)
		addIRIs(w, node, propMode, part.Modes.iris()...)
	}
}
