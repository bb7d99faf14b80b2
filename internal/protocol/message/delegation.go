package message

import (
	"context"
	"encoding/base32"
	"strings"
	"time"

	"github.com/solid-dco/dco/vocab"
)

// NextLink returns the unsigned receipt by which the chain's last recipient passes terms on.
func (c Chain) NextLink(id string, terms vocab.Terms, at time.Time) Message {
	parent := c.Leaf()
	return Message{
		Kind: Receipt, ID: id, Terms: terms, Time: at.UTC(),
		Record: parent.Record, Parent: parent.Digest(), DelegatedBy: parent.Terms.Controller,
	}
}

// NextID returns an ID for [Chain.NextLink] that depends only on the chain and the terms.
func (c Chain) NextID(terms vocab.Terms) (string, error) {
	data, err := Unsigned(c.NextLink(c.Leaf().ID, terms, c.Leaf().Time))
	if err != nil {
		return "", err
	}
	link, err := Parse(data)
	if err != nil {
		return "", err
	}
	return "CR-" + base32.StdEncoding.EncodeToString(link.digest[:])[:26], nil
}

// Unsigned returns m as compact JSON with no proof.
func Unsigned(m Message) ([]byte, error) {
	if err := m.checkAndNormalize(); err != nil {
		return nil, asMalformed(err)
	}
	body := m.encode()
	return body.json(), nil
}

// VerifyLeaf checks only that the last receipt is signed by whom it says. That reads
// one profile, where VerifyChain reads whatever the chain names.
func (c Chain) VerifyLeaf(ctx context.Context, keys Keys) error { return c.Leaf().verify(ctx, keys) }

// LeafTerms returns the last receipt's terms, as [Chain.WithOwnDisclosure] leaves them. Use them
// to show a recipient: the first release signed delegations with a copy of the parent's disclosure.
func (c Chain) LeafTerms() vocab.Terms { return c[:len(c)-1].WithOwnDisclosure(c.Leaf().Terms) }

// WithOwnDisclosure returns terms that are passed on from the chain, without each name,
// contact, description and notice that is a copy of another controller's in the chain.
func (c Chain) WithOwnDisclosure(terms vocab.Terms) vocab.Terms {
	own := &terms.Disclosure
	for _, link := range c {
		if link.Terms.Controller == terms.Controller {
			continue // the consent has come back to it
		}
		theirs := &link.Terms.Disclosure
		clearIfCopied(&own.ControllerName, theirs.ControllerName)
		clearIfCopied(&own.ControllerContact, theirs.ControllerContact)
		clearIfCopied(&own.Description, theirs.Description)
		if clearIfCopied(&own.NoticeURL, theirs.NoticeURL) {
			clearIfCopied(&own.Language, theirs.Language) // it is that notice's
		}
	}
	return terms
}

func clearIfCopied(text *string, original string) (cleared bool) {
	if *text == "" || !strings.EqualFold(strings.TrimSpace(*text), strings.TrimSpace(original)) {
		return false
	}
	*text = ""
	return true
}
