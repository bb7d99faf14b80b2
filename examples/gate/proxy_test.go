package main

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/google/go-cmp/cmp"
)

// sendThroughProxy sends r through the command's proxy to an in-memory server.
func sendThroughProxy(t *testing.T, r *http.Request, server http.HandlerFunc) *httptest.ResponseRecorder {
	conn, transport := connect(t, server), newTransport(timeout)
	transport.DialContext = func(context.Context, string, string) (net.Conn, error) { return conn, nil }
	w := httptest.NewRecorder()
	newProxy(&url.URL{Scheme: "http", Host: "upstream.test"}, transport, slog.New(slog.DiscardHandler)).ServeHTTP(w, r)
	return w
}

func TestTheProxyKeepsTheURLThatTheGateDecided(t *testing.T) {
	r := httptest.NewRequest(http.MethodGet, "https://pods.example/a%3Ab?q=%20;x", nil)
	r.Header = http.Header{"X-Forwarded-Host": {"pods.example"}, "X-Forwarded-Proto": {"https"}}
	w := sendThroughProxy(t, r, func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprintln(w, r.Host, r.RequestURI, r.Header.Get("X-Forwarded-Host"), r.Header.Get("X-Forwarded-Proto"))
	})
	if diff := cmp.Diff("pods.example /a%3Ab?q=%20;x pods.example https\n", w.Body.String()); diff != "" {
		t.Errorf("what the server got (-want +got):\n%s", diff)
	}
}

func TestTheProxyWaitsOnlyForAReplyToBegin(t *testing.T) {
	type reply struct {
		Status int
		Body   string
	}
	for name, tc := range map[string]struct {
		server http.HandlerFunc
		want   reply
	}{
		"a silent server": {func(_ http.ResponseWriter, r *http.Request) {
			<-r.Context().Done()
		}, reply{Status: http.StatusGatewayTimeout}},
		"oversized headers": {func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("A", strings.Repeat("a", 2<<20))
		}, reply{Status: http.StatusBadGateway}},
		"a quiet stream": {func(w http.ResponseWriter, _ *http.Request) {
			_ = http.NewResponseController(w).Flush()
			time.Sleep(3 * timeout)
			fmt.Fprint(w, "news")
		}, reply{http.StatusOK, "news"}},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				w := sendThroughProxy(t, httptest.NewRequest(http.MethodGet, "/", nil), tc.server)
				if diff := cmp.Diff(tc.want, reply{w.Code, w.Body.String()}); diff != "" {
					t.Errorf("(-want +got):\n%s", diff)
				}
			})
		})
	}
}
