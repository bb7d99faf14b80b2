package consent

import (
	"bytes"
	"fmt"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"
)

// OptionalFields are those that the first release does not write. It ignores them,
// and drops them when it rewrites an entry, so each must be safe to lose.
var OptionalFields = []string{
	"subjectKey", "progress", "failingSince", "callbacks", "untold", "acceptsDelegations", "onAdmission", "passedOn",
	"erasedBefore", "warning", "finished",
}

// A field that is seldom written could otherwise join the format unnoticed.
func TestEveryStoredFieldIsInTheFixture(t *testing.T) {
	var frozen []byte
	for _, version := range []int{stateVersion, lineVersion} {
		entries, err := os.ReadFile(fmt.Sprintf("testdata/v%d/entries.txt", version))
		if err != nil {
			t.Fatal(err)
		}
		frozen = append(frozen, entries...)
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
					t.Errorf("%s.%s is in no fixture", typ, field.Name)
				}
				walk(field.Type)
			}
		}
	}
	walk(reflect.TypeFor[state]())
}
