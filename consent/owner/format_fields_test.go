package owner

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
)

// OptionalFields are those that the first release does not write. It ignores them,
// and drops them when it rewrites a ledger, so each must be safe to lose.
var OptionalFields = []string{"reserved", "unmarked", "prior", "uninspected", "elsewhere"}

// A field that is seldom written could otherwise join the format unnoticed.
func TestEveryStoredFieldIsInTheFixture(t *testing.T) {
	var frozen []byte
	paths, _ := filepath.Glob(fmt.Sprintf("testdata/v%d/pod/dco-consent/ledgers/*", ledgerVersion))
	if len(paths) == 0 {
		t.Fatalf("format version %d has no fixture", ledgerVersion)
	}
	for _, path := range paths {
		data, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		frozen = append(frozen, data...)
	}
	var walk func(reflect.Type)
	walk = func(typ reflect.Type) {
		if typ.Kind() == reflect.Pointer || typ.Kind() == reflect.Slice {
			walk(typ.Elem())
		}
		if typ.Kind() != reflect.Struct {
			return
		}
		for field := range typ.Fields() {
			if name, _, _ := strings.Cut(field.Tag.Get("json"), ","); field.IsExported() && name != "-" && !slices.Contains(OptionalFields, name) {
				if !bytes.Contains(frozen, []byte(`"`+name+`":`)) {
					t.Errorf("%s.%s is not in format version %d", typ, field.Name, ledgerVersion)
				}
				walk(field.Type)
			}
		}
	}
	walk(reflect.TypeFor[ledger]())
}
