package shacl

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/solid-dco/dco/internal/testkit/testenv"
	"github.com/solid-dco/dco/vocab"
)

func TestValidatorJudgesResourceAccess(t *testing.T) {
	good, err := os.ReadFile(filepath.Join(testenv.Root(t), "vocab", "testdata", "v1", "resource-modes.ttl"))
	if err != nil {
		t.Fatal(err)
	}
	documents := []document{{string(good), recordURL}}
	broken := []string{
		"dco:accessMode acl:Write",
		"dco:resource </photos/>",
		"dco:resourceAccess [ dco:resource </photos/> ]",
		"dco:resourceAccess [ dco:accessMode acl:Read ]",
		"dco:resourceAccess [ dco:resource </a> ; dco:accessMode acl:Control ]",
		"dco:resourceAccess [ dco:resource </a> ; dco:accessMode acl:Read ; dco:purpose dpv:Marketing ]",
	}
	for _, statement := range broken {
		documents = append(documents, document{string(good) + "<#record> " + statement + " .", recordURL})
	}
	results := runValidator(t, vocab.Shapes(), documents)
	if got := results[0].Violations; len(got) > 0 {
		t.Errorf("the frozen record has %s", strings.Join(got, "\n"))
	}
	checkSameRecord(t, parse(t, good, recordURL), parse(t, []byte(results[0].NTriples), ""))
	for i, statement := range broken {
		if len(results[i+1].Violations) == 0 {
			t.Errorf("%s is accepted", statement)
		}
	}
}
