package jsonscan

import (
	"encoding/json"
	"strings"
	"testing"
)

func scanAll(text string) error {
	s := New([]byte(text))
	if _, err := s.Raw(); err != nil {
		return err
	}
	return s.End()
}

func TestErrorsNameTheCauseAndLine(t *testing.T) {
	for text, want := range map[string]string{
		"":                      "the text ends",
		"{\n\n\"a\" 1}":         "line 3: expected a colon",
		`{"a":1,}`:              "expected a string",
		`{"a":1 "b":2}`:         "expected a comma",
		`[1,]`:                  "expected a whole number",
		`[1.0]`:                 "expected a comma",
		`[01]`:                  "expected a whole number",
		`[4294967296]`:          "expected a whole number",
		`null`:                  "found \"null\"",
		`{}`:                    "empty object",
		`[ ]`:                   "empty array",
		`"a" "b"`:               "expected the end",
		"\"a\"\x00":             "expected the end",
		`"a`:                    "closing quote",
		"\"a\nb\"":              "control character",
		"\"\xff\"":              "not UTF-8",
		`"\x41"`:                "bad escape",
		`"\ud83d"`:              "bad escape",
		`"\ude00\ud83d"`:        "bad escape",
		`"\u+041"`:              "bad escape",
		strings.Repeat("[", 99): "nested more than",
	} {
		if err := scanAll(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}

func TestMembersAreExactAndUnique(t *testing.T) {
	for text, want := range map[string]string{
		`{"a":1,"a":1}`:      "repeated",
		`{"a":1,"\u0061":1}`: "repeated",
		`{"a":1,"A":1}`:      "unknown key",
	} {
		s := New([]byte(text))
		err := s.Members([]string{"a"}, func(string) error { _, err := s.Count(); return err })
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", text, err, want)
		}
	}
}

func FuzzScannerAgreesWithEncodingJSON(f *testing.F) {
	f.Add(`"a\"\\\/\b\f\n\r\t\u00e9\ud83d\ude00é\ufffd"`)
	f.Add(`{"a":[true,false,0,12,{"b":"c"}]}`)
	f.Fuzz(func(t *testing.T, text string) {
		if scanAll(text) != nil {
			return
		}
		if !json.Valid([]byte(text)) {
			t.Fatalf("accepted %q, which is not JSON", text)
		}
		data := []byte(text)
		s := New(data)
		got, err := s.Text()
		var want string
		if (json.Unmarshal([]byte(text), &want) == nil) != (err == nil) || got != want || string(data) != text {
			t.Fatalf("%q read as %q (%v), want %q and the input untouched", text, got, err, want)
		}
	})
}
