package gateheaders_test

import (
	"bytes"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/solid-dco/dco/internal/protocol/gateheaders"
	"github.com/solid-dco/dco/vocab"
)

func TestTheHeadersAreSpelledAsDocumented(t *testing.T) {
	h := http.Header{gateheaders.Meets: {"left over"}}
	gateheaders.SetUse(h, "https://example.org/för 100%\r\n", []vocab.Condition{
		vocab.Retention(1500 * time.Millisecond), vocab.Locations("DE", "a, b"),
	})
	want := http.Header{
		"Dco-Purpose": {"https://example.org/f%C3%B6r%20100%25%0D%0A"},
		"Dco-Meets": {
			"retention=2&type=http%3A%2F%2Fexample.org%2Fdco%23RetentionPeriod",
			"type=http%3A%2F%2Fexample.org%2Fdco%23PermittedLocations&value=DE&value=a%2C+b",
		},
	}
	if diff := cmp.Diff(want, h); diff != "" {
		t.Errorf("(-want +got):\n%s", diff)
	}

	h.Set(gateheaders.Meets, strings.Join(h[gateheaders.Meets], ", ")) // as a proxy may
	purpose, meets, err := gateheaders.ParseUse(h)
	if diff := cmp.Diff([]vocab.Condition{vocab.Retention(2 * time.Second), vocab.Locations("DE", "a, b")}, meets); diff != "" || err != nil || purpose != "https://example.org/för 100%\r\n" {
		t.Errorf("read back as %q, %v (-want +got):\n%s", purpose, err, diff)
	}
}

func TestMalformedDeclarationsAreRefused(t *testing.T) {
	for _, h := range []http.Header{
		{},
		{gateheaders.Purpose: {"a", "b"}},
		{gateheaders.Purpose: {"%zz"}},
		{gateheaders.Purpose: {"a"}, gateheaders.Meets: {""}},
		{gateheaders.Purpose: {"a"}, gateheaders.Meets: {"type=a&type=b"}},
		{gateheaders.Purpose: {"a"}, gateheaders.Meets: {"type=a&retention=-1"}},
		{gateheaders.Purpose: {"a"}, gateheaders.Meets: {"type=a&retention=9223372037"}},
		{gateheaders.Purpose: {"a"}, gateheaders.Meets: {"type=a&values=b"}},
	} {
		if _, _, err := gateheaders.ParseUse(h); err == nil || !strings.Contains(err.Error(), "Dco-") {
			t.Errorf("%v gives %v, want an error that names the header", h, err)
		}
	}
}

func TestAProblemIsReadBackAndLeavesTheBody(t *testing.T) {
	w := httptest.NewRecorder()
	gateheaders.Problem{Status: http.StatusForbidden, Reason: vocab.ReasonPurpose, Detail: "<why>", Consent: "CR-1"}.Write(w)
	sent, resp := w.Body.String(), w.Result()
	defer resp.Body.Close()
	got, ok := gateheaders.ReadProblem(resp)
	want := gateheaders.Problem{Type: "https://example.org/dco/problems/purpose", Title: "Forbidden", Status: 403, Detail: "<why>", Reason: "purpose", Consent: "CR-1"}
	if body, _ := io.ReadAll(resp.Body); !ok || got != want || string(body) != sent {
		t.Errorf("got %+v, %v, with the body %q", got, ok, body)
	}
}

func TestOnlyAnErrorWithAReasonIsARefusal(t *testing.T) {
	reason := http.Header{"Dco-Reason": {"withdrawn"}}
	if p, ok := gateheaders.ReadProblem(&http.Response{StatusCode: http.StatusForbidden, Header: reason}); !ok || p.Reason != vocab.ReasonWithdrawn || p.Detail == "" {
		t.Errorf("with no body, got %+v, %v", p, ok)
	}
	for _, resp := range []*http.Response{{StatusCode: http.StatusOK, Header: reason}, {StatusCode: http.StatusForbidden}} {
		if p, ok := gateheaders.ReadProblem(resp); ok {
			t.Errorf("%+v is taken for %+v", resp, p)
		}
	}
}

func FuzzHeaders(f *testing.F) {
	f.Add("https://w3id.org/dpv#Marketing", "type=a&retention=60,type=b&value=c+d", "e30=")
	f.Fuzz(func(t *testing.T, purpose, meets, receipt string) {
		if data, err := gateheaders.DecodeReceipt(receipt); err == nil {
			if again, err := gateheaders.DecodeReceipt(gateheaders.EncodeReceipt(data)); err != nil || !bytes.Equal(again, data) {
				t.Errorf("the receipt %q came back as %q, %v", data, again, err)
			}
		}
		p, conditions, err := gateheaders.ParseUse(http.Header{gateheaders.Purpose: {purpose}, gateheaders.Meets: {meets}})
		if err != nil {
			return
		}
		h := http.Header{}
		gateheaders.SetUse(h, p, conditions)
		q, again, err := gateheaders.ParseUse(h)
		if diff := cmp.Diff(conditions, again); err != nil || p != q || diff != "" {
			t.Errorf("%v came back as %q, %v:\n%s", h, q, err, diff)
		}
	})
}
