package release

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/solid-dco/dco/internal/testkit/doctest"
)

// wantREADMEOutput is what the README's program prints: a use allowed, the handler run, and
// the same use denied.
var wantREADMEOutput = regexp.MustCompile(`^<nil>\nerase the copies made under \S+\nconsent: denied under CR-\w+: the consent was withdrawn$`)

func TestTheREADMEsProgramRunsAfterItsInstallCommands(t *testing.T) {
	sh := rootShell(t)
	program, fromGit, fromProxy := readmeBlocks(t)
	clone, commit := cloneWorkTree(t)
	proxy := t.TempDir()

	// Each install starts with an empty module cache at this one path, so that the
	// second finds its packages in the build cache.
	cache := filepath.Join(t.TempDir(), "mod")
	env := offlineEnv(t, cache)

	install := func(t *testing.T, command string) {
		app := shell{t.TempDir(), env}
		app.run(t, "go", "mod", "init", "example.com/app")
		writeFile(t, filepath.Join(app.dir, "main.go"), []byte(program))
		// These sums stand in for the checksum database. Ours is not among them, so a
		// command that would look it up fails here as it would anywhere.
		writeFile(t, filepath.Join(app.dir, "go.sum"), readFile(t, os.DirFS(sh.dir), "go.sum"))

		app.run(t, "sh", "-ec", command)
		if version := app.run(t, "go", "list", "-m", "-f", "{{.Version}}", module); !strings.HasSuffix(version, commit[:12]) {
			t.Fatalf("installed %s, want commit %s", version, commit)
		}
		if out := app.run(t, "go", "run", "."); !wantREADMEOutput.MatchString(out) {
			t.Errorf("the program printed:\n%s\nwant a match for %s", out, wantREADMEOutput)
		}
	}

	t.Run("from a git URL", func(t *testing.T) { install(t, fillPlaceholder(t, fromGit, "/path/to/clone", clone)) })

	if err := os.CopyFS(filepath.Join(proxy, module), os.DirFS(filepath.Join(cache, "cache", "download", module))); err != nil {
		t.Fatalf("the first command left no zip: %v", err)
	}
	for _, dir := range []string{cache, clone} {
		if err := os.RemoveAll(dir); err != nil {
			t.Fatal(err)
		}
	}

	t.Run("from a file proxy", func(t *testing.T) { install(t, fillPlaceholder(t, fromProxy, "/path/to/copy", proxy)) })
}

// readmeBlocks returns the README's program and its two install commands.
func readmeBlocks(t *testing.T) (program, fromGit, fromProxy string) {
	t.Helper()
	page, err := doctest.Parse(string(readFile(t, os.DirFS(rootShell(t).dir), "README.md")))
	if err != nil {
		t.Fatal(err)
	}
	var programs, commands []string
	for _, b := range page.Blocks {
		if b.IsProgram() {
			programs = append(programs, b.Code)
		} else if b.Section == "Install" && b.Language == "sh" {
			commands = append(commands, b.Code)
		}
	}
	if len(programs) != 1 || len(commands) != 2 {
		t.Fatalf("the README has %d programs and %d sh blocks under Install, want 1 and 2", len(programs), len(commands))
	}
	return programs[0], commands[0], commands[1]
}

// fillPlaceholder replaces a placeholder path in a command from the README with dir.
func fillPlaceholder(t *testing.T, command, placeholder, dir string) string {
	t.Helper()
	if !strings.Contains(command, placeholder) {
		t.Fatalf("the README's command does not name %s:\n%s", placeholder, command)
	}
	return strings.ReplaceAll(command, placeholder, dir)
}

// cloneWorkTree commits the work tree, uncommitted changes included, to a new repository.
func cloneWorkTree(t *testing.T) (dir, commit string) {
	t.Helper()
	repo := shell{t.TempDir(), cleanEnv()}
	tree, names := workTree(t)
	for _, name := range names {
		writeFile(t, filepath.Join(repo.dir, name), readFile(t, tree, name))
	}
	repo.run(t, "git", "init", "--initial-branch=main")
	repo.run(t, "git", "add", "--force", ".")
	repo.run(t, "git", "-c", "user.name=test", "-c", "user.email=test@example.com", "commit", "--message=Work tree")
	return repo.dir, repo.run(t, "git", "rev-parse", "HEAD")
}

// cleanEnv returns the environment with none of the user's go or git settings.
func cleanEnv() []string {
	env := slices.DeleteFunc(os.Environ(), func(v string) bool {
		return strings.HasPrefix(v, "GO") || strings.HasPrefix(v, "GIT_")
	})
	return append(env, "GOENV=off", "GOWORK=off", "GOTOOLCHAIN=local", "GIT_CONFIG_GLOBAL="+os.DevNull, "GIT_CONFIG_NOSYSTEM=1")
}

// offlineEnv returns an environment that reaches no network and keeps its modules
// in cache. The real module cache is only read, as the proxy for dependencies.
func offlineEnv(t *testing.T, cache string) []string {
	t.Helper()
	sh := rootShell(t)
	// These fill the real cache, if it is cold, with every go.mod and the zips in use.
	sh.run(t, "go", "mod", "graph")
	sh.run(t, "go", "list", "-deps", "./consent/podtest")
	return append(cleanEnv(),
		"GOMODCACHE="+cache,
		"GOPATH="+t.TempDir(),
		"GOCACHE="+sh.run(t, "go", "env", "GOCACHE"),
		"GOFLAGS=-modcacherw "+sh.run(t, "go", "env", "GOFLAGS"), // the same flags, so that the build cache serves
		"GOPROXY=file://"+sh.run(t, "go", "env", "GOMODCACHE")+"/cache/download",
		"GOSUMDB=sum.golang.org file://"+t.TempDir(),
		"GIT_ALLOW_PROTOCOL=file",
	)
}
