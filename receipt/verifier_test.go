package receipt_test

import (
	"bytes"
	"context"
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"errors"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/solid-dco/dco/internal/encoding/podurl"
	"github.com/solid-dco/dco/internal/fakepod"
	"github.com/solid-dco/dco/internal/protocol/agent"
	"github.com/solid-dco/dco/internal/solid/identity"
	"github.com/solid-dco/dco/internal/testkit/messagetest"
	"github.com/solid-dco/dco/receipt"
)

// A testEnv is a Pod server in memory, on which Alice is set up, and a Verifier.
type testEnv struct {
	pod      *fakepod.Server
	alice    *agent.Agent
	verifier *receipt.Verifier
	elapsed  atomic.Int64 // nanoseconds on the Verifier's clock since issued
}

func newTestEnv(t *testing.T) *testEnv {
	env := &testEnv{pod: fakepod.New(fakepod.Options{BaseURL: "https://pod.example/"})}
	t.Cleanup(env.pod.Close)
	env.alice = env.newAgent(t, "alice")
	env.verifier = receipt.NewVerifier(receipt.VerifierConfig{
		Transport: env.pod.Transport(), AllowHosts: []string{env.pod.Host()},
		Now: func() time.Time { return issued.Add(time.Duration(env.elapsed.Load())) },
	})
	t.Cleanup(env.verifier.Close)
	return env
}

// newAgent creates an account on the Pod and sets it up as a subject.
func (env *testEnv) newAgent(t *testing.T, name string) *agent.Agent {
	a := must(agent.Start(t.Context(), agent.Options{
		WebID: must(env.pod.NewAccount(name)).WebID, Key: messagetest.Ed25519(name),
		Login: env.pod.BearerLogin(), Transport: env.pod.Transport(), AllowHosts: []string{env.pod.Host()},
	}, agent.Subject))
	t.Cleanup(a.Close)
	return a
}

// receipt returns a good receipt of Alice's, unsigned.
func (env *testEnv) receipt() receipt.Receipt {
	r := receipt.Receipt{Terms: fitnessTerms(), Record: env.alice.Storage + podurl.RecordsPath + "CR-1", Issued: issued}
	r.Terms.Subject, r.Terms.Resources = env.alice.WebID, []string{env.alice.Storage + "health/fitness.ttl"}
	return r
}

// countRequests counts the requests whose path ends in suffix.
func (env *testEnv) countRequests(suffix string) *atomic.Int32 {
	var n atomic.Int32
	env.pod.Intercept(func(rw http.ResponseWriter, r *http.Request, next http.Handler) {
		if strings.HasSuffix(r.URL.Path, suffix) {
			n.Add(1)
		}
		next.ServeHTTP(rw, r)
	})
	return &n
}

var refusals = []error{
	receipt.ErrMalformed, receipt.ErrTooLarge, receipt.ErrContext, receipt.ErrKind, receipt.ErrUnsigned,
	receipt.ErrMalformedSignature, receipt.ErrAlgorithm, receipt.ErrWeakKey, receipt.ErrUnknownKey, receipt.ErrRetiredKey,
	receipt.ErrSignature, receipt.ErrNoRecord, receipt.ErrNotOwner, receipt.ErrChain,
}

// checkVerify checks that verifying gives want, and no other of the package's errors.
func (env *testEnv) checkVerify(t *testing.T, what string, data []byte, want error) {
	t.Helper()
	r, err := env.verifier.Verify(t.Context(), data)
	if !errors.Is(err, want) || (r == nil) == (err == nil) {
		t.Errorf("%s: got %v, want %v", what, err, want)
	}
	for _, other := range append(refusals, receipt.ErrUnavailable) {
		if errors.Is(err, other) && !errors.Is(want, other) {
			t.Errorf("%s: %q also matches %q", what, err, other)
		}
	}
}

func replaceOnce(data []byte, old, replacement string) []byte {
	if !bytes.Contains(data, []byte(old)) {
		panic(old + " is not in the text")
	}
	return bytes.Replace(data, []byte(old), []byte(replacement), 1)
}

func TestEachRefusalHasItsOwnError(t *testing.T) {
	env := newTestEnv(t)
	mallory, weak, strong := env.newAgent(t, "mallory"), must(rsa.GenerateKey(rand.Reader, 1024)), messagetest.RSA()
	for _, key := range []crypto.Signer{weak, strong} {
		if err := identity.Publish(t.Context(), env.alice.HTTP, env.alice.WebID, nil, key.Public()); err != nil {
			t.Fatal(err)
		}
	}
	keyID := func(key crypto.Signer) string { return must(identity.KeyID(env.alice.WebID, key.Public())) }
	issue := func(key crypto.Signer, change func(*receipt.Receipt)) []byte {
		r := env.receipt()
		change(&r)
		return must(receipt.Issue(r, key))
	}
	good, goodRSA := must(receipt.Issue(env.receipt(), env.alice.Key)), must(receipt.Issue(env.receipt(), strong))
	unsigned, _, _ := bytes.Cut(good, []byte(`,"proof"`))

	env.checkVerify(t, "Ed25519", good, nil)
	env.checkVerify(t, "RSA", goodRSA, nil)
	env.checkVerify(t, "cut short", unsigned, receipt.ErrMalformed)
	env.checkVerify(t, "huge", bytes.Repeat([]byte(" "), 2<<20), receipt.ErrTooLarge)
	env.checkVerify(t, "no proof", []byte(string(unsigned)+"}"), receipt.ErrUnsigned)
	env.checkVerify(t, "a purpose added", replaceOnce(good, `"purposes":[`, `"purposes":["Marketing",`), receipt.ErrSignature)
	env.checkVerify(t, "another suite", replaceOnce(good, "eddsa-rdfc-2022", "ecdsa-rdfc-2019"), receipt.ErrAlgorithm)
	env.checkVerify(t, "HS256", replaceOnce(goodRSA, "eyJhbGciOiJSUzI1NiIs", "eyJhbGciOiJIUzI1NiIs"), receipt.ErrAlgorithm)
	env.checkVerify(t, "a key of the other kind", replaceOnce(good, keyID(env.alice.Key), keyID(strong)), receipt.ErrAlgorithm)
	env.checkVerify(t, "a 1024-bit key", replaceOnce(goodRSA, keyID(strong), keyID(weak)), receipt.ErrWeakKey)
	env.checkVerify(t, "an unlisted key", must(receipt.Issue(env.receipt(), mallory.Key)), receipt.ErrUnknownKey)
	env.checkVerify(t, "a key that another profile lists",
		replaceOnce(good, keyID(env.alice.Key), must(identity.KeyID(mallory.WebID, mallory.Key.Public()))), receipt.ErrUnknownKey)
	env.checkVerify(t, "no record", issue(env.alice.Key, func(r *receipt.Receipt) { r.Record = "" }), receipt.ErrNoRecord)
	env.checkVerify(t, "someone else's data", issue(mallory.Key, func(r *receipt.Receipt) {
		r.Terms.Subject, r.Record = mallory.WebID, mallory.Storage+podurl.RecordsPath+"CR-1"
	}), receipt.ErrNotOwner)
	env.checkVerify(t, "a record elsewhere", issue(env.alice.Key, func(r *receipt.Receipt) { r.Record = mallory.Storage + podurl.RecordsPath + "CR-1" }), receipt.ErrNotOwner)
	env.checkVerify(t, "no such profile", issue(env.alice.Key, func(r *receipt.Receipt) { r.Terms.Subject = env.alice.Storage + "profile/gone#me" }), receipt.ErrUnknownKey)
}

func TestAnOutageIsNotARefusal(t *testing.T) {
	for name, suffix := range map[string]string{"profile": "/card", "owner document": "/owner", "storage": "/alice/"} {
		env := newTestEnv(t)
		data := must(receipt.Issue(env.receipt(), env.alice.Key))
		env.pod.Intercept(func(rw http.ResponseWriter, r *http.Request, next http.Handler) {
			if strings.HasSuffix(r.URL.Path, suffix) {
				rw.WriteHeader(http.StatusInternalServerError)
				return
			}
			next.ServeHTTP(rw, r)
		})
		env.checkVerify(t, name+" fails", data, receipt.ErrUnavailable)
		env.pod.Intercept(nil)
		env.elapsed.Add(int64(time.Minute))
		env.checkVerify(t, name+" is back", data, nil)
	}

	env := newTestEnv(t)
	data := must(receipt.Issue(env.receipt(), env.alice.Key))
	env.pod.SetOffline(true)
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := env.verifier.Verify(ctx, data); !errors.Is(err, receipt.ErrUnavailable) {
		t.Errorf("cancelled: got %v", err)
	}
	env.checkVerify(t, "offline", data, receipt.ErrUnavailable)
}

func TestKeysRotate(t *testing.T) {
	env, ctx := newTestEnv(t), t.Context()
	next, r := messagetest.Ed25519("next"), env.receipt()
	old := must(receipt.Issue(r, env.alice.Key))
	oldID := must(env.verifier.Verify(ctx, old)).KeyID
	r.Issued = issued.Add(2 * time.Hour)

	if err := errors.Join(
		identity.Publish(ctx, env.alice.HTTP, env.alice.WebID, nil, next.Public()),
		identity.RetireKey(ctx, env.alice.HTTP, env.alice.WebID, oldID, issued.Add(time.Hour)),
	); err != nil {
		t.Fatal(err)
	}
	env.checkVerify(t, "the new key, at once", must(receipt.Issue(r, next)), nil)
	env.checkVerify(t, "an old receipt", old, nil)
	env.checkVerify(t, "a new receipt with the old key", must(receipt.Issue(r, env.alice.Key)), receipt.ErrRetiredKey)

	if err := identity.RemoveKey(ctx, env.alice.HTTP, env.alice.WebID, oldID); err != nil {
		t.Fatal(err)
	}
	env.elapsed.Add(int64(5 * time.Minute))
	env.pod.SetOffline(true)
	env.checkVerify(t, "five minutes after removal, with the Pod down", old, receipt.ErrUnavailable)
	env.pod.SetOffline(false)
	env.elapsed.Add(int64(time.Minute))
	env.checkVerify(t, "after removal", old, receipt.ErrUnknownKey)
}

func TestFiftyVerificationsFetchTheKeyOnce(t *testing.T) {
	env := newTestEnv(t)
	data, fetches := must(receipt.Issue(env.receipt(), env.alice.Key)), env.countRequests("/card")
	var wg sync.WaitGroup
	for range 50 {
		wg.Go(func() { env.checkVerify(t, "at once", data, nil) })
	}
	wg.Wait()
	if n := fetches.Load(); n != 1 {
		t.Errorf("%d fetches", n)
	}
}

func TestAContextIsNeverFetched(t *testing.T) {
	env := newTestEnv(t)
	data, requests := must(receipt.Issue(env.receipt(), env.alice.Key)), env.countRequests("")
	const ours = `"https://example.org/dco/v1"`
	for _, context := range []string{`"https://pod.example/c"`, `[` + ours + `,"https://pod.example/c"]`, `[` + ours + `,{"purposes":null}]`} {
		env.checkVerify(t, context, replaceOnce(data, ours, context), receipt.ErrContext)
	}
	if n := requests.Load(); n != 0 {
		t.Errorf("%d requests", n)
	}
}

func TestALocalProfileIsReadOnlyWhenItsHostIsAllowed(t *testing.T) {
	key := messagetest.Ed25519("alice")
	var requests atomic.Int32
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		requests.Add(1)
		w.Header().Set("Content-Type", "text/turtle")
		_, _ = w.Write(must(receipt.KeyTurtle("http://"+r.Host+"/card#me", key.Public())))
	}))
	defer server.Close()
	r := receipt.Receipt{Terms: fitnessTerms()}
	r.Terms.Subject = server.URL + "/card#me"
	data := must(receipt.Issue(r, key))

	guarded := receipt.NewVerifier(receipt.VerifierConfig{})
	defer guarded.Close()
	if _, err := guarded.Verify(t.Context(), data); !errors.Is(err, receipt.ErrUnknownKey) || requests.Load() != 0 {
		t.Errorf("got %v after %d requests", err, requests.Load())
	}
	allowed := receipt.NewVerifier(receipt.VerifierConfig{AllowHosts: []string{server.Listener.Addr().String()}})
	defer allowed.Close()
	if _, err := allowed.Verify(t.Context(), data); !errors.Is(err, receipt.ErrNoRecord) {
		t.Errorf("got %v, want the signature to pass and the missing record to be named", err)
	}
}

func TestIssueRefusesBadKeysAndTerms(t *testing.T) {
	good, key := receipt.Receipt{Terms: fitnessTerms()}, messagetest.Ed25519("alice")
	backwards := good
	backwards.Terms.End = good.Terms.Start.Add(-time.Second)
	for name, c := range map[string]struct {
		r    receipt.Receipt
		key  crypto.Signer
		want error
	}{
		"RSA-1024":         {good, must(rsa.GenerateKey(rand.Reader, 1024)), receipt.ErrWeakKey},
		"P-256":            {good, must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader)), receipt.ErrAlgorithm},
		"no terms":         {receipt.Receipt{}, key, receipt.ErrMalformed},
		"end before start": {backwards, key, receipt.ErrMalformed},
	} {
		if _, err := receipt.Issue(c.r, c.key); !errors.Is(err, c.want) {
			t.Errorf("%s: got %v, want %v", name, err, c.want)
		}
	}
	if _, err := receipt.Issue(good, nil); err == nil {
		t.Error("issued with no key")
	}
}
