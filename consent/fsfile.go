package consent

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"path"
	"time"
)

// A file is an open document of an FS.
type file struct {
	files     *FS
	name, url string
	info      fileInfo
	etag      string
	closed    bool

	offset     int64         // of the next Read
	body       io.ReadCloser // nil after a failure
	bodyOffset int64         // how much of body has been read
}

func (f *FS) openFile(name, url, method string) (fs.File, error) {
	resp, err := f.fetch(method, url) //nolint:bodyclose // file.Close does
	if err != nil {
		return nil, err
	}
	return &file{files: f, name: name, url: url, info: infoOf(name, resp), etag: resp.Header.Get("ETag"), body: resp.Body}, nil
}

func (f *file) check() error {
	if f.closed {
		return fs.ErrClosed
	}
	return f.files.check(f.url)
}

func (f *file) Stat() (fs.FileInfo, error) {
	if err := f.check(); err != nil {
		return nil, pathError("stat", f.name, err)
	}
	return f.info, nil
}

// Read checks both before and after it reads, since the server may keep it waiting.
// After a failure that passes, it goes on from where it was.
func (f *file) Read(p []byte) (int, error) {
	if err := f.check(); err != nil {
		return 0, pathError("read", f.name, err)
	}
	n, err := f.readBody(p)
	if err := f.check(); err != nil {
		clear(p[:n])
		return 0, pathError("read", f.name, err)
	}
	f.offset += int64(n)
	if err == nil || err == io.EOF { //nolint:errorlint // a wrapped one is a lost connection
		return n, err
	}
	f.closeBody()
	return n, pathError("read", f.name, err)
}

// readBody reads from f.offset, and downloads the file again if the body is past that.
func (f *file) readBody(p []byte) (int, error) {
	if f.body == nil || f.bodyOffset > f.offset {
		f.closeBody()
		resp, err := f.files.fetch(http.MethodGet, f.url) //nolint:bodyclose // closeBody does
		if err != nil {
			return 0, err
		}
		f.body, f.bodyOffset = resp.Body, 0
		if resp.Header.Get("ETag") != f.etag || infoOf(f.name, resp) != f.info {
			f.closeBody()
			return 0, errors.New("the file has changed since it was opened")
		}
	}
	skipped, err := io.CopyN(io.Discard, f.body, f.offset-f.bodyOffset)
	f.bodyOffset += skipped
	if err != nil {
		return 0, err
	}
	n, err := f.body.Read(p)
	f.bodyOffset += int64(n)
	return n, err
}

// Seek makes no request. It leaves that to the next Read.
func (f *file) Seek(offset int64, whence int) (int64, error) {
	err := f.check()
	switch {
	case err != nil:
	case whence == io.SeekCurrent:
		offset += f.offset
	case whence == io.SeekEnd && f.info.size < 0:
		err = fmt.Errorf("%w: the server does not give the file's size", errors.ErrUnsupported)
	case whence == io.SeekEnd:
		offset += f.info.size
	case whence != io.SeekStart:
		err = fs.ErrInvalid
	}
	if err == nil && offset < 0 {
		err = fs.ErrInvalid
	}
	if err != nil {
		return 0, pathError("seek", f.name, err)
	}
	f.offset = offset
	return offset, nil
}

func (f *file) Close() error {
	f.closed = true
	f.closeBody()
	return nil
}

func (f *file) closeBody() {
	if f.body != nil {
		_ = f.body.Close()
		f.body = nil
	}
}

// fileInfo is the fs.FileInfo of a file or a directory.
type fileInfo struct {
	name     string
	isDir    bool
	size     int64
	modified time.Time
}

func infoOf(name string, resp *http.Response) fileInfo {
	modified, _ := http.ParseTime(resp.Header.Get("Last-Modified")) // zero if the server gives none
	return fileInfo{name: path.Base(name), size: resp.ContentLength, modified: modified.UTC()}
}

func (i fileInfo) Name() string       { return i.name }
func (i fileInfo) Size() int64        { return i.size }
func (i fileInfo) ModTime() time.Time { return i.modified }
func (i fileInfo) IsDir() bool        { return i.isDir }
func (i fileInfo) Sys() any           { return nil }

func (i fileInfo) Mode() fs.FileMode {
	if i.isDir {
		return fs.ModeDir | 0o555
	}
	return 0o444
}
