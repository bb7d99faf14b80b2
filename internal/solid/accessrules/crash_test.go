package accessrules_test

import (
	"context"
	"fmt"
	"net/http"
	"testing"

	"github.com/solid-dco/dco/internal/solid/accessrules"
	"github.com/solid-dco/dco/internal/solid/podhttp"
	"github.com/solid-dco/dco/internal/testkit/accesstest"
	"github.com/solid-dco/dco/vocab"
)

// afterEveryWrite runs f for n = 0, 1, ... on a new Pod each time, until the
// operation that f cuts off after n writes runs to its end.
func afterEveryWrite(t *testing.T, acp bool, f func(t *testing.T, p *accesstest.Pod, n int) (crashed bool)) {
	n := 0
	for crashed := true; crashed && !t.Failed(); n++ {
		t.Run(fmt.Sprint(n), func(t *testing.T) { crashed = f(t, accesstest.NewPod(t, fakeServer(t, acp)), n) })
	}
	if n < 2 {
		t.Error("no write was cut off")
	}
}

func TestCrashAfterAnyWriteOfAGrantOrWithdrawal(t *testing.T) {
	for _, steps := range [][2]string{{"open", "open"}, {"open", "close"}, {"close", "close"}, {"close", "open"}} {
		t.Run(steps[0]+" then "+steps[1], func(t *testing.T) {
			eachSystem(t, func(t *testing.T, acp bool) {
				afterEveryWrite(t, acp, func(t *testing.T, p *accesstest.Pod, n int) bool {
					return crashGrant(t, p, n, steps[0], steps[1])
				})
			})
		})
	}
}

func crashGrant(t *testing.T, p *accesstest.Pod, n int, cut, next string) bool {
	p.Put("doc", "own/doc", "shared", "dco-consent/secret")
	p.Must(p.Owner.Delete(t.Context(), p.RulesURL("profile/card"), podhttp.Precondition{}))
	root, own := p.Rules(""), p.OwnRules("own/")
	bystander := p.MustOpen("bystander", p.Other, vocab.Read, "shared")
	g := p.Grant("a", p.App, vocab.Read|vocab.Write, "", "new/deep/")
	steps := map[string]func(context.Context) error{
		"open":  func(ctx context.Context) error { return accesstest.Open(ctx, p.NewManager(), g) },
		"close": func(ctx context.Context) error { return accesstest.Close(ctx, p.NewManager(), g) },
	}
	if cut == "close" {
		p.Must(steps["open"](t.Context()))
	}

	crashed := p.Crash(n, steps[cut])
	p.WantWrites(p.Owner, "doc", "own/doc", "shared", "profile/card", "dco-consent/secret")
	p.WantWrites(p.App, "!profile/card", "!dco-consent/secret")
	p.WantReads(p.Other, "shared")

	if next == "open" {
		p.Must(steps["open"](t.Context()))
		p.WantReads(p.App, "doc", "own/doc", "shared", "profile/card", "new/deep/doc", "!dco-consent/secret")
		p.WantWrites(p.App, "doc", "!profile/card")
	}
	p.Must(steps["close"](t.Context()))
	p.WantReads(p.App, "!doc", "!own/doc", "!shared", "!profile/card", "!new/deep/doc")
	p.MustClose(bystander)
	p.WantRules(root, "")
	p.WantRules(own, "own/")
	p.WantRules("", "doc", "shared", "profile/", "profile/card", "dco-consent/", "new/deep/")
	wantAbsent(t, p, "new/", "dco-consent/awaited")
	return crashed
}

func TestCrashWhileWithdrawingWhatNeverExisted(t *testing.T) {
	eachSystem(t, func(t *testing.T, acp bool) {
		afterEveryWrite(t, acp, func(t *testing.T, p *accesstest.Pod, n int) bool {
			g := p.MustOpen("a", p.App, vocab.Read, "new/never")
			crashed := p.Crash(n, func(ctx context.Context) error { return p.Close(ctx, g) })
			p.MustClose(g)
			p.WantReads(p.App, "!new/never")
			p.WantRules("", "new/never")
			wantAbsent(t, p, "new/", "dco-consent/awaited")
			return crashed
		})
	})
}

func wantAbsent(t *testing.T, p *accesstest.Pod, paths ...string) {
	t.Helper()
	for _, path := range paths {
		if _, err := p.Owner.Head(t.Context(), p.Base+path); podhttp.Status(err) != http.StatusNotFound {
			t.Errorf("HEAD %s: %v, want 404", path, err)
		}
	}
}

func TestCrashAfterAnyWriteOfAShare(t *testing.T) {
	for _, next := range []string{"share", "unshare"} {
		t.Run(next, func(t *testing.T) {
			eachSystem(t, func(t *testing.T, acp bool) {
				afterEveryWrite(t, acp, func(t *testing.T, p *accesstest.Pod, n int) bool {
					p = p.In(t, "dco-consent/")
					p.Put("records/1", "records/2", "records/3")
					p.OwnRules("records/3", p.App.WebID())
					gate := accessrules.Share{Tag: "gate", URL: p.Base + "records/", Agents: []string{p.Other.WebID()}, Inherit: true}
					setUp := func(ctx context.Context) error {
						if err := p.Isolate(ctx, p.Base); err != nil {
							return err
						}
						return p.Share(ctx, gate)
					}
					for _, id := range []string{"1", "2"} {
						p.Must(p.Share(t.Context(), accessrules.Share{Tag: id, URL: p.Base + "records/" + id, Agents: []string{p.App.WebID()}}))
					}

					crashed := p.Crash(n, setUp)
					p.WantWrites(p.Owner, "records/1", "records/2", "records/3")
					mark := ""
					if next == "unshare" {
						gate.Agents, mark = nil, "!"
					}
					p.Must(setUp(t.Context()))
					p.WantReads(p.Other, mark+"records/1", mark+"records/2", mark+"records/3")
					p.WantReads(p.App, "records/1", "records/2", "!records/3")
					if _, writes := p.Count(setUp); writes != 0 {
						t.Errorf("setting up once more made %d writes", writes)
					}
					return crashed
				})
			})
		})
	}
}
