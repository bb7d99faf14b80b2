package main

import (
	"strings"
	"testing"
)

func TestEachResourceIsReportedWithItsOwnModes(t *testing.T) {
	const (
		file = "../../receipt/testdata/v1/resource-modes.json"
		use  = "-purpose dpv:ResearchAndDevelopment -resource https://alice.pod.example/results/a.csv"
		want = `"controller":"https://app.example/#controller","resourceAccess":[` +
			`{"resources":["https://alice.pod.example/health/"],"modes":["read"]},` +
			`{"patterns":["https://alice.pod.example/results/*.csv"],"modes":["append"]}],"purposes"`
	)
	if out := wantExit(t, exitOK, `"allowed"`, use+" -mode append", file); !strings.Contains(strings.Join(strings.Fields(out), ""), want) {
		t.Errorf("want %s in\n%s", want, out)
	}
	wantExit(t, 1, `"reason": "mode"`, use, file)
}
