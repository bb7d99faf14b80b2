package fakepod

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"net/http"
	"strconv"
	"strings"

	"github.com/solid-dco/dco/internal/encoding/rdf"
)

var errNotRDF = errors.New("the document is not RDF")

// An rdfFormat is an RDF syntax, with the real server's weights for converting from
// it and to it. negotiate converts a document only if fromWeight × toWeight × the
// client's q for the new type exceeds the client's q for the stored type.
type rdfFormat struct {
	mediaType            string
	fromWeight, toWeight float64
}

var rdfFormats = []rdfFormat{
	{turtleType, 0.6, 1},
	{nQuadsType, 1, 0.99},
	{jsonLDType, 0.9, 0.9},
	{nTriplesType, 0.8, 0.8},
	{n3Type, 0.35, 0.35},
	{jsonType, 0, 0.9}, // JSON-LD can be served as JSON, but stored JSON is not RDF
}

// fromWeight returns the weight for converting from a media type, or 0 if it is not
// RDF.
func fromWeight(mediaType string) float64 {
	for _, f := range rdfFormats {
		if f.mediaType == mediaType {
			return f.fromWeight
		}
	}
	return 0
}

// negotiate returns c in the media type that best suits an Accept header, and that
// type. Set generated if the server made c up, as it does a container's listing:
// then converting it carries no fromWeight penalty.
func (c content) negotiate(url, accept string, generated bool) (reply, string) {
	stored := reply{status: http.StatusOK, contentType: c.mediaType + c.params, body: c.body}
	if accept == "" {
		return stored, c.mediaType
	}
	chosen, best, from := c.mediaType, acceptQuality(accept, c.mediaType), fromWeight(c.mediaType)
	if generated {
		from = 1
	}
	if q := acceptQuality(accept, jsonType); c.mediaType == jsonLDType && q > best {
		chosen, best, stored.contentType = jsonType, q, jsonType
	}
	convert := false
	for _, f := range rdfFormats {
		if best >= from {
			break
		}
		if q := from * f.toWeight * acceptQuality(accept, f.mediaType); q > best {
			chosen, best, convert = f.mediaType, q, true
		}
	}
	switch {
	case best == 0:
		return errorReply(http.StatusNotImplemented, "cannot convert "+c.mediaType+" to "+accept), ""
	case !convert:
		return stored, chosen
	}
	g, err := c.parse(url)
	var body []byte
	if err == nil {
		body, err = serialize(g, chosen)
	}
	if err != nil {
		// The real server hangs here, so delay the reply forever.
		rep := errorReply(http.StatusInternalServerError, err.Error())
		rep.delay = math.MaxInt64
		return rep, ""
	}
	return reply{status: http.StatusOK, contentType: chosen, body: body}, chosen
}

// acceptQuality returns the weight that an Accept header gives mediaType, by the most
// specific range that matches.
func acceptQuality(accept, mediaType string) float64 {
	q, bestLevel := 0.0, 0
	for item := range strings.SplitSeq(accept, ",") {
		name, params, _ := strings.Cut(item, ";")
		name = strings.TrimSpace(name)
		var matchLevel int
		switch {
		case name == mediaType:
			matchLevel = 3
		case strings.HasSuffix(name, "/*") && strings.HasPrefix(mediaType, name[:len(name)-1]):
			matchLevel = 2
		case name == "*/*":
			matchLevel = 1
		}
		if matchLevel <= bestLevel {
			continue
		}
		q, bestLevel = 1, matchLevel
		for param := range strings.SplitSeq(params, ";") {
			if v, ok := strings.CutPrefix(strings.TrimSpace(param), "q="); ok {
				if weight, err := strconv.ParseFloat(v, 64); err == nil && 0 <= weight && weight <= 1 {
					q = weight
				}
			}
		}
	}
	return q
}

// parse returns the distinct triples of c. The caller must not modify them.
func (c content) parse(url string) (g rdf.Graph, err error) {
	switch {
	case c.graph != nil:
		return c.graph, nil
	case fromWeight(c.mediaType) == 0:
		return nil, errNotRDF
	case c.mediaType == jsonLDType:
		g, err = rdf.Parse(c.body, url)
	default:
		g, err = rdf.ParseTurtle(bytes.TrimPrefix(c.body, []byte("\uFEFF")), url)
	}
	if err != nil {
		return nil, err
	}
	return dedupeTriples(g), nil
}

// dedupeTriples removes repeated triples from g, in place. It clears line numbers
// and lower-cases language tags, so that equal triples compare equal.
func dedupeTriples(g rdf.Graph) rdf.Graph {
	seen := make(map[rdf.Triple]bool, len(g))
	out := g[:0]
	for _, t := range g {
		t.Line, t.O.Lang = 0, strings.ToLower(t.O.Lang)
		if !seen[t] {
			seen[t] = true
			out = append(out, t)
		}
	}
	return out
}

func serialize(g rdf.Graph, mediaType string) ([]byte, error) {
	switch mediaType {
	case turtleType, n3Type:
		return g.Turtle(nil)
	case nTriplesType, nQuadsType:
		return g.NTriples()
	case jsonLDType, jsonType:
		return expandedJSONLD(g), nil
	}
	return nil, fmt.Errorf("cannot write RDF as %s", mediaType)
}

// expandedJSONLD starts a new object whenever the subject changes, as a
// streaming writer does, so one @id can appear in several objects.
func expandedJSONLD(g rdf.Graph) []byte {
	type value struct {
		ID       string  `json:"@id,omitempty"`
		Value    *string `json:"@value,omitempty"`
		Type     string  `json:"@type,omitempty"`
		Language string  `json:"@language,omitempty"`
	}
	id := func(t rdf.Term) string {
		if t.Kind == rdf.KindBlank {
			return "_:" + t.Value
		}
		return t.Value
	}
	b := []byte("[")
	for len(g) > 0 {
		subject := g[0].S
		var types []string
		properties := map[string][]value{}
		for ; len(g) > 0 && g[0].S == subject; g = g[1:] {
			p, o := g[0].P.Value, g[0].O
			switch {
			case o.Kind != rdf.KindLiteral && p == rdf.Type:
				types = append(types, id(o))
			case o.Kind != rdf.KindLiteral:
				properties[p] = append(properties[p], value{ID: id(o)})
			case o.Lang != "" || o.Datatype == rdf.XSD+"string":
				properties[p] = append(properties[p], value{Value: &o.Value, Language: o.Lang})
			default:
				properties[p] = append(properties[p], value{Value: &o.Value, Type: o.Datatype})
			}
		}
		b = fmt.Appendf(b, `{"@id":%s`, mustJSON(id(subject)))
		if types != nil {
			b = fmt.Appendf(b, `,"@type":%s`, mustJSON(types))
		}
		if len(properties) > 0 {
			members := mustJSON(properties)
			b = fmt.Appendf(b, ",%s", members[1:len(members)-1])
		}
		b = append(b, "},"...)
	}
	return append(bytes.TrimSuffix(b, []byte(",")), "]\n"...)
}
