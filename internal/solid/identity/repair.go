package identity

import (
	"context"
	"crypto"
	"crypto/x509"
	"errors"
	"fmt"
	"slices"

	"github.com/solid-dco/dco/internal/encoding/rdf"
	"github.com/solid-dco/dco/internal/solid/podhttp"
)

// ErrKeyRemoved means that an agent signs with a key that was taken out of its profile.
var ErrKeyRemoved = errors.New("the key was removed from the profile, and stays removed: start with a new key")

// Wanted is what an agent wants its profile to say.
type Wanted struct {
	WebID string
	Links map[string]string // as for Publish
	Key   crypto.PublicKey  // the one that it signs with
	Log   KeyLog
	// Features are added to any that are listed, since several programs may share a WebID.
	Features Features
}

// A Repair is what Wanted.Repair found and did.
type Repair struct {
	Log      KeyLog   // as it now stands
	Restored []string // the IDs of logged keys that were put back
	Gone     []string // of those that were missing, and were not
	Found    Features // those that the profile listed before
	// FeaturesErr is why the features could not be listed, though the rest is done.
	FeaturesErr error

	deletes, inserts rdf.Graph
	addsFeatures     bool
	refusal          error // why the agent's key cannot be used, though the rest is done
}

// Holds reports whether the profile is as wanted, and lists nothing that the log
// lacks. It makes one request.
func (w Wanted) Holds(ctx context.Context, c *podhttp.Client) (bool, error) {
	have, doc, err := readPublic(ctx, c, w.WebID)
	if err != nil {
		return false, err
	}
	r, err := w.plan(have, len(doc.Body))
	return err == nil && r.refusal == nil && len(r.deletes)+len(r.inserts) == 0 && r.Log.Equal(w.Log), err
}

// Repair makes the profile as wanted, in one patch: it adds the links, the key and the
// features, puts back the keys and retirements that were lost, and takes out the keys that
// were removed. The result's Log is valid even with an error, which may be ErrKeyRemoved.
func (w Wanted) Repair(ctx context.Context, c *podhttp.Client) (Repair, error) {
	var r Repair
	err := editProfile(ctx, c, w.WebID, func(have rdf.Graph, size int) (deletes, inserts rdf.Graph, err error) {
		r, err = w.plan(have, size)
		return r.deletes, r.inserts, err
	})
	if err != nil && r.addsFeatures {
		// A profile that takes no more, or cannot be edited here, may already have all the rest.
		w.Features = 0
		rest, restErr := w.Repair(ctx, c)
		rest.FeaturesErr = err
		return rest, restErr
	}
	if err != nil {
		return Repair{Log: w.Log}, err
	}
	return r, r.refusal
}

// plan works out the repair of a profile of size bytes.
func (w Wanted) plan(have rdf.Graph, size int) (Repair, error) {
	p, err := parseProfile(have, w.WebID)
	if err != nil {
		return Repair{}, err
	}
	ownID, err := KeyID(w.WebID, w.Key)
	if err != nil {
		return Repair{}, err
	}
	// If the keys cannot be put right, the links still are, so that messages arrive.
	linksOnly := func(refusal error) (Repair, error) {
		r := Repair{Log: w.Log, refusal: refusal}
		r.deletes, r.inserts = toState(have, linkGraph(w.WebID, w.Links))
		return r, nil
	}
	if p.keysErr != nil {
		return linksOnly(p.keysErr)
	}
	r := Repair{Found: p.Features}
	r.Log, r.Gone = w.Log.update(p, ownID)
	if r.Log.IsRemoved(ownID) {
		r.refusal = fmt.Errorf("identity: key %s: %w", ownID, ErrKeyRemoved)
	}
	der, _ := marshalKey(w.Key) // KeyID has done the same
	r.Log = r.Log.Merge(LoggedKey{ID: ownID, Public: der})

	r.deletes, r.inserts = toState(have, linkGraph(w.WebID, w.Links))
	for _, logged := range r.Log {
		r.planKey(have, p, logged, w.Log.index(logged.ID) >= 0)
	}
	if err := checkEdit(have, size, w.WebID, r.deletes, r.inserts); err != nil {
		return linksOnly(err)
	}
	missing := w.Features &^ p.Features
	r.inserts, r.addsFeatures = append(r.inserts, missing.graph(w.WebID)...), missing != 0
	return r, nil
}

// planKey adds to r the edits that make the profile p agree with one logged key.
func (r *Repair) planKey(have rdf.Graph, p *Profile, logged LoggedKey, wasListed bool) {
	listed, isListed := p.Key(logged.ID)
	if logged.Removed {
		if !slices.Contains(p.revokedKeys, logged.ID) {
			r.deletes = append(r.deletes, keyStatements(have, p.WebID, logged.ID)...)
		}
		return
	}
	if !isListed {
		pub, _ := x509.ParsePKIXPublicKey(logged.Public)
		want, err := KeyGraph(p.WebID, pub)
		if err != nil || want[0].O.Value != logged.ID {
			return // the log's entry is spoilt, or is of a kind that a later release knows
		}
		deletes, inserts := toState(have, want)
		r.deletes, r.inserts = append(r.deletes, deletes...), append(r.inserts, inserts...)
		if wasListed && len(inserts) > 0 {
			r.Restored = append(r.Restored, logged.ID)
		}
	}
	node, retired := rdf.IRI(logged.ID), rdf.Time(logged.Retired)
	if !listed.Retired.Equal(logged.Retired) && !have.Has(node, secExpires, retired) {
		r.inserts.Add(node, secExpires, retired)
	}
}
