package agent

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/solid-dco/dco/internal/encoding/rdf"
	"github.com/solid-dco/dco/internal/protocol/message"
	"github.com/solid-dco/dco/internal/solid/identity"
)

// ErrNotSetUp means that a WebID has no inbox for a role.
var ErrNotSetUp = errors.New("the Pod is not set up for consent")

// Sign signs a message, dated now.
func (a *Agent) Sign(m message.Message) ([]byte, error) {
	m.Time = a.Now().UTC()
	return message.Sign(m, a.Key)
}

// Send signs a message and posts it.
func (a *Agent) Send(ctx context.Context, to string, role Role, m message.Message) error {
	data, err := a.Sign(m)
	if err != nil {
		return err
	}
	return a.Post(ctx, to, role, data)
}

// InboxOf returns the inbox where a WebID receives the messages of a role. The error
// may be ErrNotSetUp, identity.ErrNoProfile or podhttp.Temporary.
func (a *Agent) InboxOf(ctx context.Context, webID string, role Role) (string, error) {
	var profile *identity.Profile
	for range 2 {
		var err error
		if profile, err = a.Directory.ProfileOfAnyAge(ctx, webID); err != nil {
			return "", identity.Diagnose(ctx, a.HTTP, webID, err)
		}
		if inbox := role.inboxFromProfile(profile); inbox != "" {
			return inbox, nil
		}
		a.Directory.Forget(webID) // it may have been set up since it was cached
	}
	if len(profile.Issuers) == 0 {
		if err := identity.Diagnose(ctx, a.HTTP, webID, nil); err != nil {
			return "", err
		}
	}
	return "", fmt.Errorf("%w: the profile of %s has no <%s>, which %s publishes", ErrNotSetUp, webID, role.inboxPredicate, role.setUpBy)
}

// Post delivers a signed message to the inbox that a WebID has for a role.
func (a *Agent) Post(ctx context.Context, to string, role Role, data []byte) error {
	inbox, err := a.InboxOf(ctx, to, role)
	if err != nil {
		return err
	}
	_, err = a.HTTP.Post(ctx, inbox, "", "application/ld+json", data)
	return err
}

// Verify checks a message's signature and kind.
func (a *Agent) Verify(ctx context.Context, data []byte, want ...message.Kind) (*message.Signed, error) {
	return message.Verify(ctx, data, a.Directory, want...)
}

// VerifyChain checks a receipt or a chain of them back to the data's owner.
func (a *Agent) VerifyChain(ctx context.Context, data []byte) (message.Chain, error) {
	return message.VerifyChain(ctx, data, a.Directory)
}

// VerifyChainToSelf is VerifyChain for a receipt that must have been issued to this agent.
func (a *Agent) VerifyChainToSelf(ctx context.Context, data []byte) (message.Chain, error) {
	chain, err := a.VerifyChain(ctx, data)
	if err != nil {
		return nil, err
	}
	if leaf := chain.Leaf(); leaf.Terms.Controller != a.WebID {
		return nil, fmt.Errorf("receipt %s was issued to %s, not to %s", leaf.ID, leaf.Terms.Controller, a.WebID)
	}
	return chain, nil
}

// CompactJSON returns a verified message as compact UTF-8 JSON, however it was saved,
// so that it can be embedded in other JSON.
func CompactJSON(data []byte) (json.RawMessage, error) {
	text, err := rdf.DecodeText(data)
	if err != nil {
		return nil, err
	}
	var buf bytes.Buffer
	err = json.Compact(&buf, text)
	return buf.Bytes(), err
}
