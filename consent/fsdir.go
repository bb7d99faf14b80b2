package consent

import (
	"errors"
	"io"
	"io/fs"
	"net/http"
	"path"
	"slices"
	"strings"

	"github.com/solid-dco/dco/internal/async"
	"github.com/solid-dco/dco/internal/encoding/podurl"
	"github.com/solid-dco/dco/internal/solid/podhttp"
)

// An FS has two kinds of directory:
//
//  1. One that the consent covers has the entries of the server's listing, less those
//     that the consent does not allow.
//  2. One above what the consent names may not be listed at the server. Its entries come
//     from the terms, and the server is asked only whether a named resource exists.

// maxEntryChecks is how many entries of a directory are checked at once. That takes a
// request for a container whose owner is not yet known, or for a named resource.
const maxEntryChecks = 8

// A dir is an open directory of an FS.
type dir struct {
	files     *FS
	name, url string
	closed    bool

	isListed bool          // members come from the server, and not from the terms
	members  []string      // sorted URLs, until the first ReadDir turns them into entries
	entries  []fs.DirEntry // those that ReadDir has yet to return
}

// openDir opens a directory. If the method is HEAD, it is fit only for Stat.
func (f *FS) openDir(name, url, method string) (fs.File, error) {
	members, err := f.listedMembers(url, method)
	isListed := !isOutside(err)
	if !isListed {
		err = f.checkDir(url) // this comes first, since it may read the record
		members = f.namedMembers(url)
	}
	if err != nil {
		return nil, err
	}
	return &dir{files: f, name: name, url: url, isListed: isListed, members: members}, nil
}

// loadEntries makes an entry of each member that can be read.
func (d *dir) loadEntries() error {
	errs := make([]error, len(d.members))
	_ = async.ForEach(maxEntryChecks, d.members, func(i int, member string) error {
		errs[i] = d.files.checkMember(member, d.isListed)
		return nil
	})
	var entries []fs.DirEntry
	for i, member := range d.members {
		if errs[i] == nil {
			entries = append(entries, dirEntry{d.files, path.Join(d.name, memberName(d.url, member, d.members)), member})
		} else if !isAbsent(errs[i]) {
			return errs[i]
		}
	}
	slices.SortStableFunc(entries, func(a, b fs.DirEntry) int { return strings.Compare(a.Name(), b.Name()) })
	d.members, d.entries = nil, slices.CompactFunc(entries, func(a, b fs.DirEntry) bool { return a.Name() == b.Name() })
	return nil
}

// listedMembers returns the URLs in the server's listing of a container, sorted. With
// HEAD it only finds out that the container exists.
func (f *FS) listedMembers(container, method string) ([]string, error) {
	resp, err := f.fetch(method, container)
	if err != nil {
		return nil, err
	}
	defer resp.Body.Close()
	if method == http.MethodHead {
		return nil, nil
	}
	children, err := podhttp.ReadListing(resp, container)
	var members []string
	for _, child := range children {
		members = append(members, child.URL)
	}
	return members, err
}

// namedMembers returns the URLs directly in a container that the terms name, or that lead
// to what they name, sorted.
func (f *FS) namedMembers(container string) []string {
	var members []string
	for _, named := range f.namedIn(container) {
		member := named[len(container):]
		if slash := strings.IndexByte(member, '/'); slash >= 0 {
			member = member[:slash+1]
		}
		if member != "" && (!strings.Contains(member, "*") || !f.isPattern(named)) {
			members = append(members, container+member)
		}
	}
	slices.Sort(members)
	return slices.Compact(members)
}

// namedIn returns the resources and patterns that are at or beneath a container. It takes
// them from the record too, which may have been narrowed to something deeper.
func (f *FS) namedIn(container string) []string {
	named := slices.Concat(f.consent.Terms.Resources, f.consent.Terms.Patterns)
	if record := f.consent.RecordTerms(); record != nil {
		named = slices.Concat(named, record.Resources, record.Patterns)
	}
	return slices.DeleteFunc(named, func(url string) bool { return !strings.HasPrefix(url, container) })
}

func (f *FS) namesSomethingIn(container string) bool { return len(f.namedIn(container)) > 0 }

func (f *FS) isPattern(named string) bool {
	record := f.consent.RecordTerms()
	return slices.Contains(f.consent.Terms.Patterns, named) || record != nil && slices.Contains(record.Patterns, named)
}

// checkDir returns nil if the consent allows reading a container, or something that it
// names beneath it.
func (f *FS) checkDir(container string) error {
	bestErr := f.check(container)
	if !isOutside(bestErr) || !f.namesSomethingIn(container) {
		return bestErr
	}
	if err := f.client.confirmActive(f.ctx, f.consent, false); err != nil { // namedIn needs the record
		return err
	}
	for _, named := range f.namedIn(container) {
		if f.isPattern(named) {
			named = strings.ReplaceAll(named, "*", "x") // a URL that it matches
		}
		// Nothing is read from this URL, so it does not matter whose storage it is in.
		err := f.client.checkConsent(f.ctx, f.consent, f.useOf(named), false)
		if !isOutside(err) {
			return err
		}
		bestErr = moreUseful(bestErr, err)
	}
	return bestErr
}

// checkAny is checkDir for a container, and check for a document.
func (f *FS) checkAny(url string) error {
	if strings.HasSuffix(url, "/") {
		return f.checkDir(url)
	}
	return f.check(url)
}

// checkMember returns nil if a directory should list a URL. Unless the server has listed
// it, that includes finding out that it exists.
func (f *FS) checkMember(url string, isListed bool) error {
	if isListed {
		return f.checkAny(url)
	}
	member, err := f.openURL("", url, http.MethodHead)
	if err != nil {
		return err
	}
	return member.Close()
}

// memberName returns the name of one of a container's members, which are sorted. That is
// the name that it was written under, unless another member has that URL.
func memberName(container, member string, members []string) string {
	segment := member[len(container):]
	written := podurl.AsWritten(member)[len(podurl.AsWritten(container)):]
	if _, taken := slices.BinarySearch(members, container+written); !taken {
		segment = written
	}
	return podurl.Name(strings.TrimSuffix(segment, "/"))
}

func (d *dir) check() error {
	if d.closed {
		return fs.ErrClosed
	}
	return d.files.checkDir(d.url)
}

func (d *dir) Stat() (fs.FileInfo, error) {
	if err := d.check(); err != nil {
		return nil, pathError("stat", d.name, err)
	}
	return fileInfo{name: path.Base(d.name), isDir: true}, nil
}

func (d *dir) ReadDir(n int) ([]fs.DirEntry, error) {
	var err error
	if !d.closed && d.members != nil {
		err = d.loadEntries()
	}
	if err == nil {
		err = d.check()
	}
	if err != nil {
		return nil, pathError("readdir", d.name, err)
	}
	if n > 0 && len(d.entries) == 0 {
		return nil, io.EOF
	}
	if n <= 0 || n > len(d.entries) {
		n = len(d.entries)
	}
	entries := d.entries[:n:n]
	d.entries = d.entries[n:]
	return entries, nil
}

func (d *dir) Read([]byte) (int, error) {
	return 0, pathError("read", d.name, errors.New("is a directory"))
}

func (d *dir) Close() error {
	d.closed = true
	return nil
}

// A dirEntry is an entry of a dir. Its name is the whole path from the root.
type dirEntry struct {
	files     *FS
	name, url string
}

func (e dirEntry) Name() string      { return path.Base(e.name) }
func (e dirEntry) IsDir() bool       { return strings.HasSuffix(e.url, "/") }
func (e dirEntry) Type() fs.FileMode { return fileInfo{isDir: e.IsDir()}.Mode().Type() }
func (e dirEntry) String() string    { return fs.FormatDirEntry(e) }

// Info asks the server, because a listing need not give the size and the time.
func (e dirEntry) Info() (fs.FileInfo, error) { return e.files.Stat(e.name) }
