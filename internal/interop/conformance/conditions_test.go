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
	each(t, func(s *scene) {
		o, doc := s.owner, s.dir+"doc"
		o.put(doc, "<a> <b> <c>.").is(201)
		old := o.get(doc).etag()
		tick()
		o.put(doc, "<a> <b> <c>.").is(205).has("ETag", "")
		r := o.get(doc, "If-None-Match", old).is(200)
		tag, modified := r.etag(), r.header.Get("Last-Modified")
		o.get(doc, "If-None-Match", old+", "+tag).is(304).has("ETag", tag)
		o.get(doc, "If-None-Match", "W/"+tag).is(200)
		o.get(doc, "If-Match", tag).is(200)
		o.get(doc, "If-Match", old).is(304)
		o.get(doc, "If-None-Match", tag, "Accept", jsonLD).is(200).has("ETag", strings.Replace(tag, turtle, jsonLD, 1))
		const triples = "application/n-triples"
		o.get(doc, "If-None-Match", o.get(doc, "Accept", triples).etag(), "Accept", triples).is(200)
		o.get(doc, "If-Modified-Since", modified).is(304)
		o.get(doc, "If-Modified-Since", modified, "If-None-Match", old).is(200)
		o.get(doc, "If-Modified-Since", must(http.ParseTime(modified)).Add(-time.Second).Format(http.TimeFormat)).is(200)
	})
}

func TestConditionalWrites(t *testing.T) {
	each(t, func(s *scene) {
		const insert = "solid:inserts { <a> <b> <c> }"
		o, doc := s.owner, s.dir+"doc"
		o.put(doc, "", "If-Match", "*").is(412)
		o.put(doc, "", "If-None-Match", "*").is(201)
		o.put(doc, "", "If-None-Match", "*").is(412)
		o.patch(doc, insert, "If-None-Match", "*").is(412)
		tag := o.get(doc).etag()
		tick()
		o.put(doc, "", "If-Match", "W/"+tag).is(412)
		o.put(doc, "", "If-Unmodified-Since", time.Now().Add(-time.Hour).UTC().Format(http.TimeFormat)).is(412)
		o.put(doc, "", "If-Match", strings.Replace(tag, turtle, "image/png", 1)).is(205)
		o.put(doc, "", "If-Match", tag).is(412)
		o.patch(doc, insert, "If-Match", tag).is(412)
		o.delete(doc, "If-Match", tag).is(412)
		o.patch(doc, insert, "If-Match", o.get(doc).etag()).is(205)
		o.delete(doc, "If-Match", o.get(doc).etag()).is(205)
		o.put(doc, "", "If-Match", tag).is(201)
		o.patch(s.dir+"other", insert, "If-Match", tag).is(201)
	})
}

func TestRacingWritesHaveOneWinner(t *testing.T) {
	each(t, func(s *scene) {
		doc := s.dir + "doc"
		race := func(header, value string) (winners int32) {
			var (
				wg  sync.WaitGroup
				won atomic.Int32
			)
			for range 5 {
				req := s.owner.request("PUT", doc, "text", "Content-Type", "text/plain", header, value)
				wg.Go(func() {
					resp, err := client.Do(req)
					if err != nil {
						s.Error(err)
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
		equal(s, "winners with If-None-Match", race("If-None-Match", "*"), 1)
		tick()
		equal(s, "winners with If-Match", race("If-Match", s.owner.get(doc).etag()), 1)
	})
}

func TestWhatChangesATag(t *testing.T) {
	each(t, func(s *scene) {
		o, doc := s.owner, s.dir+"doc"
		changes := func(url string, f func()) bool {
			before := o.get(url).is(200).etag()
			tick()
			f()
			return o.get(url).etag() != before
		}
		equal(s, "container, by a new member", changes(s.dir, func() { o.put(doc, "").is(201) }), true)
		equal(s, "container, by an updated member", changes(s.dir, func() { o.put(doc, "<a> <b> <c>.").is(205) }), false)
		equal(s, "document, by its rules", changes(doc, func() { s.allow(doc, s.app.WebID, "acl:Read", false) }), false)
		equal(s, "container, by a deleted member", changes(s.dir, func() { o.delete(doc).is(205) }), true)
	})
}
