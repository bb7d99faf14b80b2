package identity

import (
	"context"
	"crypto"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"time"

	"github.com/solid-dco/dco/internal/encoding/rdf"
	"github.com/solid-dco/dco/internal/solid/podhttp"
)

const editAttempts = 3

// Publish adds links (predicate to IRI) and a key, unless pub is nil, to
// webID's profile in one patch. A link replaces the predicate's other values,
// except that StorageLink only adds. Nothing is written when all is there. A
// retired key stays retired.
func Publish(ctx context.Context, c *podhttp.Client, webID string, links map[string]string, pub crypto.PublicKey) error {
	var want rdf.Graph
	if pub != nil {
		var err error
		if want, err = KeyGraph(webID, pub); err != nil {
			return err
		}
	}
	for _, predicate := range slices.Sorted(maps.Keys(links)) {
		want.Add(rdf.IRI(webID), predicate, rdf.IRI(links[predicate]))
	}
	return editProfile(ctx, c, webID, func(have rdf.Graph) (deletes, inserts rdf.Graph, err error) {
		for _, t := range want {
			predicate := t.P.Value
			if !have.Has(t.S, predicate, t.O) {
				inserts = append(inserts, t)
			}
			if predicate == StorageLink || predicate == secAssertionMethod || predicate == rdf.Type {
				continue
			}
			for _, o := range have.Objects(t.S, predicate) {
				if o != t.O && o.Kind != rdf.KindBlank {
					deletes.Add(t.S, predicate, o)
				}
			}
		}
		return deletes, inserts, nil
	})
}

// RetireKey marks a listed key as out of use from the given time. What it
// signed before then still verifies. An earlier retirement is kept.
func RetireKey(ctx context.Context, c *podhttp.Client, webID, keyID string, at time.Time) error {
	if at.IsZero() {
		return fmt.Errorf("identity: retiring %q: no time is given", keyID)
	}
	return editProfile(ctx, c, webID, func(have rdf.Graph) (deletes, inserts rdf.Graph, err error) {
		node := rdf.IRI(keyID)
		if !have.Has(rdf.IRI(webID), secAssertionMethod, node) {
			return nil, nil, unknownKeyError(webID, keyID)
		}
		if key, _ := readKey(have.BySubject()[node], keyID, webID); !key.Retired.IsZero() && !key.Retired.After(at) {
			return nil, nil, nil
		}
		when := rdf.Time(at)
		for _, o := range have.Objects(node, secExpires) {
			if o != when && o.Kind != rdf.KindBlank {
				deletes.Add(node, secExpires, o)
			}
		}
		inserts.Add(node, secExpires, when)
		return deletes, inserts, nil
	})
}

// RemoveKey takes a key out of webID's profile, so that nothing it signed
// verifies any more. A key that is not listed is no error.
func RemoveKey(ctx context.Context, c *podhttp.Client, webID, keyID string) error {
	return editProfile(ctx, c, webID, func(have rdf.Graph) (deletes, inserts rdf.Graph, err error) {
		me, node := rdf.IRI(webID), rdf.IRI(keyID)
		if !have.Has(me, secAssertionMethod, node) {
			return nil, nil, nil
		}
		deletes.Add(me, secAssertionMethod, node)
		for _, predicate := range []string{rdf.Type, secController, secMultibase, secPEM, secExpires} {
			for _, o := range have.Objects(node, predicate) {
				if o.Kind != rdf.KindBlank {
					deletes.Add(node, predicate, o)
				}
			}
		}
		return deletes, nil, nil
	})
}

// editProfile reads webID's profile, and patches it with the triples that change
// returns. A patch is atomic and fails with 409 if a triple that it deletes has
// gone, so it needs no ETag. After a 409 it starts again, up to editAttempts times
// in all.
func editProfile(ctx context.Context, c *podhttp.Client, webID string, change func(have rdf.Graph) (deletes, inserts rdf.Graph, err error)) error {
	for attempt := 1; ; attempt++ {
		have, doc, err := readPublic(ctx, c, webID)
		if err != nil {
			return err
		}
		if _, err := ParseProfile(have, webID); err != nil {
			return err
		}
		deletes, inserts, err := change(have)
		if err != nil || len(deletes)+len(inserts) == 0 {
			return err
		}
		if !podhttp.SameOrigin(doc.URL, webID) {
			triples, _ := inserts.NTriples()
			return fmt.Errorf("identity: the profile of %q is kept at another origin, where credentials do not follow: edit it there\n%s", webID, triples)
		}
		err = c.Patch(ctx, doc.URL, deletes, inserts, podhttp.Precondition{})
		if err == nil {
			return nil
		}
		if podhttp.Status(err) != http.StatusConflict || attempt == editAttempts {
			return fmt.Errorf("identity: editing the profile of %q: %w", webID, err)
		}
	}
}
