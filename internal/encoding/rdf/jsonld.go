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

// parseJSONLD has json-gold expand the document, and makes the statements
// itself: json-gold's ToRDF drops some valid ones with no error.
func parseJSONLD(data []byte, o Options) (Graph, error) {
	if err := errors.Join(checkSize(len(data), MaxJSONSize), checkBase(o.Base)); err != nil {
		return nil, err
	}
	doc, keyAt, err := readJSON(data)
	if err != nil {
		return nil, err
	}
	s := newSurvey(o)
	if err := s.check(doc, len(data)); err != nil {
		return nil, err
	}
	nodes, err := expand(doc, o)
	if e, ok := errors.AsType[*ld.JsonLdError](err); ok && e.Code == ld.InvalidProperty {
		if key, ok := s.undefinedKey(keyAt); ok {
			return nil, fmt.Errorf("line %d: the key %s is not defined by the @context", lineAt(data, keyAt[key]), quote(key))
		}
		return nil, errors.New("a key is used where the @context does not define it")
	}
	if err != nil {
		return nil, fmt.Errorf("invalid JSON-LD: %s", quote(err.Error()))
	}
	f := flattener{builder: newBuilder(len(data))}
	if _, err := f.terms(nodes); err != nil {
		return nil, err
	}
	return f.graph, nil
}

func expand(doc any, o Options) (nodes []any, err error) {
	defer func() {
		// json-gold asserts types that a malformed context does not have.
		if recover() != nil {
			err = errors.New("a keyword has a value of the wrong type")
		}
	}()
	options := ld.NewJsonLdOptions(o.Base)
	options.ProcessingMode = ld.JsonLd_1_1
	options.SafeMode = o.Lossless
	options.DocumentLoader = loader(o.Contexts)
	assumed := make(map[string]any)
	for name, namespace := range o.Prefixes {
		assumed[name] = namespace
	}
	options.ExpandContext = assumed
	// In an array, a string is never taken for a URL to load.
	nodes, err = ld.NewJsonLdProcessor().Expand(asArray(doc), options)
	if len(nodes) == 1 {
		if top, _ := nodes[0].(map[string]any); len(top) == 1 && top["@graph"] != nil {
			return asArray(top["@graph"]), err
		}
	}
	return nodes, err
}

// A loader serves the contexts that it holds. It decodes them for each use,
// because json-gold writes to one that is imported.
type loader map[string]string

func (l loader) LoadDocument(url string) (*ld.RemoteDocument, error) {
	text, ok := l[url]
	if !ok {
		return nil, fmt.Errorf("the context %s is not known, and contexts are never fetched", quote(url))
	}
	doc := &ld.RemoteDocument{DocumentURL: url}
	return doc, json.Unmarshal([]byte(text), &doc.Document)
}

// A flattener turns expanded JSON-LD into statements. It refuses whatever it
// cannot state.
type flattener struct{ builder }

var errExpansion = errors.New("invalid JSON-LD: a value cannot be expanded")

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

func (f *flattener) term(object map[string]any) (Term, error) {
	if _, ok := object["@value"]; ok {
		return jsonLiteral(object)
	}
	if list, ok := object["@list"]; ok {
		items, err := f.terms(list)
		if err != nil {
			return Term{}, err
		}
		return f.list(items, 0)
	}
	node, err := f.identified(object["@id"])
	if err != nil {
		return Term{}, err
	}
	for _, key := range slices.Sorted(maps.Keys(object)) {
		switch value := object[key]; key {
		case "@id", "@index":
		case "@type":
			err = f.types(node, value)
		case "@included":
			_, err = f.terms(value)
		case "@reverse":
			reversed, _ := value.(map[string]any)
			for _, p := range slices.Sorted(maps.Keys(reversed)) {
				err = errors.Join(err, f.property(node, p, reversed[p], true))
			}
		case "@graph":
			err = errors.New("named graphs are not supported: use @graph only at the top, with no @id or property beside it")
		default:
			err = f.property(node, key, value, false)
		}
		if err != nil {
			return Term{}, err
		}
	}
	return node, nil
}

func (f *flattener) identified(id any) (Term, error) {
	iri, ok := id.(string)
	switch {
	case !ok:
		return f.fresh(), nil
	case strings.HasPrefix(iri, "_:"):
		return f.labelled(iri), nil
	case !validIRI(iri):
		return Term{}, fmt.Errorf("%s holds a character that is not allowed in an IRI", quote(iri))
	}
	return IRI(iri), nil
}

func (f *flattener) types(node Term, types any) error {
	for _, id := range asArray(types) {
		class, err := f.identified(id)
		if err == nil {
			err = f.add(node, Type, class, 0)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (f *flattener) property(node Term, p string, values any, reverse bool) error {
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
