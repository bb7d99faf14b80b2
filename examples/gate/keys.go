package main

import (
	"crypto"
	"crypto/x509"
	"encoding/base64"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"regexp"
	"slices"
	"unicode"

	"github.com/solid-dco/dco/receipt"
)

const publicKeyBlock = "PUBLIC KEY"

var (
	commentLine = regexp.MustCompile(`(^|[\r\n])[ \t]*#[^\r\n]*`)
	// layout matches what pasting a key can add or change: white space, escaped
	// line ends, and quotes.
	layout           = regexp.MustCompile(`\\+[nrt]|[\s"',\\]`)
	publicKeyPattern = regexp.MustCompile(`-----BEGIN(?:RSA)?PUBLICKEY-----([^-]*)`)
)

// loadOrMakeKey reads the private key at path. If there is none it makes one, and
// writes the public half to path.pub for auditors.
func loadOrMakeKey(path string) (crypto.Signer, error) {
	key, err := receipt.LoadKey(path)
	if !errors.Is(err, fs.ErrNotExist) {
		return key, err
	}
	if key, err = receipt.GenerateKey(); err != nil {
		return nil, err
	}
	der, err := x509.MarshalPKIXPublicKey(key.Public())
	if err != nil {
		return nil, err
	}
	// An older public key is still needed to verify what it signed.
	if _, err := os.Stat(path + ".pub"); err == nil {
		return nil, fmt.Errorf("%s is missing, and %[1]s.pub is there: restore the key, or name another file", path)
	}
	if err := receipt.SaveKey(path, key); err != nil {
		return nil, err
	}
	return key, os.WriteFile(path+".pub", pem.EncodeToMemory(&pem.Block{Type: publicKeyBlock, Bytes: der}), 0o644)
}

// loadPublicKey reads a public key, or the public half of a private one.
func loadPublicKey(path string) (crypto.PublicKey, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	// PEM is ASCII. An editor or a shell may have saved it with a byte-order mark
	// or as UTF-16, which add only bytes that are zero or outside ASCII.
	data = slices.DeleteFunc(data, func(b byte) bool { return b == 0 || b > unicode.MaxASCII })
	data = commentLine.ReplaceAll(data, nil)
	if match := publicKeyPattern.FindSubmatch(layout.ReplaceAll(data, nil)); match != nil {
		return parsePublicKey(string(match[1]))
	}
	key, err := receipt.LoadKey(path)
	if err != nil {
		return nil, err
	}
	return key.Public(), nil
}

// parsePublicKey reads the Base64 of a key in PKIX or PKCS #1 form.
func parsePublicKey(text string) (crypto.PublicKey, error) {
	der, err := base64.StdEncoding.DecodeString(text)
	if err == nil {
		if key, err := x509.ParsePKIXPublicKey(der); err == nil {
			return key, nil
		}
		if key, err := x509.ParsePKCS1PublicKey(der); err == nil {
			return key, nil
		}
	}
	return nil, errors.New("the public key is damaged or cut short: copy it again")
}
