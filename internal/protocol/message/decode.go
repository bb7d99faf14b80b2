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

// rootNode is the message's own node.
const rootNode = 0

// A decoder turns one JSON object at a time into statements.
type decoder struct {
	scan   jsonscan.Scanner
	signed *Signed // receives what is not a statement: the context and the proof

	graph      []proof.Statement
	lastNode   int             // the highest node number in use
	seenKeys   uint64          // bit i is set if topLevelKeys[i] was present
	seenFields map[string]bool // the keys of an application's fields, in lower case
}

// decoders is a pool, so that the slices of statements are reused. They are most of
// what reading allocates.
var decoders = sync.Pool{New: func() any { return new(decoder) }}

func newDecoder() *decoder { return decoders.Get().(*decoder) }

// release returns d to the pool. Its graph must not be used afterwards.
func (d *decoder) release() {
	clear(d.graph)
	*d = decoder{graph: d.graph[:0]}
	decoders.Put(d)
}

// readObject reads a JSON object as statements about node. Its keys must be among
// defs or, if allowFields is set, be an application's fields. Bit i of seen is set
// if defs[i] was present.
func (d *decoder) readObject(node int, defs []keyDef, allowFields bool) (seen uint64, err error) {
	err = d.scan.Object(func(key []byte) error {
		for i := range defs {
			if def := &defs[i]; def.key == string(key) {
				if seen&(1<<i) != 0 {
					return d.scan.Errorf("key %q is repeated", key)
				}
				seen |= 1 << i
				if def.isArray {
					return d.scan.Array(func() error { return d.readValue(node, def) })
				}
				return d.readValue(node, def)
			}
		}
		switch name := string(key); {
		case name == "@context":
			return d.scan.Errorf("%w: it cannot be redefined inside a message", ErrContext)
		case allowFields && strings.Contains(name, ":"):
			return d.readField(name)
		}
		return d.scan.Errorf("unknown key %.80q", key)
	})
	return seen, err
}

// readValue reads one value of the key def, and adds its statements about node.
func (d *decoder) readValue(node int, def *keyDef) error {
	switch {
	case def.form == formContext:
		return d.readContext()
	case def.form == formProof:
		return d.readProof(def.key)
	case def.form == formNest:
		_, err := d.readObject(node, def.members, false)
		return err
	case def.form == formNode, def.form == formNameOrNode && d.scan.Peek() == '{':
		d.lastNode++
		if d.lastNode >= maxNodes {
			return fmt.Errorf("%w: more than %d objects", ErrTooLarge, maxNodes)
		}
		// The link comes before the node's own statements, which fromStatements relies on.
		if err := d.addStatement(node, def.predicate, proof.Node(d.lastNode)); err != nil {
			return err
		}
		_, err := d.readObject(d.lastNode, def.members, false)
		return err
	}
	object, err := d.readScalar(def.form)
	if err != nil {
		return fmt.Errorf("%s: %w", def.key, err)
	}
	return d.addStatement(node, def.predicate, object)
}

func (d *decoder) addStatement(node int, predicate string, object proof.Object) error {
	if len(d.graph) == maxStatements {
		return fmt.Errorf("%w: more than %d values", ErrTooLarge, maxStatements)
	}
	d.graph = append(d.graph, proof.Statement{Subject: node, Predicate: predicate, Object: object})
	return nil
}

// readScalar reads a value that is not an object. Times and durations keep their
// spelling, since that is what was signed; fromStatements parses them.
func (d *decoder) readScalar(f form) (proof.Object, error) {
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
			err = d.scan.Errorf("%.80q is not 1 to %d letters, digits, hyphens and underscores", s, maxIDLength)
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
		if isBareName(s) {
			s = dco + s
		} else if !proof.ValidIRI(s) {
			err = d.scan.Errorf("%.200q is neither a name in the DCO namespace nor an absolute IRI", s)
		}
		return proof.IRI(s), err
	}
	return proof.Literal(s, ""), err
}

// readField reads an application's own field.
func (d *decoder) readField(key string) error {
	if err := checkFieldKey(key); err != nil {
		return d.scan.Errorf("%w", err)
	}
	folded := strings.ToLower(key)
	if d.seenFields[folded] {
		return d.scan.Errorf("key %.200q is repeated", key)
	}
	if d.seenFields == nil {
		d.seenFields = map[string]bool{}
	}
	d.seenFields[folded] = true
	value, err := d.scan.Text()
	if err != nil {
		return fmt.Errorf("%.200s: %w", key, err)
	}
	return d.addStatement(rootNode, key, proof.Literal(value, ""))
}

// checkFieldKey refuses a field whose IRI a message could use for a statement of
// its own. Otherwise a signed value could be moved between a field and a built-in
// key without changing the hash.
func checkFieldKey(key string) error {
	switch {
	case !proof.ValidIRI(key):
		return fmt.Errorf("field %.200q is not keyed by an absolute IRI", key)
	case strings.HasPrefix(key, dco), strings.HasPrefix(key, proof.Security), key == proof.RDFType:
		return fmt.Errorf("field %.200q is in a namespace that messages use; choose an IRI of your own", key)
	}
	return nil
}

// readContext reads @context, which must be vocab.ContextURL, optionally followed
// by dataIntegrityContext.
func (d *decoder) readContext() error {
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

// proofKeys lists the keys allowed inside "proof" (Ed25519) and "signature" (RSA).
var proofKeys = map[string][]string{
	"proof":     {"type", "cryptosuite", "created", "verificationMethod", "proofPurpose", "proofValue"},
	"signature": {"type", "created", "verificationMethod", "proofPurpose", "signatureValue"},
}

// readProof stores the proof's values as they are written. Signed.verify checks
// them.
func (d *decoder) readProof(key string) error {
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

// checkKeys returns an error if the message lacks a key that its kind requires, or
// has one that its kind does not allow.
func (d *decoder) checkKeys(kind Kind) error {
	for i := range topLevelKeys {
		switch def, present := &topLevelKeys[i], d.seenKeys&(1<<i) != 0; {
		case present && !def.allowed.has(kind):
			return fmt.Errorf("%s does not belong in this %s", def.key, kind)
		case !present && def.required.has(kind):
			return fmt.Errorf("the %s has no %s", kind, def.key)
		}
	}
	if d.seenFields != nil && !kind.hasTerms() {
		return errors.New("only a request or a receipt has an application's fields")
	}
	return nil
}
