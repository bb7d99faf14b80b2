package agent

import (
	"context"
	"errors"
	"fmt"
	"net/http"

	"github.com/solid-dco/dco/internal/encoding/podurl"
	"github.com/solid-dco/dco/internal/encoding/rdf"
	"github.com/solid-dco/dco/internal/solid/accessrules"
	"github.com/solid-dco/dco/internal/solid/identity"
	"github.com/solid-dco/dco/internal/solid/podhttp"
	"github.com/solid-dco/dco/vocab"
)

// A Role is one side of the protocol. Each has its own inbox, so that one
// WebID can play both.
type Role struct {
	setUpBy          string // what sets a Pod up for the role, for error messages
	inboxPath        string // relative to the storage
	inboxPredicate   string // links a WebID to the inbox in its profile
	inboxFromProfile func(*identity.Profile) string
	features         identity.Features // listed in the profile
	waitsOutLimits   bool              // at its own Pod; an application's checks must fail fast instead
}

// The two roles.
var (
	Subject = Role{
		setUpBy:          "the dashboard or owner.New",
		inboxPath:        podurl.SubjectInboxPath,
		inboxPredicate:   vocab.Namespace + "subjectInbox",
		inboxFromProfile: func(p *identity.Profile) string { return p.SubjectInbox },
		features:         identity.Renewal | identity.Relinquishment | identity.ResourceModes,
		waitsOutLimits:   true,
	}
	Recipient = Role{
		setUpBy:          "consent.NewClient",
		inboxPath:        podurl.RecipientInboxPath,
		inboxPredicate:   vocab.Namespace + "recipientInbox",
		inboxFromProfile: func(p *identity.Profile) string { return p.RecipientInbox },
		features:         identity.ResourceModes,
	}
)

// ErrOtherOwner means that the storage holds another WebID's consents.
var ErrOtherOwner = errors.New("a storage holds the consents of one WebID")

// SetUp creates whatever is missing of the consent directory, the owner document
// and the inbox. It then calls more, unless that is nil, for the rest of what the
// role needs. [Agent.Publish] comes last, so that nobody is pointed at a Pod that
// is not ready.
func (a *Agent) SetUp(ctx context.Context, more func(context.Context) error) error {
	if err := a.MakeContainer(ctx, a.Storage+podurl.ConsentDir); err != nil {
		return err
	}
	if err := a.publishOwner(ctx); err != nil {
		return err
	}
	if err := a.MakeContainer(ctx, a.Inbox); err != nil {
		return err
	}
	if err := a.Rules.Share(ctx, accessrules.Share{Tag: "inbox", URL: a.Inbox, Agents: []string{accessrules.Authenticated}, Modes: vocab.Append}); err != nil {
		return err
	}
	if more != nil {
		if err := more(ctx); err != nil {
			return err
		}
	}
	return a.publish(ctx, true)
}

// publishOwner makes the consent directory private, and puts in it a public
// document that names the agent as the storage's owner. It fails if the document
// names someone else.
func (a *Agent) publishOwner(ctx context.Context) error {
	url, storage, me := a.Storage+podurl.OwnerPath, rdf.IRI(a.Storage), rdf.IRI(a.WebID)
	ownerDoc, _, err := a.HTTP.Graph(ctx, url)
	missing := podhttp.Status(err) == http.StatusNotFound
	switch {
	case err != nil && !missing:
		return err
	case err == nil && !ownerDoc.Has(storage, identity.OwnerLink, me):
		return fmt.Errorf("%s names another owner: %w", url, ErrOtherOwner)
	}
	if err := a.Rules.Isolate(ctx, a.Storage+podurl.ConsentDir); err != nil {
		return err
	}
	if missing {
		ownerDoc.Add(storage, identity.OwnerLink, me)
		body, err := ownerDoc.Turtle(nil)
		if err != nil {
			return err
		}
		if err := a.Create(ctx, url, "text/turtle", body); err != nil {
			return err
		}
	}
	return a.Rules.Share(ctx, accessrules.Share{Tag: "owner-document", URL: url, Agents: []string{accessrules.Public}, Modes: vocab.Read})
}

// MakeContainer creates a container unless it exists.
func (a *Agent) MakeContainer(ctx context.Context, url string) error {
	if _, err := a.HTTP.Head(ctx, url); podhttp.Status(err) != http.StatusNotFound {
		return err
	}
	err := a.Create(ctx, url, "text/turtle", nil)
	if podhttp.Status(err) == http.StatusConflict {
		return nil // made by another process meanwhile
	}
	return err
}

// Create writes a document unless it exists.
func (a *Agent) Create(ctx context.Context, url, contentType string, body []byte) error {
	err := a.HTTP.Put(ctx, url, contentType, body, podhttp.Precondition{IfAbsent: true})
	if podhttp.Status(err) == http.StatusPreconditionFailed {
		return nil
	}
	return err
}
