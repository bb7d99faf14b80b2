package compat

import (
	"archive/zip"
	"bytes"
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/solid-dco/dco/internal/interop/rig"
	"github.com/solid-dco/dco/internal/testkit/testenv"
)

const (
	releasedCommit = "9c58ac85079d68bc69e5965e69cc119ee13d7223"
	peerDir        = "internal/interop/compat/peer"
)

// buildCurrent builds the peer against the working tree, and returns the program's path.
func buildCurrent(t *testing.T) string {
	t.Helper()
	return buildPeer(t, filepath.Join(rig.Dir(), "compat", "peer"))
}

// buildReleased builds the peer against the released commit, and returns the program's path.
func buildReleased(t *testing.T) string {
	t.Helper()
	root, tree := testenv.Root(t), t.TempDir()
	if err := extractCommit(t.Context(), root, releasedCommit, tree); err != nil {
		t.Fatal(err)
	}
	// That tree has no interop module, so the peer becomes part of its root module.
	if err := os.CopyFS(filepath.Join(tree, peerDir), os.DirFS(filepath.Join(root, peerDir))); err != nil {
		t.Fatal(err)
	}
	return buildPeer(t, filepath.Join(tree, peerDir))
}

func buildPeer(t *testing.T, dir string) string {
	t.Helper()
	program := filepath.Join(t.TempDir(), "peer")
	if _, err := output(t.Context(), dir, "go", "build", "-buildvcs=false", "-ldflags=-s -w", "-o", program, "./cmd"); err != nil {
		t.Fatal(err)
	}
	return program
}

// extractCommit writes the files of a commit to dir, except for internal/interop.
func extractCommit(ctx context.Context, repository, commit, dir string) error {
	if _, err := output(ctx, repository, "git", "cat-file", "-e", commit+"^{commit}"); err != nil {
		return fmt.Errorf("commit %.7s is not in the git history; in a shallow clone, run git fetch --unshallow: %w", commit, err)
	}
	archive, err := output(ctx, repository, "git", "archive", "--format=zip", "-0", commit, "--", ".", ":(exclude)internal/interop")
	if err != nil {
		return err
	}
	files, err := zip.NewReader(bytes.NewReader(archive), int64(len(archive)))
	if err != nil {
		return err
	}
	return os.CopyFS(dir, files)
}

// output runs a command in dir, and returns its standard output.
func output(ctx context.Context, dir, name string, args ...string) ([]byte, error) {
	var stderr strings.Builder
	cmd := exec.CommandContext(ctx, name, args...)
	cmd.Dir, cmd.Env, cmd.Stderr = dir, append(os.Environ(), "GOWORK=off"), &stderr
	out, err := cmd.Output()
	if err != nil {
		return nil, fmt.Errorf("%s %s in %s: %w\n%s", name, args[0], dir, err, &stderr)
	}
	return out, nil
}

func TestAHistoryWithoutTheReleaseIsAClearError(t *testing.T) {
	repository := t.TempDir()
	if _, err := output(t.Context(), repository, "git", "init"); err != nil {
		t.Fatal(err)
	}
	const want = "commit 9c58ac8 is not in the git history"
	if err := extractCommit(t.Context(), repository, releasedCommit, t.TempDir()); err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("got %v, want %q", err, want)
	}
}
