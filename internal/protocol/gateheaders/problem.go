package gateheaders

import (
	"bytes"
	"encoding/json"
	"io"
	"net/http"
	"strings"

	"github.com/solid-dco/dco/vocab"
)

const (
	problemMediaType = "application/problem+json"
	problemTypes     = "https://example.org/dco/problems/"
	maxProblem       = 64 << 10
)

// A Problem is a gate's refusal, as RFC 9457 describes. Status 403 is a denial,
// and 503 means that the gate could not find out.
type Problem struct {
	Type    string       `json:"type"`
	Title   string       `json:"title"`
	Status  int          `json:"status"`
	Detail  string       `json:"detail,omitempty"`
	Reason  vocab.Reason `json:"reason"`
	Consent string       `json:"consent,omitempty"`
}

// Write sends the problem, and fills in its Type and Title.
func (p Problem) Write(w http.ResponseWriter) {
	p.Type, p.Title = problemTypes+string(p.Reason), http.StatusText(p.Status)
	w.Header().Set("Content-Type", problemMediaType)
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Set(reasonHeader, string(p.Reason))
	w.WriteHeader(p.Status)
	_ = json.NewEncoder(w).Encode(p) // the client may have gone
}

// reasonHeader marks a response as a gate's refusal, also for HEAD, which has no body.
const reasonHeader = "Dco-Reason"

// ReadProblem returns the gate's problem in a response, if it is one. The body can
// still be read afterwards.
func ReadProblem(resp *http.Response) (Problem, bool) {
	reason := resp.Header.Get(reasonHeader)
	if resp.StatusCode < http.StatusBadRequest || reason == "" {
		return Problem{}, false
	}
	var p Problem
	if strings.HasPrefix(resp.Header.Get("Content-Type"), problemMediaType) {
		body, _ := io.ReadAll(io.LimitReader(resp.Body, maxProblem)) // without a body, the headers still give the reason
		resp.Body = struct {
			io.Reader
			io.Closer
		}{io.MultiReader(bytes.NewReader(body), resp.Body), resp.Body}
		_ = json.Unmarshal(body, &p)
	}
	p.Status, p.Reason = resp.StatusCode, vocab.Reason(reason)
	if p.Detail == "" {
		p.Detail = "the gate refused the request: " + reason
	}
	return p, true
}
