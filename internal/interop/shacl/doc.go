// Package shacl checks records, and the Turtle reader and writer beneath them,
// against other people's RDF software: the rdf-validate-shacl validator, the
// N3.js parser, and the conversions of a real Solid server.
package shacl
