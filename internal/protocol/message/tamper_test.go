package message_test

import (
	"bytes"
	"crypto"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/google/go-cmp/cmp"

	"github.com/solid-dco/dco/internal/protocol/message"
	"github.com/solid-dco/dco/internal/protocol/proof"
	"github.com/solid-dco/dco/internal/solid/identity"
	"github.com/solid-dco/dco/internal/testkit/messagetest"
	"github.com/solid-dco/dco/vocab"
)

// replace replaces the first old in data, and fails the test if there is none.
func replace(tb testing.TB, data []byte, old, replacement string) []byte {
	tb.Helper()
	if !bytes.Contains(data, []byte(old)) {
		tb.Fatalf("%s is not in %s", old, data)
	}
	return bytes.Replace(data, []byte(old), []byte(replacement), 1)
}

// signAgain gives an edited text a good Ed25519 signature.
func signAgain(tb testing.TB, data []byte) []byte {
	tb.Helper()
	s := parse(tb, data)
	p, err := proof.Sign(s.Hash(), messagetest.Ed25519(s.Signer()), s.KeyID, s.Created())
	if err != nil {
		tb.Fatal(err)
	}
	return replace(tb, data, s.ProofValue(), p.Value)
}

func decodeJSON(tb testing.TB, data []byte) (v any) {
	tb.Helper()
	if err := json.Unmarshal(data, &v); err != nil {
		tb.Fatal(err)
	}
	return v
}

// randomJSONSpelling writes a JSON value with random order, spacing and escapes.
func randomJSONSpelling(r *rand.Rand, v any) string {
	space := func() string { return []string{"", " ", "\r\n", "\t "}[r.IntN(4)] }
	join := func(parts []string) string {
		r.Shuffle(len(parts), func(i, j int) { parts[i], parts[j] = parts[j], parts[i] })
		return space() + strings.Join(parts, space()+","+space()) + space()
	}
	var parts []string
	switch v := v.(type) {
	case map[string]any:
		for _, key := range slices.Sorted(maps.Keys(v)) {
			parts = append(parts, randomJSONSpelling(r, key)+space()+":"+space()+randomJSONSpelling(r, v[key]))
		}
		return "{" + join(parts) + "}"
	case []any:
		for _, member := range v {
			parts = append(parts, randomJSONSpelling(r, member))
		}
		return "[" + join(parts) + "]"
	case string:
		if r.IntN(8) == 0 {
			for _, unit := range utf16.Encode([]rune(v)) {
				parts = append(parts, fmt.Sprintf(`\u%04X`, unit))
			}
			return `"` + strings.Join(parts, "") + `"`
		}
	}
	text, _ := json.Marshal(v)
	return string(text)
}

func TestRespellingLeavesAMessageValid(t *testing.T) {
	r, keys := rand.New(rand.NewPCG(2, 2)), keyring()
	for seed := range uint64(40) {
		want := generate(seed, message.Receipt)
		text := randomJSONSpelling(r, decodeJSON(t, sign(t, want)))
		wide, _ := binary.Append(nil, binary.LittleEndian, utf16.Encode([]rune("\uFEFF"+text)))
		for _, data := range [][]byte{[]byte(text), []byte("\uFEFF" + text + "\n"), wide} {
			got, err := message.Verify(t.Context(), data, keys)
			if err != nil {
				t.Fatalf("seed %d: %v", seed, err)
			}
			if diff := cmp.Diff(want, got.Message); diff != "" {
				t.Fatalf("seed %d: %s", seed, diff)
			}
		}
	}
}

// extraValues are values to add. JSON-LD drops or merges many of them.
var extraValues = []any{
	nil, "", "Marketing", "/private/", "https://a.b.example/x", "@type", "_:b0", "Write", "NoDelegation",
	"2030-01-01T00:00:00Z", true, false, 0, 3, []any{}, []any{"Marketing"}, []any{nil}, map[string]any{},
}

// mutations returns every value that is one change, addition or removal from v.
func mutations(v any, keys []string) (out []any) {
	for _, extraValue := range extraValues {
		if !cmp.Equal(extraValue, v) {
			out = append(out, extraValue)
		}
	}
	switch v := v.(type) {
	case string:
		out = append(out, v+"1", v+" ", strings.ToUpper(v)+"A", []any{v, v})
		for _, i := range []int{0, len(v) / 2, len(v) - 2, len(v) - 1} {
			if i >= 0 {
				out = append(out, v[:i]+string(v[i]^1)+v[i+1:])
			}
		}
	case []any:
		for _, extra := range slices.Concat(extraValues, v) {
			out = append(out, append(slices.Clone(v), extra))
		}
		for i := range v {
			out = append(out, slices.Delete(slices.Clone(v), i, i+1))
			for _, changed := range mutations(v[i], keys) {
				out = append(out, slices.Replace(slices.Clone(v), i, i+1, changed))
			}
		}
	case map[string]any:
		with := func(key string, value any) map[string]any {
			c := maps.Clone(v)
			c[key] = value
			return c
		}
		for key := range v {
			without := maps.Clone(v)
			delete(without, key)
			out = append(out, without, with(strings.ToUpper(key), v[key]))
			for _, changed := range mutations(v[key], keys) {
				out = append(out, with(key, changed))
			}
		}
		for _, key := range keys {
			if _, ok := v[key]; !ok {
				for _, extraValue := range []any{nil, "", "Marketing", false, []any{}, map[string]any{}} {
					out = append(out, with(key, extraValue))
				}
			}
		}
	}
	return out
}

func TestAnyChangeAdditionOrRemovalIsRefused(t *testing.T) {
	added := []string{
		"extra", "@id", "id", "@graph", "@index", "@unknown", "https://app.example/ns#extra", "_:p", "type", "conditions",
		"dataCategories", "explicitConsent", "description", "endTime", "permittedValues", "cryptosuite", "proofPurpose", "nonce",
	}
	bare := fullReceipt()
	bare.Terms = vocab.Terms{Subject: alice, Controller: app, Resources: bare.Terms.Resources, Purposes: bare.Terms.Purposes}
	keys := keyring()
	for name, data := range map[string][]byte{
		"Ed25519": sign(t, fullReceipt()),
		"RSA":     signWith(t, bare, messagetest.RSA()),
		"notice":  sign(t, generate(1, message.Notice)),
	} {
		if _, err := message.Verify(t.Context(), data, keys); err != nil {
			t.Fatal(err)
		}
		for _, changed := range mutations(decodeJSON(t, data), added) {
			text, _ := json.Marshal(changed)
			if _, err := message.Verify(t.Context(), text, keys); err == nil {
				t.Fatalf("%s: %s\nstill verifies as\n%s", name, data, text)
			}
		}
	}
}

func TestEachProofOptionIsSigned(t *testing.T) {
	for _, key := range []crypto.Signer{messagetest.Ed25519(alice), messagetest.RSA()} {
		data := signWith(t, fullReceipt(), key)
		id := parse(t, data).KeyID
		keys := messagetest.Keyring{alice: {{ID: id, Public: key.Public()}, {ID: id + "2", Public: key.Public()}}}
		for old, replacement := range map[string]string{
			id:                                 id + "2",
			`"created":"2025-03-01T12:00:00Z"`: `"created":"2025-03-01T12:00:00.000Z"`,
		} {
			if _, err := message.Verify(t.Context(), replace(t, data, old, replacement), keys); !errors.Is(err, proof.ErrSignature) {
				t.Errorf("%T, %s: got %v", key, replacement, err)
			}
		}
	}
}

func TestRefusalsNameTheirCause(t *testing.T) {
	const context = `"@context":"https://example.org/dco/v1"`
	data, keys := sign(t, fullReceipt()), keyring()
	for _, c := range []struct {
		old, replacement string
		want             error
		mention          string
	}{
		{`"purposes":[`, `"purposes":["Marketing",`, proof.ErrSignature, ""},
		{`"resources":[`, `"resources":["https://a.b.example/x",`, proof.ErrSignature, ""},
		{`"resources":[`, `"resources":["/private/",`, message.ErrMalformed, `"/private/" is not an absolute IRI`},
		{`"purposes":[`, `"purposes":["resources",`, message.ErrMalformed, "neither a name"},
		{`"purposes":[`, `"purposes":["` + vocab.Namespace + `FitnessAnalysis",`, message.ErrMalformed, "repeated"},
		{`"purposes":[`, `"purposes":["Marketing"],"purposes":[`, message.ErrMalformed, `"purposes" is repeated`},
		{`"purposes":[`, `"Purposes":["Marketing"],"purposes":[`, message.ErrMalformed, `unknown key "Purposes"`},
		{`"gold"`, `"gold","https://app.example/ns#plan":"gold"`, message.ErrMalformed, "repeated"},
		{`"gold"`, `"gold","https://app.example/ns#Plan":"gold"`, message.ErrMalformed, "repeated"},
		{`"created"`, `"created":"x","created"`, message.ErrMalformed, "repeated"},
		{`"description"`, `"` + vocab.Namespace + `description"`, message.ErrMalformed, "namespace"},
		{`"endTime":"2026-03-01T12:00:00Z"`, `"endTime":"2026-03-01T12:00:00"`, message.ErrMalformed, "with a zone"},
		{`"endTime":"2026-03-01T12:00:00Z"`, `"endTime":"0001-01-01T00:00:00Z"`, message.ErrMalformed, "out of range"},
		{`"P30D"`, `"P1M"`, message.ErrMalformed, "whole days"},
		{`"maxDepth":2,`, ``, message.ErrMalformed, "maxDepth"},
		{`"type":"PermittedLocations",`, ``, message.ErrMalformed, "no type"},
		{`"proof":`, `"signature":{"type":"x"},"proof":`, message.ErrMalformed, "both"},
		{`"ConsentReceipt"`, `"Invoice"`, message.ErrKind, "Invoice"},
		{context, `"@context":"https://example.org/dco/v2"`, message.ErrContext, "dco/v2"},
		{context, `"@context":{"@vocab":"http://example.org/dco#"}`, message.ErrContext, "by URL"},
		{context, `"@context":["https://example.org/dco/v1",{"purposes":null}]`, message.ErrContext, "by URL"},
		{context, `"@context":["https://example.org/dco/v1","https://other.example/"]`, message.ErrContext, "other.example"},
		{`"conditions":{`, `"conditions":{"@context":{"endTime":null},`, message.ErrContext, "redefined"},
		{context + ",", ``, message.ErrContext, "needs the @context"},
		{`eddsa-rdfc-2022`, `eddsa-jcs-2022`, proof.ErrAlgorithm, "eddsa-jcs-2022"},
		{`"DataIntegrityProof"`, `"RsaSignature2018"`, proof.ErrAlgorithm, ""},
		{`"assertionMethod"`, `"authentication"`, proof.ErrMalformedSignature, "proofPurpose"},
		{`"proofValue":"z`, `"proofValue":"z1`, proof.ErrMalformedSignature, "65 bytes"},
		{`#key-`, `#other-`, identity.ErrUnknownKey, ""},
		{`"gold"`, `"` + strings.Repeat("x", message.MaxSize) + `"`, message.ErrTooLarge, "bytes"},
		{`"purposes":[`, `"purposes":[` + strings.Repeat(`"A",`, 20_000), message.ErrTooLarge, "values"},
		{`"processingConstraints":[`, `"processingConstraints":[` + strings.Repeat(`{"type":"A"},`, 512), message.ErrTooLarge, "objects"},
		{`"purposes":[`, `"purposes":` + strings.Repeat("[", 100_000), message.ErrMalformed, "expected a string"},
	} {
		_, err := message.Verify(t.Context(), replace(t, data, c.old, c.replacement), keys)
		if !errors.Is(err, c.want) || !strings.Contains(err.Error(), c.mention) {
			t.Errorf("%.80s: got %v, want %v with %q", c.replacement, err, c.want, c.mention)
		}
	}
}

func TestValuesAreHashedAsTheSignerSpelledThem(t *testing.T) {
	original, keys := sign(t, fullReceipt()), keyring()
	want := parse(t, original).Message
	for _, c := range [][2]string{
		{`"timestamp":"2025-03-01T12:00:00Z"`, `"timestamp":"2025-03-01T12:00:00.000Z"`},
		{`"created":"2025-03-01T12:00:00Z"`, `"created":"2025-03-01T12:00:00+00:00"`},
		{`"endTime":"2026-03-01T12:00:00Z"`, `"endTime":"2026-03-01T17:30:00+05:30"`},
		{`"P30D"`, `"P29DT23H59M60S"`},
		{`/steps.ttl`, `/a/../%73teps.ttl`},
	} {
		respelled := replace(t, original, c[0], c[1])
		if _, err := message.Verify(t.Context(), respelled, keys); !errors.Is(err, proof.ErrSignature) {
			t.Errorf("%s after signing: got %v", c[1], err)
		}
		stored, _ := json.MarshalIndent(decodeJSON(t, signAgain(t, respelled)), "", "  ")
		got, err := message.Verify(t.Context(), stored, keys)
		if err != nil {
			t.Fatalf("%s before signing: %v", c[1], err)
		}
		if diff := cmp.Diff(want, got.Message); diff != "" {
			t.Errorf("%s: %s", c[1], diff)
		}
	}
}

// Whatever the text, a message that verifies says what was signed.
func FuzzVerify(f *testing.F) {
	keys, signed := keyring(), map[string]message.Message{}
	seeds := [][]byte{sign(f, fullReceipt()), signWith(f, fullReceipt(), messagetest.RSA())}
	for _, kind := range everyKind {
		seeds = append(seeds, sign(f, generate(3, kind)))
	}
	for _, data := range seeds {
		s := parse(f, data)
		signed[s.Digest()] = s.Message
		f.Add(data)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if _, err := message.Parse(data); err != nil {
			return
		}
		if !json.Valid(bytes.TrimLeft(data, "\uFEFF")) && !bytes.Contains(data, []byte{0}) {
			t.Fatalf("parsed %q, which is not JSON", data)
		}
		if s, err := message.Verify(t.Context(), data, keys); err == nil {
			if diff := cmp.Diff(signed[s.Digest()], s.Message); diff != "" {
				t.Fatal(diff)
			}
		}
	})
}
