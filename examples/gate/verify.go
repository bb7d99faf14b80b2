package main

import (
	"crypto"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"

	"github.com/solid-dco/dco/consent/gate"
)

// verify runs the subcommand that checks a log for tampering.
func verify(args []string, stdout, stderr io.Writer) error {
	flags := flag.NewFlagSet("gate verify", flag.ContinueOnError)
	dir := flags.String("dir", "", "the `directory` of the log")
	checkpointFile := flags.String("checkpoints", "", "a `file` of checkpoints that were kept elsewhere")
	var keyFiles repeatedFlag
	flags.Var(&keyFiles, "key", "the `file` of a public key that signed the log; can be repeated")
	if err := parseFlags(flags, args, stderr, "dir", "key"); err != nil {
		return err
	}
	var keys []crypto.PublicKey
	for _, path := range keyFiles {
		key, err := loadPublicKey(path)
		if err != nil {
			return usageError{fmt.Errorf("-key %s: %w", path, err)}
		}
		keys = append(keys, key)
	}
	var checkpoints []byte
	if *checkpointFile != "" {
		var err error
		if checkpoints, err = os.ReadFile(*checkpointFile); err != nil {
			return usageError{err}
		} else if len(checkpoints) == 0 {
			return usageError{fmt.Errorf("%s holds no checkpoint", *checkpointFile)}
		}
	}

	report, err := gate.VerifyLog(*dir, checkpoints, keys...)
	if _, tampered := errors.AsType[*gate.TamperError](err); tampered {
		return err
	} else if err != nil {
		return usageError{err}
	}
	if report.Last < report.First {
		fmt.Fprintln(stdout, "the log has no entries")
	} else {
		fmt.Fprintf(stdout, "entries %d to %d are chained, and signed up to %d\n", report.First, report.Last, report.Signed)
	}
	if *checkpointFile == "" {
		fmt.Fprintln(stdout, "without -checkpoints, a log whose end was cut off along with its checkpoints looks the same")
	}
	return nil
}
