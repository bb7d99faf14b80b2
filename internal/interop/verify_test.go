package interop

import (
	"crypto"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/solid-dco/dco/internal/encoding/podurl"
	"github.com/solid-dco/dco/internal/fakepod"
	"github.com/solid-dco/dco/internal/interop/peers"
	"github.com/solid-dco/dco/internal/protocol/agent"
	"github.com/solid-dco/dco/internal/solid/identity"
	"github.com/solid-dco/dco/internal/testkit/messagetest"
	"github.com/solid-dco/dco/receipt"
	"github.com/solid-dco/dco/vocab"
)

// A verification checks one fixed receipt.
type verification struct {
	name string
	run  func() error
}

func signingKey(algorithm string) crypto.Signer {
	if algorithm == "rsa" {
		return messagetest.RSA()
	}
	return messagetest.Ed25519("alice")
}

// newReceiptCheck issues a receipt on a Pod in memory. run verifies it with the
// public online Verifier: from bytes to terms, with the storage's owner checked.
// The first run caches the key and the owner, but no result is cached.
func newReceiptCheck(b *testing.B, key crypto.Signer, resources int) (data []byte, subject string, run func() error) {
	b.Helper()
	pod := fakepod.New(fakepod.Options{BaseURL: "https://pod.example/"})
	b.Cleanup(pod.Close)
	account, err := pod.NewAccount("alice")
	if err != nil {
		b.Fatal(err)
	}
	hosts := []string{pod.Host()}
	alice, err := agent.Start(b.Context(), agent.Options{
		WebID: account.WebID, Key: key, Login: pod.BearerLogin(), Transport: pod.Transport(), AllowHosts: hosts,
	}, agent.Subject)
	if err != nil {
		b.Fatal(err)
	}
	b.Cleanup(alice.Close)

	id, start := "CR-"+rand.Text(), time.Date(2025, 1, 1, 0, 0, 0, 0, time.UTC)
	r := receipt.Receipt{ID: id, Request: rand.Text(), Record: alice.Storage + podurl.RecordsPath + id, Issued: start, Terms: vocab.Terms{
		Subject: alice.WebID, Controller: "https://app.example/#controller",
		Purposes: []vocab.Purpose{vocab.ServiceProvision, vocab.Namespace + "FitnessAnalysis"},
		Start:    start, End: start.AddDate(1, 0, 0), Conditions: []vocab.Condition{vocab.LocalOnly()},
	}}
	for i := range resources {
		r.Terms.Resources = append(r.Terms.Resources, fmt.Sprintf("%shealth/fitness-%d.ttl", alice.Storage, i))
	}
	if data, err = receipt.Issue(r, key); err != nil {
		b.Fatal(err)
	}
	v := receipt.NewVerifier(receipt.VerifierConfig{Transport: pod.Transport(), AllowHosts: hosts})
	b.Cleanup(v.Close)
	ctx := b.Context()
	return data, alice.WebID, func() error {
		_, err := v.Verify(ctx, data)
		return err
	}
}

// newSignatureCheck returns the benchmark's floor: the signature check alone, over
// the two hashes that a proof signs.
func newSignatureCheck(b *testing.B, key crypto.Signer) func() error {
	b.Helper()
	input := make([]byte, 2*sha256.Size)
	if key, ok := key.(*rsa.PrivateKey); ok {
		digest := sha256.Sum256(input)
		signature, err := key.Sign(rand.Reader, digest[:], crypto.SHA256)
		if err != nil {
			b.Fatal(err)
		}
		return func() error { return rsa.VerifyPKCS1v15(&key.PublicKey, crypto.SHA256, digest[:], signature) }
	}
	public, signature := key.Public().(ed25519.PublicKey), ed25519.Sign(key.(ed25519.PrivateKey), input)
	return func() error {
		if !ed25519.Verify(public, input, signature) {
			return errors.New("invalid signature")
		}
		return nil
	}
}

// verifications returns the cases named dco, floor, jsongold and aries. The last
// two are given the key and parsed contexts. Aries has no eddsa-rdfc-2022, so for
// Ed25519 it checks its own Ed25519Signature2020 over the same content.
func verifications(b *testing.B, key crypto.Signer) []verification {
	b.Helper()
	data, subject, ours := newReceiptCheck(b, key, 1)
	loader, err := peers.NewLoader()
	if err != nil {
		b.Fatal(err)
	}
	aries, err := peers.NewAries(loader, key)
	if err != nil {
		b.Fatal(err)
	}
	var forAries []byte
	public := key.Public()
	if _, ok := public.(*rsa.PublicKey); ok {
		forAries, err = peers.ToAries(data)
	} else {
		keyID, _ := identity.KeyID(subject, public)
		forAries, err = aries.Sign(data, keyID, time.Now())
	}
	if err != nil {
		b.Fatal(err)
	}
	return []verification{
		{"dco", ours},
		{"floor", newSignatureCheck(b, key)},
		{"jsongold", func() error { return loader.VerifyWithJSONGold(data, public) }},
		{"aries", func() error { return aries.Verify(forAries) }},
	}
}

func (v verification) mustRun(b *testing.B) {
	if err := v.run(); err != nil {
		b.Fatalf("%s: %v", v.name, err)
	}
}

func (v verification) benchmark(b *testing.B) {
	v.mustRun(b)
	b.ReportAllocs()
	for b.Loop() {
		v.mustRun(b)
	}
}

func BenchmarkVerify(b *testing.B) {
	for _, algorithm := range []string{"ed25519", "rsa"} {
		b.Run(algorithm, func(b *testing.B) {
			for _, v := range verifications(b, signingKey(algorithm)) {
				b.Run(v.name, v.benchmark)
			}
		})
	}
}

// verifyInterleaved runs each verification for a millisecond or more in turn, so
// that load on the machine affects all alike. It returns the median time of each,
// in nanoseconds.
func verifyInterleaved(b *testing.B, list []verification) []float64 {
	for _, v := range list {
		v.mustRun(b)
	}
	samples := make([][]float64, len(list))
	for b.Loop() {
		for i, v := range list {
			start, runs := time.Now(), 0
			for ; time.Since(start) < time.Millisecond; runs++ {
				v.mustRun(b)
			}
			samples[i] = append(samples[i], float64(time.Since(start))/float64(runs))
		}
	}
	medians := make([]float64, len(list))
	for i, s := range samples {
		slices.Sort(s)
		medians[i] = s[len(s)/2]
		b.ReportMetric(medians[i]/1e3, list[i].name+"-µs")
	}
	b.ReportMetric(0, "ns/op")
	return medians
}

// BenchmarkReceiptRatios interleaves the cases of BenchmarkVerify, and compares
// receipts of 100 and 1,000 resources.
func BenchmarkReceiptRatios(b *testing.B) {
	for _, algorithm := range []string{"ed25519", "rsa"} {
		b.Run(algorithm, func(b *testing.B) {
			t := verifyInterleaved(b, verifications(b, signingKey(algorithm)))
			b.ReportMetric(t[0]/t[1], "dco/floor")
			b.ReportMetric(t[2]/t[0], "jsongold/dco")
			b.ReportMetric(t[3]/t[0], "aries/dco")
		})
	}
	b.Run("resources", func(b *testing.B) {
		_, _, hundred := newReceiptCheck(b, signingKey("ed25519"), 100)
		_, _, thousand := newReceiptCheck(b, signingKey("ed25519"), 1000)
		t := verifyInterleaved(b, []verification{{"r100", hundred}, {"r1000", thousand}})
		b.ReportMetric(t[1]/t[0], "r1000/r100")
	})
}
