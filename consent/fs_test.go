package consent_test

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"testing/fstest"
	"testing/synctest"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/internal/testkit/fixture"
	"github.com/solid-dco/dco/vocab"
)

// storedText is what fixture.Party.Put writes.
const storedText = `<#today> <https://example.org/steps> 8042 .`

// grantFS grants a request, and returns the consent's ID and files.
func grantFS(p *fixture.Pair, b *consent.Builder) (string, *consent.FS) {
	id := grantAndWait(p, b).ID
	files, err := p.Client.FS(p.TB.Context(), id, vocab.ServiceProvision)
	p.Must(err)
	return id, files
}

// wantTree fails the test unless a walk finds just these names. A directory's ends in a slash.
func wantTree(t *testing.T, files fs.FS, want ...string) {
	t.Helper()
	var got []string
	err := fs.WalkDir(files, ".", func(name string, d fs.DirEntry, err error) error {
		if err == nil && d.IsDir() {
			name += "/"
		}
		got = append(got, name)
		return err
	})
	if diff := cmp.Diff(append([]string{"./"}, want...), got); err != nil || diff != "" {
		t.Errorf("the walk gives %v (-want +got):\n%s", err, diff)
	}
}

// wantPathError fails the test unless err is a *fs.PathError that wraps just the given
// ones of the errors that an FS documents.
func wantPathError(t *testing.T, err error, want ...error) {
	t.Helper()
	_, ok := errors.AsType[*fs.PathError](err)
	for _, kind := range []error{consent.ErrDenied, consent.ErrUnavailable, fs.ErrPermission, fs.ErrNotExist, fs.ErrInvalid, fs.ErrClosed, io.EOF} {
		ok = ok && errors.Is(err, kind) == errors.Is(errors.Join(want...), kind)
	}
	if !ok {
		t.Errorf("got %v, want a PathError that wraps %v", err, want)
	}
}

func readError(files fs.FS, name string) error {
	_, err := fs.ReadFile(files, name)
	return err
}

func TestFSHasWhatTheConsentCoversAndPassesFstest(t *testing.T) {
	for name, c := range map[string]struct{ asked, tree, unlisted string }{
		"a file":             {"health/fitness.ttl", "health/ health/fitness.ttl", ""},
		"a folder":           {"health/", "health/ health/2026/ health/2026/may.ttl health/fitness.ttl", ""},
		"files and a folder": {"health/2026/ notes/a.ttl missing.ttl", "health/ health/2026/ health/2026/may.ttl notes/ notes/a.ttl", ""},
		"a pattern":          {"notes/*.ttl notes/b", "notes/ notes/b", "notes/a.ttl"},
		"a deep pattern":     {"health/**", "health/", "health/2026/may.ttl"},
	} {
		t.Run(name, func(t *testing.T) {
			fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
				p := env.Pair()
				for _, path := range []string{"health/2026/may.ttl", "notes/a.ttl", "notes/b", "private.ttl"} {
					p.Alice.Put(path)
				}
				grantAndWait(p, p.Request("private.ttl")) // another consent counts for nothing
				_, files := grantFS(p, p.Request(strings.Fields(c.asked)...))
				tree := strings.Fields(c.tree)
				wantTree(t, files, tree...)
				env.Must(fstest.TestFS(files, strings.TrimSuffix(tree[len(tree)-1], "/")))
				if c.unlisted != "" {
					env.Must(readError(files, c.unlisted))
				}
				wantPathError(t, readError(files, "private.ttl"), consent.ErrDenied, fs.ErrPermission)
			})
		})
	}
}

func TestFSLeavesOutWhatNoConsentCovers(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
		p := env.Pair()
		p.Alice.Put("health/bob/diary.ttl")
		p.Alice.Put("health/dco-consent/x.ttl")
		env.Fake.Intercept(func(w http.ResponseWriter, r *http.Request, next http.Handler) {
			if r.URL.Path == "/alice/health/bob/" {
				w.Header().Set("Link", `<http://www.w3.org/ns/pim/space#Storage>; rel="type"`)
				return
			}
			next.ServeHTTP(w, r)
		})
		_, files := grantFS(p, p.Request("health/"))
		wantTree(t, files, "health/", "health/fitness.ttl")
		for _, name := range []string{"health/bob/diary.ttl", "health/dco-consent/x.ttl", "health/.acl"} {
			wantPathError(t, readError(files, name), consent.ErrDenied, fs.ErrPermission)
		}
		for _, name := range []string{"", "/health", "health/", "health/../private", `health\fitness.ttl`, "health/\xff"} {
			wantPathError(t, readError(files, name), fs.ErrInvalid)
		}
		wantPathError(t, readError(files, "health/missing"), fs.ErrNotExist)
		wantPathError(t, readError(files, "health/%2e%2e/private"), fs.ErrNotExist)
		wantPathError(t, readError(files, "health"))
	})
}

func TestFSGivesNamesAsTheyWereWritten(t *testing.T) {
	for _, asked := range []string{"a/", "a/%3Cday%3E/10%3A30%20%C3%A9%23%25*.ttl", "a/%253Cday%253E/"} {
		fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
			const name = "a/<day>/10:30 é#%*.ttl"
			p := env.Pair()
			url := p.Alice.Put("a/%3Cday%3E/10%3A30%20%C3%A9%23%25*.ttl")
			request := p.Request(asked)
			if strings.Contains(asked, "*") { // a builder would take it for a pattern
				request = p.Request(strings.Replace(url, "*", "%2A", 1))
			}
			_, files := grantFS(p, request)
			wantTree(t, files, "a/", "a/<day>/", name)
			env.Must(fstest.TestFS(files, name))
			env.Must(p.Client.Check(t.Context(), consent.Use{Subject: p.Alice.WebID, Resource: files.URL(name), Purpose: vocab.ServiceProvision}))
			if files.URL("a/") != p.Alice.Storage+"a/" || files.URL("../a") != "" {
				t.Errorf("the URLs are %q and %q", files.URL("a/"), files.URL("../a"))
			}
		})
	}
}

func TestFSFollowsANarrowedRecord(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
		p := env.Pair(noPush)
		p.Alice.Put("health/2026/may.ttl")
		id, files := grantFS(p, p.Request("health/"))
		p.Alice.Edit(p.Alice.ConsentURL("records/"+id), "health/", "health/2026/")
		env.Advance(time.Minute)
		wantTree(t, files, "health/", "health/2026/", "health/2026/may.ttl")
	})
}

func TestFSChecksThePurposeAndConditions(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
		p := env.Pair()
		id, files := grantFS(p, p.Request("health/").Under(vocab.LocalOnly()))
		_, err := fs.ReadDir(files, ".")
		env.WantDenied(err, vocab.ReasonCondition)
		files, err = p.Client.FS(t.Context(), id, vocab.Marketing, vocab.LocalOnly())
		env.Must(err)
		env.WantDenied(readError(files, "health/fitness.ttl"), vocab.ReasonPurpose)
		files, err = p.Client.FS(t.Context(), id, vocab.ServiceProvision, vocab.LocalOnly())
		env.Must(err)
		env.Must(readError(files, "health/fitness.ttl"))

		_, files = grantFS(p, consent.NewRequest(p.Alice.WebID).Append("results/").For(vocab.ServiceProvision))
		_, err = fs.ReadDir(files, ".")
		env.WantDenied(err, vocab.ReasonMode)
		for _, id := range []string{"", "CR-unknown", p.Ask(p.Request()).ID} {
			if _, err := p.Client.FS(t.Context(), id, vocab.ServiceProvision); !errors.Is(err, consent.ErrNotFound) {
				t.Errorf("for %q, got %v", id, err)
			}
		}
	})
}

func TestAWithdrawalStopsWhatIsAlreadyOpen(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
		p := env.Pair()
		grantAndWait(p, p.Request("health/")) // this one stays in force
		id, files := grantFS(p, p.Request("health/"))
		entries, err := fs.ReadDir(files, "health")
		env.Must(err)
		var open []fs.File
		for _, name := range []string{"health/fitness.ttl", "health", "."} {
			f, err := files.Open(name)
			env.Must(err)
			open = append(open, f)
		}
		_, err = open[0].Read(make([]byte, 4))
		env.Must(err)

		p.Withdraw(id)
		synctest.Wait()
		want := func(_ any, err error) {
			t.Helper()
			wantPathError(t, err, consent.ErrDenied, fs.ErrPermission)
			env.WantDenied(err, vocab.ReasonWithdrawn)
		}
		want(open[0].Read(make([]byte, 4)))
		want(open[1].(fs.ReadDirFile).ReadDir(1))
		want(open[2].(fs.ReadDirFile).ReadDir(1))
		want(entries[0].Info())
		want(files.Open("health/fitness.ttl"))
		for _, f := range open {
			want(f.Stat())
			env.Must(f.Close())
			_, err = f.Stat()
			wantPathError(t, err, fs.ErrClosed)
		}
		_, err = p.Client.FS(t.Context(), id, vocab.ServiceProvision)
		env.WantDenied(err, vocab.ReasonWithdrawn)
	})
}

func TestAWithdrawalNotYetHeardOfDoesNotLookLikeAnEmptyPod(t *testing.T) {
	fixture.InFakeTime(t, func(_ *testing.T, env *fixture.Env) {
		p := env.Pair(noPush)
		id, files := grantFS(p, p.Request())
		p.Withdraw(id)
		_, err := fs.ReadDir(files, "health")
		env.WantDenied(err, vocab.ReasonWithdrawn)
	})
}

func TestAnOutageStopsAnOpenFileUntilItPasses(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
		p := env.Pair()
		_, files := grantFS(p, p.Request("health/"))
		f, err := files.Open("health/fitness.ttl")
		env.Must(err)
		start := make([]byte, 4)
		_, err = io.ReadFull(f, start)
		env.Must(err)

		env.Fake.SetOffline(true)
		_, err = fs.ReadDir(files, ".") // the status is still fresh
		wantPathError(t, err, consent.ErrUnavailable)
		sleepUntilIdle()
		_, err = f.Read(make([]byte, 4))
		wantPathError(t, err, consent.ErrUnavailable)

		env.Fake.SetOffline(false)
		rest, err := io.ReadAll(f)
		if got := string(start) + string(rest); err != nil || got != storedText {
			t.Errorf("got %q and %v", got, err)
		}
		env.Must(f.Close())
	})
}

func TestFSOnAServerThatMisbehaves(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
		p := env.Pair()
		id, files := grantFS(p, p.Request("health/"))
		env.Fake.Intercept(func(w http.ResponseWriter, r *http.Request, next http.Handler) {
			switch strings.TrimPrefix(r.URL.Path, "/alice/health/") {
			case "silent":
				hang(w, r)
			case "failing":
				w.WriteHeader(http.StatusBadGateway)
			case "refused":
				w.WriteHeader(http.StatusForbidden)
			case "moved":
				http.Redirect(w, r, "fitness.ttl", http.StatusFound)
			case "huge":
				_, _ = w.Write(make([]byte, 64<<20+1))
			default:
				next.ServeHTTP(w, r)
			}
		})
		wantPathError(t, readError(files, "health/silent"), consent.ErrUnavailable)
		wantPathError(t, readError(files, "health/failing"), consent.ErrUnavailable)
		wantPathError(t, readError(files, "health/refused"), fs.ErrPermission)
		wantErrorContaining(t, readError(files, "health/moved"), "302")
		wantErrorContaining(t, readError(files, "health/huge"), "over 64 MiB")

		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		files, err := p.Client.FS(ctx, id, vocab.ServiceProvision)
		env.Must(err)
		if err := readError(files, "health/silent"); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("past its deadline, got %v", err)
		}
	})
}

func TestALostConnectionIsNotTheEndOfAFile(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
		var isLost atomic.Bool
		p := env.Pair(func(c *consent.Config) {
			c.Transport = fixture.RoundTripper(func(r *http.Request) (*http.Response, error) {
				if isLost.Load() {
					return nil, io.EOF
				}
				return env.Transport.RoundTrip(r)
			})
		})
		_, files := grantFS(p, p.Request())
		f, err := files.Open("health/fitness.ttl")
		env.Must(err)
		isLost.Store(true)
		sleepUntilIdle()
		_, err = f.Read(make([]byte, 4))
		wantPathError(t, err, consent.ErrUnavailable)
		env.Must(f.Close())
	})
}

// A slowBody calls wait before each Read.
type slowBody struct {
	io.ReadCloser
	wait func()
}

func (b slowBody) Read(p []byte) (int, error) {
	b.wait()
	return b.ReadCloser.Read(p)
}

func TestBytesThatArriveAfterTheEndAreNotHandedOver(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
		p := env.Pair(func(c *consent.Config) {
			c.Transport = fixture.RoundTripper(func(r *http.Request) (*http.Response, error) {
				resp, err := env.Transport.RoundTrip(r)
				if err == nil && strings.HasSuffix(r.URL.Path, "/fitness.ttl") {
					resp.Body = slowBody{resp.Body, func() { env.Advance(2 * time.Hour) }}
				}
				return resp, err
			})
		})
		_, files := grantFS(p, p.Request().Until(env.Now().Add(time.Hour)))
		f, err := files.Open("health/fitness.ttl")
		env.Must(err)
		buf := make([]byte, 4)
		n, err := f.Read(buf)
		env.WantDenied(err, vocab.ReasonExpired)
		if n != 0 || string(buf) != "\x00\x00\x00\x00" {
			t.Errorf("got %d bytes, and the buffer holds %q", n, buf)
		}
		env.Must(f.Close())
	})
}

func TestFSServesRangesAndNeverMixesTwoVersions(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
		p := env.Pair()
		_, files := grantFS(p, p.Request())
		w, r := httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, "/health/fitness.ttl", nil)
		r.Header.Set("Range", "bytes=-6")
		http.FileServerFS(files).ServeHTTP(w, r)
		if w.Code != http.StatusPartialContent || w.Body.String() != "8042 ." {
			t.Errorf("got %d %q", w.Code, w.Body)
		}

		f, err := files.Open("health/fitness.ttl")
		env.Must(err)
		_, err = io.ReadAll(f)
		env.Must(err)
		time.Sleep(time.Second)
		p.Alice.Edit(p.Use.Resource, "8042", "9999")
		_, err = f.(io.Seeker).Seek(1, io.SeekStart)
		env.Must(err)
		_, err = io.ReadAll(f)
		wantErrorContaining(t, err, "has changed")
		env.Must(f.Close())
	})
}

func TestFSLeavesOutWhatMayOnlyBeAddedTo(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
		p := env.Pair()
		p.Alice.Put("results/earlier.ttl")
		_, files := grantFS(p, p.Request("health/").Append("results/"))
		wantTree(t, files, "health/", "health/fitness.ttl")
		env.WantDenied(readError(files, "results/earlier.ttl"), vocab.ReasonMode)
		if got := files.URL("results/"); got != p.Alice.Storage+"results/" {
			t.Errorf("the URL to add to is %q", got)
		}
	})
}
