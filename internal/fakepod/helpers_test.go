package fakepod

import (
	"io"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/solid-dco/dco/internal/fakepod/account"
)

// world is a server in memory with one account.
type world struct {
	*Server
	tb    testing.TB
	alice account.Account
	hc    *http.Client // logged in as alice
}

func newWorld(tb testing.TB, o Options) *world {
	tb.Helper()
	if o.BaseURL == "" {
		o.BaseURL = "https://pod.example/"
	}
	s := New(o)
	tb.Cleanup(s.Close)
	alice, err := s.NewAccount("alice")
	if err != nil {
		tb.Fatal(err)
	}
	return &world{s, tb, alice, &http.Client{Transport: s.BearerLogin()(alice.WebID, s.Transport())}}
}

type answer struct {
	status int
	header http.Header
	body   string
}

// try sends a request with headers given as names and values in turn.
func try(hc *http.Client, method, url, body string, header ...string) (answer, error) {
	req, err := http.NewRequest(method, url, strings.NewReader(body))
	if err != nil {
		return answer{}, err
	}
	for i := 0; i < len(header); i += 2 {
		req.Header.Set(header[i], header[i+1])
	}
	resp, err := hc.Do(req)
	if err != nil {
		return answer{}, err
	}
	defer resp.Body.Close()
	data, err := io.ReadAll(resp.Body)
	return answer{resp.StatusCode, resp.Header, string(data)}, err
}

func (w *world) must(status int, method, url, body string, header ...string) answer {
	w.tb.Helper()
	a, err := try(w.hc, method, url, body, header...)
	if err != nil || a.status != status {
		w.tb.Fatalf("%s %s = %d %s, %v; want %d", method, url, a.status, a.body, err, status)
	}
	return a
}

func (w *world) put(status int, url, text string) {
	w.tb.Helper()
	w.must(status, "PUT", url, text, "Content-Type", "text/plain")
}

// clock is the time, plus however far a test has moved it.
type clock struct{ ahead atomic.Int64 }

func (c *clock) now() time.Time       { return time.Now().Add(time.Duration(c.ahead.Load())) }
func (c *clock) jump(d time.Duration) { c.ahead.Add(int64(d)) }
