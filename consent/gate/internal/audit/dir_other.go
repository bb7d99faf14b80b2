//go:build !(darwin || dragonfly || freebsd || linux || netbsd || openbsd)

package audit

import (
	"io"
	"os"
)

// These systems can neither lock a directory nor sync one.

func lockDir(dir string) (io.Closer, error) { return os.Open(dir) }

func syncDir(string) error { return nil }
