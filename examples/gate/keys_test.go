package main

import (
	"crypto/ed25519"
	"encoding/binary"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"unicode/utf16"
)

func TestAKeyFileIsReadHoweverItWasSaved(t *testing.T) {
	original := filepath.Join(t.TempDir(), "key.pem")
	key, err := loadOrMakeKey(original)
	must(t, err)
	inUTF16 := func(order binary.ByteOrder, text string) []byte {
		data, err := binary.Append(nil, order, utf16.Encode([]rune(text)))
		must(t, err)
		return data
	}
	const mark = "\uFEFF"
	for _, file := range []string{original, original + ".pub"} {
		data, err := os.ReadFile(file)
		must(t, err)
		text := strings.ReplaceAll(string(data), "\n", "\r\n")
		for name, saved := range map[string][]byte{
			"UTF-8 with a mark":     []byte(mark + text),
			"UTF-8 with two marks":  []byte(mark + mark + text),
			"indented":              []byte("  " + strings.ReplaceAll(text, "\n", "\n  ")),
			"on one line":           []byte(strings.ReplaceAll(text, "\r\n", " ")),
			"escaped":               []byte(strconv.Quote(text)),
			"CR":                    []byte(strings.ReplaceAll(text, "\n", "")),
			"after a disabled key":  []byte("# -----BEGIN PUBLIC KEY-----AAAA-----END PUBLIC KEY-----\n" + text),
			"UTF-16LE":              inUTF16(binary.LittleEndian, mark+text),
			"UTF-16BE":              inUTF16(binary.BigEndian, mark+text),
			"UTF-16 with no mark":   inUTF16(binary.LittleEndian, text),
			"UTF-16 with a comment": inUTF16(binary.LittleEndian, mark+"clé 鍵\r\n"+text),
		} {
			path := filepath.Join(t.TempDir(), "saved")
			must(t, os.WriteFile(path, saved, 0o600))
			if got, err := loadPublicKey(path); err != nil || !key.Public().(ed25519.PublicKey).Equal(got) {
				t.Errorf("%s as %s gives %v, %v", filepath.Base(file), name, got, err)
			}
		}
	}
}

func TestADamagedPublicKeyIsNamed(t *testing.T) {
	path := filepath.Join(t.TempDir(), "key.pub")
	must(t, os.WriteFile(path, []byte("-----BEGIN PUBLIC KEY-----\nMCowBQYDK2Vw"), 0o600))
	wantExit(t, 2, "damaged or cut short", "verify", "-dir", t.TempDir(), "-key", path)
}
