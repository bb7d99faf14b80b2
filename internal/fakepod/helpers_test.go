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

// testEnv is a server in memory with one account.
type testEnv struct {
	*Server
	tb     testing.TB
	alice  account.Account
	client *http.Client // logged in as alice
}

func newTestEnv(tb testing.TB, o Options) *testEnv {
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
	return &testEnv{s, tb, alice, &http.Client{Transport: s.BearerLogin()(alice.WebID, s.Transport())}}
}

type response struct {
	status int
	header http.Header
	body   string
}

// sendRequest sends a request. header holds alternating names and values.
func sendRequest(hc *http.Client, method, url, body string, header ...string) (response, error) {
	req, err := http.NewRequest(method, url, strings.NewReader(body))
	if err != nil {
		return response{}, err
	}
	for i := 0; i < len(header); i += 2 {
		req.Header.Set(header[i], header[i+1])
	}
	resp, err := hc.Do(req)
	if err != nil {
		return response{}, err
	}
	defer resp.Body.Close()
	data, err := io.ReadAll(resp.Body)
	return response{resp.StatusCode, resp.Header, string(data)}, err
}

// expect sends a request with env.client, and fails the test unless it gets the
// status.
func (env *testEnv) expect(status int, method, url, body string, header ...string) response {
	env.tb.Helper()
	resp, err := sendRequest(env.client, method, url, body, header...)
	if err != nil || resp.status != status {
		env.tb.Fatalf("%s %s = %d %s, %v; want %d", method, url, resp.status, resp.body, err, status)
	}
	return resp
}

func (env *testEnv) expectPut(status int, url, text string) {
	env.tb.Helper()
	env.expect(status, "PUT", url, text, "Content-Type", "text/plain")
}

// A testClock is the real time, plus however far a test has advanced it.
type testClock struct{ ahead atomic.Int64 }

func (c *testClock) now() time.Time          { return time.Now().Add(time.Duration(c.ahead.Load())) }
func (c *testClock) advance(d time.Duration) { c.ahead.Add(int64(d)) }
