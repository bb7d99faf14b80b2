package peers

import (
	"bytes"
	"encoding/json"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/solid-dco/dco/internal/interop/rig"
	"github.com/solid-dco/dco/internal/protocol/message"
	"github.com/solid-dco/dco/internal/testkit/messagetest"
	"github.com/solid-dco/dco/vocab"
)

func TestMain(m *testing.M) { rig.Main(m) }

// must is for steps that prepare a test, and that other tests cover.
func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// generate returns n messages: receipts, with one of every other kind in each ten.
func generate(n int, pieces []string) []message.Message {
	r := rand.New(rand.NewPCG(4, uint64(n)))
	messages := make([]message.Message, n)
	for i := range messages {
		kind := message.Receipt
		if k := message.Kind(i % 10); k >= message.Request && k <= message.Acknowledgement {
			kind = k
		}
		messages[i] = messagetest.Generate(r, kind, pieces)
	}
	return messages
}

func withoutProof(data []byte) (document map[string]any) {
	if err := json.Unmarshal(data, &document); err != nil {
		panic(err)
	}
	delete(document, "proof")
	delete(document, "signature")
	return document
}

func fixture(name string) []byte {
	return must(os.ReadFile(filepath.Join(rig.Dir(), "../../receipt/testdata/v1", name)))
}

// job is one request to digitalbazaar.mjs. Action is "canonize", "sign" or
// "verify".
type job struct {
	Action     string          `json:"action"`
	Document   json.RawMessage `json:"document"`
	KeyID      string          `json:"keyID"`
	Controller string          `json:"controller"`
	PublicKey  string          `json:"publicKey"`
	Seed       []byte          `json:"seed"`
}

type result struct {
	NQuads, Error string
	Document      json.RawMessage
}

// runDigitalBazaar runs jobs through the JavaScript libraries.
func runDigitalBazaar(t *testing.T, standardContext bool, jobs []job) (results []result) {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), "node", "digitalbazaar.mjs")
	cmd.Stdin = bytes.NewReader(must(json.Marshal(map[string]any{
		"context": json.RawMessage(vocab.Context()), "standardContext": standardContext, "jobs": jobs,
	})))
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("node: %v (has npm ci been run in %s?)\n%s", err, rig.Dir(), &stderr)
	}
	if err := json.Unmarshal(out, &results); err != nil || len(results) != len(jobs) {
		t.Fatalf("%d results for %d jobs: %v", len(results), len(jobs), err)
	}
	return results
}
