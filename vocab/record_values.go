package vocab

import (
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/solid-dco/dco/internal/encoding/rdf"
)

// errorAtLine formats an error, with t's line number in front if that is known.
func errorAtLine(t *rdf.Triple, format string, args ...any) error {
	err := fmt.Errorf(format, args...)
	if t.Line == 0 {
		return err
	}
	return fmt.Errorf("line %d: %w", t.Line, err)
}

func wrongValue(t *rdf.Triple, want string) error {
	got := t.O.String()
	if t.O.Kind == rdf.KindLiteral && t.O.Datatype != rdf.XSD+"string" {
		got += " of the type " + rdf.IRI(t.O.Datatype).String()
	}
	return errorAtLine(t, "%s must be %s, not %s", prefixedName(t.P.Value), want, got)
}

// checkSingleValue refuses a second, different value of t's property. value is t's
// object in a normal form, so that two spellings of one value count as the same.
func (r *recordReader) checkSingleValue(t *rdf.Triple, value string) error {
	if earlier, ok := r.singleValues[t.P.Value]; ok && earlier != value {
		return errorAtLine(t, "%s has two values, %v and %v", prefixedName(t.P.Value), rdf.String(earlier), rdf.String(value))
	}
	r.singleValues[t.P.Value] = value
	return nil
}

func (r *recordReader) readSingleIRI(t *rdf.Triple, field *string) (err error) {
	if *field, err = iriValue(t); err != nil {
		return err
	}
	return r.checkSingleValue(t, *field)
}

func (r *recordReader) readSingleText(t *rdf.Triple, field *string) (err error) {
	if *field, err = textValue(t); err != nil {
		return err
	}
	return r.checkSingleValue(t, *field)
}

func (r *recordReader) readSingleTime(t *rdf.Triple, field *time.Time) (err error) {
	if *field, err = timeValue(t); err != nil {
		return err
	}
	return r.checkSingleValue(t, field.Format(time.RFC3339Nano))
}

func appendIRI[S ~string](t *rdf.Triple, field *[]S) error {
	iri, err := iriValue(t)
	*field = append(*field, S(iri))
	return err
}

func iriValue(t *rdf.Triple) (string, error) {
	if t.O.Kind != rdf.KindIRI {
		return "", wrongValue(t, "an IRI")
	}
	if !rdf.IsAbsolute(t.O.Value) {
		return "", wrongValue(t, "an absolute IRI, since the document's URL is not known")
	}
	return t.O.Value, nil
}

func textValue(t *rdf.Triple) (string, error) {
	if t.O.Lang != "" || hasDatatype(t.O, "anyURI", "language", "token") {
		return t.O.Value, nil
	}
	return "", wrongValue(t, "a string")
}

// hasDatatype reports whether o is a literal of one of the named XML Schema
// types, or a plain string, as JSON-LD gives when its context names no type.
func hasDatatype(o rdf.Term, names ...string) bool {
	name, ok := strings.CutPrefix(o.Datatype, rdf.XSD)
	for _, n := range names {
		if name == n {
			return ok
		}
	}
	return ok && name == "string"
}

func boolValue(t *rdf.Triple) (bool, error) {
	if hasDatatype(t.O, "boolean") {
		switch t.O.Value {
		case "true", "1":
			return true, nil
		case "false", "0":
			return false, nil
		}
	}
	return false, wrongValue(t, "true or false")
}

func countValue(t *rdf.Triple) (int, error) {
	n, err := strconv.ParseInt(t.O.Value, 10, 32)
	if err != nil || n < 0 || !hasDatatype(t.O, "integer", "nonNegativeInteger", "positiveInteger", "int", "long") {
		return 0, wrongValue(t, "a whole number from 0 up")
	}
	return int(n), nil
}

func timeValue(t *rdf.Triple) (time.Time, error) {
	const want = "an xsd:dateTime such as 2025-12-31T23:59:59Z"
	if !hasDatatype(t.O, "dateTime", "dateTimeStamp") {
		return time.Time{}, wrongValue(t, want)
	}
	text := strings.TrimSpace(t.O.Value)
	// XML Schema also writes midnight as the end of the day before.
	date, clock, endOfDay := strings.Cut(text, "T24:")
	if endOfDay {
		text = date + "T00:" + clock
	}
	when, err := time.Parse(time.RFC3339, text)
	if err != nil {
		if _, err := time.Parse(time.RFC3339, text+"Z"); err == nil {
			return time.Time{}, errorAtLine(t, "%s %v has no time zone: add Z or an offset such as +01:00", prefixedName(t.P.Value), t.O)
		}
		return time.Time{}, wrongValue(t, want)
	}
	if endOfDay {
		if when.Minute() != 0 || when.Second() != 0 || when.Nanosecond() != 0 {
			return time.Time{}, wrongValue(t, want)
		}
		when = when.Add(24 * time.Hour)
	}
	// The zero time would read as no limit at all.
	when = when.UTC()
	if !when.After(time.Time{}) || when.Year() > 9999 {
		return time.Time{}, wrongValue(t, "after the start of the year 1 and before the year 10000")
	}
	return when, nil
}

func durationValue(t *rdf.Triple) (time.Duration, error) {
	if !hasDatatype(t.O, "duration", "dayTimeDuration") {
		return 0, wrongValue(t, "an xsd:duration")
	}
	d, err := rdf.ParseDuration(t.O.Value)
	if err != nil {
		return 0, errorAtLine(t, "%s %w", prefixedName(t.P.Value), err)
	}
	return d, nil
}

// prefixedName formats an IRI for an error message, as dco:name or else in angle
// brackets.
func prefixedName(iri string) string {
	full := rdf.IRI(iri).String()
	if name, ok := strings.CutPrefix(full[:len(full)-1], "<"+Namespace); ok {
		return "dco:" + name
	}
	return full
}
