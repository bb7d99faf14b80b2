package peers

import (
	"encoding/json"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/solid-dco/dco/internal/protocol/message"
	"github.com/solid-dco/dco/internal/protocol/proof"
	"github.com/solid-dco/dco/internal/testkit/messagetest"
)

// canonical returns a message as a document with no proof, and our N-Quads for it.
func canonical(t *testing.T, m message.Message) (map[string]any, string) {
	t.Helper()
	data := must(message.Sign(m, messagetest.Ed25519("key")))
	_, graph, err := message.ParseGraph(data)
	if err != nil {
		t.Fatal(err)
	}
	return withoutProof(data), string(must(proof.Canonical(graph)))
}

func TestCanonicalFormMatchesJSONGold(t *testing.T) {
	loader := must(NewLoader())
	for i, m := range generate(300, messagetest.Ordinary) {
		document, ours := canonical(t, m)
		if diff := cmp.Diff(must(loader.Canonical(document)), ours); diff != "" {
			t.Fatalf("message %d (-json-gold +ours):\n%s", i, diff)
		}
	}
}

// json-gold leaves control characters unescaped, against RDFC-1.0, so only
// Digital Bazaar is given them.
func TestCanonicalFormMatchesDigitalBazaar(t *testing.T) {
	var (
		jobs      []job
		ours      []string
		manyNodes bool
	)
	for _, m := range generate(400, slices.Concat(messagetest.Ordinary, messagetest.Controls)) {
		document, text := canonical(t, m)
		jobs, ours = append(jobs, job{Action: "canonize", Document: must(json.Marshal(document))}), append(ours, text)
		manyNodes = manyNodes || strings.Contains(text, "_:c14n10 ")
	}
	if !manyNodes {
		t.Error("no message has labels of two digits, which sort out of numeric order")
	}
	for i, r := range runDigitalBazaar(t, false, jobs) {
		if diff := cmp.Diff(r.NQuads, ours[i]); diff != "" {
			t.Fatalf("message %d %s (-Digital Bazaar +ours):\n%s", i, r.Error, diff)
		}
	}
}

func TestAnIRIThatJSONGoldDropsIsSigned(t *testing.T) {
	const dropped = "https://a.b.example/x"
	m := generate(1, messagetest.Ordinary)[0]
	m.Terms.Resources = append(m.Terms.Resources, dropped)
	document, ours := canonical(t, m)
	r := runDigitalBazaar(t, false, []job{{Action: "canonize", Document: must(json.Marshal(document))}})[0]
	if !strings.Contains(ours, dropped) || ours != r.NQuads {
		t.Errorf("ours:\n%s\nDigital Bazaar's:\n%s%s", ours, r.NQuads, r.Error)
	}
}
