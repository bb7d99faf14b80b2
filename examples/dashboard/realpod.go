package main

import (
	"context"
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
	"github.com/solid-dco/dco/consent/portal"
	"github.com/solid-dco/dco/receipt"
)

// realPodConfig returns the configuration for the Pod that -webid names. Its Login is
// nil if there are no client credentials.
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
	if c != (credentials{}) {
		cfg.Login = consent.ClientCredentials(c.ID, c.Secret)
	}
	keyFile, err := o.keyPath()
	if err != nil {
		return cfg, err
	}
	cfg.Key, err = loadOrCreateKey(keyFile, stdout)
	return cfg, err
}

// keyPath returns the file named by -key, or else one for the WebID in the user's
// configuration directory.
func (o options) keyPath() (string, error) {
	if o.keyFile != "" {
		return o.keyFile, nil
	}
	dir, err := os.UserConfigDir()
	if err != nil {
		return "", fmt.Errorf("%w: name the key's file with -key", err)
	}
	return filepath.Join(dir, "dco", fmt.Sprintf("owner-%.8x.pem", sha256.Sum256([]byte(o.webID)))), nil
}

// logInWithBrowser returns the login that is kept beside the key. Whenever there is
// none, it prints a link for the person to log in at.
func logInWithBrowser(ctx context.Context, o options, cfg owner.Config, stdout io.Writer) (login consent.Login, stop func(), err error) {
	keyFile, err := o.keyPath()
	if err != nil {
		return nil, nil, err
	}
	file := keyFile + ".login"
	return portal.LogInLocally(ctx, cfg, file, func(url string) {
		fmt.Fprintf(stdout, "Your login will be kept in %s. Whoever holds it can use your Pod.\n"+
			"To log in, open this in a browser on this computer: %s\n", file, url)
	})
}

type credentials struct{ ID, Secret string }

// readCredentials reads the file at path, or the environment if path is empty.
// The environment may have none. No flag takes the secret, since other users can
// see a program's arguments.
func readCredentials(path string, getenv func(string) string) (credentials, error) {
	if path == "" {
		c := credentials{strings.TrimSpace(getenv("DCO_CLIENT_ID")), strings.TrimSpace(getenv("DCO_CLIENT_SECRET"))}
		if (c.ID == "") != (c.Secret == "") {
			return c, errors.New("set DCO_CLIENT_ID and DCO_CLIENT_SECRET both, or neither to log in with a browser")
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
