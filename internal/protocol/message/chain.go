package message

import (
	"bytes"
	"context"
	"fmt"
	"slices"

	"github.com/solid-dco/dco/internal/encoding/podurl"
	"github.com/solid-dco/dco/vocab"
)

// A Chain is a subject's receipt followed by the receipts that pass it on. It
// is never empty.
type Chain []*Signed

// Root returns the receipt that the subject signed.
func (c Chain) Root() *Signed { return c[0] }

// Leaf returns the receipt of the last recipient.
func (c Chain) Leaf() *Signed { return c[len(c)-1] }

// A Directory looks up agents' keys, and checks that URLs are in their storages.
type Directory interface {
	Keys
	Owns(ctx context.Context, webID string, urls ...string) error
}

var errMissingParent = fmt.Errorf("%w: a delegated receipt must follow the receipts that it comes from", ErrChain)

// ParseChain reads a receipt or an array of them, and checks that each follows
// from the one before. It checks no signature.
func ParseChain(data []byte) (chain Chain, err error) {
	d := newDecoder()
	defer d.release()
	if d.scan, err = newScanner(data); err != nil {
		return nil, err
	}
	readReceipt := func() error {
		if len(chain) == MaxLinks {
			return fmt.Errorf("%w: more than %d receipts in a chain", ErrTooLarge, MaxLinks)
		}
		s, err := d.readMessage()
		if err != nil {
			return err
		}
		if s.Kind != Receipt {
			return fmt.Errorf("%w: it is a signed %v, not a receipt", ErrKind, s.Kind)
		}
		chain = append(chain, s)
		return nil
	}
	if d.scan.Peek() == '[' {
		err = d.scan.Array(readReceipt)
	} else {
		err = readReceipt()
	}
	if err == nil {
		err = d.scan.End()
	}
	if err != nil {
		return nil, asMalformed(err)
	}

	if chain.Root().DelegatedBy != "" {
		return nil, errMissingParent
	}
	matchWork := 0
	for i := 1; i < len(chain); i++ {
		matchWork += len(chain[i-1].Terms.Patterns) * urlBytes(&chain[i].Terms)
		if matchWork > maxMatchWork {
			return nil, fmt.Errorf("%w: too many resources are passed on from too many patterns", ErrTooLarge)
		}
		if err := chain[i].checkDelegatedFrom(chain[i-1]); err != nil {
			return nil, fmt.Errorf("%w: receipt %d: %w", ErrChain, i+1, err)
		}
	}
	return chain, nil
}

// urlBytes returns the total length of t's resources and patterns.
func urlBytes(t *vocab.Terms) (n int) {
	for _, url := range slices.Concat(t.Resources, t.Patterns) {
		n += len(url)
	}
	return n
}

// checkDelegatedFrom checks that s names parent and its record, is passed on by
// parent's controller, and has terms that parent allows to be passed on.
func (s *Signed) checkDelegatedFrom(parent *Signed) error {
	switch {
	case s.Parent != parent.Digest():
		return fmt.Errorf("its parent is %.80q, not the receipt before it", s.Parent)
	case s.DelegatedBy != parent.Terms.Controller:
		return fmt.Errorf("it is passed on by %s, but the consent was given to %s", s.DelegatedBy, parent.Terms.Controller)
	case s.Record != parent.Record:
		return fmt.Errorf("it names the record %q, not %q", s.Record, parent.Record)
	}
	return s.Terms.DelegatedFrom(parent.Terms)
}

// VerifySignatures is ParseChain plus every signature. It does not show that
// the data is the subject's.
func VerifySignatures(ctx context.Context, data []byte, keys Keys) (Chain, error) {
	chain, err := ParseChain(data)
	if err != nil {
		return nil, err
	}
	for i, s := range chain {
		if err := s.verify(ctx, keys); err != nil {
			if len(chain) > 1 {
				err = fmt.Errorf("receipt %d of %d: %w", i+1, len(chain), err)
			}
			return nil, err
		}
	}
	return chain, nil
}

// VerifyChain is VerifySignatures plus proof that the record, the resources and
// the roots of the patterns lie in the subject's storage.
func VerifyChain(ctx context.Context, data []byte, dir Directory) (Chain, error) {
	chain, err := VerifySignatures(ctx, data, dir)
	if err != nil {
		return nil, err
	}
	first := chain.Root()
	if first.Record == "" {
		return nil, ErrNoRecord
	}
	// Check the delegated receipts' URLs too: a narrower URL can lie in someone else's
	// storage that is nested in the subject's.
	urls := append(make([]string, 0, 1+len(first.Terms.Resources)), first.Record)
	for _, s := range chain {
		urls = append(urls, s.Terms.Resources...)
		for _, text := range s.Terms.Patterns {
			pattern, err := podurl.ParsePattern(text)
			if err != nil {
				return nil, asMalformed(err)
			}
			urls = append(urls, pattern.Root())
		}
	}
	if err := dir.Owns(ctx, first.Terms.Subject, urls...); err != nil {
		return nil, fmt.Errorf("checking that the data is the subject's: %w", err)
	}
	return chain, nil
}

// AppendChain adds a delegated receipt to a receipt or a chain, and checks the
// result as ParseChain does.
func AppendChain(chain, link []byte) ([]byte, error) {
	var links [][]byte
	for _, data := range [][]byte{chain, link} {
		scan, err := newScanner(data)
		if err != nil {
			return nil, err
		}
		text, err := scan.Raw()
		if err == nil {
			err = scan.End()
		}
		if err != nil {
			return nil, asMalformed(err)
		}
		if text[0] == '[' {
			text = text[1 : len(text)-1]
		}
		links = append(links, text)
	}
	joined := enclose('[', bytes.Join(links, []byte(",")), ']')
	if _, err := ParseChain(joined); err != nil {
		return nil, err
	}
	return joined, nil
}
