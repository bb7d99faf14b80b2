package login

import (
	"cmp"
	"encoding/base64"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/solid-dco/dco/internal/solid/podhttp"
)

// A refusal describes servers that issue a token and then answer it with 401.
type refusal struct {
	tokenWebID, tokenIssuer string
	serverSkew, issuerSkew  time.Duration
	profileStatus           int // from when a token has been issued; 0 means 200
}

func (f refusal) client(t *testing.T) (*fakeServers, *podhttp.Client) {
	w, c := newFakeServers(t)
	encode := func(s string) string { return base64.RawURLEncoding.EncodeToString([]byte(s)) }
	w.override = func(out http.ResponseWriter, r *http.Request) bool {
		switch url := r.URL.String(); {
		case url == issuer+"token":
			w.issued++
			claims := fmt.Sprintf(`{"webid":%q,"iss":%q,"iat":%d}`, cmp.Or(f.tokenWebID, webID), cmp.Or(f.tokenIssuer, issuer), time.Now().Add(f.issuerSkew).Unix())
			fmt.Fprintf(out, `{"access_token":"%s.%s.hunter22","token_type":"DPoP"}`, encode(`{"alg":"ES256"}`), encode(claims))
		case url == pod+"card" && w.issued > 0 && f.profileStatus != 0:
			out.WriteHeader(f.profileStatus)
		case url == pod+"data":
			out.Header().Set("Date", time.Now().Add(f.serverSkew).UTC().Format(http.TimeFormat))
			out.WriteHeader(http.StatusUnauthorized)
		default:
			return false
		}
		return true
	}
	return w, c
}

func TestARefusedTokenIsExplainedAndIsStillAnOutage(t *testing.T) {
	const unknown = "check that it can reach the profile"
	for _, tc := range []struct {
		refusal
		want string
	}{
		{refusal{serverSkew: -150 * time.Second}, "the server's clock is 2m30s behind"},
		{refusal{serverSkew: 280 * time.Second}, "the server's clock is 4m40s ahead"},
		{refusal{issuerSkew: 200 * time.Second}, "the issuer's clock is 3m20s ahead"},
		{refusal{tokenIssuer: "https://issuer.example"}, `issuer is "https://issuer.example", but the profile of "` + webID + `" lists ["` + issuer + `"]`},
		{refusal{tokenIssuer: "http://127.0.0.1:3000/"}, "HTTPS or at localhost"},
		{refusal{profileStatus: http.StatusUnauthorized}, "readable with no login"},
		{refusal{profileStatus: http.StatusServiceUnavailable}, unknown},
		{refusal{serverSkew: 20 * time.Second}, unknown},
		{refusal{tokenWebID: "https://POD.example:443/card#me"}, unknown},
	} {
		synctest.Test(t, func(t *testing.T) {
			w, c := tc.client(t)
			for range 5 {
				_, err := c.Head(t.Context(), pod+"data")
				if podhttp.Status(err) != http.StatusUnauthorized || !podhttp.Temporary(err) ||
					!strings.Contains(err.Error(), tc.want) || strings.Contains(err.Error(), "hunter2") {
					t.Fatalf("%+v: got %v, want %q", tc.refusal, err, tc.want)
				}
			}
			if reads := w.count("GET " + pod + "card"); reads != 2 {
				t.Errorf("the profile was read %d times, want once to log in and once to explain", reads)
			}
		})
	}
}

func TestAnApplicationsOwnRequestStillGetsThe401(t *testing.T) {
	_, c := refusal{serverSkew: time.Hour}.client(t)
	resp, err := c.HTTP(nil).Get(pod + "data")
	if err != nil {
		t.Fatal(err)
	}
	defer resp.Body.Close()
	if resp.StatusCode != http.StatusUnauthorized {
		t.Errorf("status %d", resp.StatusCode)
	}
}

func TestATokenForAnotherWebIDIsNeverSent(t *testing.T) {
	for _, other := range []string{pod + "other#me", pod + "card#you"} {
		w, c := refusal{tokenWebID: other}.client(t)
		_, err := c.Head(t.Context(), pod+"data")
		if !errors.Is(err, podhttp.ErrLogin) || !podhttp.Temporary(err) || !strings.Contains(err.Error(), other) || w.count("HEAD "+pod+"data") != 0 {
			t.Errorf("%v after %q", err, w.log)
		}
	}
}

func TestAnIssuerThatRefusesTheProofHasItsClockNamed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w, c := newFakeServers(t)
		w.override = func(out http.ResponseWriter, r *http.Request) bool {
			if r.Method == http.MethodPost {
				out.Header().Set("Date", time.Now().Add(time.Hour).UTC().Format(http.TimeFormat))
				http.Error(out, `{"error":"invalid_dpop_proof"}`, http.StatusBadRequest)
			}
			return r.Method == http.MethodPost
		}
		if _, err := c.Head(t.Context(), pod); err == nil || !strings.Contains(err.Error(), "clock is 1h0m0s ahead") {
			t.Error(err)
		}
	})
}

// fakeServers fails the test unless it gets the exact ID and secret.
func TestPaddingAroundCredentialsIsIgnored(t *testing.T) {
	for _, padding := range []string{"\r\n", " ", "\t", "\u00a0", "\uFEFF"} {
		w, _ := newFakeServers(t)
		login := ClientCredentials(padding+clientID+padding, padding+secret+padding)
		readConcurrently(t, podhttp.New(podhttp.Options{WebID: webID, Login: login, Transport: w}), 1)

		blank := podhttp.New(podhttp.Options{WebID: webID, Login: ClientCredentials(clientID, padding), Transport: w})
		if _, err := blank.Head(t.Context(), pod); err == nil || !strings.Contains(err.Error(), "is empty") {
			t.Errorf("a secret of %q: %v", padding, err)
		}
	}
}
