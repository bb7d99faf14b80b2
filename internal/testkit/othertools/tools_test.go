package othertools_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/solid-dco/dco/internal/fakepod"
	"github.com/solid-dco/dco/internal/testkit/fixture"
	"github.com/solid-dco/dco/internal/testkit/othertools"
)

func TestToolsChangeWhatTheServerAllows(t *testing.T) {
	for suffix, acp := range map[string]bool{".acl": false, ".acr": true} {
		t.Run(suffix, func(t *testing.T) {
			env, ctx := fixture.InMemory(t, fakepod.Options{ACP: acp}), t.Context()
			alice, bob, carol := env.Party("alice"), env.Party("bob"), env.Party("carol")
			tools, dir, file := othertools.New(alice.HTTP), alice.Storage+"a/", alice.Put("a/b/file")
			want := func(url string, forBob, forCarol int) {
				t.Helper()
				alice.WantStatus(url, 200)
				bob.WantStatus(url, forBob)
				carol.WantStatus(url, forCarol)
			}

			if err := tools.AddToRule(ctx, dir, carol.WebID, othertools.Read); !errors.Is(err, othertools.ErrNoRule) {
				t.Errorf("adding to a rule that is not there: %v", err)
			}
			env.Must(tools.Share(ctx, dir, bob.WebID, othertools.Read))
			want(file, 200, 403)
			env.Must(tools.AddToRule(ctx, dir, carol.WebID, othertools.Read))
			want(file, 200, 200)
			env.Must(tools.Unshare(ctx, dir, carol.WebID))
			want(file, 200, 403)

			env.Must(tools.Share(ctx, file, othertools.Public, othertools.Read))
			want(file, 200, 200)
			env.Must(tools.Unshare(ctx, file, othertools.Public))
			want(file, 200, 403)

			env.Must(tools.SetAgentAccess(ctx, dir, carol.WebID, othertools.Read))
			want(dir, 200, 200)
			want(dir+"b/", 200, 403)
			env.Must(tools.SetAgentAccess(ctx, dir, carol.WebID, 0))
			want(dir, 200, 403)

			env.Must(tools.Share(ctx, file, carol.WebID, othertools.Read))
			env.Must(tools.Copy(ctx, file, file+"2"))
			want(file+"2", 200, 200)
			env.Must(tools.Move(ctx, dir, alice.Storage+"moved/"))
			want(alice.Storage+"moved/b/", 200, 403)
			want(alice.Storage+"moved/b/file", 200, 200)
			alice.WantStatus(dir, 404)

			env.Must(tools.Unshare(ctx, alice.Storage, othertools.Public))
			want(alice.Storage, 403, 403)
			rules, err := alice.HTTP.Get(ctx, alice.Storage+suffix, "")
			env.Must(err)
			if strings.Contains(strings.ToLower(string(rules.Body)), "owner") {
				t.Errorf("the owner's rule kept its name:\n%s", rules.Body)
			}
		})
	}
}
