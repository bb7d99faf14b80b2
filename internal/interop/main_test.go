package interop

import (
	"testing"

	"github.com/solid-dco/dco/internal/interop/rig"
)

func TestMain(m *testing.M) { rig.Main(m) }
