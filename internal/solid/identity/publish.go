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
	want = append(want, linkGraph(webID, links)...)
	return editProfile(ctx, c, webID, func(have rdf.Graph, size int) (deletes, inserts rdf.Graph, err error) {
		deletes, inserts = toState(have, want)
		return deletes, inserts, checkEdit(have, size, webID, deletes, inserts)
	})
}

// Unpublish takes one link out of webID's profile. A link that is absent is no error.
func Unpublish(ctx context.Context, c *podhttp.Client, webID, predicate, iri string) error {
	return editProfile(ctx, c, webID, func(have rdf.Graph, _ int) (deletes, inserts rdf.Graph, err error) {
		if have.Has(rdf.IRI(webID), predicate, rdf.IRI(iri)) {
			deletes.Add(rdf.IRI(webID), predicate, rdf.IRI(iri))
		}
		return deletes, nil, nil
	})
}

func linkGraph(webID string, links map[string]string) (g rdf.Graph) {
	for _, predicate := range slices.Sorted(maps.Keys(links)) {
		g.Add(rdf.IRI(webID), predicate, rdf.IRI(links[predicate]))
	}
	return g
}

// toState returns the edit after which have states all of want. Each statement
// replaces the predicate's other values, unless it is one that can have several.
func toState(have, want rdf.Graph) (deletes, inserts rdf.Graph) {
	for _, t := range want {
		predicate := t.P.Value
		if !have.Has(t.S, predicate, t.O) {
			inserts = append(inserts, t)
		}
		if predicate == StorageLink || predicate == secAssertionMethod || predicate == rdf.Type {
			continue
		}
		for _, o := range have.Objects(t.S, predicate) {
			if o != t.O && canDelete(o) {
				deletes.Add(t.S, predicate, o)
			}
		}
	}
	return deletes, inserts
}

// canDelete reports whether a patch can name a value as the server holds it.
func canDelete(o rdf.Term) bool { return o.Kind != rdf.KindBlank && !rdf.IsDamaged(o.Value) }

// checkEdit refuses an edit that would leave a profile of size bytes with more keys
// or bytes than a verifier reads.
func checkEdit(have rdf.Graph, size int, webID string, deletes, inserts rdf.Graph) error {
	countKeys := func(g rdf.Graph) int { return len(g.Objects(rdf.IRI(webID), secAssertionMethod)) }
	if added := countKeys(inserts); added > 0 && countKeys(have)-countKeys(deletes)+added > maxKeys {
		return fmt.Errorf("identity: the profile of %q would list over %d keys: %s", webID, maxKeys, tooManyKeysAdvice)
	}
	return checkSize(size, webID, inserts)
}

// checkSize refuses to add statements to a profile of size bytes that has no room.
func checkSize(size int, webID string, inserts rdf.Graph) error {
	text, err := inserts.NTriples()
	if err == nil && size+len(text) > maxProfile {
		err = fmt.Errorf("identity: the profile of %q would be over %d KiB: move something out of it", webID, maxProfile>>10)
	}
	return err
}

// RetireKey marks a listed key as out of use from the given time. What it
// signed before then still verifies. An earlier retirement is kept.
func RetireKey(ctx context.Context, c *podhttp.Client, webID, keyID string, at time.Time) error {
	if at.IsZero() {
		return fmt.Errorf("identity: retiring %q: no time is given", keyID)
	}
	return editProfile(ctx, c, webID, func(have rdf.Graph, _ int) (deletes, inserts rdf.Graph, err error) {
		node := rdf.IRI(keyID)
		if !have.Has(rdf.IRI(webID), secAssertionMethod, node) {
			return nil, nil, unknownKeyError(webID, keyID)
		}
		if key, _ := readKey(have.BySubject()[node], keyID, webID); !key.Retired.IsZero() && !key.Retired.After(at) {
			return nil, nil, nil
		}
		when := rdf.Time(at)
		for _, o := range have.Objects(node, secExpires) {
			if o != when && canDelete(o) {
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
	return editProfile(ctx, c, webID, func(have rdf.Graph, _ int) (deletes, inserts rdf.Graph, err error) {
		return keyStatements(have, webID, keyID), nil, nil
	})
}

// keyStatements returns the statements by which a profile lists a key, if it does.
func keyStatements(have rdf.Graph, webID, keyID string) (found rdf.Graph) {
	me, node := rdf.IRI(webID), rdf.IRI(keyID)
	if !have.Has(me, secAssertionMethod, node) {
		return nil
	}
	found.Add(me, secAssertionMethod, node)
	for _, predicate := range []string{rdf.Type, secController, secMultibase, secPEM, secExpires} {
		for _, o := range have.Objects(node, predicate) {
			if canDelete(o) {
				found.Add(node, predicate, o)
			}
		}
	}
	return found
}

// editProfile reads webID's profile, and patches it with the triples that change
// returns for its statements and its size in bytes.
//
// A patch is atomic and fails with 409 if a triple that it deletes has
// gone, so it needs no ETag. After a 409 it starts again, up to editAttempts times
// in all.
func editProfile(ctx context.Context, c *podhttp.Client, webID string, change func(have rdf.Graph, size int) (deletes, inserts rdf.Graph, err error)) error {
	for attempt := 1; ; attempt++ {
		have, doc, err := readPublic(ctx, c, webID)
		if err != nil {
			return err
		}
		if _, err := parseProfile(have, webID); err != nil {
			return err
		}
		deletes, inserts, err := change(have, len(doc.Body))
		if err != nil || len(deletes)+len(inserts) == 0 {
			return err
		}
		if err := checkSize(len(doc.Body), webID, inserts); err != nil {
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
