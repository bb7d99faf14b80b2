package main

import (
	"os"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/solid-dco/dco/internal/testkit/testenv"
)

func TestTheTableIsWhatDPVSays(t *testing.T) {
	want, err := generate(testenv.Shared(t, "dpv-2.3"))
	if err != nil {
		t.Fatal(err)
	}
	got, err := os.ReadFile("../../dpv_table.go")
	if err != nil {
		t.Fatal(err)
	}
	if diff := cmp.Diff(string(want), string(got)); diff != "" {
		t.Errorf("run go generate ./vocab (-want +got):\n%s", diff)
	}
}
