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
	"github.com/solid-dco/dco/internal/encoding/rdf"
	"github.com/solid-dco/dco/receipt"
)

func realPod(o options, getenv func(string) string, stdout io.Writer) (owner.Config, error) {
	cfg := owner.Config{WebID: o.webID, Gate: o.gate, AllowHosts: o.hosts}
	// Addresses are checked as they are dialled, which a proxy would hide.
	transport := http.DefaultTransport.(*http.Transport).Clone()
	transport.Proxy = nil
	cfg.Transport = transport

	c, err := readCredentials(o.credentials, getenv)
	if err != nil {
		return cfg, err
	}
	cfg.Login = consent.ClientCredentials(c.ID, c.Secret)
	if o.key == "" {
		dir, err := os.UserConfigDir()
		if err != nil {
			return cfg, fmt.Errorf("%w: name the key's file with -key", err)
		}
		o.key = filepath.Join(dir, "dco", fmt.Sprintf("owner-%.8x.pem", sha256.Sum256([]byte(o.webID))))
	}
	cfg.Key, err = keepKey(o.key, stdout)
	return cfg, err
}

type credentials struct{ ID, Secret string }

// readCredentials takes no secret from a flag, since other users can see those.
func readCredentials(path string, getenv func(string) string) (credentials, error) {
	if path == "" {
		c := credentials{strings.TrimSpace(getenv("DCO_CLIENT_ID")), strings.TrimSpace(getenv("DCO_CLIENT_SECRET"))}
		if c.ID == "" || c.Secret == "" {
			return c, errors.New("a real Pod needs client credentials: set DCO_CLIENT_ID and DCO_CLIENT_SECRET, or use -credentials")
		}
		return c, nil
	}
	var c credentials
	if err := private(path); err != nil {
		return c, err
	}
	data, err := os.ReadFile(path)
	if err != nil {
		return c, err
	}
	// A decoder's error can quote the file, so it is not passed on.
	if data, err = rdf.DecodeText(data); err != nil || json.Unmarshal(data, &c) != nil || c.ID == "" || c.Secret == "" {
		return c, fmt.Errorf(`%s must hold JSON such as {"id": "...", "secret": "..."}`, path)
	}
	return c, nil
}

// keepKey loads the key, and makes one the first time.
func keepKey(path string, stdout io.Writer) (crypto.Signer, error) {
	switch err := private(path); {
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

// private fails unless path is a file that only its owner can use. Windows has no such bits.
func private(path string) error {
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
