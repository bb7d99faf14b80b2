package main

import (
	"crypto"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"os"

	"github.com/solid-dco/dco/internal/encoding/rdf"
	"github.com/solid-dco/dco/receipt"
)

const publicKeyBlock = "PUBLIC KEY"

// loadOrMakeKey puts the public half of a new key beside it, for auditors.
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
	if err == nil {
		data, err = rdf.DecodeText(data)
	}
	if err != nil {
		return nil, err
	}
	if block, _ := pem.Decode(data); block != nil && block.Type == publicKeyBlock {
		return x509.ParsePKIXPublicKey(block.Bytes)
	}
	key, err := receipt.LoadKey(path)
	if err != nil {
		return nil, err
	}
	return key.Public(), nil
}
