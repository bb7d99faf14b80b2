package identity

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/solid-dco/dco/internal/encoding/podurl"
	"github.com/solid-dco/dco/internal/encoding/rdf"
	"github.com/solid-dco/dco/internal/solid/podhttp"
)

// FindStorage returns the storage in which an agent has set itself up, or should.
// It proves nothing, so use it only for the agent that c is logged in as. It takes
// the first of these:
//
//  1. The storage that the profile claims, if it holds an inbox of the agent's.
//  2. One whose owner document names the agent, among those that the profile claims
//     and the nearest above the profile. This finds the agent's consents after
//     the profile was overwritten, spoilt or made private.
//  3. The storage that the profile claims.
//  4. The nearest storage above the profile.
func FindStorage(ctx context.Context, c *podhttp.Client, webID string) (string, error) {
	p, _, profileErr := readProfile(ctx, c, webID)
	if errors.Is(profileErr, podhttp.ErrAddress) || podhttp.Temporary(profileErr) && podhttp.Status(profileErr) == 0 {
		return "", profileErr
	}
	if podhttp.Status(profileErr) != 0 && errors.Is(profileErr, ErrNoProfile) {
		if doc, err := fetchDocument(ctx, c, webID); err == nil {
			p, _ = ParseDocument(doc, webID)
		}
	}
	if profileErr == nil && len(p.Issuers) == 0 {
		if err := Diagnose(ctx, c, webID, nil); err != nil {
			return "", err
		}
	}
	var claims []string
	if p != nil {
		claims = p.claimedStorages()
	}
	if len(claims) > 0 && p.hasInboxIn(claims[0]) {
		return claims[0], nil
	}
	above, aboveErr := storageAbove(ctx, c, webID)
	candidates := claims
	if aboveErr == nil && !slices.Contains(claims, above) {
		candidates = append(candidates, above)
	}
	if len(candidates) > 1 || profileErr != nil {
		for _, root := range candidates {
			if hasOwnerDocument(ctx, c, root, webID) {
				return root, nil
			}
		}
	}
	switch {
	case profileErr != nil:
		return "", Diagnose(ctx, c, webID, profileErr)
	case len(claims) > 0:
		return claims[0], nil
	}
	return above, aboveErr
}

// hasOwnerDocument reports whether root's owner document names webID.
func hasOwnerDocument(ctx context.Context, c *podhttp.Client, root, webID string) bool {
	g, _, err := c.Graph(ctx, root+podurl.OwnerPath)
	return err == nil && g.Has(rdf.IRI(root), OwnerLink, rdf.IRI(webID))
}

// storageAbove returns the nearest storage above webID's profile.
func storageAbove(ctx context.Context, c *podhttp.Client, webID string) (string, error) {
	q, err := newOwnershipQuery(webID)
	if err != nil {
		return "", fmt.Errorf("identity: finding the storage of %q: %w", webID, err)
	}
	for url, ok := q.start, true; ok; url, ok = podurl.Parent(url) {
		doc, err := c.Fetch(ctx, url, podhttp.Read{Head: true, NoRedirect: true})
		if err == nil && isStorage(doc) {
			return url, nil
		}
		if podhttp.Temporary(err) {
			return "", fmt.Errorf("identity: finding the storage of %q: %w", webID, err)
		}
	}
	return "", fmt.Errorf("identity: %q is in no storage and names none: add a pim:storage link to the profile", webID)
}
