// Inspect prints the terms of a consent record or receipt as JSON. It can also
// verify a receipt against a saved WebID profile, and decide a use. It makes no
// network request.
//
//	inspect [-keys FILE] [-resource URL -purpose IRI [-mode read] [-at TIME] [-meets IRI]...] FILE
//
// It exits with 0 if all is well, 1 if the use is denied or the signature
// fails, and 2 for unreadable input or bad usage.
package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/solid-dco/dco/internal/encoding/rdf"
	"github.com/solid-dco/dco/receipt"
	"github.com/solid-dco/dco/vocab"
)

const (
	exitFine    = 0
	exitRefused = 1
	exitUsage   = 2

	// maxFileSize is above what any reader takes, so that theirs is the limit
	// that is reported.
	maxFileSize = 8 << 20
)

func main() { os.Exit(run(os.Args[1:], os.Stdout, os.Stderr)) }

func run(args []string, stdout, stderr io.Writer) int {
	fail := func(code int, err error) int {
		fmt.Fprintln(stderr, "inspect:", err)
		return code
	}
	o, err := parseOptions(args, stdout)
	if errors.Is(err, flag.ErrHelp) {
		return exitFine
	}
	if err != nil {
		return fail(exitUsage, fmt.Errorf("%w\n%s", err, usage))
	}
	r, err := inspect(o)
	if err != nil {
		return fail(exitUsage, err)
	}
	out := json.NewEncoder(stdout)
	out.SetIndent("", "  ")
	out.SetEscapeHTML(false)
	if err := out.Encode(r); err != nil {
		return fail(exitUsage, err)
	}
	if r.refusal != nil {
		return fail(exitRefused, r.refusal)
	}
	return exitFine
}

func inspect(o *options) (*report, error) {
	data, err := readText(o.file)
	if err != nil {
		return nil, err
	}
	if isReceipt(data) {
		return inspectReceipt(o, data)
	}
	record, err := vocab.ParseRecord(data, "")
	if err != nil {
		return nil, fmt.Errorf("%s: %w", o.file, err)
	}
	if o.keys != "" {
		return nil, fmt.Errorf("%s is a record, which is not signed: -keys verifies a receipt", o.file)
	}
	r := recordReport(record)
	return r, r.decide(o, record.Terms, record.Decide)
}

func inspectReceipt(o *options, data []byte) (*report, error) {
	claimed, err := receipt.ParseUnverified(data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", o.file, err)
	}
	if o.keys == "" {
		r := receiptReport(claimed, unverified)
		return r, r.decide(o, claimed.Terms, claimed.Terms.Decide)
	}
	profile, err := readText(o.keys)
	if err != nil {
		return nil, err
	}
	verifier, err := receipt.NewOfflineVerifier(receipt.SavedProfile{Data: profile})
	if err != nil {
		return nil, fmt.Errorf("%s: %w", o.keys, err)
	}
	defer verifier.Close()
	signed, err := verifier.Verify(context.Background(), data)
	if err != nil {
		r := receiptReport(claimed, failed)
		r.refusal, r.Detail = err, err.Error()
		return r, nil
	}
	r := receiptReport(signed, verified)
	return r, r.decide(o, signed.Terms, signed.Terms.Decide)
}

// decide adds the decision to the report, if a use was given.
func (r *report) decide(o *options, terms vocab.Terms, decide func(vocab.Use, time.Time) error) error {
	if o.resource == "" {
		return nil
	}
	use, err := o.use(terms)
	if err != nil {
		return err
	}
	err = decide(use, o.at)
	if denial, ok := errors.AsType[*vocab.Denial](err); ok {
		r.refusal, r.Decision, r.Reason, r.Detail = err, "denied", denial.Reason, denial.Detail
		return nil
	}
	if err == nil {
		r.Decision = "allowed"
	}
	return err
}

func readText(path string) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close() //nolint:errcheck // it was only read
	data, err := io.ReadAll(io.LimitReader(f, maxFileSize+1))
	if err != nil {
		return nil, err
	}
	if len(data) > maxFileSize {
		return nil, fmt.Errorf("%s is over the limit of %d MiB", path, maxFileSize>>20)
	}
	if data, err = rdf.DecodeText(data); err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	if len(bytes.TrimSpace(data)) == 0 {
		return nil, fmt.Errorf("%s is empty", path)
	}
	return data, nil
}

// isReceipt tells a receipt, or a chain of them, from a record, which can be
// JSON with the same keys. For a broken file it picks the reader whose error
// will be of more use.
func isReceipt(text []byte) bool {
	has := func(s string) bool { return bytes.Contains(text, []byte(s)) }
	if !rdf.IsJSON(text) {
		return false
	}
	if _, err := receipt.ParseUnverified(text); err == nil {
		return true
	}
	return !has(`ConsentRecord"`) &&
		(has(`"proof"`) || has(`"signature"`) || has(`ConsentReceipt"`) || has(`"consentReceiptID"`) && !has(`"@context"`))
}
