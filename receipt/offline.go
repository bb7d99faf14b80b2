package receipt

import (
	"context"
	"errors"
	"fmt"

	"github.com/solid-dco/dco/internal/encoding/podurl"
	"github.com/solid-dco/dco/internal/encoding/rdf"
	"github.com/solid-dco/dco/internal/solid/identity"
)

// A SavedProfile is a copy of a WebID profile.
type SavedProfile struct {
	// WebID is whose profile it is. Its keys are trusted for that WebID only.
	//
	// It may be empty when there is only one profile. That one is trusted for
	// every WebID that it describes, and its relative IRIs, such as <#me>, are
	// taken to mean whoever the receipt names as its signer.
	WebID string

	// Data is the document, in Turtle or JSON-LD.
	Data []byte
}

// NewOfflineVerifier returns a Verifier that takes its keys from saved profiles
// and makes no request. A delegation chain needs the profile of each signer.
//
// It shows that a listed key signed the receipt. It cannot show that the data is
// the subject's, or that the key is still listed; and it accepts a receipt that
// names no record.
func NewOfflineVerifier(profiles ...SavedProfile) (*Verifier, error) {
	if len(profiles) == 0 {
		return nil, errors.New("receipt: offline verification needs a saved profile")
	}
	if len(profiles) == 1 && profiles[0].WebID == "" {
		keys := unnamedProfile(profiles[0].Data)
		if _, err := parseProfileGraph([]byte(keys), "https://profile.invalid/"); err != nil {
			return nil, fmt.Errorf("receipt: reading the saved profile: %w", err)
		}
		return &Verifier{keys: keys}, nil
	}
	keys := namedProfiles{}
	for _, saved := range profiles {
		if saved.WebID == "" || keys[saved.WebID] != nil {
			return nil, errors.New("receipt: each of several saved profiles needs a WebID of its own")
		}
		profile, err := readProfile(saved.Data, saved.WebID)
		if err != nil {
			return nil, fmt.Errorf("receipt: reading the saved profile of %s: %w", saved.WebID, err)
		}
		keys[saved.WebID] = profile
	}
	return &Verifier{keys: keys}, nil
}

func readProfile(data []byte, webID string) (*identity.Profile, error) {
	graph, err := parseProfileGraph(data, podurl.Document(webID))
	if err != nil {
		return nil, err
	}
	return identity.ParseProfile(graph, webID)
}

// parseProfileGraph is as tolerant of a saved profile as a Verifier is of a served one.
func parseProfileGraph(data []byte, base string) (rdf.Graph, error) {
	return rdf.Options{Base: base, Tolerant: true}.Parse(data)
}

// namedProfiles holds profiles by WebID.
type namedProfiles map[string]*identity.Profile

func (p namedProfiles) Key(_ context.Context, webID, keyID string) (identity.Key, error) {
	profile := p[webID]
	if profile == nil {
		return identity.Key{}, fmt.Errorf("%w: no profile of %s is saved", ErrUnknownKey, webID)
	}
	return listedKey(profile, keyID)
}

// An unnamedProfile is a profile that was saved without its WebID. It is parsed at
// each lookup, with the signer's WebID as its base.
type unnamedProfile string

func (p unnamedProfile) Key(_ context.Context, webID, keyID string) (identity.Key, error) {
	profile, err := readProfile([]byte(p), webID)
	if err != nil {
		return identity.Key{}, fmt.Errorf("%w: reading the saved profile as that of %s: %w", ErrUnknownKey, webID, err)
	}
	return listedKey(profile, keyID)
}

func listedKey(profile *identity.Profile, keyID string) (identity.Key, error) {
	if key, ok := profile.Key(keyID); ok {
		return key, nil
	}
	return identity.Key{}, fmt.Errorf("%w: the saved profile gives %s no key %s", ErrUnknownKey, profile.WebID, keyID)
}
