package conformance

import (
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

func TestConditionalReads(t *testing.T) {
	onAllServers(t, func(env *testEnv) {
		o, doc := env.owner, env.dir+"doc"
		o.put(doc, "<a> <b> <c>.").wantStatus(201)
		old := o.get(doc).etag()
		waitForNewETag()
		o.put(doc, "<a> <b> <c>.").wantStatus(205).wantHeader("ETag", "")
		r := o.get(doc, "If-None-Match", old).wantStatus(200)
		tag, modified := r.etag(), r.header.Get("Last-Modified")
		o.get(doc, "If-None-Match", old+", "+tag).wantStatus(304).wantHeader("ETag", tag)
		o.get(doc, "If-None-Match", "W/"+tag).wantStatus(200)
		o.get(doc, "If-Match", tag).wantStatus(200)
		o.get(doc, "If-Match", old).wantStatus(304)
		o.get(doc, "If-None-Match", tag, "Accept", jsonLD).wantStatus(200).wantHeader("ETag", strings.Replace(tag, turtle, jsonLD, 1))
		const triples = "application/n-triples"
		o.get(doc, "If-None-Match", o.get(doc, "Accept", triples).etag(), "Accept", triples).wantStatus(200)
		o.get(doc, "If-Modified-Since", modified).wantStatus(304)
		o.get(doc, "If-Modified-Since", modified, "If-None-Match", old).wantStatus(200)
		o.get(doc, "If-Modified-Since", must(http.ParseTime(modified)).Add(-time.Second).Format(http.TimeFormat)).wantStatus(200)
	})
}

func TestConditionalWrites(t *testing.T) {
	onAllServers(t, func(env *testEnv) {
		const insert = "solid:inserts { <a> <b> <c> }"
		o, doc := env.owner, env.dir+"doc"
		o.put(doc, "", "If-Match", "*").wantStatus(412)
		o.put(doc, "", "If-None-Match", "*").wantStatus(201)
		o.put(doc, "", "If-None-Match", "*").wantStatus(412)
		o.patch(doc, insert, "If-None-Match", "*").wantStatus(412)
		tag := o.get(doc).etag()
		waitForNewETag()
		o.put(doc, "", "If-Match", "W/"+tag).wantStatus(412)
		o.put(doc, "", "If-Unmodified-Since", time.Now().Add(-time.Hour).UTC().Format(http.TimeFormat)).wantStatus(412)
		o.put(doc, "", "If-Match", strings.Replace(tag, turtle, "image/png", 1)).wantStatus(205)
		o.put(doc, "", "If-Match", tag).wantStatus(412)
		o.patch(doc, insert, "If-Match", tag).wantStatus(412)
		o.delete(doc, "If-Match", tag).wantStatus(412)
		o.patch(doc, insert, "If-Match", o.get(doc).etag()).wantStatus(205)
		o.delete(doc, "If-Match", o.get(doc).etag()).wantStatus(205)
		o.put(doc, "", "If-Match", tag).wantStatus(201)
		o.patch(env.dir+"other", insert, "If-Match", tag).wantStatus(201)
	})
}

func TestRacingWritesHaveOneWinner(t *testing.T) {
	onAllServers(t, func(env *testEnv) {
		doc := env.dir + "doc"
		race := func(header, value string) (winners int32) {
			var (
				wg  sync.WaitGroup
				won atomic.Int32
			)
			for range 5 {
				req := env.owner.request("PUT", doc, "text", "Content-Type", "text/plain", header, value)
				wg.Go(func() {
					resp, err := client.Do(req)
					if err != nil {
						env.Error(err)
						return
					}
					defer resp.Body.Close()
					if resp.StatusCode < 300 {
						won.Add(1)
					}
				})
			}
			wg.Wait()
			return won.Load()
		}
		wantEqual(env, "winners with If-None-Match", race("If-None-Match", "*"), 1)
		waitForNewETag()
		wantEqual(env, "winners with If-Match", race("If-Match", env.owner.get(doc).etag()), 1)
	})
}

func TestWhatChangesATag(t *testing.T) {
	onAllServers(t, func(env *testEnv) {
		o, doc := env.owner, env.dir+"doc"
		changes := func(url string, f func()) bool {
			before := o.get(url).wantStatus(200).etag()
			waitForNewETag()
			f()
			return o.get(url).etag() != before
		}
		wantEqual(env, "container, by a new member", changes(env.dir, func() { o.put(doc, "").wantStatus(201) }), true)
		wantEqual(env, "container, by an updated member", changes(env.dir, func() { o.put(doc, "<a> <b> <c>.").wantStatus(205) }), false)
		wantEqual(env, "document, by its rules", changes(doc, func() { env.allow(doc, env.app.WebID, "acl:Read", false) }), false)
		wantEqual(env, "container, by a deleted member", changes(env.dir, func() { o.delete(doc).wantStatus(205) }), true)
	})
}
