package peers

import (
	"crypto"
	"crypto/ed25519"
	"crypto/rsa"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"errors"
	"strings"

	"github.com/piprate/json-gold/ld"

	"github.com/solid-dco/dco/internal/encoding/multibase"
)

// Canonical returns json-gold's canonical N-Quads for a document.
func (l Loader) Canonical(document map[string]any) (string, error) {
	options := ld.NewJsonLdOptions("")
	options.Algorithm, options.Format, options.DocumentLoader = ld.AlgorithmURDNA2015, "application/n-quads", l
	result, err := ld.NewJsonLdProcessor().Normalize(document, options)
	text, _ := result.(string)
	return text, err
}

// VerifyWithJSONGold checks either kind of proof, with json-gold for the canonical forms.
func (l Loader) VerifyWithJSONGold(data []byte, key crypto.PublicKey) error {
	var document map[string]any
	if err := json.Unmarshal(data, &document); err != nil {
		return err
	}
	block, valueKey, context := "proof", "proofValue", document["@context"]
	rsaKey, isRSA := key.(*rsa.PublicKey)
	if isRSA {
		block, valueKey, context = "signature", "signatureValue", "https://w3id.org/security/v2"
	}
	options, ok := document[block].(map[string]any)
	if !ok {
		return errors.New("no proof")
	}
	value, _ := options[valueKey].(string)
	delete(document, block)
	delete(options, valueKey)
	options["@context"] = context

	var hashes []byte
	for _, part := range []map[string]any{options, document} {
		text, err := l.Canonical(part)
		if err != nil {
			return err
		}
		hash := sha256.Sum256([]byte(text))
		hashes = append(hashes, hash[:]...)
	}

	if isRSA {
		header, encoded, _ := strings.Cut(value, "..")
		signature, err := base64.RawURLEncoding.DecodeString(encoded)
		if err != nil {
			return err
		}
		digest := sha256.Sum256(append([]byte(header+"."), hashes...))
		return rsa.VerifyPKCS1v15(rsaKey, crypto.SHA256, digest[:], signature)
	}
	signature, err := multibase.Decode(value)
	if err == nil && !ed25519.Verify(key.(ed25519.PublicKey), hashes, signature) {
		err = errors.New("invalid signature")
	}
	return err
}
