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

	"github.com/solid-dco/dco/internal/fakepod"
	"github.com/solid-dco/dco/internal/protocol/agent"
	"github.com/solid-dco/dco/internal/solid/identity"
	"github.com/solid-dco/dco/internal/testkit/messagetest"
	"github.com/solid-dco/dco/receipt"
)

// A world is a Pod server in memory, on which Alice is set up, and a Verifier.
type world struct {
	pod      *fakepod.Server
	alice    *agent.Agent
	verifier *receipt.Verifier
	elapsed  atomic.Int64
}

func newWorld(t *testing.T) *world {
	w := &world{pod: fakepod.New(fakepod.Options{BaseURL: "https://pod.example/"})}
	t.Cleanup(w.pod.Close)
	w.alice = w.join(t, "alice")
	w.verifier = receipt.NewVerifier(receipt.VerifierConfig{
		Transport: w.pod.Transport(), AllowHosts: []string{w.pod.Host()},
		Now: func() time.Time { return issued.Add(time.Duration(w.elapsed.Load())) },
	})
	t.Cleanup(w.verifier.Close)
	return w
}

func (w *world) join(t *testing.T, name string) *agent.Agent {
	a := must(agent.Start(t.Context(), agent.Options{
		WebID: must(w.pod.NewAccount(name)).WebID, Key: messagetest.Ed25519(name),
		Login: w.pod.BearerLogin(), Transport: w.pod.Transport(), AllowHosts: []string{w.pod.Host()},
	}, agent.Subject))
	t.Cleanup(a.Close)
	return a
}

// receipt returns a good receipt of Alice's, unsigned.
func (w *world) receipt() receipt.Receipt {
	r := receipt.Receipt{Terms: fitnessTerms(), Record: w.alice.Storage + "dco-consent/records/CR-1", Issued: issued}
	r.Terms.Subject, r.Terms.Resources = w.alice.WebID, []string{w.alice.Storage + "health/fitness.ttl"}
	return r
}

// count counts the requests whose path ends in suffix.
func (w *world) count(suffix string) *atomic.Int32 {
	var n atomic.Int32
	w.pod.Intercept(func(rw http.ResponseWriter, r *http.Request, next http.Handler) {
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

// expect checks that verifying gives want, and no other of the package's errors.
func (w *world) expect(t *testing.T, what string, data []byte, want error) {
	t.Helper()
	r, err := w.verifier.Verify(t.Context(), data)
	if !errors.Is(err, want) || (r == nil) == (err == nil) {
		t.Errorf("%s: got %v, want %v", what, err, want)
	}
	for _, other := range append(refusals, receipt.ErrUnavailable) {
		if errors.Is(err, other) && !errors.Is(want, other) {
			t.Errorf("%s: %q also matches %q", what, err, other)
		}
	}
}

func swap(data []byte, old, replacement string) []byte {
	if !bytes.Contains(data, []byte(old)) {
		panic(old + " is not in the text")
	}
	return bytes.Replace(data, []byte(old), []byte(replacement), 1)
}

func TestEachRefusalHasItsOwnError(t *testing.T) {
	w := newWorld(t)
	mallory, weak, strong := w.join(t, "mallory"), must(rsa.GenerateKey(rand.Reader, 1024)), messagetest.RSA()
	for _, key := range []crypto.Signer{weak, strong} {
		if err := identity.Publish(t.Context(), w.alice.HTTP, w.alice.WebID, nil, key.Public()); err != nil {
			t.Fatal(err)
		}
	}
	keyID := func(key crypto.Signer) string { return must(identity.KeyID(w.alice.WebID, key.Public())) }
	issue := func(key crypto.Signer, change func(*receipt.Receipt)) []byte {
		r := w.receipt()
		change(&r)
		return must(receipt.Issue(r, key))
	}
	good, goodRSA := must(receipt.Issue(w.receipt(), w.alice.Key)), must(receipt.Issue(w.receipt(), strong))
	unsigned, _, _ := bytes.Cut(good, []byte(`,"proof"`))

	w.expect(t, "Ed25519", good, nil)
	w.expect(t, "RSA", goodRSA, nil)
	w.expect(t, "cut short", unsigned, receipt.ErrMalformed)
	w.expect(t, "huge", bytes.Repeat([]byte(" "), 2<<20), receipt.ErrTooLarge)
	w.expect(t, "no proof", []byte(string(unsigned)+"}"), receipt.ErrUnsigned)
	w.expect(t, "a purpose added", swap(good, `"purposes":[`, `"purposes":["Marketing",`), receipt.ErrSignature)
	w.expect(t, "another suite", swap(good, "eddsa-rdfc-2022", "ecdsa-rdfc-2019"), receipt.ErrAlgorithm)
	w.expect(t, "HS256", swap(goodRSA, "eyJhbGciOiJSUzI1NiIs", "eyJhbGciOiJIUzI1NiIs"), receipt.ErrAlgorithm)
	w.expect(t, "a key of the other kind", swap(good, keyID(w.alice.Key), keyID(strong)), receipt.ErrAlgorithm)
	w.expect(t, "a 1024-bit key", swap(goodRSA, keyID(strong), keyID(weak)), receipt.ErrWeakKey)
	w.expect(t, "an unlisted key", must(receipt.Issue(w.receipt(), mallory.Key)), receipt.ErrUnknownKey)
	w.expect(t, "a key that another profile lists",
		swap(good, keyID(w.alice.Key), must(identity.KeyID(mallory.WebID, mallory.Key.Public()))), receipt.ErrUnknownKey)
	w.expect(t, "no record", issue(w.alice.Key, func(r *receipt.Receipt) { r.Record = "" }), receipt.ErrNoRecord)
	w.expect(t, "someone else's data", issue(mallory.Key, func(r *receipt.Receipt) {
		r.Terms.Subject, r.Record = mallory.WebID, mallory.Storage+"dco-consent/records/CR-1"
	}), receipt.ErrNotOwner)
	w.expect(t, "a record elsewhere", issue(w.alice.Key, func(r *receipt.Receipt) { r.Record = mallory.Storage + "dco-consent/records/CR-1" }), receipt.ErrNotOwner)
	w.expect(t, "no such profile", issue(w.alice.Key, func(r *receipt.Receipt) { r.Terms.Subject = w.alice.Storage + "profile/gone#me" }), receipt.ErrUnknownKey)
}

func TestAnOutageIsNotARefusal(t *testing.T) {
	for name, suffix := range map[string]string{"profile": "/card", "owner document": "/owner", "storage": "/alice/"} {
		w := newWorld(t)
		data := must(receipt.Issue(w.receipt(), w.alice.Key))
		w.pod.Intercept(func(rw http.ResponseWriter, r *http.Request, next http.Handler) {
			if strings.HasSuffix(r.URL.Path, suffix) {
				rw.WriteHeader(http.StatusInternalServerError)
				return
			}
			next.ServeHTTP(rw, r)
		})
		w.expect(t, name+" fails", data, receipt.ErrUnavailable)
		w.pod.Intercept(nil)
		w.elapsed.Add(int64(time.Minute))
		w.expect(t, name+" is back", data, nil)
	}

	w := newWorld(t)
	data := must(receipt.Issue(w.receipt(), w.alice.Key))
	w.pod.SetOffline(true)
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := w.verifier.Verify(ctx, data); !errors.Is(err, receipt.ErrUnavailable) {
		t.Errorf("cancelled: got %v", err)
	}
	w.expect(t, "offline", data, receipt.ErrUnavailable)
}

func TestKeysRotate(t *testing.T) {
	w, ctx := newWorld(t), t.Context()
	next, r := messagetest.Ed25519("next"), w.receipt()
	old := must(receipt.Issue(r, w.alice.Key))
	oldID := must(w.verifier.Verify(ctx, old)).KeyID
	r.Issued = issued.Add(2 * time.Hour)

	if err := errors.Join(
		identity.Publish(ctx, w.alice.HTTP, w.alice.WebID, nil, next.Public()),
		identity.RetireKey(ctx, w.alice.HTTP, w.alice.WebID, oldID, issued.Add(time.Hour)),
	); err != nil {
		t.Fatal(err)
	}
	w.expect(t, "the new key, at once", must(receipt.Issue(r, next)), nil)
	w.expect(t, "an old receipt", old, nil)
	w.expect(t, "a new receipt with the old key", must(receipt.Issue(r, w.alice.Key)), receipt.ErrRetiredKey)

	if err := identity.RemoveKey(ctx, w.alice.HTTP, w.alice.WebID, oldID); err != nil {
		t.Fatal(err)
	}
	w.elapsed.Add(int64(5 * time.Minute))
	w.pod.SetOffline(true)
	w.expect(t, "five minutes after removal, with the Pod down", old, receipt.ErrUnavailable)
	w.pod.SetOffline(false)
	w.elapsed.Add(int64(time.Minute))
	w.expect(t, "after removal", old, receipt.ErrUnknownKey)
}

func TestFiftyVerificationsFetchTheKeyOnce(t *testing.T) {
	w := newWorld(t)
	data, fetches := must(receipt.Issue(w.receipt(), w.alice.Key)), w.count("/card")
	var wg sync.WaitGroup
	for range 50 {
		wg.Go(func() { w.expect(t, "at once", data, nil) })
	}
	wg.Wait()
	if n := fetches.Load(); n != 1 {
		t.Errorf("%d fetches", n)
	}
}

func TestAContextIsNeverFetched(t *testing.T) {
	w := newWorld(t)
	data, requests := must(receipt.Issue(w.receipt(), w.alice.Key)), w.count("")
	const ours = `"https://example.org/dco/v1"`
	for _, context := range []string{`"https://pod.example/c"`, `[` + ours + `,"https://pod.example/c"]`, `[` + ours + `,{"purposes":null}]`} {
		w.expect(t, context, swap(data, ours, context), receipt.ErrContext)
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
