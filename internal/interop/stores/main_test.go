package stores_test

import (
	"fmt"
	"os"
	"testing"

	"github.com/solid-dco/dco/internal/interop/rig"
)

func TestMain(m *testing.M) {
	if settings := os.Getenv(settingsEnvVar); settings != "" {
		if err := runApplication(settings); err != nil {
			fmt.Fprintln(os.Stderr, err)
			os.Exit(1)
		}
		return
	}
	rig.Main(m)
}

func must(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}
