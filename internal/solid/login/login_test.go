package login

import (
	"context"
	"crypto"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/google/go-cmp/cmp"

	"github.com/solid-dco/dco/internal/solid/podhttp"
)

const (
	pod      = "https://pod.example/"
	issuer   = "https://issuer.example/"
	webID    = pod + "card#me"
	clientID = "app:1"
	secret   = "hunter2 +/%"
)

// fakeServers is a profile, its issuer and any number of resource servers, in
// memory. It checks every proof that it sees as RFC 9449 asks of a server.
type fakeServers struct {
	t *testing.T
	// override sees each request first, and returns true if it has answered it.
	override func(w http.ResponseWriter, r *http.Request) bool

	mu     sync.Mutex
	nonces map[string]string // demanded, by host
	tokens map[string]string // token to the thumbprint of its key
	proofs map[string]bool
	issued int
	log    []string
}

func newFakeServers(t *testing.T) (*fakeServers, *podhttp.Client) {
	w := &fakeServers{t: t, nonces: map[string]string{}, tokens: map[string]string{}, proofs: map[string]bool{}}
	return w, podhttp.New(podhttp.Options{WebID: webID, Login: ClientCredentials(clientID, secret), Transport: w, PerHost: 100})
}

func (w *fakeServers) RoundTrip(r *http.Request) (*http.Response, error) {
	time.Sleep(time.Millisecond) // so that concurrent callers overlap
	w.mu.Lock()
	defer w.mu.Unlock()
	w.log = append(w.log, r.Method+" "+r.URL.String())
	if _, _, ok := r.BasicAuth(); ok && r.URL.String() != issuer+"token" {
		w.t.Errorf("the secret went to %s", r.URL)
	}
	var claims proofClaims
	var thumbprint string
	if r.Header.Get("DPoP") != "" {
		claims, thumbprint = w.checkProof(r)
	}
	out := httptest.NewRecorder()
	if w.override == nil || !w.override(out, r) {
		w.respond(out, r, claims.Nonce, thumbprint)
	}
	return out.Result(), nil
}

// respond answers r, whose proof had the given nonce and key thumbprint.
func (w *fakeServers) respond(out http.ResponseWriter, r *http.Request, nonce, thumbprint string) {
	wrongNonce := w.nonces[r.URL.Host] != nonce
	if wrongNonce {
		out.Header().Set("DPoP-Nonce", w.nonces[r.URL.Host])
	}
	switch r.URL.String() {
	case pod + "card":
		fmt.Fprintf(out, "<#me> <http://www.w3.org/ns/solid/terms#oidcIssuer> <%s>.", issuer)
	case issuer + ".well-known/openid-configuration":
		fmt.Fprintf(out, `{"issuer":%q,"token_endpoint":%q}`, issuer, issuer+"token")
	case issuer + "token":
		id, password, _ := r.BasicAuth()
		if id != url.QueryEscape(clientID) || password != url.QueryEscape(secret) || r.PostFormValue("grant_type") != "client_credentials" {
			w.t.Errorf("a malformed token request: %v", r)
		}
		if wrongNonce {
			http.Error(out, `{"error":"use_dpop_nonce"}`, http.StatusBadRequest)
			return
		}
		w.issued++
		token := fmt.Sprint("hunter2-token-", w.issued)
		w.tokens[token] = thumbprint
		fmt.Fprintf(out, `{"access_token":%q,"token_type":"dpop","expires_in":600}`, token)
	default:
		bound, ok := w.tokens[strings.TrimPrefix(r.Header.Get("Authorization"), "DPoP ")]
		switch {
		case wrongNonce:
			out.Header().Set("WWW-Authenticate", `DPoP error="use_dpop_nonce"`)
			fallthrough
		case !ok || bound != thumbprint:
			out.WriteHeader(http.StatusUnauthorized)
		case r.Body != nil:
			_, _ = io.Copy(out, r.Body)
		}
	}
}

// checkProof fails the test unless the proof is valid, new and made for r. It
// returns the claims and the thumbprint of the key.
func (w *fakeServers) checkProof(r *http.Request) (proofClaims, string) {
	signed, err := jose.ParseSignedCompact(r.Header.Get("DPoP"), []jose.SignatureAlgorithm{jose.ES256})
	if err != nil {
		w.t.Error(err)
		return proofClaims{}, ""
	}
	header := signed.Signatures[0].Protected
	payload, err := signed.Verify(header.JSONWebKey)
	if err != nil || !header.JSONWebKey.IsPublic() || header.ExtraHeaders["typ"] != "dpop+jwt" {
		w.t.Errorf("a bad proof: %+v, %v", header, err)
	}
	var got proofClaims
	if err := json.Unmarshal(payload, &got); err != nil || w.proofs[got.ID] {
		w.t.Errorf("an unreadable or repeated proof: %s", payload)
	}
	w.proofs[got.ID] = true
	target, _, _ := strings.Cut(r.URL.String(), "?")
	want := proofClaims{ID: got.ID, Method: r.Method, URL: target, IssuedAt: got.IssuedAt, Nonce: got.Nonce}
	if token, ok := strings.CutPrefix(r.Header.Get("Authorization"), "DPoP "); ok {
		sum := sha256.Sum256([]byte(token))
		want.TokenHash = base64.RawURLEncoding.EncodeToString(sum[:])
	}
	if diff := cmp.Diff(want, got); diff != "" || time.Since(time.Unix(got.IssuedAt, 0)).Abs() > 2*time.Second {
		w.t.Errorf("the proof %s does not fit its request: %s", payload, diff)
	}
	thumbprint, _ := header.JSONWebKey.Thumbprint(crypto.SHA256)
	return got, string(thumbprint)
}

// count returns how many requests were logged as line.
func (w *fakeServers) count(line string) int {
	return len(slices.DeleteFunc(slices.Clone(w.log), func(l string) bool { return l != line }))
}

func readConcurrently(t *testing.T, c *podhttp.Client, callers int) {
	t.Helper()
	var wg sync.WaitGroup
	for range callers {
		wg.Go(func() {
			if _, err := c.Get(t.Context(), pod+"data?page=2", ""); err != nil {
				t.Error(err)
			}
		})
	}
	wg.Wait()
}

func TestManyCallersLogInOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w, c := newFakeServers(t)
		ctx, cancel := context.WithTimeout(t.Context(), time.Millisecond/2)
		defer cancel()
		go func() { _, _ = c.Head(ctx, pod+"impatient") }()
		synctest.Wait()
		readConcurrently(t, c, 20)
		want := []string{"GET " + pod + "card", "GET " + issuer + ".well-known/openid-configuration", "POST " + issuer + "token", "GET " + pod + "data?page=2"}
		if diff := cmp.Diff(want, slices.Compact(slices.Clone(w.log))); diff != "" || len(w.log) != 23 {
			t.Error(len(w.log), diff)
		}
	})
}

func TestAnExpiringTokenIsRenewedOnceAndBeforehand(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w, c := newFakeServers(t)
		readConcurrently(t, c, 1)
		time.Sleep(560 * time.Second)
		readConcurrently(t, c, 1)
		if w.issued != 1 {
			t.Errorf("a good token was replaced")
		}
		time.Sleep(20 * time.Second)
		w.log = nil
		readConcurrently(t, c, 20)
		if w.issued != 2 || len(w.log) != 21 {
			t.Errorf("%d tokens; requests %q", w.issued, w.log)
		}
	})
}

func TestARefusedTokenIsRenewedOnceForAllCallers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w, c := newFakeServers(t)
		for round := 1; round <= 3; round++ {
			readConcurrently(t, c, 20)
			if w.issued != round {
				t.Fatalf("round %d: %d tokens", round, w.issued)
			}
			clear(w.tokens)
		}
		doc, err := c.PostToService(t.Context(), pod+"echo", "text/plain", []byte("the same bytes"), 100)
		if err != nil || string(doc.Body) != "the same bytes" {
			t.Errorf("a write after the refusal: %+v, %v", doc, err)
		}
	})
}

func TestAStreamIsNotSentTwiceButTheNextRequestWorks(t *testing.T) {
	w, c := newFakeServers(t)
	readConcurrently(t, c, 1)
	clear(w.tokens)
	for _, want := range []int{http.StatusUnauthorized, http.StatusOK} {
		resp, err := c.HTTP(nil).Post(pod+"echo", "text/plain", io.MultiReader(strings.NewReader("once")))
		if err != nil {
			t.Fatal(err)
		}
		resp.Body.Close()
		if resp.StatusCode != want {
			t.Errorf("status %d, want %d", resp.StatusCode, want)
		}
	}
}

func TestAServerThatRefusesEveryTokenCannotFloodTheIssuer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w, c := newFakeServers(t)
		w.override = func(out http.ResponseWriter, r *http.Request) bool {
			if r.URL.Host == "broken.example" {
				out.WriteHeader(http.StatusUnauthorized)
			}
			return r.URL.Host == "broken.example"
		}
		for range 20 {
			if _, err := c.Head(t.Context(), "https://broken.example/"); podhttp.Status(err) != http.StatusUnauthorized {
				t.Fatal(err)
			}
		}
		if w.issued != 2 {
			t.Errorf("%d tokens, want 2", w.issued)
		}
		clear(w.tokens)
		readConcurrently(t, c, 1)
	})
}

func TestEachServersNonceIsLearnedOnceAndKeptApart(t *testing.T) {
	w, c := newFakeServers(t)
	w.nonces = map[string]string{"issuer.example": "a", "pod.example": "b"}
	for _, url := range []string{pod + "x", pod + "x", "https://other.example/x"} {
		if _, err := c.Head(t.Context(), url); err != nil {
			t.Fatal(err)
		}
	}
	got := []int{w.issued, w.count("POST " + issuer + "token"), w.count("HEAD " + pod + "x"), w.count("HEAD https://other.example/x")}
	if !slices.Equal(got, []int{1, 2, 3, 1}) {
		t.Errorf("requests %q", w.log)
	}
}

func TestAServerThatNeverAcceptsItsNonceIsAskedTwice(t *testing.T) {
	w, c := newFakeServers(t)
	w.override = func(http.ResponseWriter, *http.Request) bool {
		w.nonces["pod.example"] += "n"
		return false
	}
	if _, err := c.Head(t.Context(), pod+"x"); podhttp.Status(err) != http.StatusUnauthorized || w.count("HEAD "+pod+"x") != 2 {
		t.Errorf("%v after %q", err, w.log)
	}
}

// fakeServers fails the test for a proof that is reused or names another URL.
func TestRedirectsAndRetriesGetNewProofs(t *testing.T) {
	w, c := newFakeServers(t)
	w.override = func(out http.ResponseWriter, r *http.Request) bool {
		switch {
		case r.URL.Path == "/old":
			http.Redirect(out, r, "/a:b", http.StatusTemporaryRedirect)
		case r.URL.Path == "/a:b" && w.count("PUT "+pod+"a%3Ab") == 1:
			out.WriteHeader(http.StatusServiceUnavailable)
		case r.URL.Path == "/away":
			http.Redirect(out, r, "https://other.example/", http.StatusFound)
		case r.URL.Host == "other.example":
			fmt.Fprint(out, r.Header.Get("Authorization"), r.Header.Get("DPoP"))
		default:
			return false
		}
		return true
	}
	if err := c.Put(t.Context(), pod+"old", "text/plain", []byte("x"), podhttp.Precondition{}); err != nil || len(w.proofs) != 5 {
		t.Errorf("%v after %d proofs for %q", err, len(w.proofs), w.log)
	}
	if doc, err := c.Get(t.Context(), pod+"away", ""); err != nil || len(doc.Body) != 0 {
		t.Errorf("another origin saw %+v (%v)", doc, err)
	}
}

func TestAFailedLoginSaysWhyLeaksNothingAndIsNoAnswerAboutTheResource(t *testing.T) {
	const (
		profile       = pod + "card"
		configuration = issuer + ".well-known/openid-configuration"
		token         = issuer + "token"
		names         = "<#me> <http://www.w3.org/ns/solid/terms#oidcIssuer> "
	)
	for _, tc := range []struct {
		url        string
		status     int
		body, want string
	}{
		{profile, 404, "", "404"},
		{profile, 200, "<#me> a <#Person>.", "no solid:oidcIssuer"},
		{profile, 200, names + "<https://a.example/>, <" + issuer + ">.", "several issuers"},
		{configuration, 403, "", "403"},
		{configuration, 200, `{"issuer":"https://a.example/","token_endpoint":"` + token + `"}`, "another issuer"},
		{configuration, 200, `{"issuer":"` + issuer + `","token_endpoint":"https://a.example/token"}`, "its own origin"},
		{configuration, 200, `{"ISSUER":"` + issuer + `","token_endpoint":"` + token + `"}`, "another issuer"},
		{configuration, 200, `{"issuer":"https://a.example/","issuer":"` + issuer + `","token_endpoint":"` + token + `"}`, "not valid JSON"},
		{configuration, 200, strings.Repeat(" ", maxIssuerConfig+1), "too large"},
		{token, 307, "", "307"},
		{token, 410, "", "410"},
		{token, 401, `{"error":"invalid_client","error_description":"hunter2"}`, "check the client ID and secret"},
		{token, 400, `{"error":"hunter2"}`, "400"},
		{token, 200, `{"access_token":"hunter2","token_type":"Bearer"}`, "not bound"},
		{token, 200, `{"access_token":"hunter2\r\n","token_type":"DPoP"}`, "no usable token"},
		{token, 200, strings.Repeat("hunter2", maxReply), "too large"},
	} {
		w, c := newFakeServers(t)
		w.override = func(out http.ResponseWriter, r *http.Request) bool {
			if r.URL.String() != tc.url {
				return false
			}
			out.Header().Set("Location", "https://a.example/")
			http.Error(out, tc.body, tc.status)
			return true
		}
		err := c.Put(t.Context(), pod+"record", "text/plain", nil, podhttp.Precondition{})
		if !errors.Is(err, podhttp.ErrLogin) || !podhttp.Temporary(err) || podhttp.Status(err) != 0 ||
			!strings.Contains(err.Error(), tc.want) || strings.Contains(err.Error(), "hunter2") || w.count(w.log[len(w.log)-1]) != 1 {
			t.Errorf("want %q, got %v after %q", tc.want, err, w.log)
		}
		w.override = nil
		readConcurrently(t, c, 1)
	}
}

func TestTheSecretIsNotSentInPlainText(t *testing.T) {
	w, _ := newFakeServers(t)
	c := podhttp.New(podhttp.Options{WebID: webID, Login: ClientCredentialsAt("http://issuer.example/", clientID, secret), Transport: w})
	if _, err := c.Head(t.Context(), pod); !errors.Is(err, podhttp.ErrAddress) || len(w.log) != 0 {
		t.Errorf("%v after %q", err, w.log)
	}
}

func TestOfSeveralIssuersTheWebIDsOwnServerIsChosen(t *testing.T) {
	if got, err := chooseIssuer([]string{issuer, pod}, webID); got != pod || err != nil {
		t.Errorf("chose %q, %v", got, err)
	}
}

func TestTheIssuersRetryAfterIsHonoured(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w, c := newFakeServers(t)
		w.override = func(out http.ResponseWriter, r *http.Request) bool {
			if r.Method == http.MethodPost {
				out.Header().Set("Retry-After", "5")
				out.WriteHeader(http.StatusTooManyRequests)
			}
			return r.Method == http.MethodPost
		}
		for range 5 {
			if _, err := c.Head(t.Context(), pod); !podhttp.Temporary(err) || w.count("POST "+issuer+"token") != 1 {
				t.Fatalf("%v after %q", err, w.log)
			}
			time.Sleep(time.Second)
		}
		w.override = nil
		readConcurrently(t, c, 1)
	})
}

// fixedDocument is a Fetcher that gives the same body for every URL.
type fixedDocument []byte

func (d fixedDocument) Fetch(_ context.Context, url string, _ podhttp.Read) (*podhttp.Document, error) {
	return &podhttp.Document{URL: url, Body: d}, nil
}

func TestWhatElseAProfileHoldsDoesNotStopALogin(t *testing.T) {
	profile := "<#me> <#name> 'Zo\xeb'; <http://www.w3.org/ns/solid/terms#oidcIssuer> <" + issuer + ">."
	got, err := ReadIssuers(t.Context(), fixedDocument(profile), webID)
	if diff := cmp.Diff([]string{issuer}, got); diff != "" || err != nil {
		t.Error(diff, err)
	}
}

// Only a login sends a secret, so only it restricts where the endpoints are.
func TestDiscoveryAcceptsEndpointsAtOtherOrigins(t *testing.T) {
	body := `{"issuer":"https://issuer.example","token_endpoint":"https://a.example/token","jwks_uri":"https://b.example/keys"}`
	got, err := DiscoverIssuer(t.Context(), fixedDocument(body), issuer)
	want := IssuerConfig{Issuer: "https://issuer.example", TokenEndpoint: "https://a.example/token", KeysURL: "https://b.example/keys"}
	if diff := cmp.Diff(want, got); diff != "" || err != nil {
		t.Error(diff, err)
	}
}

func FuzzIssuerReplies(f *testing.F) {
	f.Add([]byte(`{"access_token":"a.b.c","token_type":"DPoP","expires_in":1e99}`))
	f.Add([]byte(`{"access_token":"eyJhbGciOiJFUzI1NiJ9.eyJpYXQiOjFlOTl9.c2ln","token_type":"DPoP"}`))
	f.Add([]byte(`{"issuer":"https://issuer.example","token_endpoint":"https://issuer.example:443/token"}`))
	f.Fuzz(func(t *testing.T, body []byte) {
		asked := time.Unix(1e9, 0)
		if tok, err := parseToken(body, nil, asked); err == nil {
			if life := tok.renewAt.Sub(asked); life <= 0 || life > maxLifetime || strings.ContainsAny(tok.value, "\r\n ") {
				t.Errorf("accepted %+v", tok)
			}
		}
		if endpoint, err := findTokenEndpoint(t.Context(), fixedDocument(body), webID, issuer); err == nil {
			if u, err := url.Parse(endpoint); err != nil || u.Scheme != "https" || !strings.EqualFold(u.Hostname(), "issuer.example") {
				t.Errorf("the secret would go to %q", endpoint)
			}
		}
	})
}
