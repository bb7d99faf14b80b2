package message

import (
	"errors"
	"fmt"
	"slices"

	"github.com/solid-dco/dco/internal/protocol/proof"
	"github.com/solid-dco/dco/vocab"
)

// Terms whose resources have different modes are written with one object in
// resourceAccess for each set of modes, and with none of accessKeys at the top. A
// reader that does not know the key refuses the message, and one that skipped it
// would find nothing to allow.

// accessKeys are the keys of an object in resourceAccess.
var accessKeys = []keyDef{
	{key: "resources", predicate: dco + "resource", form: formIRI, isArray: true},
	{key: "resourcePatterns", predicate: dco + "resourcePattern", isArray: true},
	{key: "accessModes", predicate: dco + "accessMode", form: formMode, isArray: true},
}

// addAccess writes the resources, patterns and modes of normalised terms.
func (o *objectWriter) addAccess(t *vocab.Terms) {
	if t.ResourceModes != nil {
		o.addRaw("resourceAccess", encodeArray(t.Split(), func(part vocab.Terms) []byte {
			var inner objectWriter
			inner.addAccess(&part)
			return inner.json()
		}))
		return
	}
	var modeNames []string
	for _, m := range modes {
		if t.Modes&m.mode != 0 {
			modeNames = append(modeNames, m.name)
		}
	}
	o.addRaw("resources", encodeArray(t.Resources, quote))
	o.addRaw("resourcePatterns", encodeArray(t.Patterns, quote))
	o.addRaw("accessModes", encodeArray(modeNames, quote))
}

var errTwoFormsOfAccess = errors.New("a message with resourceAccess has its resources, patterns and modes only in there")

// applyAccessStatement adds to t what a statement of one of accessKeys says.
func applyAccessStatement(t *vocab.Terms, st *proof.Statement) error {
	if t.ResourceModes != nil {
		return errTwoFormsOfAccess
	}
	switch v := st.Object.Value; st.Predicate {
	case dco + "resource":
		t.Resources = append(t.Resources, v)
	case dco + "resourcePattern":
		t.Patterns = append(t.Patterns, v)
	case dco + "accessMode":
		for _, mode := range modes {
			if v[len(acl):] == mode.name {
				t.Modes |= mode.mode
			}
		}
	}
	return nil
}

// addResourceAccess adds to t the object of resourceAccess that objectStatements describe.
func addResourceAccess(t *vocab.Terms, objectStatements []proof.Statement) error {
	if t.ResourceModes == nil {
		if t.Modes != 0 || len(t.Resources)+len(t.Patterns) > 0 {
			return errTwoFormsOfAccess
		}
		t.ResourceModes = map[string]vocab.Mode{}
	}
	var part vocab.Terms
	for i := range objectStatements {
		if err := applyAccessStatement(&part, &objectStatements[i]); err != nil {
			return err
		}
	}
	places := slices.Concat(part.Resources, part.Patterns)
	if part.Modes == 0 || len(places) == 0 {
		return errors.New("each object needs accessModes, and resources or resourcePatterns")
	}
	for _, place := range places {
		if earlier, ok := t.ResourceModes[place]; ok && earlier != part.Modes {
			return fmt.Errorf("%.200q has two different sets of modes", place)
		}
		t.ResourceModes[place] = part.Modes
	}
	t.Modes |= part.Modes
	t.Resources, t.Patterns = append(t.Resources, part.Resources...), append(t.Patterns, part.Patterns...)
	return nil
}
