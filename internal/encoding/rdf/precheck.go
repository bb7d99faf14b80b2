package rdf

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

// A precheck inspects a JSON-LD document before json-gold expands it. Expansion has
// no limit on its work, cannot be cancelled, and loses some values even in safe
// mode. The precheck refuses a document that would run into any of these:
//
//  1. findContexts collects the term definitions of every context.
//  2. walk visits the body. It adds up the bytes of context that expansion will
//     process, and finds keys whose values would be lost.
//  3. check estimates the size of the expanded document.
//
// All contexts are merged, whatever their scope, so it errs towards refusing.
type precheck struct {
	Options
	definedTerms map[string]bool     // in any of the contexts
	scopedTerms  map[string]bool     // terms whose definition has its own @context
	termsByID    map[string][]string // for an IRI, keyword or term: the terms defined as it
	loadedURLs   map[string]bool

	// These bound the length of an expanded IRI: the longest string in an inline
	// context, plus the definition of every term that another uses as a prefix.
	longestText   int
	definitionLen map[string]int
	usedAsPrefix  map[string]bool

	typeKeys, listKeys, graphKeys map[string]bool // the keyword and its aliases

	valueCount, scopedUses int
	contextWork            int // bytes of context that expansion will process
}

// minContextUseCost is the least that one use of a context adds to contextWork.
const minContextUseCost = 4 << 10

var errContextWork = fmt.Errorf("the document's contexts, counted at each use, are %w of %d MiB", ErrLimit, MaxContextWork>>20)

func newPrecheck(o Options) *precheck {
	return &precheck{
		Options:       o,
		definedTerms:  map[string]bool{},
		scopedTerms:   map[string]bool{},
		termsByID:     map[string][]string{},
		loadedURLs:    map[string]bool{},
		definitionLen: map[string]int{},
		usedAsPrefix:  map[string]bool{"@base": true, "@vocab": true},
	}
}

// check returns an error if doc, which is size bytes long, must not be expanded.
func (p *precheck) check(doc any, size int) error {
	if err := p.findContexts(doc); err != nil {
		return err
	}
	for keyword := range p.termsByID {
		if strings.HasPrefix(keyword, "@") && !isBodyKeyword(keyword) && (p.Lossless || keyword == "@set") {
			return fmt.Errorf("an alias of %s is not supported", quote(keyword))
		}
	}
	p.typeKeys, p.listKeys, p.graphKeys = p.aliases("@type"), p.aliases("@list"), p.aliases("@graph")
	if err := p.walk(doc, walkState{topLevel: true}); err != nil {
		return err
	}
	maxIRILen := len(p.Base) + 2*p.longestText
	for term := range p.usedAsPrefix {
		maxIRILen += p.definitionLen[term]
	}
	if float64(p.valueCount)*float64(maxIRILen)*float64(1+p.scopedUses) > float64(freeGrowth+maxGrowth*size) {
		return errGrowth
	}
	return nil
}

// isBodyKeyword reports whether key is a keyword whose value expansion keeps.
func isBodyKeyword(key string) bool {
	return slices.Contains([]string{
		"@id", "@type", "@value", "@language", "@direction", "@index",
		"@list", "@reverse", "@graph", "@included", "@nest",
	}, key)
}

// findContexts calls addContext for every @context in v.
func (p *precheck) findContexts(v any) error {
	switch v := v.(type) {
	case []any:
		for _, item := range v {
			if err := p.findContexts(item); err != nil {
				return err
			}
		}
	case map[string]any:
		for key, member := range v {
			var err error
			if key == "@context" {
				err = p.addContext(member, true)
			} else {
				err = p.findContexts(member)
			}
			if err != nil {
				return err
			}
		}
	}
	return nil
}

// addContext records the definitions in a context. inline is true if its text is in
// the document, and false if it comes from Options.Contexts.
func (p *precheck) addContext(v any, inline bool) error {
	for _, item := range asArray(v) {
		switch item := item.(type) {
		case string:
			if err := p.addNamedContext(item); err != nil {
				return err
			}
		case map[string]any:
			for term, definition := range item {
				if err := p.addDefinition(term, definition, inline); err != nil {
					return err
				}
			}
		}
	}
	return nil
}

// addNamedContext records the context at url in Options.Contexts, once.
func (p *precheck) addNamedContext(url string) error {
	if p.loadedURLs[url] {
		return nil
	}
	p.loadedURLs[url] = true
	doc, err := contextLoader(p.Contexts).LoadDocument(url)
	if err != nil {
		return err
	}
	return p.addContext(doc.Document, false)
}

// addDefinition records one entry of a context.
func (p *precheck) addDefinition(term string, definition any, inline bool) error {
	if term == "@context" || term == "@import" {
		return p.addContext(definition, inline)
	}
	details, ok := definition.(map[string]any)
	if !ok {
		details = map[string]any{"@id": definition}
	}
	if id, ok := details["@id"].(string); ok {
		p.termsByID[id] = append(p.termsByID[id], term)
	}
	p.definedTerms[term] = p.definedTerms[term] || definition != nil
	if inline {
		p.valueCount++
		p.recordLength(term, term)
		for _, detail := range details {
			if text, ok := detail.(string); ok {
				p.recordLength(term, text)
			}
		}
	}
	if inner, ok := details["@context"]; ok {
		p.scopedTerms[term] = true
		return p.addContext(inner, inline)
	}
	return nil
}

// recordLength counts text as part of term's definition, and notes the prefix that
// text uses.
func (p *precheck) recordLength(term, text string) {
	p.longestText = max(p.longestText, len(text))
	p.definitionLen[term] += len(text)
	if prefix, _, _ := strings.Cut(text, ":"); prefix != term {
		p.usedAsPrefix[prefix] = true
	}
}

// aliases returns keyword and every term that is defined as it, directly or through
// other terms.
func (p *precheck) aliases(keyword string) map[string]bool {
	found := map[string]bool{keyword: true}
	for queue := []string{keyword}; len(queue) > 0; queue = queue[1:] {
		for _, term := range p.termsByID[queue[0]] {
			if !found[term] {
				found[term] = true
				queue = append(queue, term)
			}
		}
	}
	return found
}

// contextSize returns about how many bytes json-gold reads to process a context.
func (p *precheck) contextSize(v any) int {
	n := 8
	switch v := v.(type) {
	case string:
		n += len(v) + len(p.Contexts[v])
	case []any:
		for _, item := range v {
			n += p.contextSize(item)
		}
	case map[string]any:
		for key, member := range v {
			n += len(key) + p.contextSize(member)
		}
	}
	return n
}

// walkState describes where in the document walk is.
type walkState struct {
	topLevel     bool // in the document's own list of nodes
	scoped       bool // beneath one of scopedTerms
	contextBytes int  // the total size of the contexts in force
}

// countContextUse counts one processing of the contexts in force, and returns
// errContextWork once the total is over MaxContextWork.
func (p *precheck) countContextUse(state walkState) error {
	p.contextWork += max(state.contextBytes, minContextUseCost)
	if p.contextWork > MaxContextWork {
		return errContextWork
	}
	return nil
}

func (p *precheck) countScopedUse(state walkState) error {
	p.scopedUses++
	return p.countContextUse(state)
}

// walk counts the values in v, and each use of a context that they cause.
func (p *precheck) walk(v any, state walkState) error {
	p.valueCount++
	switch v := v.(type) {
	case string:
		if p.scopedTerms[v] {
			return p.countScopedUse(state)
		}
	case []any:
		for _, item := range v {
			if err := p.walk(item, state); err != nil {
				return err
			}
		}
	case map[string]any:
		return p.walkObject(v, state)
	}
	return nil
}

func (p *precheck) walkObject(members map[string]any, state walkState) error {
	if context, ok := members["@context"]; ok {
		state.contextBytes += p.contextSize(context)
		for range asArray(context) {
			if err := p.countContextUse(state); err != nil {
				return err
			}
		}
	}
	if state.scoped {
		if err := p.countScopedUse(state); err != nil {
			return err
		}
	}
	if err := p.checkKeys(members, state); err != nil {
		return err
	}
	for key, member := range members {
		if key == "@context" {
			continue
		}
		inner := walkState{topLevel: p.graphKeys[key], scoped: state.scoped || p.scopedTerms[key], contextBytes: state.contextBytes}
		if p.scopedTerms[key] {
			if err := p.countScopedUse(state); err != nil {
				return err
			}
		}
		if err := p.walk(member, inner); err != nil {
			return err
		}
	}
	return nil
}

// checkKeys refuses, if Lossless is set, keys whose values expansion would lose.
func (p *precheck) checkKeys(members map[string]any, state walkState) error {
	if !p.Lossless {
		return nil
	}
	types := 0
	for key := range members {
		switch {
		case strings.HasPrefix(key, "@") && key != "@context" && !isBodyKeyword(key):
			return fmt.Errorf("the key %s is not supported outside a @context", quote(key))
		case state.topLevel && p.listKeys[key]:
			return errors.New("a @list is not the value of any property")
		case p.typeKeys[key]:
			types++
			if types > 1 {
				return errors.New("an object gives @type under two keys: use one, with an array")
			}
		}
	}
	return nil
}

// undefinedKey returns the first key of the document that no context defines.
func (p *precheck) undefinedKey(keyOffsets map[string]int) (first string, found bool) {
	for key, offset := range keyOffsets {
		if !p.definedTerms[key] && !strings.ContainsAny(key, ":@") && (!found || offset < keyOffsets[first]) {
			first, found = key, true
		}
	}
	return first, found
}
