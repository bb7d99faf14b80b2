// Package paths_test compares URL normalisation with the real server's own code.
package paths_test

import (
	"bytes"
	"encoding/json"
	"math/rand/v2"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/solid-dco/dco/internal/encoding/podurl"
	"github.com/solid-dco/dco/internal/interop/rig"
)

// extractScript prints the identifier that the server gives each request target, or
// "" for one that it refuses.
const extractScript = `
const { OriginalUrlExtractor } = require('@solid/community-server/dist/http/input/identifier/OriginalUrlExtractor');
const extractor = new OriginalUrlExtractor({ includeQueryString: false, identifierStrategy: { supportsIdentifier: () => true } });
const targets = JSON.parse(require('node:fs').readFileSync(0, 'utf8'));
Promise.all(targets.map(url =>
  extractor.handle({ request: { url, headers: { host: 'pod.example' } } }).then(id => id.path, () => ''),
)).then(ids => console.log(JSON.stringify(ids)));
`

func TestNormalizeNamesTheResourceThatTheServerServes(t *testing.T) {
	parts := strings.Fields(`/ / / \ . .. a B ~ ( * : + ; $ @ | é %2e %2E %2f %2F %5c %25 25 2f 5C %32 %78 %23 %3f %20 %00 %c3%a9 %c3 %ed%a0%80 % ?q .acl`)
	r := rand.New(rand.NewPCG(1, 1))
	targets := make([]string, 30000)
	for i := range targets {
		targets[i] = "/"
		for range r.IntN(9) {
			targets[i] += parts[r.IntN(len(parts))]
		}
	}
	input, err := json.Marshal(targets)
	if err != nil {
		t.Fatal(err)
	}
	node := exec.CommandContext(t.Context(), "node", "-e", extractScript)
	node.Dir, node.Stdin, node.Stderr = rig.Dir(), bytes.NewReader(input), os.Stderr
	output, err := node.Output()
	if err != nil {
		t.Fatal(err)
	}
	var served []string
	if err := json.Unmarshal(output, &served); err != nil {
		t.Fatal(err)
	}

	for i, target := range targets {
		got, err := podurl.Normalize("http://pod.example" + target)
		if err != nil && served[i] != "" {
			// Normalize may refuse a target that the server accepts, but only if the server's
			// own result is not normal.
			if again, _ := podurl.Normalize(served[i]); again != served[i] {
				continue
			}
		}
		if got != served[i] {
			t.Errorf("%q: the server serves %q, and Normalize gives %q, %v", target, served[i], got, err)
		}
	}
}
