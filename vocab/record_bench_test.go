package vocab_test

import (
	"crypto/ed25519"
	"fmt"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/solid-dco/dco/internal/encoding/rdf"
	"github.com/solid-dco/dco/internal/testkit/testenv"
	"github.com/solid-dco/dco/vocab"
)

// BenchmarkPaperRecord runs the parser, the whole reader and a bare Ed25519
// verification in turns, so that a busy machine slows all three alike.
func BenchmarkPaperRecord(b *testing.B) {
	printed := testenv.ReadShared(b, "paper", "record.ttl")
	declared := append([]byte("@prefix xsd: <"+rdf.XSD+"> .\n"), printed...)
	key := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	public, digest := key.Public().(ed25519.PublicKey), make([]byte, 64)
	signature := ed25519.Sign(key, digest)
	ns := timeInterleaved(b, 50,
		func() bool { return ed25519.Verify(public, digest, signature) },
		func() bool { _, err := rdf.ParseTurtle(declared, recordURL); return err == nil },
		func() bool { _, err := vocab.ParseRecord(printed, recordURL); return err == nil },
	)
	b.ReportMetric(ns[0], "ns/ed25519")
	b.ReportMetric(ns[1]/ns[0], "turtle/ed25519")
	b.ReportMetric(ns[2]/ns[0], "record/ed25519")
}

// timeInterleaved returns the mean time of each step in nanoseconds. A median would
// flatter a short step, which is less often interrupted.
func timeInterleaved(b *testing.B, batch int, steps ...func() bool) []float64 {
	ns := make([]float64, len(steps))
	for b.Loop() {
		for i, step := range steps {
			start := time.Now()
			for range batch {
				if !step() {
					b.Fatalf("step %d failed", i)
				}
			}
			ns[i] += float64(time.Since(start))
		}
	}
	for i := range ns {
		ns[i] /= float64(b.N * batch)
	}
	b.ReportMetric(0, "ns/op")
	return ns
}

// BenchmarkRecordGrowth compares the time and memory that a record takes with
// those of one a tenth of its size.
func BenchmarkRecordGrowth(b *testing.B) {
	formats := map[string]func(n int) string{
		"turtle": func(n int) string {
			return activeRecordHead + repeatNumbered(n, "dco:resource <https://pod.example/r%[1]d> ; ex:note [ ex:n %[1]d ] ;\n") + "."
		},
		"jsonld": func(n int) string {
			return `{"@context": "https://example.org/dco/v1", "@graph": [` +
				repeatNumbered(n, `{"id": "#r", "resources": "https://pod.example/r%[1]d", "urn:note": {"urn:n": %[1]d}},`) +
				`{"id": "#r", "type": "ConsentRecord", "dataSubject": "/card#me", "dataController": "https://app.example/#app"}]}`
		},
	}
	for _, format := range []string{"turtle", "jsonld"} {
		for _, n := range []int{10, 100, 1000} {
			b.Run(fmt.Sprintf("%s/%d-to-%d", format, n, 10*n), func(b *testing.B) {
				read := func(n int) func() bool {
					doc := []byte(formats[format](n))
					return func() bool { _, err := vocab.ParseRecord(doc, recordURL); return err == nil }
				}
				small, large := read(n), read(10*n)
				memory := bytesAllocated(large) / bytesAllocated(small)
				// Turns of equal length suffer alike on a busy machine.
				tenSmall := func() bool {
					for range 9 {
						small()
					}
					return small()
				}
				ns := timeInterleaved(b, 1, tenSmall, large)
				b.ReportMetric(10*ns[1]/ns[0], "x-time")
				b.ReportMetric(memory, "x-memory")
			})
		}
	}
}

func repeatNumbered(n int, format string) string {
	var b strings.Builder
	for i := range n {
		fmt.Fprintf(&b, format, i)
	}
	return b.String()
}

func bytesAllocated(f func() bool) float64 {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	f()
	runtime.ReadMemStats(&after)
	return float64(after.TotalAlloc - before.TotalAlloc)
}
