package rdf

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
)

// A jsonReader decodes into the untyped form that json-gold takes. Unlike
// encoding/json it refuses a repeated key, of which one value would be lost.
type jsonReader struct {
	tokens     *json.Decoder
	keyOffsets map[string]int // the byte offset at which each key first appears
}

// readJSON decodes data, and also returns where each key first appears, for error
// messages.
func readJSON(data []byte) (doc any, keyOffsets map[string]int, err error) {
	r := jsonReader{tokens: json.NewDecoder(bytes.NewReader(data)), keyOffsets: make(map[string]int)}
	r.tokens.UseNumber()
	if doc, err = r.value(0); err == nil {
		if _, err = r.tokens.Token(); errors.Is(err, io.EOF) {
			return doc, r.keyOffsets, nil
		}
		err = errors.New("more text follows the JSON value")
	}
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		err = errors.New("the JSON ends too soon")
	}
	return nil, nil, fmt.Errorf("line %d: %w", lineAt(data, r.offset()), err)
}

func (r *jsonReader) offset() int { return int(r.tokens.InputOffset()) }

func (r *jsonReader) value(depth int) (any, error) {
	token, err := r.tokens.Token()
	if _, nested := token.(json.Delim); err != nil || !nested {
		return token, err
	}
	if depth == MaxDepth {
		return nil, errDepth
	}
	var v any
	if token == json.Delim('[') {
		v, err = r.array(depth + 1)
	} else {
		v, err = r.object(depth + 1)
	}
	if err != nil {
		return nil, err
	}
	_, err = r.tokens.Token()
	return v, err
}

func (r *jsonReader) array(depth int) ([]any, error) {
	items := []any{}
	for r.tokens.More() {
		item, err := r.value(depth)
		if err != nil {
			return nil, err
		}
		items = append(items, item)
	}
	return items, nil
}

func (r *jsonReader) object(depth int) (any, error) {
	members := map[string]any{}
	for r.tokens.More() {
		token, err := r.tokens.Token()
		if err != nil {
			return nil, err
		}
		key, _ := token.(string)
		if _, repeated := members[key]; repeated {
			return nil, fmt.Errorf("the key %s is repeated", quote(key))
		}
		if _, seen := r.keyOffsets[key]; !seen {
			r.keyOffsets[key] = r.offset()
		}
		if members[key], err = r.value(depth); err != nil {
			return nil, err
		}
	}
	if members["@version"] == json.Number("1.1") {
		members["@version"] = 1.1
	}
	// Replace {"@set": x} with x, which means the same. If json-gold cannot expand a
	// member of a set, it drops the whole set and reports no error.
	if content, isSet := members["@set"]; isSet {
		delete(members, "@index")
		if len(members) > 1 {
			return nil, errors.New("an object with @set has other keys")
		}
		return content, nil
	}
	return members, nil
}

// asArray returns the items of an array, or any other value as one item.
func asArray(v any) []any {
	if items, ok := v.([]any); ok {
		return items
	}
	return []any{v}
}
