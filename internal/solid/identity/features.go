package identity

import (
	"context"
	"strings"

	"github.com/solid-dco/dco/internal/encoding/rdf"
	"github.com/solid-dco/dco/internal/solid/podhttp"
)

// Features is a set of the parts of the protocol that came after its first release.
// A profile lists those that its agent's software understands. The list only lets a
// sender fail early: a reader still refuses any message that it does not understand.
type Features uint8

// The features.
const (
	Renewal        Features = 1 << iota // a subject takes requests that replace a consent
	Relinquishment                      // a subject ends a consent that its controller gives up
	ResourceModes                       // a subject or a recipient takes terms with different modes on different resources
	Delegations                         // a recipient takes the chains that are passed on to it
)

const supportsLink = "http://example.org/dco#supports"

var featureNames = []struct {
	feature    Features
	iri, words string
}{
	{Renewal, "http://example.org/dco#Renewal", "replacing a consent"},
	{Relinquishment, "http://example.org/dco#Relinquishment", "giving up a consent"},
	{ResourceModes, "http://example.org/dco#ResourceModes", "different modes on different resources"},
	{Delegations, "http://example.org/dco#ReceivingDelegations", "receiving consents that are passed on"},
}

// String names the features in plain words.
func (f Features) String() string {
	var words []string
	for _, name := range featureNames {
		if f&name.feature != 0 {
			words = append(words, name.words)
		}
	}
	return strings.Join(words, " and ")
}

// listedFeatures returns the features that g lists for webID. It ignores any that it does not know.
func listedFeatures(g rdf.Graph, webID string) (f Features) {
	for _, name := range featureNames {
		if g.Has(rdf.IRI(webID), supportsLink, rdf.IRI(name.iri)) {
			f |= name.feature
		}
	}
	return f
}

// graph returns the statements that list the features for webID.
func (f Features) graph(webID string) (g rdf.Graph) {
	for _, name := range featureNames {
		if f&name.feature != 0 {
			g.Add(rdf.IRI(webID), supportsLink, rdf.IRI(name.iri))
		}
	}
	return g
}

// Unlist takes features out of webID's profile. One that is not listed is no error.
func Unlist(ctx context.Context, c *podhttp.Client, webID string, f Features) error {
	return editProfile(ctx, c, webID, func(have rdf.Graph, _ int) (deletes, inserts rdf.Graph, err error) {
		return (f & listedFeatures(have, webID)).graph(webID), nil, nil
	})
}
