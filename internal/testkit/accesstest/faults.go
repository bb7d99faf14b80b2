package accesstest

import (
	"context"
	"net/http"
	"strings"
	"sync"
	"testing"

	"github.com/solid-dco/dco/vocab"
)

// rewritingETags acts as a proxy that changes every ETag on its way out.
func rewritingETags(ctx context.Context, rewrite func(string) string) context.Context {
	return WithHook(ctx, func(r *http.Request, next http.RoundTripper) (*http.Response, error) {
		resp, err := next.RoundTrip(r)
		if err == nil && resp.Header.Get("ETag") != "" {
			resp.Header.Set("ETag", rewrite(resp.Header.Get("ETag")))
		}
		return resp, err
	})
}

func weakETags(t *testing.T, p *Pod) {
	ctx := rewritingETags(t.Context(), func(tag string) string { return "W/" + tag })
	p.Put("own", "plain")
	text := p.OwnRules("own")
	g := p.Grant("a", p.App, vocab.Read, "own", "plain")
	p.Must(p.Open(ctx, g))
	p.WantReads(p.App, "own")
	p.Must(p.Close(ctx, g))
	p.WantRules(text, "own")
	p.WantRules("", "plain")
}

func rewrittenETags(t *testing.T, p *Pod) {
	p.Put("doc")
	g := p.MustOpen("a", p.App, vocab.Read, "doc")
	err := p.Close(rewritingETags(t.Context(), func(tag string) string { return `"gzip` + tag[1:] }), g)
	if err == nil || !strings.Contains(err.Error(), "proxy that rewrites ETags") {
		t.Errorf("Close: %v, want an error that points at the proxy", err)
	}
}

// beforeFirstWrite runs f between an operation's reads and its first write.
func beforeFirstWrite(ctx context.Context, f func()) context.Context {
	var once sync.Once
	return WithHook(ctx, func(r *http.Request, next http.RoundTripper) (*http.Response, error) {
		if IsWrite(r) {
			once.Do(f)
		}
		return next.RoundTrip(r)
	})
}

// raceWithWithdrawal has a second Manager withdraw a grant on path, just as the
// first is about to write rules for "doc" that it read before.
func raceWithWithdrawal(t *testing.T, p *Pod, path string) {
	p.Put("doc")
	withdrawn := p.MustOpen("withdrawn", p.App, vocab.Read, path)
	ctx := beforeFirstWrite(t.Context(), func() {
		if err := Close(t.Context(), p.NewManager(), withdrawn); err != nil {
			t.Error(err)
		}
	})
	p.Must(p.Open(ctx, p.Grant("new", p.Other, vocab.Read, "doc")))
	p.WantReads(p.App, "!doc")
	p.WantReads(p.Other, "doc")
}

func noRevival(t *testing.T, p *Pod) { raceWithWithdrawal(t, p, "doc") }
func copyRace(t *testing.T, p *Pod)  { raceWithWithdrawal(t, p, "") }

// closeRace has two Managers close one grant, and the slower find its document gone.
func closeRace(t *testing.T, p *Pod) {
	p.Put("doc")
	g := p.MustOpen("a", p.App, vocab.Read, "doc")
	p.Must(p.Close(beforeFirstWrite(t.Context(), func() {
		if err := Close(t.Context(), p.NewManager(), g); err != nil {
			t.Error(err)
		}
	}), g))
	p.WantRules("", "doc")
	p.WantReads(p.Owner, "doc")
}
