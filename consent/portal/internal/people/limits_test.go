package people

import (
	"bytes"
	"encoding/json"
	"io"
	"net/http"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/solid-dco/dco/internal/solid/browserlogin"
)

func TestCredentialsGoOnlyToTheIssuerThatTheyAreFrom(t *testing.T) {
	inFakeTime(t, func(t *testing.T, e *testEnv) {
		r := e.replica()
		alice := e.member(r, "alice")
		e.Must(alice.visit(r).UseCredentials(t.Context(), alice.ClientID, alice.ClientSecret))
		e.setIntercept(func(req *http.Request, next http.RoundTripper) (*http.Response, error) {
			if req.URL.Host == "second.example" {
				t.Errorf("the credentials were tried at %s", req.URL)
			}
			return next.RoundTrip(req)
		})
		later := alice.session
		later.Issuer = "https://second.example/"
		_, err := r.LogIn(t.Context(), later)
		e.Must(err)
		alice.grant(e.replica(), "a.ttl", 0)
		alice.wantAppGets("a.ttl", http.StatusOK)
	})
}

func TestUsedStatesGiveWayToLogins(t *testing.T) {
	inFakeTime(t, func(t *testing.T, e *testEnv) {
		r, ctx, expires := e.replica(), t.Context(), e.Now().Add(time.Hour)
		key, _ := r.locateItem("new")
		e.Must(r.updateBucket(ctx, key, func(b bucket) error {
			b["login"] = item{Expires: expires, Login: &browserlogin.Session{}}
			for i := 1; i < maxPerBucket; i++ {
				b[strconv.Itoa(i)] = item{Expires: expires.Add(time.Duration(i) * time.Second)}
			}
			return nil
		}))
		e.Must(r.addItem(ctx, "new", item{Expires: expires}))
		e.Must(r.updateBucket(ctx, key, func(b bucket) error {
			if _, hasOldest := b["1"]; hasOldest || b["login"].Login == nil || len(b) != maxPerBucket {
				t.Errorf("the bucket has %d items, the oldest state: %t, and the login: %t", len(b), hasOldest, b["login"].Login != nil)
			}
			return nil
		}))
	})
}

func TestAHugeRefreshEndsTheLogin(t *testing.T) {
	inFakeTime(t, func(t *testing.T, e *testEnv) {
		r := e.replica()
		alice := e.member(r, "alice")
		e.onRefresh(func(req *http.Request, next http.RoundTripper) (*http.Response, error) {
			resp, err := next.RoundTrip(req)
			if err != nil || resp.StatusCode != http.StatusOK {
				return resp, err
			}
			var reply map[string]json.RawMessage
			err = json.NewDecoder(resp.Body).Decode(&reply)
			reply["refresh_token"] = json.RawMessage(strconv.Quote(strings.Repeat("r", maxLoginSize)))
			body, _ := json.Marshal(reply)
			resp.Body, resp.ContentLength = io.NopCloser(bytes.NewReader(body)), int64(len(body))
			return resp, err
		})
		e.Advance(2 * time.Hour)
		err := fresh(t.Context(), r, alice.record(r))
		e.wantError(err, ErrLoginEnded)
		if alice.record(r).Login != nil || !strings.Contains(err.Error(), "can be kept") {
			t.Errorf("the login was not ended for its size: %v", err)
		}
	})
}

func TestErrorsThatAreLoggedDoNotNameThePerson(t *testing.T) {
	inFakeTime(t, func(t *testing.T, e *testEnv) {
		r := e.replica()
		alice := e.member(r, "alice")
		e.Fake.SetOffline(true)
		_, refreshErr := r.cfg.Logins.Refresh(t.Context(), alice.session)
		for _, err := range []error{refreshErr, r.cfg.Logins.Revoke(t.Context(), alice.session)} {
			if err == nil || strings.Contains(err.Error(), "alice") {
				t.Errorf("got %v, want an error that names only the issuer", err)
			}
		}
	})
}
