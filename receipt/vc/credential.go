package vc

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/solid-dco/dco/internal/encoding/jsonscan"
	"github.com/solid-dco/dco/internal/encoding/rdf"
	"github.com/solid-dco/dco/internal/protocol/message"
	"github.com/solid-dco/dco/internal/protocol/proof"
	"github.com/solid-dco/dco/receipt"
	"github.com/solid-dco/dco/vocab"
)

// maxSize allows for a credential that holds the largest receipt twice: as its
// subject, and as an escaped string.
const maxSize = 4 * message.MaxSize

const credentialsNamespace = "https://www.w3.org/2018/credentials#"

var (
	contexts = []string{
		"https://www.w3.org/2018/credentials/v1",
		"https://w3id.org/security/suites/ed25519-2020/v1",
		vocab.ContextURL,
	}
	types = []string{"ConsentCredential", "VerifiableCredential"} // sorted

	// omittedKeys are the keys of a receipt that its credentialSubject leaves out.
	omittedKeys = []string{"@context", "proof", "signature"}
)

// A credential holds every value of a credential, as it is written.
type credential struct {
	issuer, issued, expires string
	subject                 json.RawMessage
	signedReceipt           string
	proof                   proof.Proof
}

// newCredential returns the unsigned credential for a receipt or a chain. Its
// subject is the last receipt without omittedKeys: see also correctedLeaf.
func newCredential(signedReceipt []byte) (*credential, error) {
	chain, err := message.ParseChain(signedReceipt)
	if err != nil {
		return nil, err
	}
	text, err := rdf.DecodeText(signedReceipt)
	if err != nil {
		return nil, err
	}
	var compact bytes.Buffer
	if err := json.Compact(&compact, text); err != nil {
		return nil, err
	}
	text, err = correctedLeaf(chain)
	if err != nil {
		return nil, err
	}
	if text == nil {
		text = compact.Bytes()
	}
	if text[0] != '[' {
		text = slices.Concat([]byte("["), text, []byte("]"))
	}
	var links []map[string]json.RawMessage
	if err := json.Unmarshal(text, &links); err != nil {
		return nil, err
	}
	claims := links[len(links)-1]
	for _, key := range omittedKeys {
		delete(claims, key)
	}

	leaf := chain.Leaf()
	c := &credential{issuer: leaf.Signer(), issued: leaf.Time.Format(time.RFC3339Nano), signedReceipt: compact.String()}
	if end := leaf.Terms.End; !end.IsZero() {
		c.expires = end.Format(time.RFC3339Nano)
	}
	c.subject, err = json.Marshal(claims)
	return c, err
}

// correctedLeaf returns a chain's last receipt, unsigned, without what it copies from an
// earlier controller's disclosure, so that a wallet does not show the recipient under another's
// name. It returns nil if nothing is copied.
func correctedLeaf(chain message.Chain) ([]byte, error) {
	m := chain.Leaf().Message
	m.Terms = chain.LeafTerms()
	if m.Terms.Disclosure == chain.Leaf().Terms.Disclosure {
		return nil, nil
	}
	return message.Unsigned(m)
}

// isLeaf reports whether subject is a chain's last receipt, as it was signed or as corrected.
func isLeaf(subject *message.Signed, chain message.Chain) bool {
	if subject.Digest() == chain.Leaf().Digest() {
		return true
	}
	text, err := correctedLeaf(chain)
	if err != nil || text == nil {
		return false
	}
	corrected, err := message.Parse(text)
	return err == nil && subject.Digest() == corrected.Digest()
}

// checkAgainstReceipt makes sure that what a wallet shows is what the receipt says.
func (c *credential) checkAgainstReceipt() error {
	chain, err := message.ParseChain([]byte(c.signedReceipt))
	if err != nil {
		return err
	}
	subject, err := message.Parse(c.subject)
	if err != nil {
		return fmt.Errorf("credentialSubject: %w", err)
	}
	var differs string
	switch leaf := chain.Leaf(); {
	case !isLeaf(subject, chain):
		differs = "credentialSubject"
	case c.issuer != leaf.Signer():
		differs = "issuer"
	case !isSameTime(c.issued, leaf.Time):
		differs = "issuanceDate"
	case !isSameTime(c.expires, leaf.Terms.End):
		differs = "expirationDate"
	default:
		return nil
	}
	return fmt.Errorf("%w: %s differs from the signed receipt", receipt.ErrSignature, differs)
}

// isSameTime reports whether text is the time want. Only empty text matches a zero
// want.
func isSameTime(text string, want time.Time) bool {
	if want.IsZero() {
		return text == ""
	}
	t, err := message.ParseTime(text)
	return err == nil && t.Equal(want)
}

// graph returns the statements that the proof must cover.
func (c *credential) graph() ([]proof.Statement, error) {
	_, graph, err := message.ParseGraph(c.subject)
	if err != nil {
		return nil, err
	}
	// The credential's own node is numbered after all of the subject's nodes.
	node := 0
	for _, st := range graph {
		node = max(node, st.Subject+1)
	}
	add := func(predicate string, object proof.Object) {
		graph = append(graph, proof.Statement{Subject: node, Predicate: predicate, Object: object})
	}
	add(proof.RDFType, proof.IRI(credentialsNamespace+"VerifiableCredential"))
	add(proof.RDFType, proof.IRI(vocab.Namespace+"ConsentCredential"))
	add(credentialsNamespace+"credentialSubject", proof.Node(0))
	add(credentialsNamespace+"issuer", proof.IRI(c.issuer))
	add(credentialsNamespace+"issuanceDate", proof.Literal(c.issued, proof.DateTime))
	if c.expires != "" {
		add(credentialsNamespace+"expirationDate", proof.Literal(c.expires, proof.DateTime))
	}
	add(vocab.Namespace+"signedReceipt", proof.Literal(c.signedReceipt, ""))
	return graph, nil
}

// parse reads a credential, refusing whatever the credential type has no place
// for. It also returns the text as UTF-8.
func parse(data []byte) (*credential, []byte, error) {
	if len(data) > maxSize {
		return nil, nil, fmt.Errorf("%w: %d bytes, and the limit is %d", receipt.ErrTooLarge, len(data), maxSize)
	}
	text, err := rdf.DecodeText(data)
	if err != nil {
		return nil, nil, fmt.Errorf("%w: %w", receipt.ErrMalformed, err)
	}
	var (
		c                     credential
		s                     = jsonscan.New(text)
		gotContexts, gotTypes []string
	)
	keys := []string{"@context", "type", "issuer", "issuanceDate", "expirationDate", "credentialSubject", "signedReceipt", "proof"}
	err = s.Members(keys, func(key string) (err error) {
		switch key {
		case "@context":
			if gotContexts, err = s.Strings(); err != nil {
				err = fmt.Errorf("%w: %w", receipt.ErrContext, err)
			}
		case "type":
			gotTypes, err = s.Strings()
		case "issuer":
			c.issuer, err = readNonEmpty(&s)
		case "issuanceDate":
			c.issued, err = readNonEmpty(&s)
		case "expirationDate":
			c.expires, err = readNonEmpty(&s)
		case "signedReceipt":
			c.signedReceipt, err = readNonEmpty(&s)
		case "credentialSubject":
			c.subject, err = readSubject(&s)
		case "proof":
			err = readProof(&s, &c.proof)
		}
		return err
	})
	if err == nil {
		err = s.End()
	}
	slices.Sort(gotTypes)
	switch {
	case errors.Is(err, receipt.ErrContext):
	case err != nil:
		err = fmt.Errorf("%w: %w", receipt.ErrMalformed, err)
	case !slices.Equal(gotContexts, contexts):
		err = fmt.Errorf("%w: a credential needs exactly %q", receipt.ErrContext, contexts)
	case !slices.Equal(gotTypes, types):
		err = fmt.Errorf("%w: a credential needs exactly the types %q", receipt.ErrKind, types)
	case c.subject == nil || c.signedReceipt == "":
		err = fmt.Errorf("%w: a credential needs credentialSubject and signedReceipt", receipt.ErrMalformed)
	}
	return &c, text, err
}

// readNonEmpty reads a string that must not be empty.
func readNonEmpty(s *jsonscan.Scanner) (string, error) {
	text, err := s.Text()
	if err == nil && text == "" {
		err = s.Errorf("empty string")
	}
	return text, err
}

// readSubject returns the JSON text of credentialSubject, which must have none of
// omittedKeys.
func readSubject(s *jsonscan.Scanner) ([]byte, error) {
	raw, err := s.Raw()
	if err != nil {
		return nil, err
	}
	inner := jsonscan.New(raw)
	return raw, inner.Object(func(key []byte) error {
		if slices.Contains(omittedKeys, string(key)) {
			return s.Errorf("%s does not belong in credentialSubject", key)
		}
		_, err := inner.Raw()
		return err
	})
}

func readProof(s *jsonscan.Scanner, p *proof.Proof) error {
	keys := []string{"type", "created", "verificationMethod", "proofPurpose", "proofValue"}
	values := []*string{&p.Type, &p.Created, &p.VerificationMethod, &p.Purpose, &p.Value}
	return s.Members(keys, func(key string) (err error) {
		*values[slices.Index(keys, key)], err = readNonEmpty(s)
		return err
	})
}
