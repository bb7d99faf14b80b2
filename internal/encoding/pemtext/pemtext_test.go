package pemtext

import (
	"bytes"
	"encoding/pem"
	"strconv"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"golang.org/x/text/encoding/unicode"
)

const kind = "PRIVATE KEY"

// key's Base64 has '/' and '+', and lines that start with the letters of escapes.
var key = &pem.Block{Type: "RSA " + kind, Bytes: bytes.Repeat([]byte("\x9e\xbb\x7f\xfb\xff\xfe"), 30)}

func encode(blockType, content string) string {
	return string(pem.EncodeToMemory(&pem.Block{Type: blockType, Bytes: []byte(content)}))
}

func TestABlockIsFoundHoweverItWasSavedOrPasted(t *testing.T) {
	text := string(pem.EncodeToMemory(key))
	withLineEnd := func(end string) string { return strings.ReplaceAll(text, "\n", end) }
	utf16, err := unicode.UTF16(unicode.BigEndian, unicode.UseBOM).NewEncoder().String(withLineEnd("\r\n"))
	if err != nil {
		t.Fatal(err)
	}
	old := strconv.Quote(encode(kind, "an old key"))
	for name, saved := range map[string]string{
		"as written":              text,
		"CR":                      withLineEnd("\r"),
		"CR CR LF":                withLineEnd("\r\r\n"),
		"blank lines":             withLineEnd(" \n\n"),
		"indented in YAML":        "key: |\n  " + withLineEnd("\n  "),
		"one line":                withLineEnd(""),
		"one line with spaces":    withLineEnd(" "),
		"escaped":                 withLineEnd(`\n`),
		"escaped twice with CRLF": withLineEnd(`\\r\\n`),
		"JSON with escaped slash": `{"key":` + strings.ReplaceAll(strconv.Quote(text), "/", `\/`) + "}",
		"a list of lines":         `["` + withLineEnd("\",\n\"") + `"]`,
		"continued lines":         withLineEnd("\\\n"),
		"no-break spaces":         strings.ReplaceAll(withLineEnd("\n "), " ", "\u00a0"),
		"byte-order marks":        "\uFEFF\uFEFF" + text,
		"UTF-16":                  utf16,
		"a Latin-1 comment":       "friendlyName: cl\xe9\n" + text,
		"after a certificate":     strconv.Quote(encode("CERTIFICATE", "x") + text),
		"after a disabled key":    "# KEY=" + old + "\rKEY=" + strconv.Quote(text),
		"intact after a quoted":   old + "\n" + text,
	} {
		got, err := Find([]byte(saved), kind)
		if err != nil {
			t.Errorf("%s: %v", name, err)
		} else if diff := cmp.Diff(string(pem.EncodeToMemory(got)), text); diff != "" {
			t.Errorf("%s (-got +want):\n%s", name, diff)
		}
	}
}

func TestFindNamesWhatIsWrong(t *testing.T) {
	text := string(pem.EncodeToMemory(key))
	encrypted := string(pem.EncodeToMemory(&pem.Block{
		Type: key.Type, Bytes: key.Bytes, Headers: map[string]string{"Proc-Type": "4,ENCRYPTED", "DEK-Info": "AES-128-CBC,00"},
	}))
	for _, tc := range []struct{ saved, want string }{
		{"", "not in PEM form"},
		{"# " + strings.ReplaceAll(text, "\n", "\n# "), "no private key"},
		{encode("PUBLIC KEY", "x"), `no private key, but a block of type "PUBLIC KEY"`},
		{text[:strings.Index(text, "-----END")], "cut short"},
		{strings.Replace(text, "/", "*", 1), "damaged"},
		{encrypted, "encrypted"},
		{strconv.Quote(encrypted), "encrypted"},
		{strconv.Quote(encode("ENCRYPTED "+kind, "x")), "encrypted"},
	} {
		if _, err := Find([]byte(tc.saved), kind); err == nil || !strings.Contains(err.Error(), tc.want) {
			t.Errorf("%q: got %v, want %q", tc.saved, err, tc.want)
		}
	}
}

func FuzzFind(f *testing.F) {
	f.Add(pem.EncodeToMemory(key))
	f.Add([]byte(strconv.Quote(encode(kind, "x"))))
	f.Fuzz(func(t *testing.T, data []byte) {
		if block, err := Find(data, kind); err == nil && !strings.HasSuffix(block.Type, kind) {
			t.Errorf("found a block of type %q", block.Type)
		}
		got, err := Find([]byte(strconv.Quote(encode(kind, string(data)))), kind)
		if err != nil || !bytes.Equal(got.Bytes, data) {
			t.Errorf("a quoted block was read as %v, %v", got, err)
		}
	})
}
