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
	"regexp"
	"strings"
	"time"

	"github.com/solid-dco/dco/receipt"
	"github.com/solid-dco/dco/vocab"
)

const (
	exitOK      = 0
	exitRefused = 1
	exitUsage   = 2

	// maxFileSize is above the limits of the record and receipt parsers, so that
	// a large file usually gets their more exact error.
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
		return exitOK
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
	return exitOK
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
		return nil, explainUnreadable(o.file, data, err)
	}
	if o.keys != "" {
		return nil, fmt.Errorf("%s is a record, which is not signed: -keys verifies a receipt", o.file)
	}
	r := recordReport(record)
	return r, r.addDecision(o, record.Terms, record.Decide)
}

// inspectReceipt verifies the receipt if -keys is given. A failed signature is
// reported, and is not an error; no use is then decided.
func inspectReceipt(o *options, data []byte) (*report, error) {
	claimed, err := receipt.ParseUnverified(data)
	if err != nil {
		return nil, explainUnreadable(o.file, data, err)
	}
	if o.keys == "" {
		r := receiptReport(claimed, signatureUnverified)
		return r, r.addDecision(o, claimed.Terms, claimed.Terms.Decide)
	}
	profile, err := readText(o.keys)
	if err != nil {
		return nil, fmt.Errorf("-keys: %w", err)
	}
	verifier, err := receipt.NewOfflineVerifier(receipt.SavedProfile{Data: profile})
	if err != nil {
		return nil, fmt.Errorf("-keys takes the WebID profile of the signer, as Turtle or JSON-LD: %s: %w", o.keys, err)
	}
	defer verifier.Close()
	signed, err := verifier.Verify(context.Background(), data)
	if err != nil {
		r := receiptReport(claimed, signatureFailed)
		r.refusal, r.Detail = err, err.Error()
		return r, nil
	}
	r := receiptReport(signed, signatureVerified)
	return r, r.addDecision(o, signed.Terms, signed.Terms.Decide)
}

// addDecision decides the use that the flags describe, if any, and adds the
// result to the report.
func (r *report) addDecision(o *options, terms vocab.Terms, decide func(vocab.Use, time.Time) error) error {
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

// readText returns a file's content as UTF-8. What it cannot decode it returns
// unchanged, since the parsers' errors say what is wrong with it, and where.
func readText(path string) ([]byte, error) {
	if strings.HasPrefix(path, "http://") || strings.HasPrefix(path, "https://") {
		return nil, fmt.Errorf("%s is a URL, and inspect makes no request: save it to a file, and name that", path)
	}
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
	text, ok := decodeText(data)
	if !ok {
		return data, nil
	}
	if len(bytes.TrimSpace(text)) == 0 {
		return nil, fmt.Errorf("%s is empty", path)
	}
	return text, nil
}

// jsonStart matches the start of a JSON object or array. Turtle can start with
// '[' too, but a property comes next.
var jsonStart = regexp.MustCompile(`^\s*(\{|\[\s*[{\["])`)

// isReceipt reports whether text is a receipt or a chain of them, and not a
// record, which can be JSON with the same keys. For a broken file it picks the
// parser whose error will be of more use.
func isReceipt(text []byte) bool {
	if _, err := receipt.ParseUnverified(text); err == nil {
		return true
	}
	has := func(s string) bool { return bytes.Contains(text, []byte(s)) }
	return jsonStart.Match(text) && !has(`ConsentRecord"`) &&
		(has(`"proof"`) || has(`"signature"`) || has(`ConsentReceipt"`) || has(`"consentReceiptID"`) && !has(`"@context"`))
}
