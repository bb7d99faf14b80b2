package owner

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/solid-dco/dco/internal/encoding/podurl"
	"github.com/solid-dco/dco/internal/solid/identity"
	"github.com/solid-dco/dco/vocab"
)

// RetireKey marks an earlier key as retired from now on. What it signed before
// keeps verifying. To rotate, call [New] with a new key and then retire the
// old one, whose ID is in the receipts that it signed.
func (o *Owner) RetireKey(ctx context.Context, keyID string) error {
	return o.changeKey(keyID, func() error { return o.agent.RetireKey(ctx, keyID) })
}

// RemoveKey takes an earlier key out of the profile, for when it may have been
// stolen. Within five minutes nothing that it signed verifies. Consents that
// were already accepted stay in force until they are withdrawn.
//
// The key stays removed. An Owner that starts with it can list and withdraw
// consents, and its Grant and Reconcile say that it needs a new key.
func (o *Owner) RemoveKey(ctx context.Context, keyID string) error {
	return o.changeKey(keyID, func() error { return o.agent.RemoveKey(ctx, keyID) })
}

// checkIdentityIsSafe refuses terms that would let a recipient change the
// documents that say how the subject logs in or signs. Access rules already
// keep writes out of the WebID's own URL, which leaves two dangers:
//
//   - The profile is a redirect, or lists keys in other documents.
//   - With no gate, a file-backed server lets whoever can add to a container
//     replace any file in it.
func (o *Owner) checkIdentityIsSafe(ctx context.Context, terms vocab.Terms) error {
	var reach, texts []string // the resources and the patterns that can be added to or changed
	for _, part := range terms.Split() {
		if part.Modes != vocab.Read {
			reach, texts = append(reach, part.Resources...), append(texts, part.Patterns...)
		}
	}
	if len(reach)+len(texts) == 0 {
		return nil
	}
	profile, err := o.agent.Directory.Profile(ctx, o.agent.WebID)
	if err != nil {
		return err
	}
	var patterns []podurl.Pattern
	for _, text := range texts {
		if p, err := podurl.ParsePattern(text); err == nil {
			patterns = append(patterns, p)
			if text == p.Root()+"**" {
				reach = append(reach, p.Root())
			}
		}
	}
	own, _ := podurl.Normalize(podurl.Document(o.agent.WebID))
	for _, raw := range profile.Documents() {
		doc, err := podurl.Normalize(raw)
		if err != nil {
			continue
		}
		held := slices.ContainsFunc(reach, func(url string) bool { return podurl.Covers(url, doc) || podurl.WriteMayChange(url, doc) })
		matched := slices.ContainsFunc(patterns, func(p podurl.Pattern) bool { return p.Match(doc) })
		if doc != own && (held || matched) || held && o.gate == "" {
			return fmt.Errorf("adding or changing would reach %s, which proves who the subject is: leave out the folders that hold it, or grant reading only", doc)
		}
	}
	return nil
}

// changeKey runs a change to the profile, unless keyID is the key in use.
func (o *Owner) changeKey(keyID string, change func() error) error {
	current, err := identity.KeyID(o.agent.WebID, o.agent.Key.Public())
	if err == nil && current == keyID {
		err = errors.New("it is the key in use: start with a new one first")
	}
	if err == nil {
		err = change()
	}
	if err != nil {
		return fmt.Errorf("owner: key %s: %w", keyID, err)
	}
	return nil
}
