package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/solid-dco/dco/vocab"
)

const usage = "usage: inspect [-keys FILE] [-resource URL -purpose IRI [-mode read] [-at TIME] [-meets IRI]...] FILE"

type options struct {
	file, keys        string
	resource, purpose string
	mode              vocab.Mode
	at                time.Time
	meets             []string
}

// parseOptions reads the command line. For -h it prints to help, and returns
// flag.ErrHelp.
func parseOptions(args []string, help io.Writer) (*options, error) {
	o := &options{at: time.Now()}
	flags := flag.NewFlagSet("inspect", flag.ContinueOnError)
	flags.Func("keys", "verify a receipt against the WebID profile saved in `FILE`", setOnce(&o.keys))
	flags.Func("resource", "decide a use of `URL`", setOnce(&o.resource))
	flags.Func("purpose", "the use's purpose, as an `IRI`", setOnce(&o.purpose))
	flags.Func("mode", "the use's `mode`: read (the default), append or write", func(s string) error {
		mode, err := vocab.ParseMode(s)
		o.mode |= mode
		return err
	})
	flags.Func("at", "the `TIME` of the use (default now)", func(s string) (err error) {
		if o.at, err = time.Parse(time.RFC3339, s); err != nil {
			return errors.New("give a date, time and zone, such as 2025-06-01T12:00:00Z")
		}
		return nil
	})
	flags.Func("meets", "a condition that the use meets, as `IRI` or IRI=VALUE; may be repeated", func(s string) error {
		o.meets = append(o.meets, s)
		return nil
	})

	flags.SetOutput(io.Discard)
	if err := flags.Parse(args); err != nil {
		if errors.Is(err, flag.ErrHelp) {
			fmt.Fprintln(help, usage)
			flags.SetOutput(help)
			flags.PrintDefaults()
		}
		return nil, err
	}
	describesUse := false
	flags.Visit(func(f *flag.Flag) { describesUse = describesUse || f.Name != "keys" })
	switch {
	case flags.NArg() != 1:
		return nil, errors.New("give one file, after the flags")
	case describesUse && (o.resource == "" || o.purpose == ""):
		return nil, errors.New("deciding a use takes both -resource and -purpose")
	}
	o.file = flags.Arg(0)
	return o, nil
}

// setOnce refuses an empty or second value, either of which would skip a check
// that the caller asked for.
func setOnce(field *string) func(string) error {
	return func(value string) error {
		if value == "" || *field != "" {
			return errors.New("give it once, with a value")
		}
		*field = value
		return nil
	}
}

// use returns the use that the flags describe.
func (o *options) use(terms vocab.Terms) (vocab.Use, error) {
	use := vocab.Use{Resource: o.resource, Purpose: vocab.Purpose(expandIRI(o.purpose)), Mode: o.mode}
	for _, arg := range o.meets {
		c, err := parseCondition(arg, terms)
		if err != nil {
			return use, fmt.Errorf("-meets %q: %w", arg, err)
		}
		use.Meets = append(use.Meets, c)
	}
	return use, nil
}

// parseCondition reads one -meets argument, which is IRI or IRI=VALUE.
func parseCondition(arg string, terms vocab.Terms) (c vocab.Condition, err error) {
	name, value, hasValue := strings.Cut(arg, "=")
	// An IRI can hold '=' itself, so prefer a split that names a condition in the terms.
	for _, required := range terms.Conditions {
		if rest, ok := strings.CutPrefix(arg, required.Type); ok && (rest == "" || rest[0] == '=') {
			name = required.Type
			value, hasValue = strings.CutPrefix(rest, "=")
		}
	}
	c.Type = expandIRI(name)
	switch {
	case name == "" || hasValue && value == "":
		err = errors.New("give IRI or IRI=VALUE")
	case !hasValue:
	case c.Type == vocab.Retention(0).Type:
		c.Retention, err = parseDuration(value)
	case c.Type == vocab.Operations().Type:
		c.Values = []string{expandIRI(value)}
	default:
		c.Values = []string{value}
	}
	return c, err
}

// expandIRI gives the full IRI of dco:Name and dpv:Name. As in a receipt, a bare name is DCO's.
func expandIRI(name string) string {
	switch prefix, local, found := strings.Cut(name, ":"); {
	case !found:
		return vocab.Namespace + name
	case prefix == "dco":
		return vocab.Namespace + local
	case prefix == "dpv":
		return "https://w3id.org/dpv#" + local
	}
	return name
}
