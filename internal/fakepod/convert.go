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

// A format is an RDF syntax, with how much the real server likes to convert
// from it and to it. A conversion must beat the stored form on these weights
// times the client's.
type format struct {
	mediaType string
	from, to  float64
}

var formats = []format{
	{turtleType, 0.6, 1},
	{nQuadsType, 1, 0.99},
	{jsonLDType, 0.9, 0.9},
	{nTriplesType, 0.8, 0.8},
	{n3Type, 0.35, 0.35},
	{jsonType, 0, 0.9}, // it stands for JSON-LD on the way out only
}

// readability returns 0 for a type that is not RDF.
func readability(mediaType string) float64 {
	for _, f := range formats {
		if f.mediaType == mediaType {
			return f.from
		}
	}
	return 0
}

// negotiate answers a read of c, and returns the media type that it chose.
// Generated content has no stored form to prefer.
func (c content) negotiate(url, accept string, generated bool) (reply, string) {
	stored := reply{status: http.StatusOK, contentType: c.mediaType + c.params, body: c.body}
	if accept == "" {
		return stored, c.mediaType
	}
	chosen, best, from := c.mediaType, quality(accept, c.mediaType), readability(c.mediaType)
	if generated {
		from = 1
	}
	if q := quality(accept, jsonType); c.mediaType == jsonLDType && q > best {
		chosen, best, stored.contentType = jsonType, q, jsonType
	}
	convert := false
	for _, f := range formats {
		if best >= from {
			break
		}
		if q := from * f.to * quality(accept, f.mediaType); q > best {
			chosen, best, convert = f.mediaType, q, true
		}
	}
	switch {
	case best == 0:
		return failure(http.StatusNotImplemented, "cannot convert "+c.mediaType+" to "+accept), ""
	case !convert:
		return stored, chosen
	}
	g, err := c.parse(url)
	var body []byte
	if err == nil {
		body, err = serialize(g, chosen)
	}
	if err != nil {
		// The real server never answers.
		rep := failure(http.StatusInternalServerError, err.Error())
		rep.stall = math.MaxInt64
		return rep, ""
	}
	return reply{status: http.StatusOK, contentType: chosen, body: body}, chosen
}

// quality returns the weight that an Accept header gives mediaType, by the most
// specific range that matches.
func quality(accept, mediaType string) float64 {
	q, specificity := 0.0, 0
	for item := range strings.SplitSeq(accept, ",") {
		name, params, _ := strings.Cut(item, ";")
		name = strings.TrimSpace(name)
		var fit int
		switch {
		case name == mediaType:
			fit = 3
		case strings.HasSuffix(name, "/*") && strings.HasPrefix(mediaType, name[:len(name)-1]):
			fit = 2
		case name == "*/*":
			fit = 1
		}
		if fit <= specificity {
			continue
		}
		q, specificity = 1, fit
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
	case readability(c.mediaType) == 0:
		return nil, errNotRDF
	case c.mediaType == jsonLDType:
		g, err = rdf.Parse(c.body, url)
	default:
		g, err = rdf.ParseTurtle(bytes.TrimPrefix(c.body, []byte("\uFEFF")), url)
	}
	if err != nil {
		return nil, err
	}
	return distinct(g), nil
}

// distinct rewrites g in place so that equal triples compare equal, and drops
// the repeats.
func distinct(g rdf.Graph) rdf.Graph {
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
		if members := mustJSON(properties); len(properties) > 0 {
			b = fmt.Appendf(b, ",%s", members[1:len(members)-1])
		}
		b = append(b, "},"...)
	}
	return append(bytes.TrimSuffix(b, []byte(",")), "]\n"...)
}
