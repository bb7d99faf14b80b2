package main

import (
	"crypto"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"runtime"
	"strings"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/owner"
	"github.com/solid-dco/dco/receipt"
)

// realPodConfig returns the configuration for the Pod that -webid names.
func realPodConfig(o options, getenv func(string) string, stdout io.Writer) (owner.Config, error) {
	cfg := owner.Config{WebID: o.webID, Gate: o.gate, AllowHosts: o.allowHosts}
	// Addresses are checked as they are dialled, which a proxy would hide.
	transport := http.DefaultTransport.(*http.Transport).Clone()
	transport.Proxy = nil
	cfg.Transport = transport

	c, err := readCredentials(o.credentialsFile, getenv)
	if err != nil {
		return cfg, err
	}
	cfg.Login = consent.ClientCredentials(c.ID, c.Secret)
	if o.keyFile == "" {
		dir, err := os.UserConfigDir()
		if err != nil {
			return cfg, fmt.Errorf("%w: name the key's file with -key", err)
		}
		o.keyFile = filepath.Join(dir, "dco", fmt.Sprintf("owner-%.8x.pem", sha256.Sum256([]byte(o.webID))))
	}
	cfg.Key, err = loadOrCreateKey(o.keyFile, stdout)
	return cfg, err
}

type credentials struct{ ID, Secret string }

// readCredentials reads the file at path, or the environment if path is empty.
// No flag takes the secret, since other users can see a program's arguments.
func readCredentials(path string, getenv func(string) string) (credentials, error) {
	if path == "" {
		c := credentials{strings.TrimSpace(getenv("DCO_CLIENT_ID")), strings.TrimSpace(getenv("DCO_CLIENT_SECRET"))}
		if c.ID == "" || c.Secret == "" {
			return c, errors.New("a real Pod needs client credentials: set DCO_CLIENT_ID and DCO_CLIENT_SECRET, or use -credentials")
		}
		return c, nil
	}
	var c credentials
	if err := checkPrivate(path); err != nil {
		return c, err
	}
	data, err := os.ReadFile(path)
	if err != nil {
		return c, err
	}
	text, ok := decodeText(data)
	// The JSON error can quote the secret, so it is not passed on.
	if !ok || json.Unmarshal(text, &c) != nil || c.ID == "" || c.Secret == "" {
		return c, fmt.Errorf(`%s must hold JSON such as {"id": "...", "secret": "..."}`, path)
	}
	return c, nil
}

// loadOrCreateKey is like receipt.LoadOrCreateKey, but it refuses a file that
// other users can read, and it tells the user when it makes a key.
func loadOrCreateKey(path string, stdout io.Writer) (crypto.Signer, error) {
	switch err := checkPrivate(path); {
	case err == nil:
		return receipt.LoadKey(path)
	case !errors.Is(err, fs.ErrNotExist):
		return nil, err
	}
	key, err := receipt.GenerateKey()
	if err == nil {
		err = receipt.SaveKey(path, key)
	}
	if err != nil {
		return nil, err
	}
	fmt.Fprintf(stdout, "Made a signing key in %s. Whoever holds it can sign consents in your name.\n", path)
	return key, nil
}

// checkPrivate fails unless path is a file that only its owner can use. Windows
// has no permission bits, so there any file passes.
func checkPrivate(path string) error {
	info, err := os.Stat(path)
	switch {
	case err != nil:
		return err
	case info.IsDir():
		return fmt.Errorf("%s is a directory, not a file", path)
	case runtime.GOOS != "windows" && info.Mode().Perm()&0o077 != 0:
		return fmt.Errorf("%s is open to other users: run chmod 600 on it", path)
	}
	return nil
}
