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

	"github.com/solid-dco/dco/internal/protocol/recordstatus"
	"github.com/solid-dco/dco/vocab"
)

// OptionalFields are those that the first release does not write. It ignores them,
// and drops them when it rewrites a ledger, so each must be safe to lose.
var OptionalFields = []string{"reserved", "unmarked", "prior", "uninspected", "elsewhere"}

func frozenLedgers(t *testing.T, version int) []string {
	paths, _ := filepath.Glob(fmt.Sprintf("testdata/v%d/pod/dco-consent/ledgers/*", version))
	if len(paths) == 0 {
		t.Fatalf("format version %d has no fixture", version)
	}
	return paths
}

func TestTheFrozenLedgersOfALineAreReadAndWrittenAsTheyWere(t *testing.T) {
	for _, path := range frozenLedgers(t, guardedVersion) {
		data, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		l, err := parseLedger(filepath.Base(path), data)
		if err != nil {
			t.Fatal(err)
		}
		if again, err := l.encode(l.id); err != nil || !bytes.Equal(again, data) {
			t.Errorf("%s is written as %s: %v", l.id, again, err)
		}
		want, err := newRecordBody(&l.answer.Message, l.Answer)
		got, _ := os.ReadFile(strings.Replace(path, "ledgers", "records", 1))
		if l.Successor.ID != "" {
			record, parseErr := vocab.ParseRecord(got, l.answer.Record)
			if parseErr != nil || record.Status != vocab.Replaced || recordstatus.SuccessorOf(record, l.answer.Record) != l.Successor.ID {
				t.Errorf("the record of %s does not lead to its renewal: %v", l.id, parseErr)
			}
		} else if err != nil || !bytes.Equal(got, want) {
			t.Errorf("the record of %s is written as %s: %v", l.id, want, err)
		}
	}
}

// A field that is seldom written could otherwise join the format unnoticed.
func TestEveryStoredFieldIsInTheFixture(t *testing.T) {
	var frozen []byte
	for _, path := range slices.Concat(frozenLedgers(t, ledgerVersion), frozenLedgers(t, guardedVersion)) {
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
					t.Errorf("%s.%s is in no fixture", typ, field.Name)
				}
				walk(field.Type)
			}
		}
	}
	walk(reflect.TypeFor[ledger]())
}
