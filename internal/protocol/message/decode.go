package message

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/solid-dco/dco/internal/encoding/jsonscan"
	"github.com/solid-dco/dco/internal/protocol/proof"
	"github.com/solid-dco/dco/vocab"
)

// root is the message's own node.
const root = 0

// A decoder turns one JSON object at a time into statements.
type decoder struct {
	scan   jsonscan.Scanner
	signed *Signed // receives what is not a statement: the context and the proof

	graph  []proof.Statement
	nodes  int             // the highest node number in use
	keys   uint64          // the entries of topLevel that were present
	fields map[string]bool // the keys of an application's fields, in lower case
}

// decoders keeps the lists of statements, which are most of what reading allocates.
var decoders = sync.Pool{New: func() any { return new(decoder) }}

func newDecoder() *decoder { return decoders.Get().(*decoder) }

func (d *decoder) release() {
	clear(d.graph)
	*d = decoder{graph: d.graph[:0]}
	decoders.Put(d)
}

// object reads the members of an object, and returns which of terms it had.
func (d *decoder) object(node int, terms []term, fields bool) (seen uint64, err error) {
	err = d.scan.Object(func(key []byte) error {
		for i := range terms {
			if t := &terms[i]; t.key == string(key) {
				if seen&(1<<i) != 0 {
					return d.scan.Errorf("key %q is repeated", key)
				}
				seen |= 1 << i
				if t.set {
					return d.scan.Array(func() error { return d.value(node, t) })
				}
				return d.value(node, t)
			}
		}
		switch name := string(key); {
		case name == "@context":
			return d.scan.Errorf("%w: it cannot be redefined inside a message", ErrContext)
		case fields && strings.Contains(name, ":"):
			return d.field(name)
		}
		return d.scan.Errorf("unknown key %.80q", key)
	})
	return seen, err
}

func (d *decoder) value(node int, t *term) error {
	switch {
	case t.form == formContext:
		return d.context()
	case t.form == formProof:
		return d.proof(t.key)
	case t.form == formNest:
		_, err := d.object(node, t.members, false)
		return err
	case t.form == formNode, t.form == formNameOrNode && d.scan.Peek() == '{':
		if d.nodes++; d.nodes >= maxNodes {
			return fmt.Errorf("%w: more than %d objects", ErrTooLarge, maxNodes)
		}
		// The link comes before the node's own statements, which build relies on.
		if err := d.add(node, t.predicate, proof.Node(d.nodes)); err != nil {
			return err
		}
		_, err := d.object(d.nodes, t.members, false)
		return err
	}
	object, err := d.scalar(t.form)
	if err != nil {
		return fmt.Errorf("%s: %w", t.key, err)
	}
	return d.add(node, t.predicate, object)
}

func (d *decoder) add(node int, predicate string, object proof.Object) error {
	if len(d.graph) == maxStatements {
		return fmt.Errorf("%w: more than %d values", ErrTooLarge, maxStatements)
	}
	d.graph = append(d.graph, proof.Statement{Subject: node, Predicate: predicate, Object: object})
	return nil
}

// scalar reads a value that is not an object. Times and durations keep their
// spelling, since that is what was signed; build parses them.
func (d *decoder) scalar(f form) (proof.Object, error) {
	switch f {
	case formCount:
		n, err := d.scan.Count()
		return proof.Literal(strconv.Itoa(n), xsd+"integer"), err
	case formBool:
		b, err := d.scan.Bool()
		return proof.Literal(strconv.FormatBool(b), xsd+"boolean"), err
	}
	s, err := d.scan.Text()
	if err != nil {
		return proof.Object{}, err
	}
	switch f {
	case formTime:
		return proof.Literal(s, proof.DateTime), nil
	case formDuration:
		return proof.Literal(s, xsd+"duration"), nil
	case formID:
		if !validID(s) {
			err = d.scan.Errorf("%.80q is not 1 to %d letters, digits, hyphens and underscores", s, maxID)
		}
	case formIRI:
		if !proof.ValidIRI(s) {
			err = d.scan.Errorf("%.200q is not an absolute IRI", s)
		}
		return proof.IRI(s), err
	case formMode:
		for _, m := range modes {
			if s == m.name {
				return proof.IRI(acl + s), nil
			}
		}
		err = d.scan.Errorf("%.80q is not Read, Append or Write", s)
	case formName, formNameOrNode:
		if bareName(s) {
			s = dco + s
		} else if !proof.ValidIRI(s) {
			err = d.scan.Errorf("%.200q is neither a name in the DCO namespace nor an absolute IRI", s)
		}
		return proof.IRI(s), err
	}
	return proof.Literal(s, ""), err
}

// field reads an application's own field.
func (d *decoder) field(key string) error {
	if err := checkFieldKey(key); err != nil {
		return d.scan.Errorf("%w", err)
	}
	folded := strings.ToLower(key)
	if d.fields[folded] {
		return d.scan.Errorf("key %.200q is repeated", key)
	}
	if d.fields == nil {
		d.fields = map[string]bool{}
	}
	d.fields[folded] = true
	value, err := d.scan.Text()
	if err != nil {
		return fmt.Errorf("%.200s: %w", key, err)
	}
	return d.add(root, key, proof.Literal(value, ""))
}

// checkFieldKey keeps fields apart from the message's own statements. Otherwise
// a signed value could be moved between the two and leave the hash as it was.
func checkFieldKey(key string) error {
	switch {
	case !proof.ValidIRI(key):
		return fmt.Errorf("field %.200q is not keyed by an absolute IRI", key)
	case strings.HasPrefix(key, dco), strings.HasPrefix(key, proof.Security), key == proof.RDFType:
		return fmt.Errorf("field %.200q is in a namespace that messages use; choose an IRI of your own", key)
	}
	return nil
}

func (d *decoder) context() error {
	var (
		list = make([]string, 1, 2)
		err  error
	)
	if d.scan.Peek() == '[' {
		list, err = d.scan.Strings()
	} else {
		list[0], err = d.scan.Text()
	}
	if err != nil {
		return fmt.Errorf("%w: it must be given by URL, as %s: %w", ErrContext, vocab.ContextURL, err)
	}
	known := [...]string{vocab.ContextURL, dataIntegrityContext}
	if !slices.Equal(list, known[:min(len(list), len(known))]) {
		return fmt.Errorf("%w: %.200q, where %s is needed", ErrContext, strings.Join(list, ", "), vocab.ContextURL)
	}
	d.signed.hasContext = true
	return nil
}

var proofKeys = map[string][]string{
	"proof":     {"type", "cryptosuite", "created", "verificationMethod", "proofPurpose", "proofValue"},
	"signature": {"type", "created", "verificationMethod", "proofPurpose", "signatureValue"},
}

// proof reads the proof as it is written. Verification judges the values.
func (d *decoder) proof(key string) error {
	if d.signed.proofKey != "" {
		return d.scan.Errorf("both a proof and a signature")
	}
	d.signed.proofKey = key
	p := &d.signed.proof
	err := d.scan.Members(proofKeys[key], func(name string) error {
		value, err := d.scan.Text()
		if err == nil && value == "" {
			// An empty option would read as an absent one, and so be unsigned.
			err = d.scan.Errorf("%s is empty", name)
		}
		switch name {
		case "type":
			p.Type = value
		case "cryptosuite":
			p.Cryptosuite = value
		case "created":
			p.Created = value
		case "verificationMethod":
			p.VerificationMethod = value
		case "proofPurpose":
			p.Purpose = value
		default:
			p.Value = value
		}
		return err
	})
	if err != nil {
		return fmt.Errorf("%s: %w", key, err)
	}
	return nil
}

// checkKeys reports a key that the kind of message lacks or may not have.
func (d *decoder) checkKeys(kind Kind) error {
	for i := range topLevel {
		switch t, present := &topLevel[i], d.keys&(1<<i) != 0; {
		case present && !t.may.has(kind):
			return fmt.Errorf("%s does not belong in this %s", t.key, kind)
		case !present && t.must.has(kind):
			return fmt.Errorf("the %s has no %s", kind, t.key)
		}
	}
	if d.fields != nil && !kind.hasTerms() {
		return errors.New("only a request or a receipt has an application's fields")
	}
	return nil
}
