package gate

import (
	"bufio"
	"bytes"
	"net/http"
	"strings"
	"testing"

	"github.com/solid-dco/dco/internal/encoding/podurl"
)

const fuzzBase = "https://pods.example/"

func FuzzTheForwardedRequestIsTheOneDecided(f *testing.F) {
	for _, target := range []string{"/a/b", `/a\..\x?q`, "/a/%2e%2E//x.meta", "/a%2fb#c", "http://pods.example/%24.acl", "/xnotifications/", "/"} {
		f.Add(target, "pods.example", "a%2Fb")
	}
	s, err := (&Config{BaseURL: fuzzBase}).parseScope()
	if err != nil {
		f.Fatal(err)
	}
	f.Fuzz(func(t *testing.T, target, host, slug string) {
		r, err := http.ReadRequest(bufio.NewReader(strings.NewReader("GET " + target + " HTTP/1.1\r\nHost: " + host + "\r\n\r\n")))
		if err != nil {
			return
		}
		url, err := s.targetURL(r)
		if err != nil {
			return
		}
		var sent bytes.Buffer
		if err := s.rewriteRequest(r, url).Write(&sent); err != nil {
			return
		}
		line, _, _ := strings.Cut(sent.String(), " HTTP/1.1\r\nHost: pods.example\r\n")
		if path, _, _ := strings.Cut(strings.TrimPrefix(line, r.Method+" "), "?"); s.origin()+path != url {
			t.Errorf("%s was decided, and the server got %q", url, &sent)
		}
		if doc := primaryResource(url); !strings.HasPrefix(doc, fuzzBase) {
			t.Errorf("%s governs %s", url, doc)
		}
		urls, _ := slugURLs(url, http.Header{"Slug": {slug}})
		for _, child := range urls {
			if parent, _ := podurl.Parent(child); parent != asContainer(url) {
				t.Errorf("the Slug %q leaves %s for %s", slug, url, child)
			}
		}
	})
}

func FuzzTheForwardedSubscriptionIsTheOneDecided(f *testing.F) {
	f.Add(`[] a <` + notifyNamespace + socketService + `>; <` + notifyNamespace + `topic> </a>; <` + notifyNamespace + `state> "\"1\"" .`)
	f.Add(`{"@context":["` + notificationContext + `"],"type":"notify:WebhookChannel2023","topic":"/a","sendTo":"https://app.example/"}`)
	f.Fuzz(func(t *testing.T, body string) {
		decided, err := parseSubscription(jsonLD, []byte(body), fuzzBase)
		if err != nil {
			return
		}
		if decided.Topic, err = podurl.Normalize(decided.Topic); err != nil {
			return
		}
		if sent, err := parseSubscription(jsonLD, decided.encode(), fuzzBase); err == nil && sent.Topic != decided.Topic {
			t.Errorf("%s was decided, and the server got %s", decided.Topic, sent.Topic)
		}
	})
}
