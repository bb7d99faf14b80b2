package receipt_test

import (
	"bytes"
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/solid-dco/dco/internal/testkit/messagetest"
	"github.com/solid-dco/dco/receipt"
)

func sameKey(a, b crypto.Signer) bool {
	return a.(interface{ Equal(crypto.PrivateKey) bool }).Equal(b)
}

func TestASavedKeyIsPrivateAndNeverOverwritten(t *testing.T) {
	for _, key := range []crypto.Signer{must(receipt.GenerateKey()), messagetest.RSA()} {
		path := filepath.Join(t.TempDir(), "new", "key.pem")
		if _, err := receipt.LoadKey(path); !errors.Is(err, fs.ErrNotExist) {
			t.Errorf("before saving: got %v", err)
		}
		if err := receipt.SaveKey(path, key); err != nil {
			t.Fatal(err)
		}
		if err := receipt.SaveKey(path, must(receipt.GenerateKey())); !errors.Is(err, fs.ErrExist) {
			t.Errorf("saving again: got %v", err)
		}
		if loaded, err := receipt.LoadKey(path); err != nil || !sameKey(key, loaded) {
			t.Errorf("loaded another key, or %v", err)
		}
		if mode := must(os.Stat(path)).Mode().Perm(); mode != 0o600 && runtime.GOOS != "windows" {
			t.Errorf("mode %v", mode)
		}
		if files := must(os.ReadDir(filepath.Dir(path))); len(files) != 1 {
			t.Errorf("the directory holds %v", files)
		}
	}
}

func loadFrom(t *testing.T, data []byte) (crypto.Signer, error) {
	path := filepath.Join(t.TempDir(), "key.pem")
	if err := os.WriteFile(path, data, 0o600); err != nil {
		t.Fatal(err)
	}
	return receipt.LoadKey(path)
}

func encodePEM(kind string, der []byte) []byte {
	return pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der})
}

func pkcs8(key crypto.Signer) []byte {
	return encodePEM("PRIVATE KEY", must(x509.MarshalPKCS8PrivateKey(key)))
}

func TestAKeyLoadsHoweverItWasSaved(t *testing.T) {
	key := messagetest.RSA()
	for name, data := range map[string][]byte{
		"PKCS #1":             encodePEM("RSA PRIVATE KEY", x509.MarshalPKCS1PrivateKey(key)),
		"BOM and CRLF":        slices.Concat([]byte("\uFEFF"), bytes.ReplaceAll(pkcs8(key), []byte("\n"), []byte("\r\n"))),
		"indented":            bytes.ReplaceAll(pkcs8(key), []byte("\n"), []byte("\n\t")),
		"on one line":         bytes.ReplaceAll(pkcs8(key), []byte("\n"), []byte(" ")),
		"escaped":             bytes.ReplaceAll(pkcs8(key), []byte("\n"), []byte(`\n`)),
		"CR":                  bytes.ReplaceAll(pkcs8(key), []byte("\n"), []byte("\r")),
		"after a certificate": slices.Concat(encodePEM("CERTIFICATE", []byte("x")), pkcs8(key)),
	} {
		if loaded, err := loadFrom(t, data); err != nil || !sameKey(key, loaded) {
			t.Errorf("%s: loaded another key, or %v", name, err)
		}
	}
}

func TestLoadKeyNamesWhatIsWrong(t *testing.T) {
	for want, data := range map[string][]byte{
		"no private key":   encodePEM("PUBLIC KEY", []byte("x")),
		"encrypted":        encodePEM("ENCRYPTED PRIVATE KEY", []byte("x")),
		"OPENSSH":          encodePEM("OPENSSH PRIVATE KEY", []byte("x")),
		"not in PEM":       must(x509.MarshalPKCS8PrivateKey(messagetest.RSA())),
		"too large":        bytes.Repeat([]byte("x"), 1<<17),
		"1024 bits":        pkcs8(must(rsa.GenerateKey(rand.Reader, 1024))),
		"*ecdsa.PublicKey": pkcs8(must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))),
	} {
		if key, err := loadFrom(t, data); err == nil || key != nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
