package layers

import (
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/solid-dco/dco/internal/testkit/testenv"
)

// The layers. [layerOf] says which one a package belongs to.
const (
	encoding = "internal/encoding"
	async    = "internal/async"
	solid    = "internal/solid"
	protocol = "internal/protocol"
	fakepod  = "internal/fakepod"
	testkit  = "internal/testkit"

	root        = "."
	vocab       = "vocab"
	receipt     = "receipt"
	receiptVC   = "receipt/vc"
	revoke      = "revoke"
	consent     = "consent"
	consentSubs = "consent/*"
	examples    = "examples"
)

// mayImport lists the layers that each layer may import, besides itself.
// No layer lists testkit, so only tests can import it.
var mayImport = map[string][]string{
	root:     {},
	encoding: {},
	async:    {},
	vocab:    {encoding},
	solid:    {encoding, async, vocab},
	protocol: {encoding, async, vocab, solid},
	fakepod:  {encoding},

	receipt:     {encoding, async, vocab, solid, protocol},
	receiptVC:   {encoding, async, vocab, solid, protocol, receipt},
	revoke:      {encoding, async, vocab, solid, protocol, receipt},
	consent:     {encoding, async, vocab, solid, protocol, receipt, revoke},
	consentSubs: {encoding, async, vocab, solid, protocol, receipt, revoke, consent, fakepod},

	examples: {vocab, receipt, receiptVC, revoke, consent, consentSubs},
	testkit:  {encoding, async, vocab, solid, protocol, receipt, receiptVC, revoke, consent, consentSubs, fakepod},
}

// layerOf returns a package's layer, which need not be one that mayImport has.
// A package such as consent/internal/local is in the layer of the public
// package above it.
func layerOf(pkg string) string {
	pkg, _, _ = strings.Cut(pkg, "/internal/")
	switch parts := strings.Split(pkg, "/"); {
	case parts[0] == "examples":
		return examples
	case parts[0] == "internal" && len(parts) > 1:
		return "internal/" + parts[1]
	case parts[0] == "consent" && len(parts) > 1:
		return consentSubs
	}
	return pkg
}

// violations lists the packages that are in no layer, and the imports that mayImport forbids.
func violations(graph importGraph) []string {
	var found []string
	for _, pkg := range slices.Sorted(maps.Keys(graph)) {
		layer := layerOf(pkg)
		allowed, ok := mayImport[layer]
		if !ok {
			found = append(found, pkg+" belongs to no layer")
			continue
		}
		for _, imported := range graph[pkg] {
			isAllowed := layerOf(imported) == layer || slices.Contains(allowed, layerOf(imported))
			// A user who copies an example could import no internal package, whatever its layer.
			if !isAllowed || layer == examples && slices.Contains(strings.Split(imported, "/"), "internal") {
				found = append(found, fmt.Sprintf("%s must not import %s", pkg, imported))
			}
		}
	}
	return found
}

func TestImportsFollowTheLayers(t *testing.T) {
	graph := readImportGraph(t, os.DirFS(testenv.Root(t)))
	if !slices.Contains(graph[consent], revoke) {
		t.Fatalf("the graph was misread: consent imports %q, and not revoke", graph[consent])
	}
	for _, violation := range violations(graph) {
		t.Error(violation)
	}
}

func TestABrokenLayerIsCaught(t *testing.T) {
	// In each list, only the last import is forbidden.
	got := violations(importGraph{
		"consent":                  {"consent/internal/local", "revoke", "consent/owner"},
		"consent/gate/internal/x":  {"consent/owner", "internal/testkit/fixture"},
		"consent/internal/local":   {"vocab", "internal/fakepod"},
		"examples/a":               {"consent/podtest", "internal/fakepod"},
		"examples/b":               {"receipt/vc", "consent/internal/local"},
		"internal/async/jobs":      {"internal/async", "internal/encoding/rdf"},
		"internal/encoding/rdf":    {"internal/encoding/podurl", "vocab"},
		"internal/fakepod":         {"internal/encoding/rdf", "internal/solid/podhttp"},
		"internal/protocol/watch":  {"internal/solid/notify", "receipt"},
		"internal/solid/login":     {"vocab", "internal/protocol/message"},
		"internal/stray":           nil,
		"internal/testkit/fixture": {"consent/owner", "internal/fakepod", "examples/a"},
		"receipt":                  {"vocab", "revoke"},
		"revoke":                   {"receipt", "consent"},
		"vocab":                    {"internal/encoding/rdf", "receipt"},
		"vocab/extra":              nil,
	})
	want := []string{
		"consent must not import consent/owner",
		"consent/gate/internal/x must not import internal/testkit/fixture",
		"consent/internal/local must not import internal/fakepod",
		"examples/a must not import internal/fakepod",
		"examples/b must not import consent/internal/local",
		"internal/async/jobs must not import internal/encoding/rdf",
		"internal/encoding/rdf must not import vocab",
		"internal/fakepod must not import internal/solid/podhttp",
		"internal/protocol/watch must not import receipt",
		"internal/solid/login must not import internal/protocol/message",
		"internal/stray belongs to no layer",
		"internal/testkit/fixture must not import examples/a",
		"receipt must not import revoke",
		"revoke must not import consent",
		"vocab must not import receipt",
		"vocab/extra belongs to no layer",
	}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Errorf("(-want +got):\n%s", diff)
	}
}
