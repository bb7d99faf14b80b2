package rdf

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

// A survey looks a JSON-LD document over before json-gold expands it.
// Expansion has no limit on its work, cannot be cancelled, and loses some
// values even in its safe mode; the survey refuses a document that would meet
// any of that. It pools all of the document's contexts, and so errs towards
// refusing.
type survey struct {
	Options
	terms   map[string]bool     // defined anywhere
	scoped  map[string]bool     // terms that bring a context with them
	meaning map[string][]string // for an IRI, keyword or term: the terms that stand for it
	loaded  map[string]bool

	// How long expansion can make an IRI: one string, plus every inline
	// definition that another one builds on.
	longest int
	lengths map[string]int
	builtOn map[string]bool

	types, lists, graphs map[string]bool // the keyword and its aliases

	values, scopedUses int
	work               int // bytes of context that expansion will process
}

// useCost is the least that one use of a context counts for.
const useCost = 4 << 10

var errContextWork = fmt.Errorf("the document's contexts, counted at each use, are %w of %d MiB", ErrLimit, MaxContextWork>>20)

func newSurvey(o Options) *survey {
	return &survey{
		Options: o,
		terms:   map[string]bool{},
		scoped:  map[string]bool{},
		meaning: map[string][]string{},
		loaded:  map[string]bool{},
		lengths: map[string]int{},
		builtOn: map[string]bool{"@base": true, "@vocab": true},
	}
}

func (s *survey) check(doc any, size int) error {
	if err := s.findContexts(doc); err != nil {
		return err
	}
	for keyword := range s.meaning {
		if strings.HasPrefix(keyword, "@") && !isBodyKeyword(keyword) && (s.Lossless || keyword == "@set") {
			return fmt.Errorf("an alias of %s is not supported", quote(keyword))
		}
	}
	s.types, s.lists, s.graphs = s.aliases("@type"), s.aliases("@list"), s.aliases("@graph")
	if err := s.walk(doc, place{top: true}); err != nil {
		return err
	}
	reach := len(s.Base) + 2*s.longest
	for term := range s.builtOn {
		reach += s.lengths[term]
	}
	if float64(s.values)*float64(reach)*float64(1+s.scopedUses) > float64(freeGrowth+maxGrowth*size) {
		return errGrowth
	}
	return nil
}

// isBodyKeyword reports whether expansion keeps what is under the key.
func isBodyKeyword(key string) bool {
	return slices.Contains([]string{
		"@id", "@type", "@value", "@language", "@direction", "@index",
		"@list", "@reverse", "@graph", "@included", "@nest",
	}, key)
}

func (s *survey) findContexts(v any) error {
	switch v := v.(type) {
	case []any:
		for _, item := range v {
			if err := s.findContexts(item); err != nil {
				return err
			}
		}
	case map[string]any:
		for key, member := range v {
			var err error
			if key == "@context" {
				err = s.context(member, true)
			} else {
				err = s.findContexts(member)
			}
			if err != nil {
				return err
			}
		}
	}
	return nil
}

func (s *survey) context(v any, inline bool) error {
	for _, item := range asArray(v) {
		switch item := item.(type) {
		case string:
			if err := s.load(item); err != nil {
				return err
			}
		case map[string]any:
			for term, definition := range item {
				if err := s.define(term, definition, inline); err != nil {
					return err
				}
			}
		}
	}
	return nil
}

func (s *survey) load(url string) error {
	if s.loaded[url] {
		return nil
	}
	s.loaded[url] = true
	doc, err := loader(s.Contexts).LoadDocument(url)
	if err != nil {
		return err
	}
	return s.context(doc.Document, false)
}

func (s *survey) define(term string, definition any, inline bool) error {
	if term == "@context" || term == "@import" {
		return s.context(definition, inline)
	}
	details, ok := definition.(map[string]any)
	if !ok {
		details = map[string]any{"@id": definition}
	}
	if id, ok := details["@id"].(string); ok {
		s.meaning[id] = append(s.meaning[id], term)
	}
	s.terms[term] = s.terms[term] || definition != nil
	if inline {
		s.values++
		s.measure(term, term)
		for _, detail := range details {
			if text, ok := detail.(string); ok {
				s.measure(term, text)
			}
		}
	}
	if inner, ok := details["@context"]; ok {
		s.scoped[term] = true
		return s.context(inner, inline)
	}
	return nil
}

func (s *survey) measure(term, text string) {
	s.longest = max(s.longest, len(text))
	s.lengths[term] += len(text)
	if prefix, _, _ := strings.Cut(text, ":"); prefix != term {
		s.builtOn[prefix] = true
	}
}

func (s *survey) aliases(keyword string) map[string]bool {
	found := map[string]bool{keyword: true}
	for queue := []string{keyword}; len(queue) > 0; queue = queue[1:] {
		for _, term := range s.meaning[queue[0]] {
			if !found[term] {
				found[term] = true
				queue = append(queue, term)
			}
		}
	}
	return found
}

// weigh returns about how many bytes json-gold reads to process a context.
func (s *survey) weigh(v any) int {
	n := 8
	switch v := v.(type) {
	case string:
		n += len(v) + len(s.Contexts[v])
	case []any:
		for _, item := range v {
			n += s.weigh(item)
		}
	case map[string]any:
		for key, member := range v {
			n += len(key) + s.weigh(member)
		}
	}
	return n
}

type place struct {
	top    bool // in the document's own list of nodes
	scoped bool // beneath a term that brings a context
	weight int  // of the contexts in force
}

func (s *survey) use(at place) error {
	if s.work += max(at.weight, useCost); s.work > MaxContextWork {
		return errContextWork
	}
	return nil
}

func (s *survey) useScoped(at place) error {
	s.scopedUses++
	return s.use(at)
}

func (s *survey) walk(v any, at place) error {
	s.values++
	switch v := v.(type) {
	case string:
		if s.scoped[v] {
			return s.useScoped(at)
		}
	case []any:
		for _, item := range v {
			if err := s.walk(item, at); err != nil {
				return err
			}
		}
	case map[string]any:
		return s.object(v, at)
	}
	return nil
}

func (s *survey) object(members map[string]any, at place) error {
	if context, ok := members["@context"]; ok {
		at.weight += s.weigh(context)
		for range asArray(context) {
			if err := s.use(at); err != nil {
				return err
			}
		}
	}
	if at.scoped {
		if err := s.useScoped(at); err != nil {
			return err
		}
	}
	if err := s.checkKeys(members, at); err != nil {
		return err
	}
	for key, member := range members {
		if key == "@context" {
			continue
		}
		inner := place{top: s.graphs[key], scoped: at.scoped || s.scoped[key], weight: at.weight}
		if s.scoped[key] {
			if err := s.useScoped(at); err != nil {
				return err
			}
		}
		if err := s.walk(member, inner); err != nil {
			return err
		}
	}
	return nil
}

// checkKeys finds the keys whose values expansion would lose.
func (s *survey) checkKeys(members map[string]any, at place) error {
	if !s.Lossless {
		return nil
	}
	types := 0
	for key := range members {
		switch {
		case strings.HasPrefix(key, "@") && key != "@context" && !isBodyKeyword(key):
			return fmt.Errorf("the key %s is not supported outside a @context", quote(key))
		case at.top && s.lists[key]:
			return errors.New("a @list is not the value of any property")
		case s.types[key]:
			if types++; types > 1 {
				return errors.New("an object gives @type under two keys: use one, with an array")
			}
		}
	}
	return nil
}

// undefinedKey returns the first key of the document that no context defines.
func (s *survey) undefinedKey(keyAt map[string]int) (first string, found bool) {
	for key, offset := range keyAt {
		if !s.terms[key] && !strings.ContainsAny(key, ":@") && (!found || offset < keyAt[first]) {
			first, found = key, true
		}
	}
	return first, found
}
