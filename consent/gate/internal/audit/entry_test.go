package audit

import (
	"encoding/json"
	"reflect"
	"testing"
	"time"
)

func FuzzAnEntryIsWrittenAsEncodingJSONWould(f *testing.F) {
	for _, text := range []string{"", "plain", `"`, `\`, "<", ">", "&", "\n", "\x7f", "é", "\u2028", "\xff"} {
		f.Add("https://pod.example/"+text, int64(1_800_000_000), ^uint16(0))
	}
	f.Add("", int64(0), uint16(0))
	f.Add("a year of five digits", int64(1<<40), uint16(0b10101010101))
	f.Fuzz(func(t *testing.T, text string, seconds int64, fill uint16) {
		e := Entry{Sequence: uint64(seconds), Time: time.Unix(seconds, int64(fill)).UTC(), Allowed: fill&1 != 0}
		// Whatever text fields an Entry gains are filled too.
		for fields, i := reflect.ValueOf(&e).Elem(), 0; i < fields.NumField(); i++ {
			if field := fields.Field(i); field.Kind() == reflect.String && fill&(1<<i) != 0 {
				field.SetString(text + fields.Type().Field(i).Name)
			}
		}
		got, err := e.appendOpen(nil)
		want, wantErr := json.Marshal(e)
		if (err != nil) != (wantErr != nil) || err == nil && string(got)+"}" != string(want) {
			t.Errorf("got %s (%v), want %s (%v)", got, err, want, wantErr)
		}
	})
}
