// Package peers drives independent implementations of JSON-LD signatures, for
// the tests and benchmarks that compare ours with them.
package peers

import (
	"bytes"
	"fmt"

	"github.com/hyperledger/aries-framework-go/component/models/ld/context/embed"
	"github.com/piprate/json-gold/ld"

	"github.com/solid-dco/dco/vocab"
)

// A Loader serves our context and those that aries ships, parsed beforehand,
// and fetches nothing.
type Loader map[string]*ld.RemoteDocument

// NewLoader parses the contexts.
func NewLoader() (Loader, error) {
	contents := map[string][]byte{vocab.ContextURL: vocab.Context()}
	for _, c := range embed.Contexts {
		contents[c.URL] = c.Content
	}
	l := Loader{}
	for url, content := range contents {
		document, err := ld.DocumentFromReader(bytes.NewReader(content))
		if err != nil {
			return nil, fmt.Errorf("%s: %w", url, err)
		}
		l[url] = &ld.RemoteDocument{DocumentURL: url, Document: document}
	}
	return l, nil
}

// LoadDocument implements ld.DocumentLoader.
func (l Loader) LoadDocument(url string) (*ld.RemoteDocument, error) {
	if document := l[url]; document != nil {
		return document, nil
	}
	return nil, fmt.Errorf("no context %s", url)
}
