// Gate is a reverse proxy that enforces consent in front of an unmodified
// Community Solid Server.
//
//	DCO_CLIENT_ID=... DCO_CLIENT_SECRET=... gate -base URL -upstream URL -webid URL -dir DIR -key FILE
//	gate verify -dir DIR -key FILE [-checkpoints FILE]
//
// It exits with 1 when it fails or finds tampering, and with 2 on bad usage.
// See docs/gate.md.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"syscall"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal ends the process at once
	os.Exit(run(ctx, os.Args[1:], os.Getenv, os.Stdout, os.Stderr))
}

// A usageError is a mistake on the command line.
type usageError struct{ error }

// run runs the command, and returns its exit status.
func run(ctx context.Context, args []string, getenv func(string) string, stdout, stderr io.Writer) int {
	stderr = flagNameWriter{stderr}
	var err error
	if len(args) > 0 && args[0] == "verify" {
		err = verify(args[1:], stdout, stderr)
	} else {
		err = serve(ctx, args, getenv, stderr)
	}
	usage, misused := errors.AsType[usageError](err)
	if err == nil || errors.Is(usage.error, flag.ErrHelp) {
		return 0
	}
	fmt.Fprintln(stderr, err)
	if misused {
		return 2
	}
	return 1
}

// parseFlags parses args, and returns a usageError if a required flag is missing.
func parseFlags(flags *flag.FlagSet, args []string, stderr io.Writer, required ...string) error {
	flags.SetOutput(io.Discard)
	err := flags.Parse(args)
	if errors.Is(err, flag.ErrHelp) {
		flags.SetOutput(stderr)
		flags.Usage()
	}
	if err != nil {
		return usageError{err}
	}
	var errs []error
	if flags.NArg() > 0 {
		errs = append(errs, fmt.Errorf("unexpected argument %q", flags.Arg(0)))
	}
	for _, name := range required {
		if f := flags.Lookup(name); f.Value.String() == "" {
			_, meaning := flag.UnquoteUsage(f)
			errs = append(errs, fmt.Errorf("-%s is required: %s", name, meaning))
		}
	}
	if errs != nil {
		return usageError{errors.Join(errs...)}
	}
	return nil
}

// A repeatedFlag collects the values of a flag that can be given several times.
type repeatedFlag []string

func (l *repeatedFlag) Set(value string) error {
	*l = append(*l, value)
	return nil
}

func (l *repeatedFlag) String() string {
	if len(*l) == 0 {
		return ""
	}
	return fmt.Sprint(*l)
}
