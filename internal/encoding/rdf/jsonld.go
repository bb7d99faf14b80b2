package rdf

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/piprate/json-gold/ld"
)

// parseJSONLD reads JSON-LD in four steps:
//
//  1. readJSON decodes the text and refuses repeated keys.
//  2. A precheck refuses what json-gold would expand too slowly or with loss.
//  3. json-gold expands the document.
//  4. A flattener turns the result into statements. json-gold's ToRDF is not used,
//     because it drops some valid statements with no error.
func parseJSONLD(data []byte, o Options) (Graph, error) {
	if err := errors.Join(checkSize(len(data), MaxJSONSize), checkBase(o.Base)); err != nil {
		return nil, err
	}
	doc, keyOffsets, err := readJSON(data)
	if err != nil {
		return nil, err
	}
	pre := newPrecheck(o)
	if err := pre.check(doc, len(data)); err != nil {
		return nil, err
	}
	nodes, err := expand(doc, o)
	if e, ok := errors.AsType[*ld.JsonLdError](err); ok && e.Code == ld.InvalidProperty {
		if key, ok := pre.undefinedKey(keyOffsets); ok {
			return nil, fmt.Errorf("line %d: the key %s is not defined by the @context", lineAt(data, keyOffsets[key]), quote(key))
		}
		return nil, errors.New("a key is used where the @context does not define it")
	}
	if err != nil {
		return nil, fmt.Errorf("invalid JSON-LD: %s", quote(err.Error()))
	}
	f := flattener{graphBuilder: newGraphBuilder(len(data))}
	if _, err := f.terms(nodes); err != nil {
		return nil, err
	}
	return f.graph, nil
}

// expand runs json-gold's expansion, and returns the document's top-level nodes.
func expand(doc any, o Options) (nodes []any, err error) {
	defer func() {
		// json-gold's unchecked type assertions panic on a malformed context.
		if recover() != nil {
			err = errors.New("a keyword has a value of the wrong type")
		}
	}()
	options := ld.NewJsonLdOptions(o.Base)
	options.ProcessingMode = ld.JsonLd_1_1
	options.SafeMode = o.Lossless
	options.DocumentLoader = contextLoader(o.Contexts)
	prefixes := make(map[string]any)
	for name, namespace := range o.Prefixes {
		prefixes[name] = namespace
	}
	options.ExpandContext = prefixes
	// json-gold would fetch a document that is a bare string, but not one inside an
	// array.
	nodes, err = ld.NewJsonLdProcessor().Expand(asArray(doc), options)
	if len(nodes) == 1 {
		if top, _ := nodes[0].(map[string]any); len(top) == 1 && top["@graph"] != nil {
			return asArray(top["@graph"]), err
		}
	}
	return nodes, err
}

// contextLoader maps URLs to context documents, and fetches nothing. It decodes a
// document afresh for each use, because json-gold modifies an imported context.
type contextLoader map[string]string

func (l contextLoader) LoadDocument(url string) (*ld.RemoteDocument, error) {
	text, ok := l[url]
	if !ok {
		return nil, fmt.Errorf("the context %s is not known, and contexts are never fetched", quote(url))
	}
	doc := &ld.RemoteDocument{DocumentURL: url}
	return doc, json.Unmarshal([]byte(text), &doc.Document)
}

// flattener turns expanded JSON-LD into statements. Anything that it cannot turn
// into a statement is an error.
type flattener struct{ graphBuilder }

var errExpansion = errors.New("invalid JSON-LD: a value cannot be expanded")

// terms calls term for each of the expanded values.
func (f *flattener) terms(values any) ([]Term, error) {
	var terms []Term
	for _, v := range asArray(values) {
		object, ok := v.(map[string]any)
		if !ok || object == nil {
			return nil, errExpansion
		}
		t, err := f.term(object)
		if err != nil {
			return nil, err
		}
		terms = append(terms, t)
	}
	return terms, nil
}

// term returns the RDF term for one expanded value, list or node, and adds the
// statements nested in it to the graph.
func (f *flattener) term(object map[string]any) (Term, error) {
	if _, ok := object["@value"]; ok {
		return jsonLiteral(object)
	}
	if list, ok := object["@list"]; ok {
		items, err := f.terms(list)
		if err != nil {
			return Term{}, err
		}
		return f.addList(items, 0)
	}
	node, err := f.nodeForID(object["@id"])
	if err != nil {
		return Term{}, err
	}
	for _, key := range slices.Sorted(maps.Keys(object)) {
		switch value := object[key]; key {
		case "@id", "@index":
		case "@type":
			err = f.addTypes(node, value)
		case "@included":
			_, err = f.terms(value)
		case "@reverse":
			reversed, _ := value.(map[string]any)
			for _, p := range slices.Sorted(maps.Keys(reversed)) {
				err = errors.Join(err, f.addProperty(node, p, reversed[p], true))
			}
		case "@graph":
			err = errors.New("named graphs are not supported: use @graph only at the top, with no @id or property beside it")
		default:
			err = f.addProperty(node, key, value, false)
		}
		if err != nil {
			return Term{}, err
		}
	}
	return node, nil
}

// nodeForID returns the node that an @id names, or a new blank node if there is no
// @id.
func (f *flattener) nodeForID(id any) (Term, error) {
	iri, ok := id.(string)
	switch {
	case !ok:
		return f.newBlank(), nil
	case strings.HasPrefix(iri, "_:"):
		return f.blankForLabel(iri), nil
	case !validIRI(iri):
		return Term{}, fmt.Errorf("%s holds a character that is not allowed in an IRI", quote(iri))
	}
	return IRI(iri), nil
}

func (f *flattener) addTypes(node Term, addTypes any) error {
	for _, id := range asArray(addTypes) {
		class, err := f.nodeForID(id)
		if err == nil {
			err = f.add(node, Type, class, 0)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// addProperty adds a statement for each value of node's property p. If reverse is
// set, the value is the subject and node is the object.
func (f *flattener) addProperty(node Term, p string, values any, reverse bool) error {
	if !IsAbsolute(p) || !validIRI(p) {
		return fmt.Errorf("the property %s is not an absolute IRI", quote(p))
	}
	terms, err := f.terms(values)
	if err != nil {
		return err
	}
	for _, t := range terms {
		s, o := node, t
		if reverse {
			s, o = t, node
		}
		if s.Kind == KindLiteral {
			return errExpansion
		}
		if err := f.add(s, p, o, 0); err != nil {
			return err
		}
	}
	return nil
}

// jsonLiteral converts an expanded object that has a @value.
func jsonLiteral(object map[string]any) (Term, error) {
	datatype, _ := object["@type"].(string)
	if datatype == "@json" {
		text, err := json.Marshal(object["@value"])
		return Typed(string(text), RDF+"JSON"), err
	}
	if _, typed := object["@type"]; typed && (!IsAbsolute(datatype) || !validIRI(datatype)) {
		return Term{}, fmt.Errorf("the datatype %s is not an absolute IRI", quote(datatype))
	}
	var t Term
	switch v := object["@value"].(type) {
	case string:
		t = String(v)
		if lang, _ := object["@language"].(string); lang != "" {
			if langTagLen(lang) != len(lang) {
				return Term{}, fmt.Errorf("%s is not a language tag", quote(lang))
			}
			return Tagged(v, lang), nil
		}
	case bool:
		t = Typed(strconv.FormatBool(v), xsdBoolean)
	case json.Number:
		t = jsonNumber(v)
	default:
		return Term{}, errExpansion
	}
	if datatype != "" {
		t.Datatype = datatype
	}
	return t, nil
}

// jsonNumber keeps the number's own digits where it can, so none is rounded.
func jsonNumber(n json.Number) Term {
	if !strings.ContainsAny(string(n), ".eE") {
		return Typed(string(n), xsdInteger)
	}
	if f, err := n.Float64(); err == nil && f == math.Trunc(f) && math.Abs(f) < 1<<53 {
		return Typed(strconv.FormatInt(int64(f), 10), xsdInteger)
	}
	return Typed(string(n), xsdDouble)
}
