package rdf

import "errors"

func parseJSONLD([]byte, Options) (Graph, error) {
	return nil, errors.New("JSON-LD is not supported")
}
