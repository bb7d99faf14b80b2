package receipt

import (
	"crypto"
	"crypto/ed25519"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/solid-dco/dco/internal/encoding/pemtext"
	"github.com/solid-dco/dco/internal/protocol/proof"
	"github.com/solid-dco/dco/internal/solid/identity"
)

// maxKeyFileSize is about ten times the largest key that is accepted.
const maxKeyFileSize = 64 << 10

// GenerateKey returns a new Ed25519 key.
func GenerateKey() (crypto.Signer, error) {
	_, key, err := ed25519.GenerateKey(nil)
	if err != nil {
		return nil, fmt.Errorf("receipt: generating a key: %w", err)
	}
	return key, nil
}

// SaveKey writes a private key as unencrypted PKCS #8 PEM, in a file that only
// its owner can read, creating the directory if need be. The file appears whole
// or not at all. If it exists already it is left alone, and the error matches
// [fs.ErrExist].
func SaveKey(path string, key crypto.Signer) error {
	if err := saveKey(path, key); err != nil {
		return fmt.Errorf("receipt: saving a key to %s: %w", path, err)
	}
	return nil
}

func saveKey(path string, key crypto.Signer) error {
	der, err := x509.MarshalPKCS8PrivateKey(key)
	if err != nil {
		return err
	}
	if err := proof.CheckKey(key.Public()); err != nil {
		return err
	}
	dir := filepath.Dir(path)
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	temp, err := os.CreateTemp(dir, ".key-*")
	if err != nil {
		return err
	}
	defer func() { _ = os.Remove(temp.Name()) }()
	if err := errors.Join(pem.Encode(temp, &pem.Block{Type: "PRIVATE KEY", Bytes: der}), temp.Sync(), temp.Close()); err != nil {
		return err
	}
	// A link, unlike a rename, fails when the name is taken.
	if err := os.Link(temp.Name(), path); errors.Is(err, fs.ErrExist) {
		return fs.ErrExist
	} else if err != nil {
		return err
	}
	if d, err := os.Open(dir); err == nil {
		_ = d.Sync() // not every system can sync a directory
		_ = d.Close()
	}
	return nil
}

// LoadKey reads an Ed25519 or RSA private key in PEM form, as SaveKey or OpenSSL
// writes it, even if it has since been indented, escaped or put on one line. If
// there is no such file, the error matches [fs.ErrNotExist].
func LoadKey(path string) (crypto.Signer, error) {
	key, err := loadKey(path)
	if err != nil {
		return nil, fmt.Errorf("receipt: loading a key from %s: %w", path, err)
	}
	return key, nil
}

// LoadOrCreateKey is [LoadKey], but makes and saves a new key if there is no such file.
func LoadOrCreateKey(path string) (crypto.Signer, error) {
	key, err := LoadKey(path)
	if !errors.Is(err, fs.ErrNotExist) {
		return key, err
	}
	if key, err = GenerateKey(); err == nil {
		err = SaveKey(path, key)
	}
	if err != nil && !errors.Is(err, fs.ErrExist) { // another process may have been first
		return nil, err
	}
	return LoadKey(path)
}

func loadKey(path string) (crypto.Signer, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	data, err := io.ReadAll(io.LimitReader(file, maxKeyFileSize+1))
	if err := errors.Join(err, file.Close()); err != nil {
		return nil, err
	}
	if len(data) > maxKeyFileSize {
		return nil, errors.New("the file is too large to be a key")
	}
	block, err := pemtext.Find(data, "PRIVATE KEY")
	if err != nil {
		return nil, err
	}
	return parseKey(block)
}

// parseKey parses an unencrypted PKCS #8 or PKCS #1 block, and checks that the key
// may sign.
func parseKey(block *pem.Block) (crypto.Signer, error) {
	var (
		parsed crypto.PrivateKey
		err    error
	)
	switch block.Type {
	case "PRIVATE KEY":
		parsed, err = x509.ParsePKCS8PrivateKey(block.Bytes)
	case "RSA PRIVATE KEY":
		parsed, err = x509.ParsePKCS1PrivateKey(block.Bytes)
	default:
		err = fmt.Errorf("%w: the file holds a key of type %.40q; use Ed25519 or RSA, as PKCS #8", ErrAlgorithm, block.Type)
	}
	if err != nil {
		return nil, err
	}
	key, ok := parsed.(crypto.Signer)
	if !ok {
		return nil, fmt.Errorf("%w: a %T cannot sign", ErrAlgorithm, parsed)
	}
	return key, proof.CheckKey(key.Public())
}

// KeyTurtle returns the Turtle by which a WebID profile lists a public key. The
// set-up in packages consent and consent/owner publishes it by itself; this is
// for a profile that is kept by other means.
func KeyTurtle(webID string, key crypto.PublicKey) ([]byte, error) {
	if err := proof.CheckKey(key); err != nil {
		return nil, fmt.Errorf("receipt: %w", err)
	}
	graph, err := identity.KeyGraph(webID, key)
	if err != nil {
		return nil, fmt.Errorf("receipt: %w", err)
	}
	turtle, err := graph.Turtle(map[string]string{"sec": proof.Security})
	if err != nil {
		return nil, fmt.Errorf("receipt: %w", err)
	}
	return turtle, nil
}
