package consent

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"slices"
	"strings"

	"github.com/solid-dco/dco/internal/encoding/podurl"
	"github.com/solid-dco/dco/internal/protocol/recordstatus"
	"github.com/solid-dco/dco/internal/protocol/watch"
	"github.com/solid-dco/dco/internal/solid/podhttp"
	"github.com/solid-dco/dco/vocab"
)

// maxReadFile is the size of the largest file that FS.ReadFile returns.
const maxReadFile = 64 << 20

// An FS is what one consent lets the application read, as a file system. Its root is the
// root of the subject's Pod, so its names are the paths of the request, such as
// "health/steps.txt". It is safe for concurrent use, and an open file is not.
//
// Each call is checked as a use, and so is each call on a file that is already open.
// Only this consent counts, so whatever is read can be tagged with its ID. An error is a
// [*fs.PathError] that wraps:
//
//   - [ErrDenied] and [fs.ErrPermission] if the consent does not allow the use.
//   - [ErrUnavailable] if that is not known, or the Pod fails or is silent for 30 seconds.
//   - [fs.ErrNotExist] if the consent allows it, and there is no such file.
//   - [fs.ErrPermission] alone if the consent allows it, and the server refuses. It may
//     do so for a granted file that has yet to be created.
//
// A directory lists only what may be read. One that the consent does not cover, such as
// the root, lists the way to what the consent names. A pattern does not cover the
// directory that it starts in, so its matches there can be opened and are not listed.
//
// A file is streamed. It can seek, which backwards costs a new download, and its size is
// -1 if the server gives none. A directory has no size or time.
type FS struct {
	ctx     context.Context // fs.FS has no way to pass one
	client  *Client
	consent *watch.Consent
	root    string // the URL of the subject's storage
	use     Use    // lacks only Resource
	http    *http.Client
}

// FS returns the data of the consent with the given ID, to be read for a purpose. ctx
// bounds everything that is done with it. The error is [ErrNotFound] if there is no such
// consent, and [ErrDenied] if it has ended.
func (c *Client) FS(ctx context.Context, id string, purpose vocab.Purpose, meets ...vocab.Condition) (*FS, error) {
	watched, err := c.consentInForce(ctx, id)
	if err != nil {
		return nil, err
	}
	root, _, _ := strings.Cut(watched.Record, "/"+podurl.ConsentDir)
	root += "/"
	for _, named := range slices.Concat(watched.Terms.Resources, watched.Terms.Patterns) {
		if !strings.HasPrefix(named, root) {
			return nil, fmt.Errorf("consent: %s covers %s, which is not in the Pod that holds its record: use Client.HTTP", id, named)
		}
	}
	f := &FS{ctx: ctx, client: c, consent: watched, root: root}
	f.use = Use{Subject: watched.Terms.Subject, Purpose: purpose, Meets: slices.Clone(meets)}
	f.http = c.agent.HTTP.HTTP(func(next http.RoundTripper) http.RoundTripper {
		return &checkedTransport{client: c, next: next, purpose: purpose, meets: f.use.Meets, files: f}
	})
	// A redirect's target would be read under a name that is not its own.
	f.http.CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	return f, nil
}

// consentInForce returns the consent with an ID, unless it is known to have ended.
func (c *Client) consentInForce(ctx context.Context, id string) (*watch.Consent, error) {
	if watched := c.watchedConsent(id); watched != nil {
		return watched, denialIfEnded(watched, nil)
	}
	// Another replica may have stored it a moment ago, and update applies what it reads.
	s, err := c.update(ctx, id, func(*state) bool { return false })
	switch {
	case err != nil:
		return nil, unavailable(id, err)
	case s.Ending != nil:
		return nil, denied(recordstatus.DenialFor(s.Ending.Cause), id)
	}
	if watched := c.watchedConsent(id); watched != nil {
		return watched, nil
	}
	return nil, fmt.Errorf("%w: %s", ErrNotFound, id)
}

// URL returns the URL of a file, to keep with a copy as the [Use].Resource of its later
// uses. For a directory, end the name with a slash. It makes no request, and returns ""
// for a name that is not valid.
func (f *FS) URL(name string) string {
	name, isDir := strings.CutSuffix(name, "/")
	urls, err := f.urlsOf(name, isDir)
	if err != nil {
		return ""
	}
	for _, url := range urls {
		if !isOutside(f.checkReceipt(url)) {
			return url
		}
	}
	return urls[0]
}

// Open opens a file or a directory.
func (f *FS) Open(name string) (fs.File, error) {
	file, err := f.open(name, http.MethodGet)
	return file, pathError("open", name, err)
}

// Stat describes a file or a directory, without downloading it.
func (f *FS) Stat(name string) (fs.FileInfo, error) {
	file, err := f.open(name, http.MethodHead)
	if err != nil {
		return nil, pathError("stat", name, err)
	}
	defer func() { _ = file.Close() }()
	return file.Stat()
}

// ReadFile returns the contents of a file of at most 64 MiB, since the person chooses
// the server. Open a larger one.
func (f *FS) ReadFile(name string) ([]byte, error) {
	file, err := f.Open(name)
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }()
	data, err := io.ReadAll(io.LimitReader(file, maxReadFile+1))
	if err != nil {
		return nil, err
	}
	if len(data) > maxReadFile {
		return nil, pathError("read", name, fmt.Errorf("the file is over %d MiB: use Open", maxReadFile>>20))
	}
	return data, nil
}

// open opens a name with a GET or, if only Stat will be called, a HEAD. A name says
// neither whether it is a document or a container, nor how the server spells it, so open
// tries each URL that it may stand for.
func (f *FS) open(name, method string) (fs.File, error) {
	documents, err := f.urlsOf(name, false)
	if err != nil {
		return nil, err
	}
	containers, err := f.urlsOf(name, true)
	if err != nil {
		return nil, err
	}
	urls := slices.Concat(containers, documents)
	if !slices.ContainsFunc(containers, f.namesSomethingIn) {
		urls = slices.Concat(documents, containers)
	}
	var bestErr error
	for _, url := range slices.Compact(urls) {
		file, err := f.openURL(name, url, method)
		if !isAbsent(err) {
			return file, err
		}
		if bestErr == nil || absenceRank(err) > absenceRank(bestErr) {
			bestErr = err
		}
	}
	return nil, bestErr
}

func (f *FS) openURL(name, url, method string) (fs.File, error) {
	if strings.HasSuffix(url, "/") {
		return f.openDir(name, url, method)
	}
	return f.openFile(name, url, method)
}

// urlsOf returns the spellings of a name's URL, as a document or as a container.
func (f *FS) urlsOf(name string, isDir bool) ([]string, error) {
	if name == "." {
		return []string{f.root}, nil
	}
	if !fs.ValidPath(name) || strings.Contains(name, `\`) {
		return nil, fs.ErrInvalid
	}
	url, err := podurl.Join(f.root, name)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", fs.ErrInvalid, err)
	}
	if isDir {
		url += "/"
	}
	return podurl.Spellings(url), nil
}

func (f *FS) useOf(url string) *Use {
	use := f.use
	use.Resource = url
	return &use
}

// checkReceipt holds reading a URL against the receipt's terms alone.
func (f *FS) checkReceipt(url string) error {
	return checkTerms(&f.consent.Terms, f.consent.ID, f.useOf(url), f.client.agent.Now())
}

// check returns nil if the consent allows reading a normal URL now.
func (f *FS) check(url string) error {
	err := f.client.checkConsent(f.ctx, f.consent, f.useOf(url), false)
	if err != nil || f.client.byURL.has(url, f.consent) {
		return err
	}
	return f.client.checkBeneath(f.ctx, f.consent, f.useOf(url), url)
}

// isOutside reports whether err denies a use because of its URL, so that the consent may
// still allow reading others.
func isOutside(err error) bool {
	d, ok := errors.AsType[*vocab.Denial](err)
	return ok && (d.Reason == vocab.ReasonResource || d.Reason == vocab.ReasonReserved || d.Reason == vocab.ReasonMode)
}

// isAbsent reports whether err shows that a URL has nothing that the FS can read, as
// opposed to an outage or a denial of the whole consent.
func isAbsent(err error) bool { return absenceRank(err) > 0 }

// absenceRank says how useful it is to report an error for which isAbsent is true, and
// is 0 for any other.
func absenceRank(err error) int {
	switch {
	case errors.Is(err, ErrUnavailable): // whatever its cause wraps
		return 0
	case isOutside(err):
		return 1
	case errors.Is(err, fs.ErrNotExist):
		return 2
	case errors.Is(err, fs.ErrPermission):
		return 3
	case podhttp.Status(err)/100 == 3: // some servers redirect a container's name to its URL
		return 4
	}
	return 0
}

// pathError returns err, unless it is nil, as the io/fs package reports errors.
func pathError(op, name string, err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, ErrDenied):
		err = permissionError{err}
	case errors.Is(err, ErrUnavailable) && errors.Is(err, io.EOF): // this must not pass for the end of a file
		err = fmt.Errorf("%w: the Pod closed the connection", ErrUnavailable)
	}
	return &fs.PathError{Op: op, Path: name, Err: err}
}

// A permissionError is a denial that is also fs.ErrPermission.
type permissionError struct{ error }

func (e permissionError) Unwrap() []error { return []error{e.error, fs.ErrPermission} }
