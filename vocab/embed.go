package vocab

import _ "embed" // for the vocabulary's files

var (
	//go:embed dco.ttl
	ontologyTurtle string
	//go:embed shapes.ttl
	shapesTurtle string
	//go:embed context.jsonld
	contextJSONLD string
)

// Ontology returns the OWL ontology of the DCO namespace, in Turtle.
func Ontology() []byte { return []byte(ontologyTurtle) }

// Shapes returns the SHACL shapes of a consent record, in Turtle.
func Shapes() []byte { return []byte(shapesTurtle) }

// Context returns the JSON-LD context that [ContextURL] names.
func Context() []byte { return []byte(contextJSONLD) }
