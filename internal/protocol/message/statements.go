package message

import (
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/solid-dco/dco/internal/protocol/proof"
	"github.com/solid-dco/dco/vocab"
)

// fromStatements fills in m from a decoder's statements. It reads nothing else, so
// every value in m is covered by the signature.
func (m *Message) fromStatements(graph []proof.Statement) error {
	m.Kind = Receipt // a message with no type is a receipt
	for len(graph) > 0 {
		// A link to a node is followed by that node's statements.
		n := 1
		for n < len(graph) && graph[n].Subject != rootNode {
			n++
		}
		st := &graph[0]
		if err := m.applyStatement(st, graph[1:n]); err != nil {
			return fmt.Errorf("%s: %w", st.Predicate[strings.LastIndexByte(st.Predicate, '#')+1:], err)
		}
		graph = graph[n:]
	}
	if (m.Parent == "") != (m.DelegatedBy == "") {
		return errors.New("a delegated receipt needs both parentReceipt and delegatedBy")
	}
	if m.Replaces != "" && (m.DelegatedBy != "" || m.Replaces == m.ID) {
		return errors.New("only the subject can replace a consent, and only with another")
	}
	return nil
}

// applyStatement sets the field of m that st gives. If st's object is a node,
// objectStatements are that node's own statements.
func (m *Message) applyStatement(st *proof.Statement, objectStatements []proof.Statement) (err error) {
	t, v := &m.Terms, st.Object.Value
	switch st.Predicate {
	case proof.RDFType:
		m.Kind, err = kindOf(v)
	case dco + "consentID":
		m.ID = v
	case dco + "requestID":
		m.Request = v
	case dco + "replaces":
		m.Replaces = v
	case dco + "record":
		m.Record = v
	case dco + "timestamp":
		m.Time, err = ParseTime(v)
	case dco + "parentReceipt":
		m.Parent = v
	case dco + "delegatedBy":
		m.DelegatedBy = v
	case dco + "cause":
		m.Cause = v
	case dco + "dataSubject":
		t.Subject = v
	case dco + "dataController":
		t.Controller = v
	case dco + "resource", dco + "resourcePattern", dco + "accessMode":
		err = applyAccessStatement(t, st)
	case dco + "resourceAccess":
		err = addResourceAccess(t, objectStatements)
	case dco + "purpose":
		t.Purposes = append(t.Purposes, vocab.Purpose(v))
	case dco + "dataCategory":
		t.Categories = append(t.Categories, vocab.Category(v))
	case dco + "explicitConsent":
		t.Explicit = v == "true"
	case dco + "temporalConstraint":
		err = setStartAndEnd(t, objectStatements)
	case dco + "processingCondition":
		err = addCondition(t, v, objectStatements)
	case dco + "delegation":
		t.Delegation, err = readDelegation(v, objectStatements)
	case dco + "controllerName":
		t.Disclosure.ControllerName = v
	case dco + "controllerContact":
		t.Disclosure.ControllerContact = v
	case dco + "subjectName":
		t.Disclosure.SubjectName = v
	case dco + "subjectContact":
		t.Disclosure.SubjectContact = v
	case dco + "description":
		t.Disclosure.Description = v
	case dco + "privacyNotice":
		t.Disclosure.NoticeURL = v
	case dco + "language":
		t.Disclosure.Language = v
	case dco + "jurisdiction":
		t.Disclosure.Jurisdiction = v
	default:
		if m.Fields == nil {
			m.Fields = map[string]string{}
		}
		m.Fields[st.Predicate] = v
	}
	return err
}

// kindOf returns the Kind that has the given class IRI.
func kindOf(class string) (Kind, error) {
	if name, ok := strings.CutPrefix(class, dco); ok {
		for k := Request; k.valid(); k++ {
			if kinds[k].class == name {
				return k, nil
			}
		}
	}
	return 0, fmt.Errorf("%w: %.200q is not known", ErrKind, class)
}

func setStartAndEnd(t *vocab.Terms, objectStatements []proof.Statement) (err error) {
	for _, st := range objectStatements {
		bound := &t.Start
		if st.Predicate == dco+"endTime" {
			bound = &t.End
		}
		if *bound, err = ParseTime(st.Object.Value); err != nil {
			return err
		}
	}
	return nil
}

// addCondition appends a condition to t. The condition is either an IRI, given as
// name, or a node that objectStatements describe.
func addCondition(t *vocab.Terms, name string, objectStatements []proof.Statement) (err error) {
	c := vocab.Condition{Type: name}
	for _, st := range objectStatements {
		switch v := st.Object.Value; st.Predicate {
		case proof.RDFType:
			c.Type = v
		case dco + "maxRetention":
			if c.Retention, err = parseDuration(v); err != nil {
				return err
			}
		case dco + "permittedValue":
			c.Values = append(c.Values, v)
		}
	}
	if c.Type == "" {
		return errors.New("it has no type")
	}
	t.Conditions = append(t.Conditions, c)
	return nil
}

// readDelegation reads a delegation rule, which is either an IRI, given as name, or
// a node that objectStatements describe.
func readDelegation(name string, objectStatements []proof.Statement) (d vocab.Delegation, err error) {
	if name == dco+"NoDelegation" {
		return d, nil
	}
	var class string
	for _, st := range objectStatements {
		switch v := st.Object.Value; st.Predicate {
		case proof.RDFType:
			class = v
		case dco + "maxDepth":
			d.Depth, err = strconv.Atoi(v)
		case dco + "permittedRecipient":
			d.Recipients = append(d.Recipients, v)
		}
	}
	if err != nil || class != dco+"DelegationRule" || d.Depth < 1 {
		return d, errors.New("it must be NoDelegation, or a DelegationRule with a maxDepth of 1 or more")
	}
	return d, nil
}
