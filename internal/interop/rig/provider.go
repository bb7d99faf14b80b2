package rig

import (
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
)

const (
	// podQuota is the limit that a Provider's server has for every Pod.
	podQuota = 64 << 20
	// ballast is a sparse file in a Pod's root, which takes up as much of podQuota as
	// a test asks for. The server leaves a name with this suffix out of listings.
	ballast = "ballast.meta"
)

// A Provider is a real server with quotas, and its disk. Its methods do what those
// of the fake server do.
type Provider struct {
	tb       testing.TB
	url, dir string
}

// NewProvider starts a server with the quota configuration, which stops when the
// test ends.
func NewProvider(tb testing.TB, system System) *Provider {
	tb.Helper()
	tmp := tb.TempDir()
	s := launch(system, "DCO_CSS_QUOTA="+strconv.Itoa(podQuota), "TMPDIR="+tmp)
	tb.Cleanup(s.stop)
	s.mustListen(tb)
	dirs, err := fs.Glob(os.DirFS(tmp), "dco-css.*/data")
	if len(dirs) != 1 {
		tb.Fatalf("rig: the server's data directory is not in %s: found %q, %v", tmp, dirs, err)
	}
	return &Provider{tb: tb, url: s.url, dir: filepath.Join(tmp, dirs[0])}
}

// URL returns the server's base URL, with a trailing slash.
func (p *Provider) URL() string { return p.url }

// SetQuota limits the bytes that a storage may hold. A negative limit lifts that.
func (p *Provider) SetQuota(storage string, bytes int64) {
	var size int64
	if bytes >= 0 {
		size = podQuota - bytes
	}
	p.must(os.Truncate(p.createBallast(storage), size))
}

// Usage returns the bytes that count towards a storage's quota, directories included.
func (p *Provider) Usage(storage string) (bytes int64) {
	skip := p.createBallast(storage) // now, since it may enlarge its directory
	p.must(filepath.Walk(p.dirOf(storage), func(path string, info fs.FileInfo, err error) error {
		if err == nil && path != skip {
			bytes += info.Size()
		}
		return err
	}))
	return bytes
}

// Backup copies a storage, and returns a function that puts the copy in its place.
// Neither may run during a write.
func (p *Provider) Backup(storage string) (restore func()) {
	dir, saved := p.dirOf(storage), p.tb.TempDir()
	p.copyWithTimes(dir, saved)
	return func() {
		p.must(os.RemoveAll(dir))
		p.copyWithTimes(saved, dir)
	}
}

func (p *Provider) copyWithTimes(from, to string) {
	p.must(os.CopyFS(to, os.DirFS(from)))
	p.must(filepath.Walk(from, func(path string, info fs.FileInfo, err error) error {
		if err != nil {
			return err
		}
		return os.Chtimes(to+strings.TrimPrefix(path, from), info.ModTime(), info.ModTime())
	}))
}

// createBallast returns the path of a storage's ballast, and creates it if need be.
func (p *Provider) createBallast(storage string) string {
	path := filepath.Join(p.dirOf(storage), ballast)
	f, err := os.OpenFile(path, os.O_CREATE, 0o600)
	p.must(err)
	p.must(f.Close())
	return path
}

func (p *Provider) dirOf(storage string) string {
	name, ok := strings.CutPrefix(storage, p.url)
	if !ok || !filepath.IsLocal(name) {
		p.tb.Fatalf("rig: %s is not a storage of %s", storage, p.url)
	}
	return filepath.Join(p.dir, name)
}

func (p *Provider) must(err error) {
	p.tb.Helper()
	if err != nil {
		p.tb.Fatalf("rig: %v", err)
	}
}
