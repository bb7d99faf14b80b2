package dashboard_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/solid-dco/dco/internal/fakepod"
	"github.com/solid-dco/dco/internal/testkit/fixture"
	"github.com/solid-dco/dco/vocab"
)

// BenchmarkPages serves each page from a Pod with 1,000 consents and from one
// with 50, in turn. Both take 20 ms over every request, about as long as a real
// server. ns/op is the page with 1,000, x-50 compares it with the other, and
// x-pod-read compares it with one request to the Pod.
func BenchmarkPages(b *testing.B) {
	const latency = 20 * time.Millisecond
	few, many := newBenchDashboard(b, 50, latency), newBenchDashboard(b, 1000, latency)
	for _, page := range []struct{ name, path string }{
		{"overview", ""}, {"by-application", "consents"}, {"by-data", "consents?by=data"}, {"search", "consents?q=folder-3+marketing"}, {"one", "consents/ID"},
	} {
		b.Run(page.name, func(b *testing.B) {
			var took [2]time.Duration
			size := 0
			for b.Loop() {
				for i, br := range []benchDashboard{few, many} {
					began := time.Now()
					p := br.get(strings.Replace(page.path, "ID", br.id, 1))
					took[i] += time.Since(began)
					size = p.Body.Len()
					if p.Code != http.StatusOK || !strings.Contains(p.Body.String(), "folder-") {
						b.Fatalf("status %d: %s", p.Code, p.text())
					}
				}
			}
			each := float64(took[1]) / float64(b.N)
			b.ReportMetric(each, "ns/op")
			b.ReportMetric(float64(took[1])/float64(took[0]), "x-50")
			b.ReportMetric(each/float64(latency), "x-pod-read")
			b.ReportMetric(float64(size)/1024, "KiB/page")
		})
	}
}

// A benchDashboard is a dashboard with many consents. id is the ID of one of them.
type benchDashboard struct {
	*browser
	id string
}

// newBenchDashboard grants n consents to 25 applications, slows the Pod down by
// latency, and returns once a new dashboard has loaded them all.
func newBenchDashboard(b *testing.B, n int, latency time.Duration) benchDashboard {
	br := &browser{Pair: fixture.InMemory(b, fakepod.Options{}).Pair()}
	purposes := []vocab.Purpose{vocab.Marketing, vocab.AcademicResearch, vocab.ServicePersonalisation}
	var id string
	for a := range 25 {
		app := br.withNewApp(fmt.Sprint("app", a))
		for i := a; i < n; i += 25 {
			id = app.AskAndGrant(br.Request(fmt.Sprintf("folder-%d/item-%d", i%40, i)).For(purposes[i%3])).ID
		}
		br.Must(app.Client.Close())
	}
	br.delayPodReplies(latency, anyRequest)
	br = openDashboard(br.Pair)
	br.Eventually(func() error {
		if text := br.get("consents").text(); !strings.Contains(text, fmt.Sprint("Active ", n)) {
			return fmt.Errorf("the page says: %s", text)
		}
		return nil
	})
	return benchDashboard{br, id}
}
