package vocab

import (
	"cmp"
	"errors"
	"slices"
	"time"
)

// A Condition limits how data is processed. In [Terms] it is a requirement, and
// in a [Use] it is a statement of what the application does.
//
// An application defines its own by choosing a Type, with or without Values. A
// statement meets a requirement of the same Type when its Retention is no
// longer and its Values are all permitted. It must give a Retention, or at
// least one value, wherever the requirement does.
type Condition struct {
	// Type is an absolute IRI.
	Type string
	// Retention is set by [Retention] alone: a positive number of whole seconds.
	Retention time.Duration
	// Values are compared exactly.
	Values []string
}

const (
	localOnlyType  = Namespace + "LocalProcessingOnly"
	retentionType  = Namespace + "RetentionPeriod"
	locationsType  = Namespace + "PermittedLocations"
	operationsType = Namespace + "PermittedOperations"
)

// LocalOnly is the condition that data is processed only where it is received,
// and sent nowhere else.
func LocalOnly() Condition { return Condition{Type: localOnlyType} }

// Retention is the condition that a copy of the data is kept for at most d,
// counted from when that copy was read.
func Retention(d time.Duration) Condition { return Condition{Type: retentionType, Retention: d} }

// Locations is the condition that data is processed only in the given places,
// such as "DE". No place contains another: "EU" does not permit "DE".
func Locations(places ...string) Condition { return Condition{Type: locationsType, Values: places} }

// Operations is the condition that only the given operations are applied to the
// data. No operation implies a narrower one.
func Operations(ops ...Operation) Condition {
	values := make([]string, len(ops))
	for i, op := range ops {
		values[i] = string(op)
	}
	return Condition{Type: operationsType, Values: values}
}

var (
	errConditionType      = errors.New("has no type")
	errConditionPeriod    = errors.New("needs a positive period in whole seconds")
	errConditionNoPeriod  = errors.New("takes no retention period")
	errConditionValues    = errors.New("needs at least one permitted value")
	errConditionHasValues = errors.New("takes no values")
)

// validate returns an error if c's Retention or Values do not suit its Type.
func (c *Condition) validate() error {
	switch {
	case c.Type == "":
		return errConditionType
	case c.Type != retentionType && c.Retention != 0:
		return errConditionNoPeriod
	case c.Type == retentionType && (c.Retention <= 0 || c.Retention%time.Second != 0):
		return errConditionPeriod
	case len(c.Values) == 0 && (c.Type == locationsType || c.Type == operationsType):
		return errConditionValues
	case len(c.Values) > 0 && (c.Type == localOnlyType || c.Type == retentionType):
		return errConditionHasValues
	}
	return nil
}

// isSatisfiedBy reports whether other, which has c's type, is at least as strict as
// c.
func (c *Condition) isSatisfiedBy(other *Condition) bool {
	if c.Retention != 0 && (other.Retention <= 0 || other.Retention > c.Retention) {
		return false
	}
	if len(c.Values) == 0 {
		return true
	}
	for _, v := range other.Values {
		if !slices.Contains(c.Values, v) {
			return false
		}
	}
	return len(other.Values) > 0
}

// isMetByAll reports whether stated has at least one condition of c's type, and all
// of that type satisfy c. All must, because a use that states two sets of locations
// happens in both. It is always false if c is invalid or is a dco:UnreadConstraint.
func (c *Condition) isMetByAll(stated []Condition) bool {
	met := false
	for i := range stated {
		if s := &stated[i]; s.Type == c.Type {
			if !c.isSatisfiedBy(s) {
				return false
			}
			met = true
		}
	}
	return met && c.Type != classUnread && c.validate() == nil
}

func compareConditions(a, b Condition) int {
	return cmp.Or(cmp.Compare(a.Type, b.Type), cmp.Compare(a.Retention, b.Retention), slices.Compare(a.Values, b.Values))
}

func (t *Terms) isLocalOnly() bool {
	return slices.ContainsFunc(t.Conditions, func(c Condition) bool { return c.Type == localOnlyType })
}

func isBuiltIn(conditionType string) bool {
	switch conditionType {
	case localOnlyType, retentionType, locationsType, operationsType:
		return true
	}
	return false
}

// permittedValues returns the values that every condition of a type permits,
// and whether any of them lists values at all.
func (t *Terms) permittedValues(conditionType string) (common []string, limited bool) {
	for _, c := range t.Conditions {
		switch {
		case c.Type != conditionType || len(c.Values) == 0:
		case !limited:
			common, limited = slices.Clone(c.Values), true
		default:
			common = slices.DeleteFunc(common, func(v string) bool { return !slices.Contains(c.Values, v) })
		}
	}
	return common, limited
}
