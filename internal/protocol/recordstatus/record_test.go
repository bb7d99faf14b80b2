package recordstatus_test

import (
	"bytes"
	"errors"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/solid-dco/dco/internal/protocol/message"
	"github.com/solid-dco/dco/internal/protocol/recordstatus"
	"github.com/solid-dco/dco/internal/solid/podhttp"
	"github.com/solid-dco/dco/internal/testkit/fixture"
	"github.com/solid-dco/dco/vocab"
)

const (
	recordURL = "https://alice.example/dco-consent/records/CR-1"
	lab       = "https://lab.example/#id"
	clinic    = "https://clinic.example/#id"
)

func activeRecord() *vocab.Record {
	return &vocab.Record{ID: "CR-1", Status: vocab.Active, Terms: vocab.Terms{
		Subject: "https://alice.example/#me", Controller: "https://app.example/#id",
		Resources: []string{"https://alice.example/health/"}, Modes: vocab.Read,
		Purposes: []vocab.Purpose{vocab.Marketing, vocab.ServiceProvision}, Delegation: vocab.Delegation{Depth: 2},
	}}
}

// classify names the outcome that an error of Read or Evaluate stands for.
func classify(err error) string {
	denial, denied := errors.AsType[*vocab.Denial](err)
	switch {
	case err == nil:
		return "ok"
	case denied:
		return string(denial.Reason)
	case errors.Is(err, recordstatus.ErrGone):
		return "gone"
	case errors.Is(err, recordstatus.ErrUnreadable):
		return "unreadable"
	}
	return "outage"
}

// clientFor returns a client whose every request is answered by handler, in memory.
func clientFor(t *testing.T, handler http.HandlerFunc) *podhttp.Client {
	c := podhttp.New(podhttp.Options{Transport: fixture.RoundTripper(func(r *http.Request) (*http.Response, error) {
		w := httptest.NewRecorder()
		handler(w, r)
		resp := w.Result()
		resp.Request = r
		return resp, nil
	})})
	t.Cleanup(c.Close)
	return c
}

func turtle(t *testing.T, r *vocab.Record) []byte {
	body, err := r.Turtle()
	if err != nil {
		t.Fatal(err)
	}
	return body
}

func TestReadReturnsTheRecordAndIsNeverConditional(t *testing.T) {
	client := clientFor(t, func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("If-None-Match") != "" || r.Header.Get("If-Modified-Since") != "" {
			t.Errorf("the request is conditional: %v", r.Header)
		}
		w.Header().Set("ETag", `"7"`)
		_, _ = w.Write(turtle(t, activeRecord()))
	})
	for range 2 {
		got, etag, err := recordstatus.Read(t.Context(), client, recordURL)
		if err != nil || etag != `"7"` || got.Status != vocab.Active || !got.Terms.Equal(activeRecord().Terms) {
			t.Errorf("Read = %+v, %q, %v", got, etag, err)
		}
	}
}

func TestReadTellsGoneFromUnreadableFromAnOutage(t *testing.T) {
	status := func(code int) http.HandlerFunc {
		return func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(code) }
	}
	body := func(data []byte) http.HandlerFunc {
		return func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write(data) }
	}
	redirectTo := func(target http.HandlerFunc) http.HandlerFunc {
		return func(w http.ResponseWriter, r *http.Request) {
			if r.URL.String() == recordURL {
				http.Redirect(w, r, "/elsewhere", http.StatusFound)
				return
			}
			target(w, r)
		}
	}
	record := turtle(t, activeRecord())
	for _, tc := range []struct {
		name  string
		reply http.HandlerFunc
		want  string
	}{
		{"403", status(http.StatusForbidden), "gone"},
		{"404", status(http.StatusNotFound), "gone"},
		{"410", status(http.StatusGone), "gone"},
		{"401", status(http.StatusUnauthorized), "outage"},
		{"429", status(http.StatusTooManyRequests), "outage"},
		{"500", status(http.StatusInternalServerError), "outage"},
		{"a 404 for another URL", redirectTo(status(http.StatusNotFound)), "outage"},
		{"a record at another URL", redirectTo(body(record)), "unreadable"},
		{"a web page", body([]byte("<html>")), "unreadable"},
		{"an empty document", body(nil), "unreadable"},
		{"an oversized document", body(append(bytes.Repeat([]byte(" "), podhttp.MaxBody), record...)), "unreadable"},
	} {
		got, _, err := recordstatus.Read(t.Context(), clientFor(t, tc.reply), recordURL)
		if got != nil || classify(err) != tc.want {
			t.Errorf("%s: Read = %v, %v; want %s", tc.name, got, err, tc.want)
		}
	}
}

func TestEvaluateComparesTheRecordWithTheReceipt(t *testing.T) {
	const withdrawn, unknownStatus, delegation = string(vocab.ReasonWithdrawn), string(vocab.ReasonStatus), string(vocab.ReasonDelegation)
	twoHops := []string{lab, clinic}
	for _, tc := range []struct {
		name      string
		via       []string
		change    func(*vocab.Record)
		want      string
		wantTerms bool
	}{
		{"unchanged", nil, func(*vocab.Record) {}, "ok", false},
		{"no ID", nil, func(r *vocab.Record) { r.ID = "" }, "ok", false},
		{"narrowed", nil, func(r *vocab.Record) { r.Terms.Purposes = r.Terms.Purposes[:1] }, "ok", true},
		{"revoked", nil, func(r *vocab.Record) { r.Status = vocab.Revoked }, withdrawn, false},
		{"no status", nil, func(r *vocab.Record) { r.Status = "" }, unknownStatus, false},
		{"unknown status", nil, func(r *vocab.Record) { r.Status = "https://example.org/Paused" }, unknownStatus, false},
		{"another subject", nil, func(r *vocab.Record) { r.Terms.Subject = lab }, "unreadable", false},
		{"another controller", nil, func(r *vocab.Record) { r.Terms.Controller = lab }, "unreadable", false},
		{"another consent, revoked", nil, func(r *vocab.Record) { r.ID, r.Status = "CR-2", vocab.Revoked }, "unreadable", false},
		{"delegated and unchanged", twoHops, func(*vocab.Record) {}, "ok", false},
		{"delegated and revoked", twoHops, func(r *vocab.Record) { r.Status = vocab.Revoked }, withdrawn, false},
		{"too few hops left", twoHops, func(r *vocab.Record) { r.Terms.Delegation.Depth = 1 }, delegation, false},
		{"enough hops left", []string{lab}, func(r *vocab.Record) { r.Terms.Delegation.Depth = 1 }, "ok", true},
		{"every recipient listed", twoHops, func(r *vocab.Record) { r.Terms.Delegation.Recipients = []string{clinic, lab} }, "ok", true},
		{"an earlier recipient not listed", twoHops, func(r *vocab.Record) { r.Terms.Delegation.Recipients = []string{clinic} }, delegation, false},
	} {
		t.Run(tc.name, func(t *testing.T) {
			chain := message.Chain{{Message: message.Message{ID: "CR-1", Terms: activeRecord().Terms}}}
			for _, recipient := range tc.via {
				chain = append(chain, &message.Signed{Message: message.Message{ID: "CR-link", Terms: vocab.Terms{Controller: recipient}}})
			}
			origin, record := recordstatus.OriginOf(chain), activeRecord()
			tc.change(record)

			terms, err := origin.Evaluate(record)
			if classify(err) != tc.want || classify(origin.CheckActive(record)) != tc.want {
				t.Errorf("Evaluate gives %v and CheckActive %v, want %s", err, origin.CheckActive(record), tc.want)
			}
			var wantTerms *vocab.Terms
			if tc.wantTerms {
				wantTerms = &record.Terms
			}
			if diff := cmp.Diff(wantTerms, terms); diff != "" {
				t.Errorf("the record's terms (-want +got):\n%s", diff)
			}
		})
	}
}

func TestEveryCauseOfAnEndingDenies(t *testing.T) {
	for cause, want := range map[string]vocab.Reason{
		recordstatus.Withdrawn:  vocab.ReasonWithdrawn,
		recordstatus.Expired:    vocab.ReasonExpired,
		recordstatus.RecordGone: vocab.ReasonRecordGone,
		"from-a-later-release":  vocab.ReasonWithdrawn,
	} {
		if got := recordstatus.DenialFor(cause).Reason; got != want {
			t.Errorf("the cause %q denies as %q, want %q", cause, got, want)
		}
	}
}
