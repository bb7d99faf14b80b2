package agent

import (
	"context"
	"fmt"
	"net/http"

	"github.com/solid-dco/dco/internal/encoding/podurl"
	"github.com/solid-dco/dco/internal/encoding/rdf"
	"github.com/solid-dco/dco/internal/solid/accessrules"
	"github.com/solid-dco/dco/internal/solid/identity"
	"github.com/solid-dco/dco/internal/solid/podhttp"
	"github.com/solid-dco/dco/vocab"
)

const (
	solidOwner = "http://www.w3.org/ns/solid/terms#owner"
	pimStorage = "http://www.w3.org/ns/pim/space#storage"
)

// A Role is one side of the protocol. Each has its own inbox, so that one
// WebID can play both.
type Role struct {
	setUpBy, dir, link string
	inbox              func(*identity.Profile) string
}

// The two roles.
var (
	Subject   = Role{"the dashboard or owner.New", podurl.SubjectInboxPath, vocab.Namespace + "subjectInbox", func(p *identity.Profile) string { return p.SubjectInbox }}
	Recipient = Role{"consent.NewClient", podurl.RecipientInboxPath, vocab.Namespace + "recipientInbox", func(p *identity.Profile) string { return p.RecipientInbox }}
)

// setUp writes only what is missing. The profile comes last, so that nobody
// is pointed at an inbox that is not ready.
func (a *Agent) setUp(ctx context.Context, role Role) error {
	var err error
	if a.Storage, err = identity.FindStorage(ctx, a.HTTP, a.WebID); err != nil {
		return err
	}
	a.Inbox = a.Storage + role.dir
	a.Rules = accessrules.New(a.HTTP, a.Storage, a.WebID)

	if err := a.MakeContainer(ctx, a.Storage+podurl.ConsentDir); err != nil {
		return err
	}
	if err := a.claimStorage(ctx); err != nil {
		return err
	}
	if err := a.MakeContainer(ctx, a.Inbox); err != nil {
		return err
	}
	if err := a.Rules.Share(ctx, accessrules.Share{Tag: "inbox", URL: a.Inbox, Agents: []string{accessrules.Authenticated}, Modes: vocab.Append}); err != nil {
		return err
	}
	return identity.Publish(ctx, a.HTTP, a.WebID, map[string]string{pimStorage: a.Storage, role.link: a.Inbox}, a.Key.Public())
}

// claimStorage makes the consent directory private, and publishes in it whose
// the storage is.
func (a *Agent) claimStorage(ctx context.Context) error {
	url, storage, me := a.Storage+podurl.OwnerPath, rdf.IRI(a.Storage), rdf.IRI(a.WebID)
	claim, _, err := a.HTTP.Graph(ctx, url)
	missing := podhttp.Status(err) == http.StatusNotFound
	switch {
	case err != nil && !missing:
		return err
	case err == nil && !claim.Has(storage, solidOwner, me):
		return fmt.Errorf("%s names another owner: a storage holds the consents of one WebID", url)
	}
	if err := a.Rules.Isolate(ctx, a.Storage+podurl.ConsentDir); err != nil {
		return err
	}
	if missing {
		claim.Add(storage, solidOwner, me)
		body, err := claim.Turtle(nil)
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
